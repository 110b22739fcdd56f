"""Local search: from starts to rough minima, and from those to the judge."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.points.candidate import Candidate, Rows
from polylsq.points.expansion import Expansion
from polylsq.points.polishing import explore, polish
from polylsq.points.rows import PolynomialRows
from polylsq.points.starts import typical_value
from polylsq.points.tuning import SMALL_PROBLEM

STEPS = 60
"""Of a descent that explores. One that needs more is in a long valley, and ranks low anyway."""


class LocalSearch(ABC):
    precision: float
    """The relative error of a rough minimum's value."""
    rows: Rows

    @property
    @abstractmethod
    def is_constrained(self) -> bool: ...

    @abstractmethod
    def explore(self, starts: Array, until_root: bool, is_first: bool) -> tuple[Array, Array]:
        """Rough minima (columns) from the starts (columns), best first, and their values."""

    @abstractmethod
    def polish(self, end: Array, held: int | None = None) -> Candidate | None:
        """The most that the judge grants near a rough minimum, perhaps with one variable held."""

    @abstractmethod
    def lengths(self, point: Array) -> Array:
        """For each variable, the distance that counts as large there."""

    @abstractmethod
    def distances(self, point: Array) -> tuple[Array, Array]:
        """The offsets from where the model's numbers point, and their units."""

    @abstractmethod
    def typical_value(self) -> float:
        """What a root must be small beside."""

    @abstractmethod
    def root_value(self, point: Array) -> float:
        """A value below which a rough minimum of this size may be a root."""

    def around(self, point: Array) -> Self:
        """After a first good point."""
        return self

    def fallback(self, start: Array) -> Array:
        """A point to fall back on, if the search is cut short."""
        return start

    def offset(self, one: Array, other: Array) -> Array:
        return other - one


@dataclass(frozen=True, eq=False)
class PolynomialSearch(LocalSearch):
    rows: PolynomialRows
    first: Expansion
    """The rows around the origin, or the point of the box that is nearest to it."""
    base: Array = None
    precision = 1e-5

    @cached_property
    def home(self) -> Expansion:
        """The rows around the first good point. It stays put, so searches cannot drift away."""
        return (
            self.first if self.base is None else Expansion(self.rows, self.base.clip(-1e30, 1e30))
        )

    @property
    def is_constrained(self) -> bool:
        return bool(self.rows.conditions)

    def around(self, point: Array) -> Self:
        return replace(self, base=point) if self.base is None else self

    def explore(self, starts: Array, until_root: bool, is_first: bool) -> tuple[Array, Array]:
        steps = STEPS if self.rows.size <= SMALL_PROBLEM or is_first else STEPS // 2
        return explore(self.home, starts, steps, until_root)

    def polish(self, end: Array, held: int | None = None) -> Candidate | None:
        rows = self.rows if held is None else self.rows.holding(held, end[held])
        return polish(rows, end if len(end) == rows.width else rows.extended(end))

    def lengths(self, point: Array) -> Array:
        lengths = self.first.lengths if self.rows.size > SMALL_PROBLEM else self.home.lengths
        return np.minimum(np.maximum(abs(point), 1e-3 * self.first.lengths), lengths)

    def distances(self, point: Array) -> tuple[Array, Array]:
        return point - self.first.centre[: self.rows.size], np.minimum(self.first.lengths, 1)

    def typical_value(self) -> float:
        return typical_value(self.first)

    def root_value(self, point: Array) -> float:
        rows, first = self.rows, self.first
        sizes = first.terms.magnitudes(np.resize(abs(point) + first.lengths, rows.width))
        return 1e-12 * float(rows.weights @ sizes[: rows.count] ** rows.exponents[: rows.count])
