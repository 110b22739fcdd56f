"""eˣ − 1, log(1 + x) and asinh x. Written out, each would cancel the digits of a small value.

With u = 1/√(1 + x²) and Legendre's Pₙ, the n-th derivative of asinh is
(−1)ⁿ⁻¹·(n − 1)!·uⁿ·Pₙ₋₁(xu).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial import Legendre

from polylsq.functions.function import Builder, Unary, register
from polylsq.functions.intervals import LIBRARY_STEP, TINY, Array, Interval
from polylsq.functions.precision import BITS, Undefined
from polylsq.functions.symbols import Call


class expm1(Call):
    pass


class log1p(Call):
    pass


@register
class ExponentialLessOne(Unary):
    name = "expm1"
    sympy = expm1
    latex = r"\operatorname{expm1}"
    grows = True

    def at(self, x: Array, order: int) -> Array:
        return np.exp(x) if order else np.expm1(x)

    def smooth(self, build: Builder, *parts: Any) -> Any:
        return build.total([build.applied("exp", parts[0]), build.number(-1)])


@register
class LogarithmOfOnePlus(Unary):
    name = "log1p"
    sympy = log1p
    latex = r"\operatorname{log1p}"
    is_partial = True
    has_poles = True
    least = -1.0

    def at(self, x: Array, order: int) -> Array:
        if not order:
            return np.log1p(x)
        return -math.factorial(order - 1) * (-1 / (1 + x)) ** order

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        return spans[0].high <= -1, ~(spans[0].low > -1)

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        if arguments[0] <= -1:
            raise Undefined("it takes the logarithm of a number that is not positive")
        return super().precise(*arguments, bits=bits)

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        return abs(usual)


@cache
def _legendre(degree: int) -> Legendre:
    return Legendre.basis(degree)


@register
class InverseHyperbolicSine(Unary):
    name = "asinh"
    aliases = ("arcsinh",)
    sympy = sp.asinh
    latex = r"\operatorname{asinh}"
    parity = -1

    def at(self, x: Array, order: int) -> Array:
        if not order:
            return np.arcsinh(x)
        inverse = 1 / np.hypot(1.0, x)
        sine = np.sin(np.arctan(x))  # It is xu, also at ±∞.
        factor = (-1) ** (order - 1) * math.factorial(order - 1)
        return factor * inverse**order * _legendre(order - 1)(sine)

    def turns(self, order: int) -> Sequence[float]:
        sines: Array = _legendre(order).roots()
        return [sine / math.sqrt(1 - sine**2) for sine in sines]

    def error(self, x: Array, order: int, value: Array) -> Array:
        if not order:
            return super().error(x, order, value)
        # |Pₙ| ≤ 1 and |Pₙ′| ≤ n² on [−1, 1].
        size = math.factorial(order - 1) / np.hypot(1.0, x) ** order
        return 4 * LIBRARY_STEP * order**2 * size + TINY
