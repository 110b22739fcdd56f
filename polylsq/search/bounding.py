"""One step of the search: solve a relaxation, keep what it proves, and follow where it points."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.polynomial import ZERO
from polylsq.backends.solution import Iterate, Request
from polylsq.certificates.facts import Level, Limit
from polylsq.modeling.constraints import FREE, Constraint, Kind
from polylsq.relaxation.cliques import clique_tree
from polylsq.rewriting.program import Ends, Program
from polylsq.search.atoms import spread_starts
from polylsq.search.attempt import HEADROOM, Attempt
from polylsq.search.region import Region, residual_limit
from polylsq.search.result import Step
from polylsq.search.state import State


def boxed(program: Program, region: Region) -> Program:
    """The program with the region's box for its bounds.

    One product (x − low)(high − x) ≥ 0 does the work of both inequalities, and also bounds the
    moments of the highest degree.
    """
    ends = [
        Ends(k, *(None if isinstance(end, float) else end for end in interval))
        for k, interval in enumerate(region.box)
        if interval[0] != interval[1]
    ]
    constraints = [end.constraint() for end in ends if end[1:] != FREE]
    return replace(
        program, conditions=(*program.conditions, *constraints), intervals=(FREE,) * len(region.box)
    )


def bare(state: State) -> Program | None:
    """The program without what does not matter at the best point; None if everything does."""
    program, best = state.program, state.points.best
    if best is None:
        return None
    point, negligible = best.point.tolist(), best.excess * Fraction(state.settings.tolerance) / 1000
    summands = tuple(
        replace(s, weight=Fraction()) if s(point) <= negligible else s for s in program.summands
    )

    def is_slack(constraint: Constraint) -> bool:
        sizes = Terms.of([p.shifted(point) for p in constraint.matrix.polynomials]).coefficients
        least = np.linalg.eigvalsh(constraint.matrix(point))[0]
        return constraint.kind is not Kind.ZERO and least > 1e-6 * abs(sizes).max(initial=0)

    reduced = replace(
        program,
        summands=summands,
        conditions=tuple(c for c in program.conditions if not is_slack(c)),
    )
    return None if reduced == program else reduced


def level_cuts(state: State, region: Region, order: int) -> Iterator[Constraint]:
    """Below the cutoff each term is limited. That is worth saying where the box is open."""
    problem, cutoff = state.problem, region.cutoff
    if not isinstance(cutoff, Fraction):
        return
    unbounded = set(np.flatnonzero(np.isinf(region.high - region.low)).tolist())
    for k, summand in enumerate(problem.summands):
        if not summand.weight or unbounded.isdisjoint(summand.variables):
            continue
        if summand.degree <= 2 * order:
            yield Level((k,), cutoff).constraint(problem)
        elif 0 < (limit := residual_limit(state.statement, k, cutoff)) < math.inf:
            yield from (Limit(k, Fraction(end)).constraint(problem) for end in (limit, -limit))


def capped(state: State, program: Program) -> tuple[Program, Region | None]:
    """Give each norm t of formulations (10) to (16) the upper limit that the best value implies.

    Without one, their relaxations need not approach the minimum at any order: on x² − 1 and x/2,
    (10) stays at 0.218 and (16) at 0, against 0.234375.
    """
    norms = {len(program.base) + k for k, a in enumerate(program.auxiliaries) if a.power == 1}
    best = state.points.best
    if not norms or best is None or best.root:
        return program, None
    cutoff, caps = Fraction(state.cutoff()), []
    for summand in program.summands:
        weight, exponent = (
            (program.root[0], 2) if program.root else (summand.weight, summand.exponent)
        )
        if summand.lifted and weight and summand.variables <= norms:
            (t,), limit = (
                summand.vector,
                float((cutoff - state.problem.constant.coefficient()) / weight) ** (1 / exponent),
            )
            caps.append(Constraint.nonnegative(t * (Fraction(limit * (1 + 1e-9)) - t)))
    region = replace(state.region, cutoff=min(cutoff, state.region.cutoff))
    return replace(program, conditions=(*program.conditions, *caps)), region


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


def offer_exactly(state: State, attempt: Attempt, iterate: Iterate, region: Region) -> None:
    if found := attempt.exact_check(iterate, region, state.statement):
        bound, leaf = found
        state.offer(bound, lambda: [leaf], 0.0, region)


class Climb:
    """Watches one solve. `region` is where the program's added constraints hold, if it has any."""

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

    def run(self, headroom: float = HEADROOM) -> float:
        """Solve and record a step. Returns a ceiling on the relaxation's value."""
        state, attempt, began = self.state, self.attempt, time.monotonic()
        relaxation, best = attempt.relaxation, state.points.best
        # The value sets the accuracy that is needed, unless it is 0 or not known.
        size = abs(attempt.scaled(state.value)) if best is not None else 0.0
        rooted = best is None or (best.root and size < 1e-9)
        accuracy = 1e-8 if rooted else min(1e-3 * state.settings.tolerance, 1e-9)
        if best is not None and best.root:
            accuracy = 1e-8 if rooted else 1e-7
        request = Request(
            accuracy,
            1.0 if rooted else min(size, 1.0),
            state.deadline,
            1.0 if best and best.root else headroom,
        )
        solution = attempt.solve(request, state.settings.solver, self.watch)
        iterate, ceiling = solution.best, math.inf
        if iterate is not None and not state.closed:
            self.check(iterate)
            if self.best == -math.inf and iterate.dual_value > attempt.scaled(state.lower_bound):
                offer_exactly(state, attempt, iterate, self.region)
            if solution.status == "infeasible" or state.points.best is None:
                self.refute(iterate)
            if not self.followed and state.seconds_left > 0 and solution.status != "infeasible":
                follow(state, attempt, iterate)
            ceiling = attempt.value(iterate.primal_value + 2 * iterate.error)
        claimed = {"infeasible": math.inf, "unbounded": -math.inf}.get(
            solution.status, None if iterate is None else attempt.value(iterate.dual_value)
        )
        status = solution.status
        if status == "stopped":
            status = "optimal" if state.closed else "stopped short of the best value"
        seconds = time.monotonic() - began
        state.record(
            Step(
                self.label,
                relaxation.order,
                relaxation.moments,
                relaxation.largest_block,
                claimed,
                status,
                seconds,
            )
        )
        return -math.inf if solution.status == "unbounded" else ceiling

    def watch(self, iterate: Iterate) -> bool:
        state, attempt = self.state, self.attempt
        state.show(f"formulation {self.label}, order {attempt.relaxation.order}")
        best = state.points.best
        if best is not None and best.root:
            return False
        if best is None:
            short = abs(iterate.primal_value - attempt.scaled(float(state.floor))) + 1e-6
        else:
            short = attempt.scaled(state.target) - iterate.primal_value
        if iterate.error < 0.03 * short and not self.followed:
            self.followed = (
                True  # The relaxation is below the best point: there may be a better one.
            )
            follow(state, attempt, iterate)
            return self.watch(iterate) or (state.closed and not self.thorough)
        reach = attempt.scaled(state.value) - attempt.scaled(state.target) if best else 0.0
        if iterate.error < max(0.1 * short, 3e3 * reach):
            self.check(iterate, quick=iterate.error > max(0.01 * short, 0.1 * reach))
        if self.thorough:
            return iterate.error < 0.02 * reach and self.best >= state.target
        gain = iterate.primal_value - attempt.scaled(state.lower_bound)
        hopeless = iterate.error < (0.003 if gain < 0.05 * short else 1e-4) * short
        self.errors.append(iterate.error)
        creeping = (
            iterate.error < 2 * short
            and len(self.errors) > 6
            and self.errors[-6] < 2 * iterate.error
        )
        return self.best >= state.target or hopeless or creeping

    def check(self, iterate: Iterate, quick: bool = False) -> None:
        """Keep the iterate's bound. If there is none, derive a box and try again."""
        state, found = self.state, self.attempt.check(iterate, self.box)
        # A thorough search for a box is worth its time only for a bound that gains much.
        quick = (
            quick
            or 2 * self.attempt.value(iterate.dual_value)
            < state.lower_bound + state.value
            < math.inf
        )
        if found is None and (region := state.narrow(quick)).box != self.region.box:
            self.region = replace(region, cutoff=min(region.cutoff, self.region.cutoff))
            self.box = self.attempt.box(self.region)
            found = self.attempt.check(iterate, self.box)
        if (
            found is not None
            and found[0] > self.best
            and state.admits(min(found[0], self.region.cutoff))
        ):
            self.best, identity = found
            state.offer(self.best, lambda: [identity.leaf()], identity.seconds, self.region)

    def refute(self, iterate: Iterate) -> None:
        if identity := self.attempt.refutation(iterate, self.box):
            self.state.offer(math.inf, lambda: [identity.leaf()], identity.seconds, self.region)


def constraints_only(state: State, region: Region) -> Program:
    return boxed(replace(state.program, summands=(), constant=ZERO), region)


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
        offer_exactly(state, attempt, solution.best, region)
    elif solution.best is not None:
        follow(state, attempt, solution.best)
    outcome = "infeasible" if state.lower_bound == math.inf else "not refuted"
    state.record_relaxation("refutation", attempt.relaxation, outcome, began)
