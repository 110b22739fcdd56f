"""|x|. Its lift is r with r² = x² and r ≥ 0."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from polylsq.functions.function import Lifter, Unary, register, rests
from polylsq.functions.intervals import STEP, Array, Interval
from polylsq.functions.precision import BITS


class Kinked(Unary):
    """Convex, and linear on each side of 0: with this slope on the left, and 1 on the right."""

    left: int
    kinks, is_homogeneous, is_nonnegative, lift = (0,), True, True, "lift_absolute_values"

    def at(self, x: Array, order: int) -> Array:
        slope = np.where(x > 0, 1.0, np.where(x < 0, self.left, (1 + self.left) / 2))
        return np.where(slope == 0, 0.0, slope * x) if not order else slope * (order == 1)

    def derivative(self, span: Interval, order: int) -> Interval:
        if not order:
            ends = self.at(span.low, 0), self.at(span.high, 0)
            least = span.smallest if self.left else ends[0]
            return Interval(least, np.maximum(*ends))
        if order == 1:
            return Interval(
                np.where(span.low >= 0, 1.0, self.left), np.where(span.high <= 0, self.left, 1.0)
            )
        bend = np.where((span.low >= 0) | (span.high <= 0), 0.0, np.inf)
        return Interval(-bend, bend)

    def line(self, spans: Sequence[Interval], image: Interval) -> tuple[list[Array], Interval]:
        low, high = spans[0].low, spans[0].high
        values = [self.at(x, 0) for x in (low, high, np.clip(0.0, low, high))]
        chord = (values[1] - values[0]) / (high - low)
        slope = np.where(low >= 0, 1.0, np.where(high <= 0, self.left, chord))
        return [slope], rests(slope, [low, high, np.clip(0.0, low, high)], values, STEP)

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        return max(arguments[0], self.left * arguments[0]), True


@register
class Absolute(Kinked):
    name, sympy, left, parity = "abs", sp.Abs, -1, 1

    def latex_around(self, left: str, right: str, is_broken: bool) -> tuple[str, str]:
        return left + "|", right + "|"

    def lifted(self, lifter: Lifter, *arguments: sp.Expr) -> sp.Expr:
        square = sp.Pow(arguments[0], 2, evaluate=False)
        return lifter.variable(self.expression(*arguments), lambda r: (r**2, square), True)
