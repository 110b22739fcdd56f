"""Local search, for each kind of rows: from starts to rough minima, and from those to the judge."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.gradients import linearize
from polylsq.points.candidate import Candidate, Nature, Rows, as_it_stands, exactly, judge
from polylsq.points.expansion import Expansion
from polylsq.points.marquardt import Descent
from polylsq.points.polishing import explore, polish
from polylsq.points.rows import PolynomialRows
from polylsq.points.settling import kinks_near, settle
from polylsq.points.starts import typical_excess
from polylsq.points.tree_rows import TreeRows
from polylsq.points.tuning import MANY_ROWS, SMALL_PROBLEM

_STEPS = 60
_SHORT = 10**4


class LocalSearch(ABC):
    precision: float
    """The relative error of a rough minimum's merit."""
    rows: Rows

    @property
    @abstractmethod
    def is_constrained(self) -> bool: ...

    @abstractmethod
    def explore(self, starts: Array, until_root: bool, is_first: bool) -> tuple[Array, Array]:
        """Rough minima (columns) from the starts (columns), best first, and their merits."""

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
    def typical_excess(self) -> float:
        """What a root must be small beside."""

    @abstractmethod
    def root_merit(self, point: Array) -> float:
        """A merit below which a rough minimum of this size may be a root."""

    def around(self, point: Array) -> Self:
        """After a first good point."""
        return self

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
        steps = _STEPS if self.rows.size <= SMALL_PROBLEM or is_first else _STEPS // 2
        return explore(self.home, starts, steps, until_root)

    def polish(self, end: Array, held: int | None = None) -> Candidate | None:
        rows = self.rows if held is None else self.rows.holding(held, end[held])
        return polish(rows, end if len(end) == rows.width else rows.extended(end))

    def lengths(self, point: Array) -> Array:
        lengths = self.first.lengths if self.rows.size > SMALL_PROBLEM else self.home.lengths
        return np.minimum(np.maximum(abs(point), 1e-3 * self.first.lengths), lengths)

    def distances(self, point: Array) -> tuple[Array, Array]:
        return point - self.first.centre[: self.rows.size], np.minimum(self.first.lengths, 1)

    def typical_excess(self) -> float:
        return typical_excess(self.first)

    def root_merit(self, point: Array) -> float:
        rows, first = self.rows, self.first
        sizes = first.terms.magnitudes(np.resize(abs(point) + first.lengths, rows.width))
        return 1e-12 * float(rows.weights @ sizes[: rows.count] ** rows.exponents[: rows.count])


@dataclass(frozen=True, eq=False)
class TreeSearch(LocalSearch):
    rows: TreeRows
    precision = 1e-9

    @cached_property
    def descent(self) -> Descent:
        """For exploring. Many rows are thinned."""
        system = self.rows.system
        is_long = system.count > MANY_ROWS
        return Descent(system.thinned(MANY_ROWS // 4) if is_long else system, *self.rows.searched)

    @property
    def is_constrained(self) -> bool:
        return True  # A stretch where the model is undefined can part two minimizers.

    def explore(self, starts: Array, until_root: bool, is_first: bool) -> tuple[Array, Array]:
        ends, merits = self.descent.run(starts.T, _STEPS)
        if self.descent.system is not self.rows.system:
            distinct = np.flatnonzero(np.diff(merits, prepend=-1.0) > 1e-6 * merits)[:2]
            ends, merits = self.descent._replace(system=self.rows.system).run(ends[distinct], 6)
        return np.array([*map(self.rows.placed, ends)]).reshape(ends.shape).T, merits

    def polish(self, end: Array, held: int | None = None) -> Candidate | None:
        rows = self.rows if held is None else self.rows.holding(held, end[held])
        end = rows.placed(Descent(rows.system, *rows.searched).onwards(end, 4 * _STEPS))
        values = (linearize(rows.system.tape, end[None], ())[0][0] * rows.system.scales)[
            : rows.system.count
        ]
        for nature in (Nature.ROOT, Nature.MINIMIZER)[
            not values @ values <= self.root_merit(end) :
        ]:
            if found := judge(rows, end, 0.0, nature):
                return found
        return min(filter(None, _degenerate(rows, end)), key=lambda c: c.level, default=None)

    def lengths(self, point: Array) -> Array:
        return self.rows.sizes_at(point)

    def distances(self, point: Array) -> tuple[Array, Array]:
        return np.where(self.rows.turning, 0.0, point), self.rows.typical

    def typical_excess(self) -> float:
        system = self.rows.system
        values = linearize(system.tape, self.rows.samples[:9], ())[0] * system.scales
        heights = (values[:, : system.count] ** 2).sum(axis=1)
        heights = heights[(heights > 0) & np.isfinite(heights)]
        return float(np.median(heights)) if len(heights) else 0.0

    def root_merit(self, point: Array) -> float:
        system = self.rows.system
        return float(
            1e12 * ((self.rows.rounding(point) * system.scales)[: system.count] ** 2).sum()
        )

    def offset(self, one: Array, other: Array) -> Array:
        offset, angles = other - one, [*self.rows.angles]
        offset[angles] = (offset[angles] + math.pi) % math.tau - math.pi
        return offset


def _degenerate(rows: TreeRows, end: Array) -> Iterator[Candidate | None]:
    """A minimum that Newton's method cannot show may lie at short fractions, on a kink or on an
    edge."""
    near, points = kinks_near(rows.system, end, rows.sizes_at(end)), [end]
    for kinks in [near & False, near] if near.any() else [near]:
        settled = settle(
            rows.system, end, rows.reach, rows.sizes_at, rows.active(end), rows.rounding(end), kinks
        )
        points += [settled.point] if settled else []
    short = rows.inside([Fraction(x).limit_denominator(_SHORT) for x in points[-1].tolist()])
    if np.allclose(np.array(short, float), points[-1], 1e-4, 1e-4):
        yield exactly(rows, short)
    for point in points:
        yield judge(rows, point, 0.0, Nature.FEASIBLE) or as_it_stands(rows, point)
