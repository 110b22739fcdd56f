"""Affine arithmetic: a value is centre + Σ rateₖ·δₖ ± error, for one δ in [−1, 1]ⁿ.

Sums are exact in it, so what cancels to first order does cancel. A product adds the product of the
radii to the error. A function φ is replaced by a line of slope α, and the
error is half the range of φ(x) − αx.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.functions.intervals import STEP, TINY, Interval, Number

Parts = Mapping[int, Array]


class Affine:
    """`size` is at least |centre| + Σ|rates| + error, and so bounds what rounding can do. `scores`
    shares the error out among the variables, as a guide to splitting."""

    __slots__ = ("centre", "error", "rates", "scores", "size")

    def __init__(
        self, centre: Array, rates: Parts, error: Array, size: Array, scores: Parts | None = None
    ) -> None:
        self.scores = scores or {}
        self.centre, self.rates, self.error, self.size = centre, rates, error, size

    @staticmethod
    def of(number: Number) -> Affine:
        return Affine(number.value, {}, number.high - number.low, number.largest)

    @property
    def radius(self) -> Array:
        return sum(map(abs, self.rates.values()), self.error) * (
            1 + (len(self.rates) + 2) * EPSILON
        )

    def __add__(self, other: Affine) -> Affine:
        size = self.size + other.size
        error = self.error + other.error + STEP * size
        return Affine(
            self.centre + other.centre,
            _sum(self.rates, other.rates),
            error,
            size,
            _sum(self.scores, other.scores),
        )

    def __mul__(self, other: Affine) -> Affine:
        rates = _sum(_scaled(self.rates, other.centre), _scaled(other.rates, self.centre))
        size, mine, theirs = self.size * other.size, self.radius, other.radius
        error = abs(self.centre) * other.error + abs(other.centre) * self.error
        error = error + mine * theirs + (2 * STEP * size + TINY)
        scores = _sum(
            self._scored(abs(other.centre), theirs / 2), other._scored(abs(self.centre), mine / 2)
        )
        return Affine(self.centre * other.centre, rates, error, size, scores)

    def _scored(self, factor: Array, share: Array) -> Parts:
        """The scores times a factor, and each variable's part of a share of the radius."""
        own = {k: abs(rate) * share for k, rate in self.rates.items()}
        return _sum(own, _scaled(self.scores, factor + share)) if self.scores else own

    def times(self, number: Number) -> Affine:
        if number.is_one:
            return self
        if not number.is_sharp:
            return self * Affine.of(number)
        factor, size = number.value, abs(number.value) * self.size
        error = abs(factor) * self.error + ((STEP + number.slack) * size + TINY)
        return Affine(
            self.centre * factor,
            _scaled(self.rates, factor),
            error,
            size,
            _scaled(self.scores, abs(factor)),
        )

    def narrowing(self, span: Interval) -> Interval:
        """The part of an enclosure of the same value that this form allows too."""
        radius = self.radius + STEP * self.size
        low, high = (
            np.fmax(span.low, self.centre - radius),
            np.fmin(span.high, self.centre + radius),
        )
        return Interval(low, high, span.gap)


def through(
    forms: Sequence[Affine], slopes: Sequence[Array], rest: Interval, image: Interval
) -> Affine:
    """Σ slope·form + rest, or just the image where that is narrower."""
    (offset, radius), (level, height) = rest.ball(), image.ball()
    flat: Array = ~(sum(abs(a) * form.error for a, form in zip(slopes, forms)) + radius <= height)
    centre: Array = np.where(flat, level, offset)
    radius = np.where(flat, height, radius)
    error: Array = radius
    size = abs(centre) + radius
    rates: Parts = {}
    scores: Parts = {}
    for slope, form in zip(slopes, forms):
        slope = np.where(flat, 0.0, slope)
        centre = centre + np.where(flat, 0.0, slope * form.centre)
        error = error + np.where(flat, 0.0, abs(slope) * form.error)
        size = size + np.where(flat, 0.0, abs(slope) * form.size)
        rates = _sum(rates, _scaled(form.rates, slope))
        scores = _sum(scores, form._scored(abs(slope), radius / (form.radius + TINY)))
    return Affine(centre, rates, error + (len(forms) * STEP * size + TINY), size, scores)


def _sum(a: Parts, b: Parts) -> Parts:
    return {**a, **{k: a[k] + part if k in a else part for k, part in b.items()}}


def _scaled(parts: Parts, factor: Array) -> Parts:
    return {k: part * factor for k, part in parts.items()}
