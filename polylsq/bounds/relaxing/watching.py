"""One step of the search: solve a relaxation, keep what it proves, and follow where it points."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from itertools import takewhile

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.backends.solution import Iterate, Request
from polylsq.bounds.known import State
from polylsq.bounds.relaxing.attempt import HEADROOM, Attempt
from polylsq.boxes.region import Region
from polylsq.points.moments import spread_starts
from polylsq.relaxation.cliques import clique_tree
from polylsq.results.result import Step
from polylsq.rewriting.program import Program


def follow(state: State, attempt: Attempt, iterate: Iterate) -> None:
    """Search locally from the points that the moments suggest."""
    relaxation, frame, points = attempt.relaxation, attempt.frame, state.points
    moments, size, before = attempt.moments(iterate), len(frame.scales), points.improvements

    def descend(offsets: Array) -> None:
        # Moments that have run off to infinity suggest nothing.
        offsets = offsets[:, abs(offsets).max(axis=0, initial=0) < 1e6]
        found = frame.points(offsets * frame.scales[:, None])
        if attempt.program.change and offsets.size:
            found = np.array([attempt.program.problem_values(x) for x in found.T.tolist()]).T
        points.descend_from(found)

    descend(moments.means(size)[0][:, None])
    reached = attempt.scaled(state.value) <= iterate.primal_value + iterate.error
    if not (points.improvements > before and (reached or state.closed)):
        descend(spread_starts(moments, relaxation.tree, relaxation.order, size, points.random))


def offer_exactly(
    state: State, attempt: Attempt, iterate: Iterate, region: Region, objective: Polynomial | None
) -> None:
    if found := attempt.exact_check(iterate, region, state.statement, objective):
        bound, leaf = found
        state.offer(bound, lambda: [leaf], 0.0, region)


class WatchedSolve:
    """Watches one solve. `region` is where the program's added constraints hold, if it has any.

    If `thorough`, the solve goes on to the relaxation's own value even where that cannot close the
    gap.
    """

    def __init__(
        self,
        state: State,
        attempt: Attempt,
        label: int | str,
        region: Region | None,
        thorough: bool,
    ) -> None:
        self.state, self.attempt, self.label, self.thorough = state, attempt, label, thorough
        self.region = region or state.region
        self.box = attempt.box(self.region)
        self.followed, self.best = False, -math.inf
        self.errors: list[float] = []
        self.claims: list[tuple[float, float]] = []
        """The error and the dual value of each iterate."""

    def run(self, headroom: float = HEADROOM) -> float:
        """Solve and record a step. Returns a ceiling on the relaxation's value."""
        state, attempt, began = self.state, self.attempt, time.monotonic()
        solution = attempt.solve(self._request(headroom), state.settings.solver, self.watch)
        iterate, status = solution.best, solution.status
        claimed = ceiling = {"infeasible": math.inf, "unbounded": -math.inf}.get(status)
        if iterate is not None and not state.closed:
            self._conclude(iterate, status)
        if iterate is not None and claimed is None:
            claimed = attempt.value(self._claim(iterate))
            ceiling = attempt.value(iterate.primal_value + 2 * iterate.error)
        if status == "stopped":
            status = "optimal" if state.closed else "stopped short of the best value"
        sizes = (
            attempt.relaxation.order,
            attempt.relaxation.moments,
            attempt.relaxation.largest_block,
        )
        state.record(Step(self.label, *sizes, claimed, status, time.monotonic() - began))
        return math.inf if ceiling is None else ceiling

    def _claim(self, best: Iterate) -> float:
        """The best iterate's dual value, or a later one's if a known point contradicts it.

        Around a local minimum a solve can look converged, and only then move on to a far better
        point. There the moments are large, and so is the measure of the error.
        """
        limit = self.attempt.scaled(self.state.value)
        if best.dual_value <= limit + 10 * best.error + 1e-6:
            return best.dual_value
        later = takewhile(lambda claim: claim != (best.error, best.dual_value), self.claims[::-1])
        credible = [(error, value) for error, value in later if value <= limit + error]
        return min(credible)[1] if credible else best.dual_value

    def _request(self, headroom: float) -> Request:
        """The value sets the accuracy that is needed, unless it is 0 or not known."""
        state, best = self.state, self.state.points.best
        if best is None:
            return Request(deadline=state.deadline, headroom=headroom)
        size = min(abs(self.attempt.scaled(state.value)), 1.0)
        if best.root:  # Its bound needs no check, and so no headroom.
            return (
                Request(1e-7, size, state.deadline)
                if size > 1e-9
                else Request(deadline=state.deadline)
            )
        return Request(min(1e-3 * state.settings.tolerance, 1e-9), size, state.deadline, headroom)

    def _conclude(self, iterate: Iterate, status: str) -> None:
        """Make what can be made of the best iterate of a solve that left the gap open."""
        state, attempt = self.state, self.attempt
        self.check(iterate)
        if self.best == -math.inf and iterate.dual_value > attempt.scaled(state.lower_bound):
            offer_exactly(state, attempt, iterate, self.region, attempt.objective)
        if status == "infeasible" or state.points.best is None:
            self._take_region(state.narrow())
            if identity := attempt.refutation(iterate, self.box):
                state.offer(math.inf, lambda: [identity.leaf()], identity.seconds, self.region)
            elif status == "infeasible":
                offer_exactly(state, attempt, iterate, self.region, ZERO)
        if not self.followed and state.seconds_left > 0 and status != "infeasible":
            follow(state, attempt, iterate)

    def watch(self, iterate: Iterate) -> bool:
        """Check the iterates that may matter, and say whether the solve has done all it can."""
        state, attempt, error = self.state, self.attempt, iterate.error
        state.show(f"formulation {self.label}, order {attempt.relaxation.order}")
        self.claims.append((error, iterate.dual_value))
        best = state.points.best
        if best is not None and best.root:
            return False
        # How far the relaxation is below the target, and how far the target is below the value.
        short, reach = abs(iterate.primal_value - attempt.scaled(float(state.floor))) + 1e-6, 0.0
        if best is not None:
            target = attempt.scaled(state.target)
            short, reach = target - iterate.primal_value, attempt.scaled(state.value) - target
        if error < 0.03 * short and not self.followed:  # There may be a better point.
            self.followed = True
            follow(state, attempt, iterate)
            return self.watch(iterate) or (state.closed and not self.thorough)
        if error < max(0.1 * short, 3e3 * reach):
            self.check(iterate, quick=error > max(0.01 * short, 0.1 * reach))
        if self.thorough:
            return error < 0.02 * reach and self.best >= state.target
        self.errors.append(error)
        gain = iterate.primal_value - attempt.scaled(state.lower_bound)
        hopeless = error < (0.003 if gain < 0.05 * short else 1e-4) * short
        creeping = error < 2 * short and len(self.errors) > 6 and self.errors[-6] < 2 * error
        return self.best >= state.target or hopeless or creeping

    def check(self, iterate: Iterate, quick: bool = False) -> None:
        """Keep the iterate's bound. If there is none, derive a box and try again."""
        state, found = self.state, self.attempt.check(iterate, self.box)
        # A thorough search for a box is worth its time only for a bound that gains much.
        halfway = (state.lower_bound + state.value) / 2
        quick = quick or self.attempt.value(iterate.dual_value) < halfway < math.inf
        if found is None and self._take_region(state.narrow(quick)):
            found = self.attempt.check(iterate, self.box)
        if found and found[0] > self.best and state.admits(min(found[0], self.region.cutoff)):
            self.best, identity = found
            state.offer(self.best, lambda: [identity.leaf()], identity.seconds, self.region)

    def _take_region(self, region: Region) -> bool:
        """Check against a smaller box from now on. Says whether it is smaller."""
        if region.box == self.region.box:
            return False
        self.region = replace(region, cutoff=min(region.cutoff, self.region.cutoff))
        self.box = self.attempt.box(self.region)
        return True


def refute(state: State, program: Program, region: Region, order: int) -> None:
    """Relax the constraints alone: the result refutes them, or suggests a feasible point."""
    began = time.monotonic()
    attempt = Attempt(
        program, state.frame(program, mix=False), clique_tree(program), order, objective=ZERO
    )
    bound, identity, solution = attempt.best_bound(
        1.0, region, state.deadline, state.settings.solver
    )
    if bound > 0 and identity is not None:
        state.offer(math.inf, lambda: [identity.leaf()], identity.seconds, region)
    elif solution.best is not None and solution.status == "infeasible":
        offer_exactly(state, attempt, solution.best, region, ZERO)
    elif solution.best is not None:
        follow(state, attempt, solution.best)
    outcome = "infeasible" if state.lower_bound == math.inf else "not refuted"
    state.record_relaxation("refutation", attempt.relaxation, outcome, began)
