"""A way to a point, as a method of the search."""

from __future__ import annotations

import math
from collections.abc import Iterator

from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.method import Method
from polylsq.deadline import expired
from polylsq.points.finder import Finder


class Finding(Method):
    def __init__(self, finder: Finder) -> None:
        self.finder = finder
        self.needs = finder.needs
        self.is_owed = finder.is_essential
        """Whether the search for points is incomplete without a turn of it."""

    def applies(self, known: Known) -> bool:
        return self.finder.applies(known.points)

    def price(self, known: Known) -> float:
        return self.finder.price(known.points)

    def run(self, known: Known) -> Iterator[Fact]:
        known.show("local search")
        yield from self.finder.find(known.points)
        self.is_owed = self.is_owed and expired()


class Endless(Finding):
    """A finder that never ends by itself. It goes on for as long as other methods do, and in any
    case for some turns, or until it is satisfied."""

    def __init__(self, finder: Finder, turns: int) -> None:
        super().__init__(finder)
        self.turns = turns
        self.is_owed = self.is_owed and turns > 0

    def can_end(self, known: Known) -> bool:
        is_hurried = known.task.settings.effort != "full"
        return self.turns <= 0 or (is_hurried and self.finder.is_satisfied(known.points))

    def price(self, known: Known) -> float:
        return math.inf if known.closed else super().price(known)

    def run(self, known: Known) -> Iterator[Fact]:
        self.turns -= 1
        return super().run(known)
