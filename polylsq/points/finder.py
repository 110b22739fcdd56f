"""The interface of a way to a point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from polylsq.points.incumbents import Incumbents
from polylsq.points.local import PolynomialSearch


class Finder(ABC):
    """Proposes points. Only `candidate.py` judges them, so a finder cannot make a false claim."""

    def applies(self, points: Incumbents) -> bool:
        return isinstance(points.local, PolynomialSearch)

    @abstractmethod
    def price(self, points: Incumbents) -> float:
        """The predicted seconds that it has had, with its next turn; infinite if it is done."""

    @abstractmethod
    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        """Take one turn, and give the incumbents after each change."""
