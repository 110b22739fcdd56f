"""The interface of a way to a point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from polylsq.points.incumbents import Incumbents


class Finder(Protocol):
    """Proposes points. Only `candidate.py` judges them, so a finder cannot make a false claim."""

    def price(self, points: Incumbents) -> float:
        """The predicted seconds that it has had, with its next turn; infinite if it is done."""

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        """Take one turn, and give the incumbents after each change."""
