"""Exact interval and affine arithmetic on trees, for the checker.

Sums and products of decimals are exact here; a rounding would raise. Only a quotient or a root is
enclosed, and each end of a root is confirmed by raising it to its power.
"""

from __future__ import annotations

import decimal
from collections.abc import Mapping, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

EXACT = Context(10**6, traps=[decimal.Inexact, decimal.InvalidOperation])
# The limits on exponents keep exact sums short. What is past them is rounded in the same direction.
DOWN, UP = (
    Context(32, way, Emin=-2100, Emax=2100, traps=[])
    for way in (decimal.ROUND_FLOOR, decimal.ROUND_CEILING)
)
ZERO, HALF, ONE, INFINITY = map(Decimal, ("0", "0.5", "1", "Infinity"))
_SLACK = Decimal("1e-26")


class Span(NamedTuple):
    """The values between `low` and `high` whose size is at least `gap`."""

    low: Decimal
    high: Decimal
    gap: Decimal = ZERO

    @staticmethod
    def of(low: Fraction | float, high: Fraction | float) -> Span:
        ends = (
            Decimal(end) if isinstance(end, float) else way.divide(end.numerator, end.denominator)
            for end, way in ((low, DOWN), (high, UP))
        )
        return Span(*ends)

    @property
    def least(self) -> Decimal:
        return max(self.low, -self.high, self.gap, ZERO)

    @property
    def most(self) -> Decimal:
        return max(-self.low, self.high)

    def plus(self, other: Span) -> Span:
        apart = self.gap or other.gap
        gap = max(self.least - other.most, other.least - self.most, ZERO) if apart else ZERO
        return Span(self.low + other.low, self.high + other.high, gap)

    def times(self, other: Span) -> Span:
        ends = [a * b if a and b else ZERO for a in self[:2] for b in other[:2]]
        return Span(
            min(ends), max(ends), self.least * other.least if self.gap or other.gap else ZERO
        )

    def raised(self, exponent: Fraction) -> Span:
        """Over the part where it is defined, which must not be empty."""
        power, degree = exponent.as_integer_ratio()
        if not power:
            return Span(ONE, ONE)
        if power < 0:
            base = self.raised(-exponent)
            far, near = DOWN.divide(ONE, base.most) or ZERO, UP.divide(ONE, base.least)
            return Span(far if base.low >= 0 else -near, -far if base.high <= 0 else near, far)
        if degree == 1 and power % 2:
            return Span(
                DOWN.plus(self.low**power), UP.plus(self.high**power), DOWN.plus(self.least**power)
            )
        if degree == 1:
            return Span(DOWN.plus(self.least**power), UP.plus(self.most**power))
        return Span(root(self.least**power, degree).low, root(self.high**power, degree).high)


def root(value: Decimal, degree: int) -> Span:
    if degree == 1 or not value or value == INFINITY:
        return Span(value, value)
    guess = (
        DOWN.sqrt(value) if degree == 2 else DOWN.power(DOWN.plus(value), DOWN.divide(ONE, degree))
    )
    low, high = DOWN.multiply(guess, ONE - _SLACK), UP.multiply(guess, ONE + _SLACK)
    if not low**degree <= value <= high**degree:
        raise ArithmeticError("a root is not enclosed")
    return Span(low, high)


class Form(NamedTuple):
    """centre + Σ rateₖ·δₖ ± error, for one δ in [−1, 1]ⁿ."""

    centre: Decimal
    rates: Mapping[int, Decimal]
    error: Decimal

    @staticmethod
    def of(span: Span) -> Form | None:
        if span.most == INFINITY:
            return None
        return Form((span.low + span.high) * HALF, {}, (span.high - span.low) * HALF)

    @property
    def radius(self) -> Decimal:
        return sum(map(abs, self.rates.values()), self.error)

    def plus(self, other: Form) -> Form:
        rates = {k: self.rates.get(k, ZERO) + rate for k, rate in other.rates.items()}
        return Form(self.centre + other.centre, {**self.rates, **rates}, self.error + other.error)

    def scaled(self, factor: Decimal) -> Form:
        rates = {k: rate * factor for k, rate in self.rates.items()}
        return Form(self.centre * factor, rates, self.error * abs(factor))

    def times(self, other: Form) -> Form:
        """(a + p)(b + q) = b(a + p) + a(b + q) − ab + pq."""
        rest = Form(-self.centre * other.centre, {}, self.radius * other.radius)
        return self.scaled(other.centre).plus(other.scaled(self.centre)).plus(rest)

    def narrowing(self, span: Span) -> Span:
        radius = self.radius
        return Span(
            max(span.low, self.centre - radius), min(span.high, self.centre + radius), span.gap
        )


def line_for(span: Span, exponent: Fraction | None) -> tuple[Decimal, Span] | None:
    """A slope α, and the range of φ(x) − αx, for a power or, without an exponent, for |x|.

    On each side of 0, φ is convex or concave, and so lies between its chord and any tangent.
    """
    low = span.low if exponent is None or exponent.denominator == 1 else max(span.low, ZERO)
    if (
        not low < span.high
        or span.most == INFINITY
        or (low <= 0 <= span.high and (exponent or 1) < 0)
    ):
        return None

    if exponent == 2:  # x² − (a + b)x is least in the middle, and −ab at both ends.
        slope = low + span.high
        return slope, Span(-((slope * HALF) ** 2), -low * span.high)

    def at(x: Decimal) -> Span:
        return Span(abs(x), abs(x)) if exponent is None else Span(x, x).raised(exponent)

    slope = DOWN.divide(at(span.high).low - at(low).low, span.high - low)
    cuts = [low, *[ZERO] * (low < 0 < span.high), span.high]
    rests = [end - slope * x for x in cuts for end in at(x)[:2]]
    for ends in pairwise(cuts) if exponent is not None else ():
        assert exponent is not None
        rests.append(_beyond_tangent(ends, exponent, slope))
    return slope, Span(min(rests), max(rests))


def _beyond_tangent(ends: Sequence[Decimal], exponent: Fraction, slope: Decimal) -> Decimal:
    """A bound on xᵉ − αx, on the side that the ends' values do not bound."""
    power, sign = Span.of(exponent, exponent), -1 if ends[1] <= 0 else 1
    ratio, degree = DOWN.divide(abs(slope), abs(power.low)), 1 / (exponent - 1)
    turn = Span(ratio, ratio).raised(degree).low if ratio else ZERO
    x = min(max(turn * sign, ends[0]), ends[1])
    lean = power.times(Span(x, x).raised(exponent - 1)).plus(Span(-slope, -slope))
    rest = Span(x, x).raised(exponent).plus(Span(-slope * x, -slope * x))
    tangent = rest.plus(lean.times(Span(ends[0] - x, ends[1] - x)))
    is_convex = exponent * (exponent - 1) * (sign if exponent.numerator % 2 else 1) > 0
    return tangent.low if is_convex else tangent.high
