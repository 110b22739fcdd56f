"""max and min, through the ramp max(0, x): max(a, b) = a + ramp(b − a).

A number goes first, so that the other argument occurs once. The ramp is (x + |x|)/2.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
import sympy as sp

from polylsq.functions.absolute import Kinked
from polylsq.functions.function import Lifter, Shorthand, register
from polylsq.functions.intervals import Array


class ramp(sp.Function):  # type: ignore[misc]
    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return sp.Max(0, argument) if argument.is_number else None


@register
class Ramp(Kinked):
    name, sympy, left, is_internal = "ramp", ramp, 0, True

    def lifted(self, lifter: Lifter, *arguments: sp.Expr) -> sp.Expr:
        return (arguments[0] + lifter(sp.Abs(arguments[0], evaluate=False))) / 2


@register
class Maximum(Shorthand):
    name, aliases, sympy, arity, lift = "max", ("maximum",), sp.Max, 0, "lift_absolute_values"
    sign = 1

    def definition(self, *arguments: sp.Expr) -> sp.Expr:
        def times(factor: int, part: sp.Expr) -> sp.Expr:
            return sp.Mul(factor, part, evaluate=False)

        first, *others = sorted(
            arguments, key=lambda part: (not part.is_number, sp.count_ops(part))
        )
        for other in others:
            excess = sp.Add(times(self.sign, other), times(-self.sign, first), evaluate=False)
            first = sp.Add(first, times(self.sign, ramp(excess)), evaluate=False)
        return first

    def on_columns(self, *arguments: Array) -> Array:
        return reduce(getattr(np, self.aliases[0]), arguments)


@register
class Minimum(Maximum):
    name, aliases, sympy, sign = "min", ("minimum",), sp.Min, -1
