"""Certifying the known minimizers by any positive definite Gram matrices, not by optimizing.

If they are global, then F − F(x*) = Σ bᵀGb + the constraints' multiples, where each basis b
vanishes at all of them, unless it multiplies a constraint that does. In that basis the G can be
strictly inside the cone. So a rough method finds some: first projections, and where those are slow
an interior-point solve that stops at its first feasible iterate. The check that judges every
relaxation then accepts them.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array, monomial_degrees, monomial_values
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.signs import members
from polylsq.backends.faces import Face
from polylsq.backends.interior import STEPS_PER_LOOK, Projections, looks
from polylsq.backends.solution import Iterate, Request
from polylsq.bounds.facts import Bound, Fact, Ongoing
from polylsq.bounds.known import Known
from polylsq.bounds.method import Method
from polylsq.bounds.narrowing import narrowed
from polylsq.bounds.relaxing.attempt import Attempt, solved
from polylsq.bounds.relaxing.costs import building_cost, solving_cost
from polylsq.bounds.relaxing.frames import frame_for
from polylsq.bounds.relaxing.outcomes import bound_of, failures, step_of
from polylsq.bounds.relaxing.rungs import is_tiny, least_order
from polylsq.bounds.relaxing.strengthening import boxed
from polylsq.boxes.region import Region
from polylsq.collector import collector_paused
from polylsq.deadline import expired, now, seconds_left
from polylsq.points.incumbents import descents
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.mirrors import mirrors
from polylsq.rewriting.program import Program
from polylsq.rewriting.redundancy import with_redundant_equalities
from polylsq.rewriting.slices import Scaling
from polylsq.size_limits import current_limits

_TURN_SECONDS = 0.05
_MOST_STEPS = 5_000
_MOST_CHECKS = 3
_FALLING = 4
_SPARE = 0.6  # The share of the gap that makes the pivots' lines definite.
_PROJECTING = 0.25  # Projections get this share of what the interior-point solve would cost.
_STOPPING_EARLY = 0.5  # And that solve takes this share of a whole one.


class Margin(Method):
    """One search for each set of best points, a little of it in each turn."""

    name = "margin"

    def __init__(self) -> None:
        self.seen = (0, 0)
        self.search: _Search | None = None
        self.spent, self.building, self.seconds = 0.0, math.nan, 0.0

    def applies(self, known: Known) -> bool:
        """At order 1 the multipliers are the only candidate, and have been tried."""
        return known.task.program.least_order > 1

    def program(self, known: Known) -> Program | None:
        return known.task.program

    def price(self, known: Known) -> float:
        if known.best is None or not known.best.isolated:
            return math.inf
        if _lifting_comes_first(known):
            return math.inf
        if self.seen == (known.points.improvements, len(known.points.ties)):
            coming = math.inf if self.search is None else self.search.next_seconds
        else:
            coming = self.building = (
                self._building(known) if math.isnan(self.building) else self.building
            )
        return (self.spent + coming / 2) * policy.FAVOURED

    def _building(self, known: Known) -> float:
        """A tiny relaxation is better solved whole, which also finds points."""
        program = known.task.program
        sizes = count_sizes(program, clique_tree(program), program.least_order)
        if sizes.entries > current_limits()["entries"] or not building_cost(sizes).fits(
            seconds_left() / 4
        ):
            return math.inf
        return building_cost(sizes).seconds + (1.0 if is_tiny(program) else 0.01)

    def run(self, known: Known) -> Iterator[Fact]:
        began = now()
        known.show(f"looking for a {self.name}")
        if self.seen != (seen := (known.points.improvements, len(known.points.ties))):
            program, self.seen, self.search = self.program(known), seen, None
            self.search = None if program is None else _Search(known, program)
            self.spent += self.building
        if (search := self.search) is None:
            return
        self.spent += search.next_seconds
        try:
            yield from search.advance(known)
        finally:
            self.seconds += now() - began
            value = max((float(bound.value) for bound in search.bounds), default=None)
            step = step_of(
                search.attempt, search.outcome or f"none in {search.steps:,} steps", began
            )
            yield Ongoing(
                replace(step, formulation=3, bound=value, seconds=self.seconds, method=self.name)
            )


def _lifting_comes_first(known: Known) -> bool:
    """Lifted terms can halve the order. That relaxation is far smaller than the bases of (3), so
    it has the first turn."""
    program = known.task.program
    halved = 2 * max(least_order(program), 2) <= program.least_order
    return halved and not any(step.order for step in known.steps)


class RedundantMargin(Margin):
    """Equalities that follow from the given ones add nothing to the problem, but add multipliers
    to its relaxation."""

    name = "margin with redundant equalities"

    def applies(self, known: Known) -> bool:
        task = known.task
        return task.program.least_order == 1 and len(task.rows.conditions) > 1

    def program(self, known: Known) -> Program | None:
        if "redundant" not in (memory := known.task.memory):
            memory["redundant"] = with_redundant_equalities(known.task.program)
        program: Program | None = memory["redundant"]
        return program


class _Search:
    """`outcome` is None for as long as the search goes on."""

    @collector_paused()
    def __init__(self, known: Known, program: Program) -> None:
        task, points = known.task, np.array([tie.point for tie in known.points.ties]).T
        negated = members(reduce(operator.or_, mirrors(task.problem, task.program.intervals), 0))
        self.region = _region(known, bool(negated))
        program, images = boxed(program, self.region), points.copy()
        images[negated] *= -1  # Centred between mirror images, blocks split, and moments agree.
        frame = frame_for(known, program, around=np.hstack([points, images]), exactly=True)
        self.attempt = attempt = Attempt(program, frame, clique_tree(program), program.least_order)
        offsets = Terms.of(frame.images)(points - np.array(frame.centre, float)[:, None])
        moments = monomial_values(attempt.relaxation.monomials, offsets).mean(axis=1)
        self.face = Face(attempt.sdp, moments / attempt.balance.moments)
        self.projections = Projections(self.face)
        self.looks = looks(self.projections, _guessed_diagonal(attempt))
        self.cost = solving_cost(attempt.sdp)
        self.steps = self.checks = 0
        self.scales: Array = None
        self.outcome: str | None = None
        self.bounds: list[Bound] = []

    @property
    def _is_projecting(self) -> bool:
        seconds = self.cost.seconds * _STOPPING_EARLY
        slow = self.steps * self.face.step_seconds > _PROJECTING * seconds and self.steps >= 50
        return not (slow and self.cost._replace(seconds=seconds).fits(seconds_left()))

    @property
    def next_seconds(self) -> float:
        if self.outcome is not None:
            return math.inf
        steps = max(_TURN_SECONDS, STEPS_PER_LOOK * self.face.step_seconds)
        return steps if self._is_projecting else self.cost.seconds * _STOPPING_EARLY

    def advance(self, known: Known) -> Iterator[Fact]:
        before = len(self.bounds)
        if self._is_projecting:
            self._project(known)
        else:
            yield from self._solve(known)
        yield from self.bounds[before:]

    def _project(self, known: Known) -> None:
        last = self.steps + _TURN_SECONDS / self.face.step_seconds
        for solution, self.scales in self.looks:  # noqa: B020
            self.steps += STEPS_PER_LOOK
            if solution is not None:
                self._check(known, solution)
            if self.steps >= _MOST_STEPS:
                break
            if self.outcome or self.steps >= last or not self._is_projecting:
                return
        self.outcome = self.outcome or "none found"

    def _solve(self, known: Known) -> Iterator[Fact]:
        """Its value is 0 if there is a margin. If not, it falls for ever, along a ray."""
        (sdp, back), values = self.face.reduced(self.scales), [0.0, 0.0]

        def watch(iterate: Iterate) -> bool:
            known.show("looking for a margin")
            rough = iterate.dual * self.face.roots * self.scales
            if (solution := self.projections.repaired(rough)) is not None:
                self._check(known, solution)
            values.append(iterate.primal_value)
            return (
                self.outcome is not None
                or values[-1] < _FALLING * values[-2] < _FALLING**2 * values[-3] < 0
            )

        solution = solved(sdp, Request(1e-14), known.task.settings.solver, watch)
        status = "not tight here" if solution.status == "stopped" else solution.status
        self.outcome = self.outcome or f"none found: {status}"
        yield from failures(status)
        if solution.best is not None and not self.bounds and not expired():
            ray = replace(solution.best, moments=back @ solution.best.moments)
            yield from descents(known.points, _towards(self.attempt, ray, known.points.rough))

    def _check(self, known: Known, solution: Array) -> None:
        attempt, face = self.attempt, self.face
        spare, value = (
            _SPARE * attempt.scaled(known.precise_value - known.target),
            attempt.scaled(known.precise_value),
        )
        iterate = Iterate(face.moments, face.dual(solution, spare), value, value, 0.1 * spare)
        self.checks += 1
        if found := attempt.check(iterate, attempt.box(self.region)):
            self.bounds.append(bound_of(*found, self.region))
        if found and found[0] >= known.target:
            self.outcome = "optimal"
        elif self.checks >= _MOST_CHECKS:
            self.outcome = "short of the target" if self.bounds else "not checked"


def _region(known: Known, mirrored: bool) -> Region:
    """A box spares the Gram matrices from being definite at infinity, as after a scaling is fixed
    they cannot be. It would hide a mirror, though."""
    if mirrored:
        return known.task.region
    return narrowed(known, quick=not any(isinstance(s, Scaling) for s in known.task.slices))


def _towards(attempt: Attempt, ray: Iterate, best: Array) -> Array:
    """Starts from a ray of moments. If it leads to a better point u, then it is a multiple of that
    point's moments, and uⱼ is the ratio of the second to the first."""
    frame = attempt.frame
    means, deviations = attempt.moments(ray).means(len(best), centred=False)
    ratios = np.nan_to_num(deviations**2 / means, posinf=0, neginf=0) * frame.scales
    shares = abs(means) / max(abs(means).max(), 1e-300)
    return frame.points(ratios[:, None] * (shares[:, None] > [0.3, 0.1, 0.02, 0.0]))


def _guessed_diagonal(attempt: Attempt) -> Array:
    """A line can hold about as much as the cost of the highest moment on its diagonal allows."""
    sdp, (first, second) = attempt.sdp, attempt.sdp.lines
    diagonal = abs(sdp.matrix[sdp.first_block_row + np.flatnonzero(first == second)])
    degrees, sizes = monomial_degrees(attempt.relaxation.monomials), abs(sdp.cost)
    typical = np.bincount(degrees, sizes**2) / np.maximum(np.bincount(degrees, sizes), 1e-300)
    typical[0] = 0
    room = np.maximum(sizes, 0.03 * typical[degrees])
    room = np.where(room > 0, room, typical.max()) / np.maximum(np.diff(diagonal.tocsc().indptr), 1)
    room[0] = math.inf
    return np.minimum(1 / np.maximum(diagonal @ (1 / room), 1e-300), 1e6)
