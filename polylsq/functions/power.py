"""Powers with a rational exponent. A root needs a base that is not negative.

Less a line, xᵉ is least and greatest at an end of an interval, or where its slope is the line's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np
import sympy as sp

from polylsq.functions.function import Notation, Unary, register, rests
from polylsq.functions.intervals import Array, Interval, outwards, step_of_power
from polylsq.functions.precision import BITS, Undefined


@register
class SquareRoot(Notation):
    name, exponent = "sqrt", Fraction(1, 2)

    def latex_around(self, left: str, right: str, is_broken: bool) -> tuple[str, str]:
        return (left + "(", right + ")^{1/2}") if is_broken else (r"\sqrt{", "}")


class Power(Unary):
    name = "^"

    def __init__(self, power: Fraction) -> None:
        self.power, self.has_edge, self.has_poles = power, power.denominator > 1, power < 0
        self._exponent = float(power)
        self.is_nonnegative = power % 2 != 1

    def at(self, x: Array, order: int) -> Array:
        """A root of a negative number counts as 0, so that a descent can find its way back in."""
        power = self._exponent
        if not (order or self.has_edge):
            return x**power
        factor = math.prod(power - k for k in range(order))
        if not self.has_edge:
            return factor * x ** (power - order) if factor else 0 * x
        value = np.maximum(x, 0.0) ** (power - order)
        return np.where(x > 0, factor * value, 0.0) if order else value

    def derivative(self, span: Interval, order: int) -> Interval:
        if not order:
            return span**self.power
        factor = float(math.prod(self.power - k for k in range(order)))
        rest = (
            span ** (self.power - order) if factor and self.power != order else Interval(1.0, 1.0)
        )
        ends = factor * rest.low, factor * rest.high
        return outwards(np.minimum(*ends), np.maximum(*ends))

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        (span,) = spans
        void = span.high < 0 if self.has_edge else False
        return (void | (span.largest == 0), span.may_be_zero) if self.has_poles else (void, False)

    def line(self, spans: Sequence[Interval], image: Interval) -> tuple[list[Array], Interval]:
        (span,), power = spans, float(self.power)
        low, high = (
            np.maximum(end, 0.0) if self.has_edge else end for end in (span.low, span.high)
        )
        raised = np.sqrt if power == 0.5 else lambda values: values**power
        ends = raised(low), raised(high)
        slope = low + high if power == 2 else np.nan_to_num((ends[1] - ends[0]) / (high - low))
        turn = slope / 2 if power == 2 else abs(slope / power) ** (1 / (power - 1))
        both = [turn] if self.has_edge or power == 2 else [turn, -turn]
        turns = [np.minimum(np.maximum(x, low), high) for x in both]
        if self.has_poles:
            slope = np.where((low <= 0) & (high >= 0), np.nan, slope)
        values = [*ends, *map(raised, turns)]
        return [slope], rests(slope, [low, high, *turns], values, step_of_power(self.power))

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        (base,), (power, degree) = arguments, self.power.as_integer_ratio()
        if not base and power < 0:
            raise Undefined("it divides by zero")
        if degree == 1:
            return base**power, True
        if base < 0:
            raise Undefined("it takes a root of a negative number")
        whole = base.numerator * base.denominator ** (degree - 1)
        spare = max(0, bits - whole.bit_length() // degree)
        root, exact = sp.integer_nthroot(whole << spare * degree, degree)
        return Fraction(int(root), base.denominator << spare) ** power, bool(exact)

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        if wanted is None:
            return None
        sign = 1 if self.has_edge else np.sign(usual if self.is_nonnegative else wanted)
        return sign * abs(wanted) ** float(1 / self.power)


@cache
def power_of(exponent: Fraction) -> Unary:
    return Power(exponent)
