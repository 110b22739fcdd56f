"""Arrays of intervals, rounded outwards.

Each result is widened by more than its operation can have rounded. NaN stands for "anything".
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

Array = Any
"""A NumPy array. Shapes and dtypes are stated where they matter."""

EPSILON = float(np.finfo(float).eps)
STEP = 2 * EPSILON
LIBRARY_STEP = 8 * EPSILON  # NumPy's powers and sines are within four units in the last place.
_ROOT_STEP = 800 * EPSILON  # A rounded exponent costs |log x| units more.
TINY, HUGE = 1e-300, 1e300


def step_of_power(exponent: Fraction) -> float:
    """The relative error of a computed power, with room for one more operation."""
    if exponent in (2, 0.5):
        return STEP
    return LIBRARY_STEP if exponent.denominator == 1 else _ROOT_STEP


def _down(values: Array, step: float = STEP) -> Array:
    return np.minimum(values * (1 - step), values * (1 + step))


def _up(values: Array, step: float = STEP) -> Array:
    return np.maximum(values * (1 - step), values * (1 + step))


def outwards(low: Array, high: Array, gap: Array = None, step: float = STEP) -> Interval:
    """For products, which can also underflow and overflow."""
    low, high = np.minimum(low, HUGE), np.maximum(high, -HUGE)
    gap = None if gap is None else np.minimum(gap, HUGE) * (1 - step) - TINY
    return Interval(low - (abs(low) * step + TINY), high + (abs(high) * step + TINY), gap)


class Interval:
    """Values between `low` and `high` whose size is at least `gap`, as beside a pole."""

    __slots__ = ("gap", "high", "low")

    def __init__(self, low: Array, high: Array, gap: Array = None) -> None:
        self.low, self.high, self.gap = low, high, gap

    @property
    def largest(self) -> Array:
        return np.maximum(-self.low, self.high)

    @property
    def smallest(self) -> Array:
        size = np.maximum(np.maximum(self.low, -self.high), 0.0)
        return size if self.gap is None else np.fmax(size, self.gap)

    @property
    def may_be_zero(self) -> Array:
        return ~(self.smallest > 0)

    def ball(self) -> tuple[Array, Array]:
        """A middle and a radius."""
        middle = self.low * 0.5 + self.high * 0.5
        return middle, np.maximum(self.high - middle, middle - self.low) * (1 + STEP)

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low, self.gap)

    def __add__(self, other: Interval) -> Interval:
        gap = None
        if self.gap is not None or other.gap is not None:
            gap = _down(np.fmax(self.smallest - other.largest, other.smallest - self.largest))
        return Interval(_down(self.low + other.low), _up(self.high + other.high), gap)

    def __mul__(self, other: Interval) -> Interval:
        if isinstance(other, Number):
            return other * self
        a, b = self.low * other.low, self.low * other.high
        c, d = self.high * other.low, self.high * other.high
        plain = self.gap is None and other.gap is None
        return outwards(  # 0·∞ is NaN, which fmin and fmax pass over.
            np.fmin(np.fmin(a, b), np.fmin(c, d)),
            np.fmax(np.fmax(a, b), np.fmax(c, d)),
            None if plain else self.smallest * other.smallest,
        )

    def __abs__(self) -> Interval:
        return Interval(self.smallest, self.largest)

    def __pow__(self, exponent: Fraction) -> Interval:
        """Over the part where it is defined."""
        if exponent == 1:
            return self
        if exponent < 0:
            return (self**-exponent).reciprocal()
        if exponent.denominator == 1 and exponent.numerator % 2:
            power = exponent.numerator
            gap = None if self.gap is None else self.smallest**power
            return outwards(self.low**power, self.high**power, gap, LIBRARY_STEP)
        if exponent.denominator == 1:
            low, high = self.smallest, self.largest
        else:
            low, high = (
                np.maximum(self.smallest * (self.high >= 0), 0.0),
                np.maximum(self.high, 0.0),
            )
        step = step_of_power(exponent)
        raised = np.sqrt if 2 * exponent == 1 else lambda values: values ** float(exponent)
        low = np.maximum(np.minimum(raised(low), HUGE) * (1 - step) - TINY, 0.0)
        return Interval(low, raised(high) * (1 + step) + TINY)

    def reciprocal(self) -> Interval:
        above, below = self.low >= 0, self.high <= 0
        if (definite := above | below).all():
            near, far = 1 / self.smallest, 1 / self.largest
            return outwards(np.where(above, far, -near), np.where(above, near, -far))
        near, far = np.nan_to_num(1 / self.smallest, nan=np.inf, posinf=np.inf), 1 / self.largest
        high = np.where(definite & ~above, -far, near)
        return outwards(np.where(above, far, -near), high, far)


class Number(Interval):
    """Known numbers, with the doubles that stand for them. If those are all but exact, products are
    cheaper."""

    __slots__ = ("is_one", "slack", "value")

    def __init__(self, value: Array, low: Array, high: Array) -> None:
        super().__init__(low, high)
        self.value, self.is_one = value, np.ndim(value) == 0 and bool(low == 1 == high)
        with np.errstate(all="ignore"):
            self.slack = float(np.where(low == high, 0.0, (high - low) / abs(value)).max(initial=0))
        """The greatest relative error of `value`."""

    @staticmethod
    def near(value: Array, exact: Array) -> Number:
        """Numbers that round to these doubles."""
        # A subnormal double has too few digits for a relative step to move it.
        low = np.minimum(_down(value), np.nextafter(value, -np.inf))
        high = np.maximum(_up(value), np.nextafter(value, np.inf))
        return Number(value, np.where(exact, value, low), np.where(exact, value, high))

    @property
    def is_sharp(self) -> bool:
        return self.slack < 1e-14

    def __mul__(self, other: Interval) -> Interval:
        if self.is_one:
            return other
        if not self.is_sharp:
            return Interval(self.low, self.high) * Interval(other.low, other.high, other.gap)
        a, b = self.value * other.low, self.value * other.high
        gap = None if other.gap is None else abs(self.value) * other.gap
        found = outwards(np.fmin(a, b), np.fmax(a, b), gap, STEP + self.slack)
        if np.all(self.value):
            return found
        zero = self.value == 0  # Exactly, even beside an infinite end.
        return Interval(np.where(zero, 0.0, found.low), np.where(zero, 0.0, found.high), found.gap)
