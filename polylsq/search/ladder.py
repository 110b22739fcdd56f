"""The ladder of relaxations, from the cheapest promising one upwards.

At order ω the terms of degree up to 2ω stay as they are, and `schur_square` lifts the rest. So the
ladder starts at (7), passes through mixed formulations, and ends at (3). At each order, if the
plain relaxation is not enough, variants follow that are stronger, or easier to check.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from polylsq.collector import collector_paused
from polylsq.relaxation.cliques import clique_tree, merged
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Program
from polylsq.rewriting.schur import schur_square
from polylsq.search.attempt import HEADROOM, Attempt
from polylsq.search.bounding import Climb, bare, boxed, capped, level_cuts
from polylsq.search.costs import Cost, building_cost, free_memory, solving_cost, unpruned_cost
from polylsq.search.region import Region
from polylsq.search.result import Step
from polylsq.search.state import State
from polylsq.size_limits import current_limits

_MOST_CLIMB = 6
_MOST_REPEATS = 4
_MOST_DENSE = 14
_MOST_WHILE_DRIFTING = 4
_CHEAP_SECONDS = 0.7
_TINY_BLOCK = 15
_WORTH_TERM_SPARSITY = 1.5


@dataclass(frozen=True)
class Rung:
    order: int
    cuts: bool = False
    """Add the box and the limits that the best value implies."""
    lifted: bool = False
    """Lift every term. The dual of (7) often has an interior where that of (3) has none."""
    roomy: bool = False
    """Start further inside, without mixing the variables."""
    bare: bool = False
    """Leave out the terms that vanish at the best point and the inequalities that are slack there.
    They add nothing to the bound, but can let the moments run off to infinity."""
    dense: bool = False
    term_sparsity: bool = False

    @property
    def is_remedy(self) -> bool:
        """Whether this helps only a relaxation that was tight but could not be checked."""
        return self.lifted or self.roomy or self.bare


class Plan(NamedTuple):
    rung: Rung
    label: int | str
    cost: Cost
    attempt: Attempt | None
    region: Region | None
    size: tuple[int, int]
    improvements: int


def label_of(program: Program) -> int | str:
    return program.formulation or " >> ".join(program.derivation.rules)


def lifted_above(program: Program, degree: int) -> tuple[Program, int | str]:
    """The program with its terms above a degree lifted, and the name of that formulation."""
    high = [summand.degree > degree for summand in program.summands if summand.weight]
    if not any(high):
        return program, 3
    lifted = schur_square.where(lambda term: term.degree > degree and term.weight)(program)
    return lifted, 7 if all(high) else "mixed"


def least_order(program: Program) -> int:
    """The least order of (7), which is the least of any formulation."""
    degrees = [max(s.residual.degree, s.exponent // 2) for s in program.summands if s.weight]
    return max(
        1, math.ceil(max(degrees + [c.matrix.degree for c in program.conditions], default=0) / 2)
    )


def _is_tiny(program: Program) -> bool:
    """Whether (3) itself costs no more than the overhead of any solve."""
    return math.comb(len(program.base) + program.least_order, program.least_order) <= _TINY_BLOCK


class Ladder:
    """`given` pins the formulation, and `order` the order."""

    def __init__(self, state: State, given: Program | None, order: int | None) -> None:
        self.state, self.given, self.pinned = state, given, given is not None and order is not None
        least = given.least_order if given else least_order(state.program)
        if given is None and _is_tiny(state.program):
            least = state.program.least_order
        self.orders = (
            range(least, least + _MOST_CLIMB + 1) if order is None else range(order, order + 1)
        )
        self.pending = list(self._rungs())
        self.done: list[tuple[Rung, float, int]] = []
        self.spent = 0.0
        self.tight: set[int] = set()
        self.repeats = _MOST_REPEATS
        self._plans: dict[Rung, Plan | None] = {}

    def _rungs(self) -> Iterator[Rung]:
        program, size = self.state.program, len(self.state.intervals)
        constrained = bool(program.constraints)
        for order in self.orders:
            # Without constraints, pruning makes (3) the same at every order.
            repeats = not (self.given or constrained) and order > max(
                program.least_order, self.orders[0]
            )
            if not repeats:
                yield Rung(order)
            if self.pinned:
                return
            if not repeats:
                if not self.given:
                    yield Rung(order, bare=True)
                yield Rung(order, roomy=True)
                if not self.given and order >= program.least_order:
                    yield Rung(order, lifted=True)
            if self.given is None or self.given.change is None:
                if order > 1 or program.least_order == 1:
                    yield Rung(order, cuts=True)
                if 2 < size <= _MOST_DENSE and order >= program.least_order:
                    yield Rung(order, cuts=True, dense=True)

    @collector_paused()
    def _plan(self, rung: Rung) -> Plan | None:
        """Build a rung, unless it would repeat another. A huge one is only measured."""
        state, order = self.state, rung.order
        if rung in self._plans and (
            (plan := self._plans[rung]) is None or plan.improvements == state.points.improvements
        ):
            return plan
        if (
            not (rung.cuts or rung.term_sparsity or self.given)
            and order > 1
            and self._box_is_free()
        ):
            return None
        region: Region | None = None
        if self.given is not None:
            label = label_of(self.given)
            program, region = capped(state, self.given) if order > 1 else (self.given, None)
        elif (base := bare(state) if rung.bare else state.program) is None:
            return None
        else:
            program, label = lifted_above(base, 0 if rung.lifted else 2 * order)
        if rung.cuts:
            region = state.narrow(quick=self._box_is_free() and not self.done)
            cuts = tuple(level_cuts(state, region, order))
            if not (cuts or region.cuts or rung.dense):
                return self._plans.setdefault(rung, None)
            program = replace(program, conditions=program.conditions + cuts)
        if rung.cuts or self.given is None:
            region = region or state.region
            program = boxed(program, region if rung.cuts else state.first_region)
        if rung.dense and len(clique_tree(state.program).cliques) == 1:
            return self._plans.setdefault(rung, None)
        tree = clique_tree(program, not rung.dense)
        tree = tree if self.given or program.auxiliaries else merged(tree, order)
        sizes, attempt = count_sizes(program, tree, order), None
        size, cost = (sizes.moments, sizes.largest_block), building_cost(sizes)
        if sizes.entries <= current_limits()["entries"] and self._fits(cost, 0.25):
            centre = np.zeros(len(state.intervals)) if rung.term_sparsity else None
            frame = state.frame(program, mix=not (rung.roomy or rung.term_sparsity), centre=centre)
            attempt = Attempt(program, frame, tree, order, term_sparsity=rung.term_sparsity)
            size, cost = (
                (attempt.relaxation.moments, attempt.relaxation.largest_block),
                solving_cost(attempt.sdp),
            )
        else:
            cost = unpruned_cost(sizes)
        self._plans[rung] = Plan(
            rung, label, cost, attempt, region, size, state.points.improvements
        )
        return self._plans[rung]

    def _box_is_free(self) -> bool:
        """Whether linear residuals bound every variable. The box then costs a relaxation little,
        and makes it both stronger and easier to check, so it is added from the start."""
        return not self.state.first_region.bounded and self.state.is_boxed_at_once

    def _fits(self, cost: Cost, share: float) -> bool:
        """A pinned relaxation gets the benefit of the doubt, since nothing else will be tried."""
        seconds = max(self.state.seconds_left, 0) * (4 if self.pinned else share)
        return cost.seconds <= seconds and (cost.memory < 1e8 or cost.memory <= free_memory())

    def _next(self) -> Plan | None:
        state = self.state
        stale = [e for e in self.done if e[2] != state.points.improvements and e[1] >= state.target]
        for entry in stale[: self.repeats][::-1]:
            self.repeats -= 1
            self.done.remove(
                entry
            )  # It may be tight at the better point that has been found since.
            self.pending.insert(0, entry[0])
        best = state.points.best
        if (
            best
            and not best.settled
            and len(self.done) >= _MOST_WHILE_DRIFTING
            and not state.region.bounded
        ):
            return None  # No bound closes the gap to a point that is still on its way.
        while self.pending:
            rung = self.pending[0]
            needless = (rung.is_remedy and rung.order not in self.tight) or self._unpromising(rung)
            if needless or (plan := self._plan(rung)) is None:
                self.pending.pop(0)
            elif plan.cost.seconds > _WORTH_TERM_SPARSITY and self._try_term_sparsity(plan):
                continue
            elif plan.attempt is None or not self._fits(plan.cost, 1.0):
                self._skip(plan)
            else:
                return plan
        return None

    def _unpromising(self, rung: Rung) -> bool:
        """(7) at order 1 is seldom tight, so it is skipped when order 2 is cheap too."""
        if (
            self.given
            or rung != Rung(1)
            or self.state.program.least_order == 1
            or len(self.orders) == 1
        ):
            return False
        following = self._plan(Rung(2, cuts=self._box_is_free()))
        return following is not None and following.cost.seconds < _CHEAP_SECONDS

    def _try_term_sparsity(self, plan: Plan) -> bool:
        rung = Rung(plan.rung.order, term_sparsity=True)
        if self.given or plan.rung != Rung(rung.order) or rung in self._plans:
            return False
        cheaper = self._plan(rung)
        if cheaper is None or cheaper.cost.seconds > plan.cost.seconds / 3:
            return False
        self.pending.insert(0, rung)
        return True

    def _skip(self, plan: Plan) -> None:
        """Give up this rung and all that are larger, and say what it would have needed."""
        rung = self.pending.pop(0)
        if not rung.dense:
            self.pending = []
        reason = f"skipped: it would need {plan.cost}"
        self.state.record(Step(plan.label, rung.order, *plan.size, None, reason, 0.0))

    def price(self) -> float:
        plan = self._next()
        if plan is None:
            return math.inf
        # The first relaxation of order 2 or more closes most gaps, so it has the right of way.
        favoured = all(rung.order == 1 for rung, _, _ in self.done) and self.state.points.best
        return (self.spent + plan.cost.seconds) / (8 if favoured else 1)

    def advance(self) -> None:
        if (plan := self._next()) is None:
            return
        assert plan.attempt is not None
        state, rung = self.state, self.pending.pop(0)
        del self._plans[rung]
        if rung.term_sparsity:
            self._plans[rung] = None
        self.spent += plan.cost.seconds
        climb = Climb(state, plan.attempt, plan.label, plan.region, thorough=self.pinned)
        ceiling = climb.run(HEADROOM**4 if rung.roomy else HEADROOM)
        if not rung.term_sparsity and not self.pinned:
            self.done.append((rung, ceiling, plan.improvements))
            if ceiling >= state.target:
                self.tight.add(rung.order)
