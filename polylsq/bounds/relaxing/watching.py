"""Solving one relaxation, checking its iterates as they come, and stopping when it is of no more
use."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

from polylsq.algebra.polynomial import ZERO
from polylsq.backends.solution import Iterate, Request, Solution
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.outcomes import bound_of, exact_bound, failures, followed, step_of
from polylsq.bounds.tuning import HEADROOM
from polylsq.boxes.region import Region
from polylsq.deadline import OutOfTime, expired, now


class Watcher:
    """A solver calls back, so the facts found in a callback wait here until the solve ends."""

    def __init__(self, known: Known, attempt: Attempt) -> None:
        self.known, self.attempt = known, attempt
        self._waiting: list[Fact] = []

    def keep(self, facts: Iterable[Fact]) -> None:
        for fact in facts:
            self.known = self.known.after(fact)
            self._waiting.append(fact)

    def kept(self) -> Iterator[Fact]:
        while self._waiting:
            yield self._waiting.pop(0)

    def solve(
        self, request: Request, watch: Callable[[Iterate], bool]
    ) -> Generator[Fact, None, Solution]:
        try:
            return self.attempt.solve(request, self.known.task.settings.solver, watch)
        except OutOfTime:
            return Solution("time limit")
        finally:
            yield from self.kept()


class WatchedSolve(Watcher):
    """`region` is where the program's added constraints hold, if it has any.

    A pinned solve goes on to the relaxation's own value even where that cannot close the gap.
    """

    def __init__(
        self,
        known: Known,
        attempt: Attempt,
        label: int | str,
        region: Region | None,
        differences: str,
    ) -> None:
        super().__init__(known, attempt)
        self.label, self.region = label, region or known.region
        self.differences = differences
        self.box = attempt.box(self.region)
        self.followed, self.best = False, -math.inf
        self.errors: list[float] = []
        self.claims: list[tuple[float, float]] = []
        """The error and the dual value of each iterate."""

    def run(self) -> Generator[Fact, None, float]:
        """Solve, and report the facts and the step. Returns a ceiling on the relaxation's value."""
        attempt, began = self.attempt, now()
        status, claimed, ceiling = "interrupted", None, None
        try:
            solution = yield from self.solve(self._request(), self.watch)
            iterate, status = solution.best, solution.status
            claimed = ceiling = {"infeasible": math.inf, "unbounded": -math.inf}.get(status)
            if iterate is not None and not self.known.closed:
                self._conclude(iterate, status)
            if iterate is not None and claimed is None:
                claimed = attempt.value(self._claim(iterate))
                ceiling = attempt.value(iterate.primal_value + 2 * iterate.error)
        finally:
            yield from self.kept()
            if status == "stopped":
                reached = self.known.closed or self.best >= self.known.target
                status = "optimal" if reached else "stopped short of the best value"
            step = step_of(attempt, status, began)
            yield replace(step, formulation=self.label, bound=claimed, differences=self.differences)
        yield from failures(status)
        return math.inf if ceiling is None else ceiling

    def _claim(self, best: Iterate) -> float:
        """The best iterate's dual value, or a later one's if a known point contradicts it.

        Around a local minimum a solve can look converged, and only then move on to a far better
        point. There the moments are large, and so is the measure of the error.
        """
        limit = self.attempt.scaled(self.known.precise_value)
        if best.dual_value <= limit + 10 * best.error + 1e-6:
            return best.dual_value
        later = takewhile(lambda claim: claim != (best.error, best.dual_value), self.claims[::-1])
        credible = [(error, value) for error, value in later if value <= limit + error]
        return min(credible)[1] if credible else best.dual_value

    def _request(self) -> Request:
        """The value sets the accuracy that is needed, unless it is 0 or not known."""
        known = self.known
        if known.best is None:
            return Request(headroom=HEADROOM)
        size = min(abs(self.attempt.scaled(known.precise_value)), 1.0)
        if known.best.root:  # Its bound needs no check, and so no headroom.
            return Request(1e-7, size) if size > 1e-9 else Request()
        return Request(min(1e-3 * known.task.settings.tolerance, 1e-9), size, HEADROOM)

    def _conclude(self, iterate: Iterate, status: str) -> None:
        """Make what can be made of the best iterate of a solve that left the gap open."""
        attempt = self.attempt
        self.check(iterate)
        if self.best == -math.inf and iterate.dual_value > attempt.scaled(self.known.lower_bound):
            self.keep(exact_bound(self.known, attempt, iterate, self.region, attempt.objective))
        if status == "infeasible" or self.known.best is None:
            self._narrow(quick=False)
            if identity := attempt.refutation(iterate, self.box):
                self.keep([bound_of(math.inf, identity, self.region)])
            elif status == "infeasible":
                self.keep(exact_bound(self.known, attempt, iterate, self.region, ZERO))
        if not self.followed and not expired() and status != "infeasible":
            self.keep(followed(self.known, attempt, iterate))

    def watch(self, iterate: Iterate) -> bool:
        """Check the iterates that may matter, and say whether the solve has done all it can."""
        known, attempt, error = self.known, self.attempt, iterate.error
        known.show(f"formulation {self.label}, order {attempt.relaxation.order}")
        self.claims.append((error, iterate.dual_value))
        if known.best is not None and known.best.root:
            return False
        # How far the relaxation is below the target, and how far the target is below the value.
        short, reach = (
            abs(iterate.primal_value - attempt.scaled(float(known.task.floor))) + 1e-6,
            0.0,
        )
        if known.best is not None:
            target = attempt.scaled(known.target)
            short, reach = (
                target - iterate.primal_value,
                attempt.scaled(known.precise_value) - target,
            )
        if error < 0.03 * short and not self.followed:  # There may be a better point.
            self.followed = True
            self.keep(followed(known, attempt, iterate))
            return self.watch(iterate) or (self.known.closed and not known.task.is_pinned)
        if error < max(0.1 * short, 3e3 * reach):
            self.check(iterate, quick=error > max(0.01 * short, 0.1 * reach))
        if known.task.is_pinned:
            return error < 0.02 * reach and self.best >= known.target
        self.errors.append(error)
        gain = iterate.primal_value - attempt.scaled(self.known.lower_bound)
        hopeless = error < (0.003 if gain < 0.05 * short else 1e-4) * short
        creeping = error < 2 * short and len(self.errors) > 6 and self.errors[-6] < 2 * error
        return self.best >= known.target or hopeless or creeping

    def check(self, iterate: Iterate, quick: bool = False) -> None:
        """Keep the iterate's bound. If there is none, derive a box and try again."""
        known, found = self.known, self.attempt.check(iterate, self.box)
        # A thorough search for a box is worth its time only for a bound that gains much.
        halfway = (known.lower_bound + known.precise_value) / 2
        quick = quick or self.attempt.value(iterate.dual_value) < halfway < math.inf
        if found is None and self._narrow(quick):
            found = self.attempt.check(iterate, self.box)
        if found and found[0] > self.best and known.admits(min(found[0], self.region.cutoff)):
            self.best = found[0]
            self.keep([bound_of(*found, self.region)])

    def _narrow(self, quick: bool) -> bool:
        """Check against a smaller box from now on, if there is one."""
        self.keep(narrowing(self.known, quick))
        if (region := self.known.region).box == self.region.box:
            return False
        self.region = replace(region, cutoff=min(region.cutoff, self.region.cutoff))
        self.box = self.attempt.box(self.region)
        return True
