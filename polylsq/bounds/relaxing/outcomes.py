"""The facts that a solved relaxation gives: bounds, points and its step."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.backends.solution import Iterate, Solution
from polylsq.backends.solvers import OUT_OF_MEMORY
from polylsq.bounds.facts import Bound, Fact, Remark
from polylsq.bounds.known import Known, learn
from polylsq.bounds.relaxing.attempt import Attempt, Identity
from polylsq.boxes.region import Region
from polylsq.deadline import now
from polylsq.points.incumbents import descents
from polylsq.points.moments import spread_starts
from polylsq.results.result import Step
from polylsq.results.status import Stopped

_FARTHEST_MOMENT = 1e6


def bound_of(value: Fraction | float, identity: Identity, region: Region) -> Bound:
    assumptions = identity.relaxation.program.assumptions
    bound = Bound(
        value, lambda: [identity.leaf()], identity.seconds, identity.confines, assumptions
    )
    return bound.within(region)


def exact_bound(
    known: Known, attempt: Attempt, iterate: Iterate, region: Region, objective: Polynomial | None
) -> Iterator[Fact]:
    """The checker has passed this bound, so it rests on no assumption."""
    if found := attempt.exact_check(iterate, region, known.task.statement, objective):
        yield Bound.of_leaf(*found).within(region)


def followed(known: Known, attempt: Attempt, iterate: Iterate) -> Iterator[Fact]:
    """Search locally from the points that the moments suggest."""
    relaxation, frame, before = attempt.relaxation, attempt.frame, known.points.improvements
    moments, size = attempt.moments(iterate), len(frame.scales)

    def starts(offsets: Array) -> Array:
        # Moments that have run off to infinity suggest nothing.
        offsets = offsets[:, abs(offsets).max(axis=0, initial=0) < _FARTHEST_MOMENT]
        found = frame.points(offsets * frame.scales[:, None])
        if attempt.program.change and offsets.size:
            return np.array([attempt.program.problem_values(x) for x in found.T.tolist()]).T
        return found

    known = yield from learn(known, descents(known.points, starts(moments.means(size)[0][:, None])))
    reached = attempt.scaled(known.precise_value) <= iterate.primal_value + iterate.error
    if not (known.points.improvements > before and (reached or known.closed)):
        spread = spread_starts(moments, relaxation.tree, relaxation.order, size, known.task.random)
        yield from descents(known.points, starts(spread))


def failures(status: str) -> Iterator[Fact]:
    """A solver's failure, for the notes."""
    if status.startswith("failed"):
        yield Remark(f"The solver {status}.", Stopped.MEMORY if status == OUT_OF_MEMORY else None)


def step_of(attempt: Attempt, status: str, began: float) -> Step:
    relaxation = attempt.relaxation
    sizes = relaxation.order, relaxation.moments, relaxation.largest_block
    return Step(None, *sizes, None, status, now() - began)


def side_step(
    method: str, attempt: Attempt, solution: Solution, outcome: str, began: float
) -> Iterator[Fact]:
    """The step of a relaxation that was solved for something other than a bound."""
    cut_short = solution.status.startswith(("failed", "time"))
    yield replace(step_of(attempt, solution.status if cut_short else outcome, began), method=method)
    yield from failures(solution.status)
