"""Showing that no point meets the constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator

from polylsq.algebra.polynomial import ZERO
from polylsq.bounds.facts import Bound, Fact, plain_step
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import AtOnce, Method
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import unpruned_cost
from polylsq.bounds.relaxing.frames import frame_for
from polylsq.bounds.relaxing.outcomes import bound_of, exact_bound, followed, side_step
from polylsq.bounds.relaxing.strengthening import constraints_only
from polylsq.deadline import now, seconds_left
from polylsq.models.presolve import clash_of_equalities, contradiction
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Program

_ORDERS = 4


class PlainContradiction(AtOnce):
    """A constraint or a pair of bounds that is false by itself."""

    def turn(self, known: Known) -> Iterator[Fact]:
        if (leaf := contradiction(known.task.program)) is not None:
            yield Bound.of_leaf(math.inf, leaf)
            yield plain_step("presolve", "infeasible", 0.0, math.inf)


class Refutation(Method):
    """While no point is known: intervals, linear algebra, and relaxations of the constraints."""

    def __init__(self) -> None:
        self.tries, self.spent = 0, 0.0

    def _seconds(self, known: Known) -> float:
        program = constraints_only(known, known.region)
        order = program.least_order + self.tries
        cost = unpruned_cost(count_sizes(program, clique_tree(program), order))
        return 0.01 + cost.seconds if cost.fits(seconds_left()) else math.inf

    def price(self, known: Known) -> float:
        if known.best is not None or self.tries >= _ORDERS:
            return math.inf
        return (self.spent + self._seconds(known)) / 2

    def run(self, known: Known) -> Iterator[Fact]:
        known = yield from learn(known, narrowing(known))
        program = constraints_only(known, known.region)
        order = program.least_order + self.tries
        self.spent += self._seconds(known)
        self.tries += 1
        known.show("looking for a refutation")
        if known.closed:
            yield plain_step("interval propagation", "infeasible", 0.0, math.inf)
        elif leaf := clash_of_equalities(known.task.program, 2 * order):
            yield Bound.of_leaf(math.inf, leaf)
            yield plain_step("linear algebra", "infeasible", 0.0, math.inf)
        else:
            yield from _relaxed(known, program, order)


def _relaxed(known: Known, program: Program, order: int) -> Iterator[Fact]:
    """The relaxation of the constraints alone refutes them, or suggests a feasible point."""
    began, region = now(), known.region
    frame = frame_for(known, program, mix=False)
    attempt = Attempt(program, frame, clique_tree(program), order, objective=ZERO)
    bound, identity, solution = attempt.best_bound(1.0, region, known.task.settings.solver)
    if bound > 0 and identity is not None:
        known = yield from learn(known, [bound_of(math.inf, identity, region)])
    elif solution.best is not None and solution.status == "infeasible":
        known = yield from learn(known, exact_bound(known, attempt, solution.best, region, ZERO))
    elif solution.best is not None:
        known = yield from learn(known, followed(known, attempt, solution.best))
    outcome = "infeasible" if known.lower_bound == math.inf else "not refuted"
    yield from side_step("refutation", attempt, solution, outcome, began)
