"""The sine, the cosine and their ratios. Each derivative is a quarter of a turn further on."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from polylsq.functions.function import Lifter, Shorthand, Unary, register
from polylsq.functions.intervals import LIBRARY_STEP, Array, Interval


@register
class Cosine(Unary):
    name, sympy, is_periodic, parity, lift = "cos", sp.cos, True, 1, "lift_angles"
    quarters = 0

    def at(self, x: Array, order: int) -> Array:
        quarters = (self.quarters + order) % 4
        value = np.sin(x) if quarters % 2 else np.cos(x)
        return -value if quarters in (1, 2) else value

    def error(self, x: Array, order: int, value: Array) -> Array:
        return LIBRARY_STEP

    def derivative(self, span: Interval, order: int) -> Interval:
        ends = self.at(span.low, order), self.at(span.high, order)
        first, last = (
            end / math.tau + (self.quarters + order) / 4 for end in (span.low, span.high)
        )
        slack = LIBRARY_STEP * (2 + np.maximum(abs(first), abs(last)))

        def misses(turn: float) -> Array:
            return np.floor(last - turn + slack) < first - turn - slack

        return Interval(
            np.where(misses(0.5), np.minimum(*ends) - LIBRARY_STEP, -1.0),
            np.where(misses(0.0), np.maximum(*ends) + LIBRARY_STEP, 1.0),
        )

    def lifted(self, lifter: Lifter, *arguments: sp.Expr) -> sp.Expr | None:
        pair = lifter.turn(arguments[0])
        return pair and pair[self.quarters % 2]


@register
class Sine(Cosine):
    name, sympy, parity, quarters = "sin", sp.sin, -1, 3


@register
class Tangent(Shorthand):
    name, sympy, is_partial, lift = "tan", sp.tan, True, "lift_angles"
    powers = (1, -1)
    """Of the sine and the cosine."""

    def definition(self, *arguments: sp.Expr) -> sp.Expr:
        pairs = zip((sp.sin, sp.cos), self.powers)
        return sp.Mul(*(wave(*arguments, evaluate=False) ** power for wave, power in pairs))

    def on_columns(self, *arguments: Array) -> Array:
        return np.sin(*arguments) ** self.powers[0] * np.cos(*arguments) ** self.powers[1]


@register
class Cotangent(Tangent):
    name, sympy, powers = "cot", sp.cot, (-1, 1)


@register
class Secant(Tangent):
    name, sympy, powers = "sec", sp.sec, (0, -1)


@register
class Cosecant(Tangent):
    name, sympy, powers = "csc", sp.csc, (-1, 0)
