"""Taking turns: the cheapest method goes next, and its facts are added to what is known.

A price is the work that a method has had, with its next turn, weighted as `policy` says. So
branching starts once the next order costs more than splitting has, and no method that cannot finish
starves the others.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from polylsq.bounds.facts import Bound, plain_step
from polylsq.bounds.known import Known
from polylsq.bounds.method import Method
from polylsq.deadline import OutOfTime, expired, now
from polylsq.search.finding import Endless, Finding
from polylsq.search.proving import Prover


class Schedule(NamedTuple):
    for_the_gap: list[Method]
    for_attainment: list[Method]
    for_the_list: Callable[[Known], list[Method]]


class Search:
    """The only place where what is known changes. It is valid whenever it is interrupted."""

    def __init__(self, known: Known, schedule: Schedule) -> None:
        self.known, self.schedule = known, schedule
        self.prover, self.began = Prover(), now()

    def run(self) -> None:
        """Raises OutOfTime if the time limit cuts it short."""
        for _ in self.turns():
            pass

    @property
    def owes_points(self) -> bool:
        """Whether the search for points has not had even its first turns."""
        return any(isinstance(m, Finding) and m.is_owed for m in self.schedule.for_the_gap)

    def turns(self) -> Iterator[float]:
        """The search, pausing before each turn to give its price."""
        task, methods = self.known.task, self.schedule.for_the_gap
        if task.is_pinned:  # Its one relaxation is solved even if the gap is closed.
            yield from self._take_turns(methods, lambda known: known.lower_bound == math.inf)
        else:
            yield from self._close_gap(methods)
            self._record_root()
        methods = self.schedule.for_attainment * (task.settings.enough == math.inf)
        yield from self._take_turns(methods, lambda k: k.best is None or k.is_attained)
        self.known = self.prover.after_trying(self.known)
        if task.settings.all_minimizers and self.known.closed and self.known.is_attained:
            methods = self.schedule.for_the_list(self.known)
            yield from self._take_turns(methods, lambda known: bool(known.listing))

    def _close_gap(self, methods: list[Method]) -> Iterator[float]:
        """Where a proof is asked for, a bound that cannot be proved is set aside for the while."""
        aside: list[Bound] = []
        try:
            while True:
                yield from self._take_turns(methods, lambda known: known.closed)
                if not (self.known.closed and self.prover.insists(self.known)):
                    return
                known = self.known = self.prover.after_trying(self.known)
                closing = [bound for bound in known.bounds if bound.value >= known.target]
                if self.prover.certificate_for(known) or not closing:
                    return
                aside += closing
                self.known = replace(known, bounds=tuple(b for b in known.bounds if b not in aside))
        finally:
            for bound in [] if self.known.closed else aside:
                self.known = self.known.after(bound)

    def _take_turns(self, methods: list[Method], done: Callable[[Known], bool]) -> Iterator[float]:
        while not done(self.known):
            if expired():
                raise OutOfTime
            if (cheapest := self._cheapest(methods)) is None:
                return
            method, price = cheapest
            yield price
            for fact in method.run(self.known):
                self.known = self.known.after(fact)

    def _cheapest(self, methods: list[Method]) -> tuple[Method, float] | None:
        """A price can be dear to find, so it is not asked of a method that cannot be cheapest."""
        prices: dict[Method, float] = {}
        for method in methods:
            ending = (isinstance(m, Endless) and m.can_end(self.known) for m in prices)
            if not all(ending) and min(prices.values()) < method.least_price(self.known):
                continue
            if (price := method.price(self.known)) == 0:
                return method, 0.0
            if price < math.inf:
                prices[method] = price
        if all(isinstance(m, Endless) and m.can_end(self.known) for m in prices):
            return None
        return min(prices.items(), key=lambda pair: pair[1])

    def _record_root(self) -> None:
        known = self.known
        if known.best is not None and known.best.root:
            seconds = now() - self.began - sum(step.seconds for step in known.steps)
            outcome = "a root needs no SDP: 0 bounds a sum of squares"
            self.known = known.after(
                plain_step("local search", outcome, seconds, known.lower_bound)
            )
