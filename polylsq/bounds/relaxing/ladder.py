"""The ladder of relaxations, from the cheapest promising one upwards.

At order ω the terms of degree up to 2ω stay as they are, and `schur_square` lifts the rest. So the
ladder starts at (7), passes through mixed formulations, and ends at (3). At each order, if the
plain relaxation is not enough, variants follow that are stronger, or easier to check.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from functools import cached_property
from typing import NamedTuple

from polylsq import policy
from polylsq.bounds import tuning
from polylsq.bounds.facts import Fact, Remark
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method
from polylsq.bounds.relaxing import rungs
from polylsq.bounds.relaxing.costs import free_memory
from polylsq.bounds.relaxing.plans import Plan, fits, plan_of
from polylsq.bounds.relaxing.rungs import Rung
from polylsq.bounds.relaxing.watching import WatchedSolve
from polylsq.bounds.task import Task
from polylsq.results.result import Step
from polylsq.results.status import Stopped


class _Done(NamedTuple):
    rung: Rung
    ceiling: float
    improvements: int


def _orders(task: Task) -> range:
    if task.order is not None:
        return range(task.order, task.order + 1)
    least, whole = rungs.least_order(task.program), task.program.least_order
    if task.given:
        least = task.given.least_order
    elif math.comb(task.size + whole, whole) <= tuning.TINY_BLOCK:
        least = whole
    return range(least, least + policy.MOST_ORDERS)


def _rungs(task: Task) -> Iterator[Rung]:
    program, given, orders = task.program, task.given, _orders(task)
    for order in orders:
        whole = order >= program.least_order
        # Without constraints, pruning makes (3) the same at every order.
        if given or program.constraints or order <= max(program.least_order, orders[0]):
            if not given and order == program.least_order:
                yield rungs.WithoutSlackBounds(order)
            yield rungs.Plain(order)
            yield rungs.ActiveOnly(order)
        if given is None or given.change is None:
            if whole or order > 1:
                yield rungs.WithCuts(order)
            if whole and 2 < task.size <= policy.MOST_DENSE_VARIABLES:
                yield rungs.Dense(order)


class Ladder(Method):
    def __init__(self, task: Task) -> None:
        self.task = task
        self.plans: dict[Rung, Plan] = {}
        self.done: list[_Done] = []
        self.spent = 0.0
        self.repeats = 0 if task.is_pinned else policy.MOST_REPEATS
        self.thinned: set[int] = set()
        """The orders at which term sparsity has been considered."""

    @cached_property
    def pending(self) -> list[Rung]:
        return list(_rungs(self.task))[: 2 if self.task.is_pinned else None]

    def least_price(self, known: Known) -> float:
        """To price a relaxation is to build it, at about this much for each term."""
        building = 0.0 if known.task.is_pinned else 1e-4 * len(known.task.rows.terms.owners)
        return self.spent * policy.FAVOURED + building

    def price(self, known: Known) -> float:
        if (plan := self._next(known)) is None:
            return math.inf
        is_asked = known.task.is_pinned and not self.done
        if plan.attempt is None or not fits(known, plan.cost) or is_asked:
            return 0.0
        # Order 1 is seldom tight above degree 2, and least of all once the multipliers have failed.
        promising = self.pending[0].order >= min(known.task.program.least_order, 2)
        favoured = promising and all(done.rung.order == 1 for done in self.done) and known.best
        return (self.spent + plan.cost.seconds) * (policy.FAVOURED if favoured else 1)

    def run(self, known: Known) -> Iterator[Fact]:
        rung = self.pending.pop(0)
        plan = self.plans.pop(rung)
        if plan.attempt is None or not fits(known, plan.cost):
            yield from self._skipped(rung, plan)
            return
        self.spent += plan.cost.seconds
        _, label, region, differences = plan.choice
        if region is not None and isinstance(rung, rungs.WithCuts):
            known = yield from learn(known, [region])
        solve = WatchedSolve(known, plan.attempt, label, region, "; ".join(differences))
        ceiling = yield from solve.run()
        is_unchecked = ceiling >= solve.known.target and not solve.known.closed
        if known.task.given and type(rung) is rungs.Plain and is_unchecked and not plan.is_moved:
            self.pending.insert(0, rungs.Recentred(rung.order))
        if not isinstance(rung, rungs.TermSparse):
            self.done.append(_Done(rung, ceiling, plan.improvements))

    def _plan(self, known: Known, rung: Rung) -> Plan | None:
        """Plans are kept until the best point changes."""
        if rung not in self.plans or self.plans[rung].improvements != known.points.improvements:
            if (plan := plan_of(known, rung, first=not self.done)) is None:
                return None
            self.plans[rung] = plan
        return self.plans[rung]

    def _next(self, known: Known) -> Plan | None:
        """The plan of the next rung worth trying, which is left first among those pending."""
        self._repeat_stale(known)
        if known.is_escaping and len(self.done) >= policy.MOST_WHILE_ESCAPING:
            return None
        if any(b.value >= known.target and not b.assumptions <= known.shown for b in known.bounds):
            return None  # Every later bound would rest on the same assumption.
        while self.pending:
            rung = self.pending[0]
            if self._unpromising(known, rung) or not (plan := self._plan(known, rung)):
                self.pending.pop(0)
            elif thinner := self._thinner(known, rung, plan):
                self.pending.insert(0, thinner)
            else:
                return plan
        return None

    def _repeat_stale(self, known: Known) -> None:
        """A rung may be tight at a better point that has been found since it was tried."""
        for done in self.done[::-1]:
            stale = done.improvements != known.points.improvements
            if self.repeats and stale and done.ceiling >= known.target:
                self.repeats -= 1
                self.done.remove(done)
                self.pending.insert(0, done.rung)

    def _unpromising(self, known: Known, rung: Rung) -> bool:
        """(7) at order 1 is seldom tight, so it is skipped when order 2 is cheap too. And
        only a relaxation that was tight is worth making easier to check."""
        if isinstance(rung, rungs.Recentred) and (plan := self._plan(known, rung)):
            affordable = max(policy.MOST_RECENTRED_WORK * self.spent, policy.QUICK_RECENTRING)
            return known.closed or plan.cost.seconds > affordable
        if isinstance(rung, rungs.ActiveOnly):
            return known.closed or not (self.done and self.done[-1].ceiling >= known.target)
        if not known.task.is_free or rung != rungs.Plain(1) or known.task.program.least_order == 1:
            return False
        following = self._plan(
            known, (rungs.WithCuts if rungs.box_is_free(known) else rungs.Plain)(2)
        )
        return following is not None and following.cost.seconds < policy.CHEAP_RELAXATION

    def _thinner(self, known: Known, rung: Rung, plan: Plan) -> Rung | None:
        """A rung with term sparsity to try before a dear one, if it is much cheaper."""
        dear = plan.cost.seconds >= policy.WORTH_TERM_SPARSITY
        if known.task.given or not dear or rung.order in self.thinned:
            return None
        self.thinned.add(rung.order)
        other = self._plan(known, thinner := rungs.TermSparse(rung.order))
        return thinner if other and other.cost.seconds < plan.cost.seconds / 3 else None

    def _skipped(self, rung: Rung, plan: Plan) -> Generator[Fact, None, None]:
        """Give up this rung and all that are larger, and say what it would have needed."""
        if not isinstance(rung, rungs.Detour):
            self.pending = []
        reason, label = f"skipped: it would need {plan.cost}", plan.choice.label
        yield Step(label, rung.order, *plan.size, None, reason, 0.0)
        cause = Stopped.MEMORY if plan.cost.memory > free_memory() else Stopped.TIME
        yield Remark(f"Formulation {label} at order {rung.order} was {reason}.", cause)
