"""bᵉ for an exponent that is known, such as a column's. A whole one allows any base, as in NumPy.

For b < 0 it is (−1)ᵉ·|b|ᵉ, and b⁰ is 1. Its derivative by the base is e·bᵉ⁻¹.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from polylsq.functions.function import Binary, register
from polylsq.functions.intervals import Array, Interval
from polylsq.functions.precision import BITS, Undefined
from polylsq.functions.raising import Raising

_RAISED = Raising()
_ONE = Interval(1.0, 1.0)


def is_whole(exponent: Interval) -> Array:
    return (exponent.low == exponent.high) & (exponent.low % 1 == 0)


def may_be_whole(exponent: Interval) -> Array:
    return ~(np.floor(exponent.high) < exponent.low)


@register
class KnownPower(Binary):
    name = "known_power"
    is_internal = True
    has_poles = True

    def partial(self, arguments: Sequence[Array], places: tuple[int, ...]) -> Array:
        base, exponent = arguments
        if 1 in places:
            return _RAISED.partial(arguments, places)
        order = len(places)
        factor = math.prod(exponent - k for k in range(order))
        value = np.where(factor == 0, 0.0, factor * np.power(base, exponent - order))
        at_pole = (base == 0) & (exponent < order) & (factor != 0)
        return np.where(at_pole, 0.0 if order else np.nan, value)

    def image(self, *spans: Interval) -> Interval:
        base, exponent = spans
        right = _RAISED.image(Interval(np.maximum(base.low, 0.0), base.high), exponent)
        left = _RAISED.image(Interval(np.maximum(-base.high, 0.0), -base.low), exponent)
        is_even = is_whole(exponent) & (exponent.low % 2 == 0)
        is_odd = is_whole(exponent) & ~is_even
        has_left = (base.low < 0) & may_be_whole(exponent)
        has_right = ~(base.high < 0) | ~has_left
        low = np.minimum(
            np.where(has_right, right.low, np.inf),
            np.where(has_left, np.where(is_even, left.low, -left.high), np.inf),
        )
        high = np.maximum(
            np.where(has_right, right.high, -np.inf),
            np.where(has_left, np.where(is_odd, -left.low, left.high), -np.inf),
        )
        is_one = exponent.largest == 0
        return Interval(np.where(is_one, 1.0, low), np.where(is_one, 1.0, high))

    def gradient(self, spans: Sequence[Interval], image: Interval) -> list[Interval]:
        base, exponent = spans
        whole = is_whole(exponent) & (exponent.largest < 2**53)
        lower = exponent + -_ONE
        lower = _where(whole, Interval(exponent.low - 1, exponent.low - 1), lower)
        zero = Interval(0.0, 0.0)
        by_base = _where(exponent.largest == 0, zero, exponent * self.image(base, lower))
        return [by_base, _where(whole, zero, _RAISED.gradient(spans, image)[1])]

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        base, exponent = spans
        is_void = (base.high < 0) & ~may_be_whole(exponent)
        is_void = is_void | ((base.largest == 0) & (exponent.high < 0))
        has_pole = (exponent.low < 0) & base.may_be_zero
        return is_void, np.where(is_whole(exponent), has_pole, _RAISED.domain(*spans)[1])

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        base, exponent = arguments
        if exponent.denominator > 1:
            return _RAISED.precise(base, exponent, bits=bits)
        if not exponent:
            return Fraction(1), True
        if not base and exponent < 0:
            raise Undefined("it divides by zero")
        size, is_exact = _RAISED.precise(abs(base), exponent, bits=bits)
        return -size if base < 0 and exponent % 2 else size, is_exact

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        """A base whose powers stay of a moderate size, of either sign."""
        if place:
            return None
        size: Any = abs(usual if wanted is None else wanted)
        return np.sign(usual) * size ** (1 / np.where(later[0] == 0, 1.0, later[0]))


def _where(condition: Array, one: Interval, other: Interval) -> Interval:
    return Interval(
        np.where(condition, one.low, other.low), np.where(condition, one.high, other.high)
    )
