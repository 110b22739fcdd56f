"""The interface of a way to a point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from polylsq.evaluation.capabilities import Capability
from polylsq.points.incumbents import Incumbents


class Finder(ABC):
    """Proposes points. Only `candidate.py` judges them, so a finder cannot make a false claim."""

    needs = Capability.POLYNOMIAL
    """What it asks of a model."""

    is_essential = False
    """Whether the search for points is incomplete without its first turn."""

    def is_satisfied(self, points: Incumbents) -> bool:
        """Whether more turns are unlikely to find a better point."""
        return False

    def applies(self, points: Incumbents) -> bool:
        return True

    @abstractmethod
    def price(self, points: Incumbents) -> float:
        """As for any method; infinite if it is done."""

    @abstractmethod
    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        """Take one turn, and give the incumbents after each change."""
