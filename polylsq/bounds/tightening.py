"""Shrinking the region by relaxations: minimize ±xⱼ over the points below the cutoff.

This is the paper's re-solving with updated bounds, with each new bound checked.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

from polylsq import policy
from polylsq.algebra.polynomial import Polynomial
from polylsq.bounds.facts import Fact, Ongoing
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import OncePerPoint
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import unpruned_cost
from polylsq.bounds.relaxing.frames import frame_for
from polylsq.bounds.relaxing.outcomes import side_step
from polylsq.bounds.relaxing.strengthening import constraints_only
from polylsq.boxes.region import Cut
from polylsq.certificates.facts import Level
from polylsq.deadline import expired, now, seconds_left
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sizes import count_sizes
from polylsq.results.result import Step
from polylsq.rewriting.program import Program

_MOST_TURNS = 3


class Tightening(OncePerPoint):
    """Moves each side of the region's box in as far as a relaxation allows."""

    turns = 0
    tried = 0
    moved = 0
    seconds = 0.0

    def first_price(self, known: Known) -> float:
        size, program = known.task.size, known.task.program
        if not 0 < size <= policy.MOST_DENSE_VARIABLES or self.turns >= _MOST_TURNS:
            return math.inf
        if known.closed and known.region.bounded:  # Listing the minimizers needs any box.
            return math.inf
        sizes = count_sizes(program, clique_tree(program, sparse=False), program.least_order)
        if (seconds := 2 * size * (0.02 + unpruned_cost(sizes).seconds)) > seconds_left() / 2:
            return math.inf
        return 0.1 + (self.turns + 1) * seconds * (3 if known.region.bounded else 1)

    def turn(self, known: Known) -> Iterator[Fact]:
        self.turns += 1
        known = yield from learn(known, narrowing(known))
        for variable, sign in product(range(known.task.size), (1, -1)):
            if not expired() and variable not in known.task.fixed:
                known.show("tightening the box")
                before = known.region
                for fact in _tightened(known, variable, sign):
                    known = yield from learn(
                        known, [self._merged(fact, known.region is not before)]
                    )

    def _merged(self, fact: Fact, has_moved: bool) -> Fact:
        """All its relaxations are one step."""
        if not isinstance(fact, Step):
            return fact
        self.tried += 1
        self.moved += has_moved
        self.seconds += fact.seconds
        is_cut = fact.solver_status.startswith(("failed", "time"))
        outcome = (
            fact.solver_status if is_cut else f"moved {self.moved} sides in {self.tried} solves"
        )
        return Ongoing(replace(fact, solver_status=outcome, seconds=self.seconds))


def _sublevel_set(known: Known) -> Program:
    program, problem = constraints_only(known, known.region), known.task.problem
    if not isinstance(cutoff := known.region.cutoff, Fraction):
        return program
    level = Level(tuple(range(len(problem.summands))), cutoff)
    return replace(program, conditions=(*program.conditions, level.constraint(problem)))


def _tightened(known: Known, variable: int, sign: int) -> Iterator[Fact]:
    began, program, region = now(), _sublevel_set(known), known.region
    frame = frame_for(known, program, mix=False)
    centre = float(frame.centre[variable])
    objective = (Polynomial.variable(variable) - Fraction(centre)) * sign
    attempt = Attempt(
        program, frame, clique_tree(program), program.least_order, objective=objective
    )
    bound, identity, solution = attempt.best_bound(math.inf, region, known.task.settings.solver)
    slack = 1e-3 * abs(bound) + 1e-9 * frame.scales[variable] + 4 * math.ulp(centre)
    at, (low, high) = centre + sign * (bound - slack), region.box[variable]
    if identity is not None and low < at < high:
        yield region.with_cut(Cut(variable, at, sign > 0, identity.leaf, identity.seconds))
    yield from side_step("tightening", attempt, solution, "", began)
