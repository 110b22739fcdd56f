"""Arrays of intervals, rounded outwards.

Each result is widened by more than its operation can have rounded. NaN stands for "anything".
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array

_STEP = 2 * EPSILON
_LIBRARY_STEP = 8 * EPSILON  # NumPy's powers and sines are within four units in the last place.
_ROOT_STEP = 800 * EPSILON  # A rounded exponent costs |log x| units more.
_TINY, _HUGE = 1e-300, 1e300


def step_of_power(exponent: Fraction) -> float:
    """The relative error of a computed power, with room for one more operation."""
    if exponent in (2, 0.5):
        return _STEP
    return _LIBRARY_STEP if exponent.denominator == 1 else _ROOT_STEP


def _down(values: Array, step: float = _STEP) -> Array:
    return np.minimum(values * (1 - step), values * (1 + step))


def _up(values: Array, step: float = _STEP) -> Array:
    return np.maximum(values * (1 - step), values * (1 + step))


def _outwards(low: Array, high: Array, gap: Array = None, step: float = _STEP) -> Interval:
    """For products, which can also underflow and overflow."""
    low, high = np.minimum(low, _HUGE), np.maximum(high, -_HUGE)
    gap = None if gap is None else np.minimum(gap, _HUGE) * (1 - step) - _TINY
    return Interval(low - (abs(low) * step + _TINY), high + (abs(high) * step + _TINY), gap)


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
        return middle, np.maximum(self.high - middle, middle - self.low) * (1 + _STEP)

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
        return _outwards(  # 0·∞ is NaN, which fmin and fmax pass over.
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
            return _outwards(self.low**power, self.high**power, gap, _LIBRARY_STEP)
        if exponent.denominator == 1:
            low, high = self.smallest, self.largest
        else:
            low, high = (
                np.maximum(self.smallest * (self.high >= 0), 0.0),
                np.maximum(self.high, 0.0),
            )
        step = step_of_power(exponent)
        raised = np.sqrt if 2 * exponent == 1 else lambda values: values ** float(exponent)
        low = np.maximum(np.minimum(raised(low), _HUGE) * (1 - step) - _TINY, 0.0)
        return Interval(low, raised(high) * (1 + step) + _TINY)

    def reciprocal(self) -> Interval:
        above, below = self.low >= 0, self.high <= 0
        if (definite := above | below).all():
            near, far = 1 / self.smallest, 1 / self.largest
            return _outwards(np.where(above, far, -near), np.where(above, near, -far))
        near, far = np.nan_to_num(1 / self.smallest, nan=np.inf, posinf=np.inf), 1 / self.largest
        high = np.where(definite & ~above, -far, near)
        return _outwards(np.where(above, far, -near), high, far)

    def wave(self, name: str) -> Interval:
        """The sine or the cosine."""
        ends = getattr(np, name)(self.low), getattr(np, name)(self.high)
        first, last = (end / math.tau - 0.25 * (name == "sin") for end in (self.low, self.high))
        slack = _LIBRARY_STEP * (1 + np.maximum(abs(first), abs(last)))

        def misses(turn: float) -> Array:
            return np.floor(last - turn + slack) < first - turn - slack

        return Interval(
            np.where(misses(0.5), np.minimum(*ends) - _LIBRARY_STEP, -1.0),
            np.where(misses(0.0), np.maximum(*ends) + _LIBRARY_STEP, 1.0),
        )


class Number(Interval):
    """Known to the last place of `value`, which makes products cheaper."""

    __slots__ = ("is_one", "value")

    def __init__(self, value: Array, exact: Array = True) -> None:
        super().__init__(np.where(exact, value, _down(value)), np.where(exact, value, _up(value)))
        self.value, self.is_one = value, np.ndim(value) == 0 and value == 1 and bool(exact)

    def __mul__(self, other: Interval) -> Interval:
        if self.is_one:
            return other
        a, b = self.value * other.low, self.value * other.high
        gap = None if other.gap is None else abs(self.value) * other.gap
        return _outwards(np.fmin(a, b), np.fmax(a, b), gap, 2 * _STEP)
