"""Residuals within their bounds, and the judge's questions answered from doubles alone.

Doubles show that a point is feasible and what its value is. They cannot show that it is a root or a
minimizer, for they say nothing of the points between them.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.numbers import to_float
from polylsq.modeling.angles import wrapped
from polylsq.modeling.constraints import Interval
from polylsq.points.candidate import Nature, Refined, held_copy
from polylsq.points.frequencies import Frequency
from polylsq.points.guessing import typical_sizes
from polylsq.points.noise import Linearized
from polylsq.points.residuals import Residuals

NOT_SHOWN_ZERO = Fraction(1, 2**4000)
"""A value that is 0 in every digit that we have. Only an exact 0 would make a root."""
_PROJECTIONS = 8
_LAST_PLACES = 64 * EPSILON
"""An equality holds if moving each unknown by this share could account for its value."""


class ResidualRows:
    def __init__(
        self,
        size: int,
        intervals: Sequence[Interval],
        start: Sequence[float] | None = None,
        angles: Collection[int] = (),
    ) -> None:
        self.size = size
        self.start = None if start is None else np.array(start, float)
        self.angles = set(angles)
        self.intervals = list(intervals)
        self.low = np.array([-math.inf if a is None else to_float(a) for a, _ in intervals])
        self.high = np.array([math.inf if b is None else to_float(b) for _, b in intervals])

    @staticmethod
    def of(
        residuals: Residuals,
        intervals: Sequence[Interval],
        start: Sequence[float] | None = None,
        angles: Collection[int] = (),
    ) -> ResidualRows:
        rows = ResidualRows(residuals.size, intervals, start, angles)
        rows.residuals = residuals
        return rows

    @cached_property
    def residuals(self) -> Residuals:
        """Given, or made when they are first needed."""
        raise NotImplementedError

    @property
    def turning(self) -> Array:
        """The angles that may turn all the way round."""
        turning = np.zeros(self.size, bool)
        turning[[*self.angles]] = True
        return turning & (self.high - self.low >= math.tau)

    @property
    def reach(self) -> tuple[Array, Array]:
        """The bounds, less those of such angles."""
        turning = self.turning
        return np.where(turning, -np.inf, self.low), np.where(turning, np.inf, self.high)

    @property
    def frequencies(self) -> Sequence[Frequency]:
        return self.residuals.frequencies

    @cached_property
    def resolved(self) -> dict[int, tuple[float, float]]:
        """For each frequency or period that lacks bounds, those within which it is searched. They
        reach to the start."""
        found = {}
        for frequency in self.frequencies:
            k = frequency.unknown
            low, high = self.low[k], self.high[k]
            is_open = math.isinf(high - low) if frequency.power > 0 else low <= 0
            if k in self.angles or not is_open:
                continue
            highest = frequency.resolved
            if self.start is not None and self.start[k]:
                highest = max(highest, 2 * abs(self.start[k]) ** frequency.power)
            if frequency.power > 0:
                ends = [end for end in (low, high) if math.isfinite(end)]
                highest = max([highest, *(2 * abs(end) for end in ends)])
                found[k] = max(low, -highest), min(high, highest)
            elif high > 2 / highest:
                found[k] = 1 / highest, high
        return found

    @property
    def searched(self) -> tuple[Array, Array]:
        low, high = self.reach
        for k, ends in self.resolved.items():
            if low[k] < high[k]:
                low[k], high[k] = ends
        return low, high

    @cached_property
    def samples(self) -> Array:
        """A few guesses that are the same in every call."""
        return self.residuals.fixed_guesses(self.low, self.high)

    @cached_property
    def typical(self) -> Array:
        """Drawn without the bounds, since generous ones say nothing of the sizes."""
        anywhere = np.full(self.size, math.inf)
        return typical_sizes(self.residuals.fixed_guesses(-anywhere, anywhere), self.low, self.high)

    def sizes_at(self, point: Array) -> Array:
        least = np.minimum(self.typical, 1e3 * abs(point).max(initial=0) + 1e-9)
        return np.maximum(abs(point), 1e-3 * least)

    def placed(self, point: Array) -> Array:
        """Within the bounds, with each angle where results give it."""
        point = point + 0.0
        for k in self.angles:
            point[k] = wrapped(point[k], self.low[k], self.high[k])
        return np.clip(point, self.low, self.high)

    def holding(self, variable: int, value: float) -> Self:
        return held_copy(self, variable, value)

    def inside(self, point: Sequence[Any]) -> list[Fraction]:
        """The nearest point within the exact bounds."""
        found = []
        for x, (low, high) in zip(point, self.intervals):
            raised = x if low is None else max(x, low)
            found.append(Fraction(raised if high is None else min(raised, high)))
        return found

    def value(self, point: Sequence[Any]) -> Fraction | None:
        (value,) = self.residuals.values(self.rounded(point)[None])
        return max(Fraction(value), NOT_SHOWN_ZERO) if math.isfinite(value) else None

    def meets(self, point: Sequence[Any]) -> bool:
        return not self._breaches(self.rounded(point))[0].any()

    def _breaches(self, point: Array) -> tuple[Array, Array]:
        """What each condition must change by, and its slopes."""
        residuals, count = self.residuals, self.residuals.count
        if not residuals.has_conditions:
            return np.zeros(0), np.zeros((self.size, 0))
        rows, slopes = (array[0, ..., count:] for array in residuals.linearize(point[None]))
        rounding = _LAST_PLACES * self.sizes_at(point) @ abs(slopes)
        is_one_sided = residuals.one_sided[count:]
        is_met = np.where(is_one_sided, rows >= 0, abs(rows) <= rounding)
        return np.where(is_met, 0.0, rounding * is_one_sided - rows), slopes

    def refined(self, centre: Array, offset: Array, nature: Nature) -> Refined | None:
        """The end of shortest Newton steps onto the conditions that are broken."""
        point = self.placed(centre + offset)
        is_held = np.zeros(len(self.residuals.scales) - self.residuals.count, bool)
        for _ in range(_PROJECTIONS if nature is Nature.FEASIBLE else 0):
            changes, slopes = self._breaches(point)
            if not changes.any():
                value = self.value(point.tolist())
                return None if value is None else Refined(self.inside(point.tolist()), value)
            is_held |= changes != 0
            units = self.sizes_at(point) * ((self.low < point) & (point < self.high))
            normals = slopes[:, is_held].T * units
            if not (np.isfinite(normals).all() and np.isfinite(changes).all()):
                return None
            point = self.placed(point + units * np.linalg.lstsq(normals, changes[is_held])[0])
        return None

    def rounded(self, precise: Sequence[Any]) -> Array:
        return np.array([to_float(number) for number in precise])

    def rounded_data(self, point: Array, value: Fraction) -> Linearized | None:
        return None
