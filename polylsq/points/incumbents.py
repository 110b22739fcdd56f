"""The best points so far, and the one way in which a start becomes one of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.deadline import expired
from polylsq.points.candidate import Candidate, as_it_stands
from polylsq.points.local import LocalSearch, PolynomialSearch
from polylsq.points.residual_search import ResidualSearch
from polylsq.points.tuning import MOST_MINIMIZERS, SMALL_PROBLEM

# Not the middle, where symmetry often puts a third minimizer.
_OFF_CENTRE = Fraction(1597, 4096)
# Of two roots, the one that doubles hold this much better comes first.
_MUCH_NEARER = 10**12
# Enough to tell the user that the minimizer is not the only one.
_WANTED_TIES = 4


@dataclass(frozen=True, eq=False)
class Incumbents:
    """`ties` holds the distinct points that are as good as the best, which comes first."""

    local: LocalSearch
    tolerance: float
    rough: Array
    """Where to look next: the best point, or the least infeasible one."""
    wanted: int
    """How many ties to polish."""
    ties: tuple[Candidate, ...] = ()
    improvements: int = 0
    tried: tuple[Array, ...] = ()
    runners_up: tuple[Array, ...] = ()
    """Ends of the first descents that are nearly as good as the best, and least like it."""

    @staticmethod
    def none(local: LocalSearch, tolerance: float) -> Incumbents:
        rows = local.rows
        wanted = _WANTED_TIES if rows.size <= SMALL_PROBLEM else 1
        return Incumbents(local, tolerance, np.clip(0.0, rows.low, rows.high), wanted)

    @property
    def best(self) -> Candidate | None:
        return self.ties[0] if self.ties else None

    @property
    def polynomial(self) -> PolynomialSearch:
        """For the methods that apply only to polynomials."""
        assert isinstance(self.local, PolynomialSearch)
        return self.local

    @property
    def written(self) -> ResidualSearch:
        """For the methods that need residuals."""
        assert isinstance(self.local, ResidualSearch)
        return self.local

    @cached_property
    def holds_root(self) -> bool:
        """Whether the best point is a root, and its doubles have a value that is all but 0."""
        if (best := self.best) is None or not best.root:
            return False
        return not best.value or to_float(best.value) <= self.tolerance * self.local.typical_value()

    def with_candidate(self, found: Candidate | None) -> Self:
        """Keep a candidate that is better than the best, or is a new tie; else return self."""
        best = self.best
        if found is None or not math.isfinite(to_float(found.value)):
            return self
        if best is None or _beats(found, best):
            kept = [t for t in self.ties if self._ties(t, found) and not self._same(t, found)]
            return replace(
                self,
                ties=(found, *kept),
                rough=found.point,
                improvements=self.improvements + (best is None or not self._ties(best, found)),
                tried=(*self.tried, found.point),
                local=self.local.around(found.point),
            )
        if not self._ties(found, best) or any(self._same(found, tie) for tie in self.ties):
            return self
        return replace(self, ties=(*self.ties, found))

    def with_fallback(self, start: Sequence[float] | None) -> Incumbents:
        """A search that is cut short may have passed a better point than it has judged, or have
        none but its start."""
        rows = self.local.rows
        first = np.zeros(rows.size) if start is None else np.nan_to_num(start)
        point = np.clip(self.local.fallback(first), rows.low, rows.high)
        if self.ties and np.array_equal(point, np.clip(first, rows.low, rows.high)):
            return self
        return self.with_candidate(as_it_stands(rows, point))

    def with_exact(self, found: Candidate) -> Incumbents:
        """Put first a global minimizer from exact algebra, whatever the others' values seem."""
        alone = replace(self, ties=()).with_candidate(found)
        return alone if alone.ties else self

    def _ties(self, one: Candidate, best: Candidate) -> bool:
        if best.root:
            return one.root
        return one.at_rest and one.precise_value <= best.precise_value * (
            1 + Fraction(self.tolerance) / 10
        )

    def is_close(self, one: Array, other: Array, share: float) -> bool:
        reach = share * self.local.lengths(one) + 4e-16 * abs(one)
        return bool((abs(self.local.offset(one, other)) <= reach).all())

    def _same(self, one: Candidate, other: Candidate) -> bool:
        """Two points are one minimizer if there is no ridge between them.

        Under constraints the ridge may be an infeasible stretch, so they must be close as well.
        """
        if self.is_close(one.point, other.point, 1e-14):
            return True
        must_be_close = self.local.is_constrained or one.root
        if must_be_close and not self.is_close(one.point, other.point, 1e-2):
            return False
        offset = self.local.offset(one.point, other.point)
        between = [Fraction(a) + Fraction(d) * _OFF_CENTRE for a, d in zip(one.point, offset)]
        highest = max(one.value, other.value) * (2 if one.root else Fraction(1 + 1e-12))
        ridge = self.local.rows.value(between)
        return ridge is not None and ridge <= highest


def _beats(one: Candidate, other: Candidate) -> bool:
    if one.root or other.root:
        return one.root and (not other.root or one.value * _MUCH_NEARER < other.value)
    slack = 1e-9 if one.at_rest and not other.at_rest else -1e-12
    return one.precise_value < other.precise_value * Fraction(1 + slack)


def descents(points: Incumbents, starts: Array, from_origin: bool = False) -> Iterator[Incumbents]:
    """Descend from each start (a column), and polish the ends that may be among the best."""
    if not starts.shape[1]:
        return
    local = replace(points.polynomial, base=None) if from_origin else points.local
    ends, values = local.explore(starts, points.wanted != MOST_MINIMIZERS, not points.ties)
    yield from polished(points, ends, values)


def polished(points: Incumbents, ends: Array, values: Array) -> Iterator[Incumbents]:
    """From rough minima (columns), best first."""
    local, size, listing = points.local, points.local.rows.size, points.wanted == MOST_MINIMIZERS
    if not points.ties and len(values):
        first, near = ends[:size, 0], ends[:size, 1:][:, values[1:] <= 4 * values[0]]
        others = sorted(near.T, key=lambda other: -abs(other - first).sum())
        points = replace(points, rough=first, local=points.local.around(first))
        points = replace(points, runners_up=tuple(others[:2]))
        yield points
    failures = 0
    for end, value in zip(ends.T, values):
        best, point = points.best, end[:size]
        if failures > (8 if listing else 2) or (best and (expired() or _beyond(points, value))):
            break
        promising = (
            best
            and not best.root
            and value < (1 - 100 * local.precision) * to_float(best.precise_value)
        )
        if not promising and any(points.is_close(point, other, 1e-4) for other in points.tried):
            continue
        before = replace(points, tried=(*points.tried[-4 * MOST_MINIMIZERS :], point))
        points = before.with_candidate(local.polish(end))
        # Each end in a valley without a bottom is a little lower than the last.
        failures += points is before or not points.ties[0].at_rest
        yield points


def _beyond(points: Incumbents, value: float) -> bool:
    """Whether a rough minimum of this value is too high to be worth polishing."""
    best, local, is_full = points.ties[0], points.local, len(points.ties) >= points.wanted
    if best.root and points.wanted == MOST_MINIMIZERS:
        return is_full or value > local.root_value(best.point)
    share = 1 - local.precision if is_full else 1 + 100 * local.precision
    return points.holds_root if best.root else value > share * to_float(best.precise_value)
