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
from polylsq.modeling.terms import total_at
from polylsq.points.candidate import Candidate, as_it_stands
from polylsq.points.expansion import Expansion
from polylsq.points.polishing import explore, polish
from polylsq.points.rows import Rows
from polylsq.points.starts import typical_excess
from polylsq.points.tuning import MOST_MINIMIZERS, SMALL_PROBLEM

# Not the middle, where symmetry often puts a third minimizer.
_OFF_CENTRE = Fraction(1597, 4096)
# Of two roots, the one that doubles hold this much better comes first.
_MUCH_NEARER = 10**12


@dataclass(frozen=True, eq=False)
class Incumbents:
    """`ties` holds the distinct points that are as good as the best, which comes first."""

    first: Expansion
    """The rows around the origin, or the point of the box that is nearest to it."""
    tolerance: float
    rough: Array
    """Where to look next: the best point, or the least infeasible one."""
    wanted: int
    """How many ties to polish."""
    ties: tuple[Candidate, ...] = ()
    improvements: int = 0
    tried: tuple[Array, ...] = ()
    base: Home | None = None

    @staticmethod
    def none(rows: Rows, tolerance: float) -> Incumbents:
        first = Expansion(rows, np.clip(0.0, rows.low, rows.high))
        wanted = 4 if rows.size <= SMALL_PROBLEM else 1
        return Incumbents(first, tolerance, first.centre[: rows.size], wanted)

    @property
    def rows(self) -> Rows:
        return self.first.rows

    @property
    def best(self) -> Candidate | None:
        return self.ties[0] if self.ties else None

    @property
    def home(self) -> Expansion:
        """The rows around the first good point. It stays put, so searches cannot drift away."""
        return self.first if self.base is None else self.base.expansion

    @cached_property
    def holds_root(self) -> bool:
        """Whether the best point is a root, and its doubles have a value that is all but 0."""
        if (best := self.best) is None or not best.root:
            return False
        return not best.excess or to_float(best.excess) <= self.tolerance * typical_excess(
            self.first
        )

    def with_candidate(self, found: Candidate | None) -> Self:
        """Keep a candidate that is better than the best, or is a new tie; else return self."""
        best = self.best
        if found is None or not math.isfinite(to_float(found.excess)):
            return self
        if best is None or _beats(found, best):
            kept = [t for t in self.ties if self._ties(t, found) and not self._same(t, found)]
            return replace(
                self,
                ties=(found, *kept),
                rough=found.point,
                improvements=self.improvements + (best is None or not self._ties(best, found)),
                tried=(*self.tried, found.point),
                base=self.base or Home(self.rows, found.point),
            )
        if not self._ties(found, best) or any(self._same(found, tie) for tie in self.ties):
            return self
        return replace(self, ties=(*self.ties, found))

    def with_fallback(self, start: Sequence[float] | None) -> Incumbents:
        """If the search has found no point, its first start may still be one."""
        rows = self.rows
        point = np.clip(np.zeros(rows.size) if start is None else start, rows.low, rows.high)
        return self if self.ties else self.with_candidate(as_it_stands(rows, point))

    def with_exact(self, found: Candidate) -> Incumbents:
        """Put first a global minimizer from exact algebra, whatever the others' values seem."""
        alone = replace(self, ties=()).with_candidate(found)
        return alone if alone.ties else self

    def _ties(self, one: Candidate, best: Candidate) -> bool:
        if best.root:
            return one.root
        return one.at_rest and one.level <= best.level * (1 + Fraction(self.tolerance) / 10)

    def is_close(self, one: Array, other: Array, share: float) -> bool:
        lengths = self.first.lengths if self.rows.size > SMALL_PROBLEM else self.home.lengths
        reach = np.minimum(np.maximum(abs(one), 1e-3 * self.first.lengths), lengths)
        return bool((abs(one - other) <= share * reach + 4e-16 * abs(one)).all())

    def _same(self, one: Candidate, other: Candidate) -> bool:
        """Two points are one minimizer if there is no ridge between them.

        Under constraints the ridge may be an infeasible stretch, so they must be close as well.
        """
        if self.is_close(one.point, other.point, 1e-14):
            return True
        if (self.rows.conditions or one.root) and not self.is_close(one.point, other.point, 1e-2):
            return False
        between = [
            Fraction(a) + (Fraction(b) - Fraction(a)) * _OFF_CENTRE
            for a, b in zip(one.point, other.point)
        ]
        level = max(one.excess, other.excess) * (2 if one.root else Fraction(1 + 1e-13))
        return total_at(self.rows.summands, between) <= level


@dataclass(frozen=True, eq=False)
class Home:
    """A point around which the rows are expanded when that is first needed."""

    rows: Rows
    point: Array

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(self.rows, self.point.clip(-1e30, 1e30))


def _beats(one: Candidate, other: Candidate) -> bool:
    if one.root or other.root:
        return one.root and (not other.root or one.excess * _MUCH_NEARER < other.excess)
    slack = 1e-9 if one.at_rest and not other.at_rest else -1e-12
    return one.level < other.level * Fraction(1 + slack)


def descents(
    points: Incumbents, starts: Array, expansion: Expansion | None = None
) -> Iterator[Incumbents]:
    """Descend from each start (a column), and polish the ends that may be among the best."""
    if not starts.shape[1]:
        return
    rows, listing = points.rows, points.wanted == MOST_MINIMIZERS
    steps = 60 if rows.size <= SMALL_PROBLEM or not points.ties else 30
    ends, merits = explore(expansion or points.home, starts, steps, until_root=not listing)
    if not points.ties and len(merits):
        rough = ends[: rows.size, 0]
        points = replace(points, rough=rough, base=points.base or Home(rows, rough))
        yield points
    failures = 0
    for end, merit in zip(ends.T, merits):
        best, point = points.best, end[: rows.size]
        if failures > (8 if listing else 2) or (best and (expired() or _beyond(points, merit))):
            break
        promising = best and not best.root and merit < 0.999 * to_float(best.level)
        if not promising and any(points.is_close(point, other, 1e-4) for other in points.tried):
            continue
        before = replace(points, tried=(*points.tried, point))
        points = before.with_candidate(polish(rows, end))
        # Each end in a valley without a bottom is a little lower than the last.
        failures += points is before or not points.ties[0].at_rest
        yield points


def _beyond(points: Incumbents, merit: float) -> bool:
    """Whether a rough minimum of this merit is too high to be worth polishing."""
    best, rows, home = points.ties[0], points.rows, points.first
    if best.root and points.wanted == MOST_MINIMIZERS:
        sizes = home.terms.magnitudes(np.resize(abs(best.point) + home.lengths, rows.width))
        typical = rows.weights @ sizes[: rows.count] ** rows.exponents[: rows.count]
        return len(points.ties) >= points.wanted or merit > 1e-12 * typical
    share = 1 - 1e-5 if len(points.ties) >= points.wanted else 1 + 1e-3
    return points.holds_root if best.root else merit > share * to_float(best.level)
