"""Inverse angles.

With φ = π/2 − atan x, the n-th derivative of atan is (n − 1)!·(−1)ⁿ⁻¹·sinⁿφ·sin nφ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import numpy as np
import sympy as sp

from polylsq.functions.function import (
    Binary,
    Shorthand,
    Unary,
    register,
)
from polylsq.functions.intervals import LIBRARY_STEP, Array, Interval
from polylsq.functions.precision import BITS, Undefined


@register
class Arctangent(Unary):
    name, aliases, sympy, latex, parity = "atan", ("arctan",), sp.atan, r"\arctan", -1

    def at(self, x: Array, order: int) -> Array:
        if not order:
            return np.arctan(x)
        wave = np.sin(order * np.arctan2(1.0, abs(x))) * np.where(x < 0, 1, (-1) ** (order - 1))
        return math.factorial(order - 1) * wave / np.hypot(1.0, x) ** order

    def turns(self, order: int) -> Sequence[float]:
        return [1 / math.tan(math.pi * k / (order + 1)) for k in range(1, order + 1)]

    def error(self, x: Array, order: int, value: Array) -> Array:
        size = math.factorial(order) / np.hypot(1.0, x) ** (order + 1) if order else value
        return 2 * super().error(x, order, size)


@register
class Direction(Binary):
    """atan2(y, x), in (−π, π]. It jumps across the negative x axis, and is undefined at 0."""

    name, aliases, sympy, latex = "atan2", ("arctan2",), sp.atan2, r"\operatorname{atan2}"
    is_partial = has_poles = True

    def partial(self, arguments: Sequence[Array], places: tuple[int, ...]) -> Array:
        y, x = arguments
        if not places:
            return np.where((x == 0) & (y == 0), np.nan, np.arctan2(y + 0.0, x))
        # It is the imaginary part of log(x + iy).
        return np.imag(
            1j ** places.count(0) * (-1) ** (len(places) - 1) / (x + 1j * y) ** len(places)
        )

    def image(self, *spans: Interval) -> Interval:
        y, x = spans
        corners = [np.arctan2(a + 0.0, b) for a in (y.low, y.high) for b in (x.low, x.high)]
        jumps, slack = self.domain(y, x)[1], 4 * LIBRARY_STEP
        low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
        return Interval(
            np.where(jumps, -math.pi, low) - slack, np.where(jumps, math.pi, high) + slack
        )

    def gradient(self, spans: Sequence[Interval], image: Interval) -> list[Interval]:
        y, x = spans
        inverse = (x ** Fraction(2) + y ** Fraction(2)).reciprocal()
        return [x * inverse, -y * inverse]

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        y, x = spans
        is_clear = (x.low > 0) | (y.low > 0) | (y.high < 0) | ((y.low == 0) & (x.high < 0))
        return (x.largest == 0) & (y.largest == 0), ~is_clear

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        if not any(arguments):
            raise Undefined("it takes the direction of the origin")
        return super().precise(*arguments, bits=bits)


@register
class Arcsine(Shorthand):
    name, aliases, sympy, latex, is_partial = "asin", ("arcsin",), sp.asin, r"\arcsin", True
    order = 1

    def definition(self, *arguments: sp.Expr) -> sp.Expr:
        sides = arguments[0], sp.sqrt(1 - sp.Pow(arguments[0], 2, evaluate=False), evaluate=False)
        return sp.atan2(*sides[:: self.order], evaluate=False)

    def on_columns(self, *arguments: Array) -> Array:
        return getattr(np, self.aliases[0])(*arguments)


@register
class Arccosine(Arcsine):
    name, aliases, sympy, latex, order = "acos", ("arccos",), sp.acos, r"\arccos", -1
