"""A way to a point, as a method of the search."""

from __future__ import annotations

import math
from collections.abc import Iterator

from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.method import Method
from polylsq.points.finder import Finder


class Finding(Method):
    def __init__(self, finder: Finder) -> None:
        self.finder = finder
        self.needs = finder.needs

    def applies(self, known: Known) -> bool:
        return self.finder.applies(known.points)

    def price(self, known: Known) -> float:
        return self.finder.price(known.points)

    def run(self, known: Known) -> Iterator[Fact]:
        known.show("local search")
        return self.finder.find(known.points)


class Endless(Finding):
    """A finder that never ends by itself. It goes on for as long as other methods do, and in any
    case for some turns."""

    def __init__(self, finder: Finder, turns: int) -> None:
        super().__init__(finder)
        self.turns = turns

    def price(self, known: Known) -> float:
        return math.inf if known.closed else super().price(known)

    def run(self, known: Known) -> Iterator[Fact]:
        self.turns -= 1
        return super().run(known)
