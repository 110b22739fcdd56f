"""The order of work in an unpinned solve.

Each way of making progress names a price: the predicted seconds that it has had, with its next
step. The cheapest goes next. So branching starts once the next order costs more than splitting has,
and no one method that cannot finish starves the others.
"""

from __future__ import annotations

import math
import time
from typing import Protocol

import numpy as np

from polylsq.algebra.numbers import to_float
from polylsq.bounds.branching import Branching
from polylsq.bounds.known import State
from polylsq.bounds.presolve import clash_of_equalities
from polylsq.bounds.relaxing.costs import unpruned_cost
from polylsq.bounds.relaxing.ladder import Ladder
from polylsq.bounds.relaxing.strengthening import constraints_only
from polylsq.bounds.relaxing.watching import refute
from polylsq.bounds.tightening import tighten, tightening_seconds
from polylsq.points.judging import Candidate, excess_at, feasibility
from polylsq.points.linear import project
from polylsq.points.polishing import polish
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sizes import count_sizes
from polylsq.search.proving import Prover

_FINAL_RESTARTS = 8
_REFUTING_ORDERS = 4


class Method(Protocol):
    def price(self) -> float:
        """Infinite if there is nothing more to try."""

    def advance(self) -> None: ...


class Restarts:
    """More local search."""

    def __init__(self, state: State) -> None:
        self.state, self.spent = state, 0.0

    def price(self) -> float:
        points = self.state.points
        return 0.1 + 3 * (self.spent + 4 * points.seconds_per_start)

    def advance(self) -> None:
        self.state.show("local search")
        self.spent += 0.005 + self.state.points.restart() * self.state.points.seconds_per_start


class Refuting:
    """Relaxations of the constraints alone, while no feasible point is known."""

    def __init__(self, state: State) -> None:
        self.state, self.tries, self.spent = state, 0, 0.0

    def _seconds(self) -> float:
        program = constraints_only(self.state, self.state.region)
        cost = unpruned_cost(
            count_sizes(program, clique_tree(program), program.least_order + self.tries)
        )
        return 0.01 + cost.seconds if cost.fits(self.state.seconds_left) else math.inf

    def price(self) -> float:
        if self.state.points.best is not None or self.tries >= _REFUTING_ORDERS:
            return math.inf
        return (self.spent + self._seconds()) / 2

    def advance(self) -> None:
        state, region = self.state, self.state.narrow()
        self.spent += self._seconds()
        program = constraints_only(state, region)
        order = program.least_order + self.tries
        state.show("looking for a refutation")
        if state.closed:
            state.record_plain("interval propagation", "infeasible", 0.0, math.inf)
        elif leaf := clash_of_equalities(state.program, 2 * order):
            state.offer(math.inf, lambda: [leaf], 0.0)
            state.record_plain("linear algebra", "infeasible", 0.0, math.inf)
        else:
            refute(state, program, region, order)
        self.tries += 1


class Tightening:
    """Relaxations that shrink the box, once for each best value."""

    def __init__(self, state: State) -> None:
        self.state, self.seconds = state, tightening_seconds(state)
        self.spent, self.seen = 0.0, 0

    def price(self) -> float:
        state = self.state
        if (
            self.seen == state.points.improvements
            or self.seconds > state.seconds_left / 2
            or self.spent > 2 * self.seconds
        ):
            return math.inf
        return 0.1 + (self.spent + self.seconds) * (3 if self.state.region.bounded else 1)

    def advance(self) -> None:
        self.seen = self.state.points.improvements
        self.spent += self.seconds
        tighten(self.state)


def solve_linear(state: State, use_bound: bool) -> None:
    """A small linear problem is solved exactly, however ill-conditioned it is."""
    began = time.monotonic()
    if (projection := project(state.problem)) is None:
        return
    terrain, exact = state.points.terrain, projection.point(len(state.intervals))
    for variable, direction in state.directions.items():
        exact = [x - exact[variable] * direction.get(k, 0) for k, x in enumerate(exact)]
    point = np.array([to_float(value) for value in exact])
    if not np.isfinite(point).all() or not feasibility(terrain, point):
        return
    root = projection.bound == state.floor
    state.points.offer(Candidate(point, excess_at(terrain, point), root, True))
    if use_bound and not root:
        state.offer(projection.bound, lambda: [projection.leaf()], 0.0)
        if not state.closed:  # What is left may be the rounding of a root.
            state.points.offer(polish(terrain, terrain.extended(point), state.deadline))
        state.record_plain(
            "linear algebra", "optimal", time.monotonic() - began, to_float(projection.bound)
        )


def close_gap(state: State, ladder: Ladder, prover: Prover, branch: bool) -> None:
    """Work until the gap is closed (and proved, if that was asked), or nothing is left to try."""
    restarts = Restarts(state)
    methods: list[Method] = [ladder, Refuting(state)]
    trees: list[Branching] = []
    try:
        while state.seconds_left > 0:
            if state.closed:
                if not prover.insists:
                    return
                prover.prove()
                if prover.satisfied or not state.set_aside():
                    return
            if branch and not trees and min(method.price() for method in methods) > 0.1:
                trees = [Branching(state, relaxing=False), Branching(state, relaxing=True)]
                methods += [*trees, Tightening(state)]
            price, chosen = min((method.price(), k) for k, method in enumerate(methods))
            if price == math.inf and state.points.rounds >= _FINAL_RESTARTS:
                return
            (restarts if restarts.price() < price else methods[chosen]).advance()
    finally:
        state.take_back()
        for tree in trees:
            tree.report()
