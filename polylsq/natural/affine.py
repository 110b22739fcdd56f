"""Affine arithmetic: a value is centre + Σ rateₖ·δₖ ± error, for one δ in [−1, 1]ⁿ.

Sums are exact in it, so what cancels to first order does cancel. A product adds the product of the
radii to the error. A function φ on [a, b] is replaced by a line of its chord's slope α, and the
error is half the range of φ(x) − αx, which is reached at an end or where φ′ = α.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.natural.intervals import Interval, Number, step_of_power

Parts = Mapping[int, Array]

_STEP = 2 * EPSILON
_TINY = 1e-300


class Affine:
    """`size` is at least |centre| + Σ|rates| + error, and so bounds what rounding can do. `blames`
    shares the error out among the variables, as a guide to splitting."""

    __slots__ = ("blames", "centre", "error", "rates", "size")

    def __init__(
        self, centre: Array, rates: Parts, error: Array, size: Array, blames: Parts | None = None
    ) -> None:
        self.blames = blames or {}
        self.centre, self.rates, self.error, self.size = centre, rates, error, size

    @staticmethod
    def of(number: Number) -> Affine:
        return Affine(number.value, {}, number.high - number.low, abs(number.value))

    @property
    def radius(self) -> Array:
        return sum(map(abs, self.rates.values()), self.error) * (
            1 + (len(self.rates) + 2) * EPSILON
        )

    def __add__(self, other: Affine) -> Affine:
        size = self.size + other.size
        error = self.error + other.error + _STEP * size
        return Affine(
            self.centre + other.centre,
            _sum(self.rates, other.rates),
            error,
            size,
            _sum(self.blames, other.blames),
        )

    def __mul__(self, other: Affine) -> Affine:
        rates = _sum(_scaled(self.rates, other.centre), _scaled(other.rates, self.centre))
        size, mine, theirs = self.size * other.size, self.radius, other.radius
        error = abs(self.centre) * other.error + abs(other.centre) * self.error
        error = error + mine * theirs + (2 * _STEP * size + _TINY)
        blames = _sum(
            self._blamed(abs(other.centre), theirs / 2), other._blamed(abs(self.centre), mine / 2)
        )
        return Affine(self.centre * other.centre, rates, error, size, blames)

    def _blamed(self, factor: Array, share: Array) -> Parts:
        """The blames times a factor, and each variable's part of a share of the radius."""
        own = {k: abs(rate) * share for k, rate in self.rates.items()}
        return _sum(own, _scaled(self.blames, factor + share)) if self.blames else own

    def times(self, number: Number) -> Affine:
        if number.is_one:
            return self
        factor, size = number.value, abs(number.value) * self.size
        error = abs(factor) * self.error + (_STEP * size + _TINY)
        return Affine(
            self.centre * factor,
            _scaled(self.rates, factor),
            error,
            size,
            _scaled(self.blames, abs(factor)),
        )

    def narrowing(self, span: Interval) -> Interval:
        """The part of an enclosure of the same value that this form allows too."""
        radius = self.radius + _STEP * self.size
        low, high = (
            np.fmax(span.low, self.centre - radius),
            np.fmin(span.high, self.centre + radius),
        )
        return Interval(low, high, span.gap)

    def through(self, slope: Array, rest: Interval, image: Interval) -> Affine:
        """slope·self + rest, or just the image where that is narrower."""
        (offset, radius), (level, height) = rest.ball(), image.ball()
        flat: Array = ~(abs(slope) * self.error + radius <= height)
        slope = np.nan_to_num(slope * ~flat, posinf=0.0, neginf=0.0)
        middle: Array = np.where(flat, level, offset)
        radius = np.where(flat, height, radius)
        size = abs(slope) * self.size + abs(middle) + radius
        error = abs(slope) * self.error + radius + (_STEP * size + _TINY)
        blames = self._blamed(abs(slope), radius / (self.radius + _TINY))
        return Affine(slope * self.centre + middle, _scaled(self.rates, slope), error, size, blames)


def _sum(a: Parts, b: Parts) -> Parts:
    return {**a, **{k: a[k] + part if k in a else part for k, part in b.items()}}


def _scaled(parts: Parts, factor: Array) -> Parts:
    return {k: part * factor for k, part in parts.items()}


def power_line(span: Interval, exponent: Fraction) -> tuple[Array, Interval]:
    """A slope, and the range of xᵉ less that multiple of x."""
    power, is_root = float(exponent), exponent.denominator > 1
    low, high = (np.maximum(end, 0.0) if is_root else end for end in (span.low, span.high))
    raised = np.sqrt if power == 0.5 else lambda values: values**power
    ends = raised(low), raised(high)
    slope = low + high if power == 2 else np.nan_to_num((ends[1] - ends[0]) / (high - low))
    turn = slope / 2 if power == 2 else abs(slope / power) ** (1 / (power - 1))
    turns = [
        np.minimum(np.maximum(x, low), high)
        for x in ([turn] if is_root or power == 2 else [turn, -turn])
    ]
    if exponent < 0:
        slope = np.where((low <= 0) & (high >= 0), np.nan, slope)
    return slope, _hull(
        slope, [low, high, *turns], [*ends, *map(raised, turns)], step_of_power(exponent)
    )


def absolute_line(span: Interval) -> tuple[Array, Interval]:
    places = [span.low, span.high, np.clip(0.0, span.low, span.high)]
    chord = (abs(span.high) - abs(span.low)) / (span.high - span.low)
    slope = np.where(span.low >= 0, 1.0, np.where(span.high <= 0, -1.0, chord))
    return slope, _hull(slope, places, [abs(x) for x in places], _STEP)


def wave_line(span: Interval, name: str, image: Interval) -> tuple[Array, Interval]:
    """By Taylor's theorem at the middle, with φ″ = −φ."""
    middle, radius = span.ball()
    value, slope = (
        (np.sin(middle), np.cos(middle)) if name == "sin" else (np.cos(middle), -np.sin(middle))
    )
    rest, bend = value - slope * middle, radius**2 / 2
    rounding = 8 * _STEP * (1 + abs(middle) + radius + bend)
    low = rest - np.maximum(image.high, 0.0) * bend - rounding
    return slope, Interval(low, rest - np.minimum(image.low, 0.0) * bend + rounding)


def _hull(slope: Array, places: list[Array], values: list[Array], step: float) -> Interval:
    rests = [value - slope * x for x, value in zip(places, values)]
    reach = abs(slope) * np.maximum(abs(places[0]), abs(places[1]))
    rounding = step * np.maximum(abs(values[0]), abs(values[1])) + _STEP * reach + _TINY
    return Interval(reduce(np.minimum, rests) - rounding, reduce(np.maximum, rests) + rounding)
