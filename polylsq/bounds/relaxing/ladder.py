"""The ladder of relaxations, from the cheapest promising one upwards.

At order ω the terms of degree up to 2ω stay as they are, and `schur_square` lifts the rest. So the
ladder starts at (7), passes through mixed formulations, and ends at (3). At each order, if the
plain relaxation is not enough, variants follow that are stronger, or easier to check.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from polylsq.bounds.known import State
from polylsq.bounds.relaxing.attempt import HEADROOM
from polylsq.bounds.relaxing.recovery import recover
from polylsq.bounds.relaxing.rungs import Plan, Planner, Rung, least_order
from polylsq.bounds.relaxing.watching import WatchedSolve
from polylsq.results.result import Step
from polylsq.rewriting.program import Program

_MOST_CLIMB = 6
_MOST_REPEATS = 4
_MOST_WHILE_DRIFTING = 4
_MOST_DENSE = 14
_TINY_BLOCK = 15
_CHEAP_SECONDS = 0.7
_WORTH_TERM_SPARSITY = 1.5


class _Done(NamedTuple):
    rung: Rung
    ceiling: float
    improvements: int


def _orders(program: Program, given: Program | None) -> range:
    least = given.least_order if given else least_order(program)
    # Where (3) itself costs no more than the overhead of any solve, there is nothing to save.
    if (
        not given
        and math.comb(len(program.base) + program.least_order, program.least_order) <= _TINY_BLOCK
    ):
        least = program.least_order
    return range(least, least + _MOST_CLIMB + 1)


def _rungs(program: Program, given: Program | None, orders: range) -> Iterator[Rung]:
    for order in orders:
        whole = order >= program.least_order
        # Without constraints, pruning makes (3) the same at every order.
        if given or program.constraints or order <= max(program.least_order, orders[0]):
            yield from [Rung(order, unboxed=True)] * (not given and order == program.least_order)
            yield Rung(order)
            yield from [Rung(order, bare=True)] * (given is None)
            yield Rung(order, roomy=True)
            yield from [Rung(order, lifted=True)] * (given is None and whole)
        if given is None or given.change is None:
            yield from [Rung(order, cuts=True)] * (order > 1 or whole)
            yield from [Rung(order, cuts=True, dense=True)] * (
                whole and 2 < len(program.base) <= _MOST_DENSE
            )


class Ladder:
    """`given` pins the formulation, and `order` the order."""

    def __init__(self, state: State, given: Program | None, order: int | None) -> None:
        self.state, self.given, self.pinned = state, given, given is not None and order is not None
        self.orders = _orders(state.program, given) if order is None else range(order, order + 1)
        self.pending = list(_rungs(state.program, given, self.orders))[: 1 if self.pinned else None]
        # A pinned relaxation gets the benefit of the doubt, since nothing else will be tried.
        self.planner = Planner(state, given, leniency=4 if self.pinned else 0)
        self.done: list[_Done] = []
        self.spent, self.repeats = 0.0, _MOST_REPEATS
        self.remedied: set[int] = set()
        """The orders at which the remedies are worth trying."""
        self.thinned: set[int] = set()
        """The orders at which term sparsity has been considered."""

    def price(self) -> float:
        if (plan := self._next()) is None:
            return math.inf
        # The first relaxation of order 2 or more closes most gaps, so it has the right of way.
        favoured = all(done.rung.order == 1 for done in self.done) and self.state.points.best
        return (self.spent + plan.cost.seconds) / (8 if favoured else 1)

    def advance(self) -> None:
        if (plan := self._next()) is None:
            return
        assert plan.attempt is not None
        state, rung = self.state, self.pending.pop(0)
        del self.planner.plans[rung]
        self.spent += plan.cost.seconds
        climb = WatchedSolve(state, plan.attempt, plan.label, plan.region, thorough=self.pinned)
        ceiling = climb.run(HEADROOM**4 if rung.roomy else HEADROOM)
        if self.pinned and self.given:
            recover(state, self.given, plan.attempt, ceiling)
        if not rung.term_sparsity:
            self.done.append(_Done(rung, ceiling, plan.improvements))
            if ceiling >= state.target:
                self.remedied.add(rung.order)

    def _plan(self, rung: Rung) -> Plan | None:
        return self.planner.plan(rung, first=not self.done)

    def _next(self) -> Plan | None:
        """The plan of the next rung worth trying, which is left first among those pending."""
        state, best = self.state, self.state.points.best
        self._repeat_stale()
        drifting = best is not None and not best.settled and not state.region.bounded
        if drifting and len(self.done) >= _MOST_WHILE_DRIFTING:
            return None  # No bound closes the gap to a point that is still on its way.
        while self.pending:
            rung = self.pending[0]
            needless = (rung.is_remedy and rung.order not in self.remedied) or self._unpromising(
                rung
            )
            if needless or (plan := self._plan(rung)) is None:
                self.pending.pop(0)
            elif thinner := self._thinner(rung, plan):
                self.pending.insert(0, thinner)
            elif plan.attempt is None or not self.planner.fits(plan.cost):
                self._skip(rung, plan)
            else:
                return plan
        return None

    def _repeat_stale(self) -> None:
        """A rung may be tight at a better point that has been found since it was tried."""
        state = self.state
        for done in self.done[::-1]:
            if (
                self.repeats
                and done.improvements != state.points.improvements
                and done.ceiling >= state.target
            ):
                self.repeats -= 1
                self.done.remove(done)
                self.pending.insert(0, done.rung)

    def _unpromising(self, rung: Rung) -> bool:
        """(7) at order 1 is seldom tight, so it is skipped when order 2 is cheap too."""
        if (
            self.given
            or rung != Rung(1)
            or self.state.program.least_order == 1
            or len(self.orders) == 1
        ):
            return False
        following = self._plan(Rung(2, cuts=self.planner.box_is_free))
        return following is not None and following.cost.seconds < _CHEAP_SECONDS

    def _thinner(self, rung: Rung, plan: Plan) -> Rung | None:
        """A rung with term sparsity to try before a dear one, if it is much cheaper."""
        if self.given or plan.cost.seconds < _WORTH_TERM_SPARSITY or rung.order in self.thinned:
            return None
        self.thinned.add(rung.order)
        thinner = Rung(rung.order, term_sparsity=True)
        other = self._plan(thinner)
        return thinner if other and other.cost.seconds < plan.cost.seconds / 3 else None

    def _skip(self, rung: Rung, plan: Plan) -> None:
        """Give up this rung and all that are larger, and say what it would have needed."""
        self.pending.pop(0)
        if not (
            rung.dense or rung.term_sparsity or rung.unboxed
        ):  # (7) at the same order may still fit.
            self.pending = [
                other for other in self.pending if other == Rung(rung.order, lifted=True)
            ]
            self.remedied.add(rung.order)
        reason = f"skipped: it would need {plan.cost}"
        self.state.record(Step(plan.label, rung.order, *plan.size, None, reason, 0.0))
