"""From a relaxation to its solution, with a bound that is checked."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down
from polylsq.backends.solution import Iterate, Request, Solution
from polylsq.bounds.assumptions import is_shown
from polylsq.bounds.known import Known
from polylsq.bounds.narrowing import narrowed
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import solving_cost
from polylsq.bounds.settings import Settings
from polylsq.bounds.task import Task
from polylsq.bounds.tuning import HEADROOM
from polylsq.boxes.region import Region
from polylsq.collector import collector_spared
from polylsq.deadline import OutOfTime, now, until
from polylsq.models.problems import polynomial_model
from polylsq.points.incumbents import descents
from polylsq.relaxation.relaxation import MomentRelaxation, build
from polylsq.solutions.solution import RelaxationSolution
from polylsq.workers import one_thread

_FURTHER = 0.01
"""Ranks and points have only half of the value's digits, so the solver is asked for more."""
_ROUGH = 1e-4
_ENDED = ("optimal", "inaccurate", "stalled", "stopped")
_WORSE = 2.0
"""Near the solution, an error that grows this much shows that rounding has taken over."""
_KEPT_ITERATES = 12
_CHECKED_ITERATES = 6
"""The last iterates are the highest, but may have too little room for their rounding."""
_CLOSE = 1e-5
"""A bound this near to the solver's value, relatively, is not worth a search for a box."""
_RUNAWAY = 1e4
"""In units of the largest cost. A value below minus this that never settles has no bottom."""


def solved(
    relaxation: MomentRelaxation, solver: str, time_limit: float | None, tolerance: float
) -> RelaxationSolution:
    began, limit = now(), math.inf if time_limit is None else time_limit
    settings = Settings(tolerance=tolerance, time_limit=limit, solver=solver)
    with one_thread(), collector_spared(), np.errstate(all="ignore"), until(began + limit):
        run = _Run(relaxation, settings)
        try:
            run.solve()
            run.check()
        except OutOfTime:
            run.status = run.status or "time limit"
        except KeyboardInterrupt:
            run.status = "interrupted"
        except MemoryError:
            run.status = run.status or "failed: out of memory"
    return run.solution(now() - began)


class _Run:
    """It has a true answer whenever it is interrupted."""

    def __init__(self, relaxation: MomentRelaxation, settings: Settings) -> None:
        self.relaxation = relaxation
        self.settings = settings
        self.program = relaxation.program
        self.status = ""
        self.iterates: deque[Iterate] = deque(maxlen=_KEPT_ITERATES)
        self.best: Iterate | None = None
        self.attempt: Attempt | None = None
        self.notes: list[str] = []
        self.bound = -math.inf
        self.task = Task(polynomial_model(self.program.stage, self.program), settings)
        if self.program.is_least_squares:
            self.bound = round_down(self.task.floor)

    def solve(self) -> None:
        if not solving_cost(self.relaxation.sdp).fits(math.inf):
            raise MemoryError
        self.attempt = Attempt.of(self.relaxation, self._scales())
        request = Request(0.0, headroom=HEADROOM)
        solution = self.attempt.solve(request, self.settings.solver, self._watch)
        if solution.status != "stopped":
            self.best = solution.best or self.best
        self.status = solution.status
        if self._has_no_bottom(solution):
            self.status = "unbounded"
        elif self.status in _ENDED and self.best is not None:
            self.status = self._graded(self.best)
        if self.status == "unbounded":
            self.notes.append("The problem may be unbounded too, or need bounds or a higher order.")

    def _error(self, iterate: Iterate) -> float:
        """As in the DIMACS errors: the gap counts beside the values, and the residuals beside the
        largest cost."""
        sizes = abs(iterate.primal_value) + abs(iterate.dual_value)
        gap = abs(iterate.primal_value - iterate.dual_value) / (self._least_size + sizes)
        return max(gap, iterate.error / (1 + sizes))

    def _graded(self, best: Iterate) -> str:
        if self._error(best) <= self.settings.tolerance:
            return "optimal"
        return "inaccurate" if self._error(best) <= _ROUGH else "stalled"

    @property
    def _least_size(self) -> float:
        """Errors count beside 1 in the problem's units, or beside the largest cost if less."""
        assert self.attempt is not None
        return min(1.0, 1 / self.attempt.unit)

    def _watch(self, iterate: Iterate) -> bool:
        """Keep the iterate, and say whether further ones would gain nothing."""
        self.iterates.append(iterate)
        if self.best is None or iterate.error < self.best.error:
            self.best = iterate
        error, tolerance = self._error(self.best), self.settings.tolerance
        is_losing_digits = error <= 10 * tolerance and iterate.error > _WORSE * self.best.error
        return bool(error <= tolerance * _FURTHER or is_losing_digits)

    def _scales(self) -> Array:
        """The variables' sizes. Scaling by powers of two changes only the solver's rounding."""
        region, program = self.task.region, self.program
        if program.change is not None:
            return np.ones(len(program.base))
        reach = np.maximum(abs(region.low), abs(region.high))
        lengths = self._lengths() if program.is_least_squares else np.ones(len(reach))
        lengths = np.minimum(np.maximum(lengths, abs(np.clip(0, region.low, region.high))), reach)
        return np.where((lengths > 0) & np.isfinite(lengths), lengths, 1.0)

    def _lengths(self) -> Array:
        """The model's numbers can suggest far too much, so a local minimum has the last word."""
        known, size = Known.at_first(self.task), len(self.program.base)
        lengths = known.points.polynomial.first.lengths[:size]
        known = self._descended(known, np.zeros(size))
        sizes = np.zeros(size) if known.best is None else abs(known.best.point[:size])
        typical = math.sqrt(sizes @ sizes / max(size, 1))
        least = np.minimum(lengths, 1.0)  # A minimum near the origin says little of sizes.
        return np.maximum(sizes, np.clip(typical, least, lengths))

    def _descended(self, known: Known, start: Array) -> Known:
        """Also from beside the start, for at the mean of several minimizers the slope is 0."""
        lengths = known.points.polynomial.first.lengths[: len(start)]
        nudges = self.task.random.normal(size=(len(start), 3)) * [0, 0.1, 1]
        with suppress(OverflowError):
            for points in descents(known.points, start[:, None] + lengths[:, None] * nudges):
                known = known.after(points)
        return known

    def _has_no_bottom(self, solution: Solution) -> bool:
        """An SDP can fall without limit along a curve, so that no ray shows it. Then either pruning
        leaves a moment with a cost and no constraint, or the values run off."""
        if self.program.is_least_squares or solution.status not in _ENDED:
            return False
        own = self.relaxation
        sdp = (own if own.is_pruned else build(self.program, own.tree, own.order)).sdp
        is_free = np.bincount(sdp.matrix.indices, minlength=len(sdp.cost)) == 0
        runs_off = any(iterate.primal_value < -_RUNAWAY for iterate in list(self.iterates)[-1:])
        return bool(sdp.cost[1:][is_free[1:]].any()) or (runs_off and solution.status == "stalled")

    def check(self) -> None:
        if self.best is None or self.status == "unbounded":
            return
        unshown = [
            a.rule for a in self.program.assumptions if not is_shown(a, self.settings.solver)
        ]
        if unshown:
            self.notes.append(
                f"A constraint of the rule {min(unshown)} is not shown to hold, so the lower bound "
                "does not rest on this relaxation."
            )
            return
        self._check_within(self.task.region)
        if self.program.is_least_squares and self.status != "infeasible" and self._is_far_below():
            self._check_within(self._region_below_a_point())
        if self.status != "infeasible" and not self.relaxation.is_pruned and self._is_far_below():
            self._check_pruned()
        if self.status in ("optimal", "inaccurate") and self._is_far_below():
            self.notes.append(
                "The checked bound is below the solver's value, since the Gram matrices leave no "
                "room for rounding. Bounds on the variables may give it room."
            )

    def _check_pruned(self) -> None:
        """Pruning drops the lines that are 0 in every Gram matrix, and so leave no room. A dual
        solution of the pruned SDP, filled up with zeros, is one of this SDP too."""
        own = self.relaxation
        pruned = _Run(build(self.program, own.tree, own.order), self.settings)
        pruned.solve()
        pruned.check()
        self.bound = max(self.bound, min(pruned.bound, self._value()))

    def _is_far_below(self) -> bool:
        return self.bound < self._value() - _CLOSE * max(abs(self._value()), 1.0)

    def _value(self) -> float:
        assert self.attempt is not None and self.best is not None
        return float(self.attempt.value(self.best.dual_value))

    def _check_within(self, region: Region) -> None:
        attempt, best = self.attempt, self.best
        assert attempt is not None and best is not None
        box = attempt.box(region)
        if self.status == "infeasible":
            self.bound = math.inf if attempt.refutation(best, box) else self.bound
            return
        for iterate in _highest([*self.iterates, best], best):
            if attempt.value(iterate.dual_value) <= self.bound:
                return
            if found := attempt.check(iterate, box):
                self.bound = max(self.bound, min(found[0], round_down(region.cutoff)))

    def _region_below_a_point(self) -> Region:
        """A descent from the first moments gives a value. The points below it may be bounded."""
        assert self.attempt is not None and self.best is not None
        known, size = Known.at_first(self.task), len(self.program.base)
        means = self.attempt.moments(self.best).means(size)[0] * self.attempt.scales[:size]
        start = np.array(self.program.problem_values(np.nan_to_num(means).tolist()))
        return narrowed(self._descended(known, start))

    def solution(self, seconds: float) -> RelaxationSolution:
        attempt, best = self.attempt, self.best
        value = {"infeasible": math.inf, "unbounded": -math.inf}.get(self.status)
        found = self.relaxation, self.status, seconds
        if value is not None or attempt is None or best is None:
            return RelaxationSolution(*found, value, self.bound, tuple(self.notes))
        moments, dual = best.moments * attempt.balance.moments, best.dual * attempt.balance.rows
        arrays = moments, dual * attempt.unit, attempt.scales
        bound, notes = float(self.bound), tuple(self.notes)
        return RelaxationSolution(*found, self._value(), bound, notes, *arrays)


def _highest(iterates: Iterable[Iterate], best: Iterate) -> list[Iterate]:
    """The best, and ever rougher ones before it."""
    rougher = {it.error: it for it in iterates if it.error >= best.error}
    return [rougher[error] for error in sorted(rougher)][: 2 * _CHECKED_ITERATES : 2]
