"""Logarithms, of positive numbers. The n-th derivative is (n − 1)!·(−1)ⁿ⁻¹/xⁿ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from polylsq.functions.function import (
    Notation,
    Unary,
    register,
)
from polylsq.functions.intervals import Array, Interval
from polylsq.functions.precision import BITS, Undefined


@register
class Logarithm(Unary):
    name, sympy, is_partial, has_poles, least = "log", sp.log, True, True, 0.0

    def at(self, x: Array, order: int) -> Array:
        return -math.factorial(order - 1) * (-1 / (x + 0.0)) ** order if order else np.log(x)

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        return spans[0].high <= 0, ~(spans[0].low > 0)

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        if arguments[0] <= 0:
            raise Undefined("it takes the logarithm of a number that is not positive")
        return super().precise(*arguments, bits=bits)

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        return None

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        if node.func is not sp.log or len(node.args) == 1:
            return None
        return sp.Mul(*(sp.log(part, evaluate=False) ** k for part, k in zip(node.args, (1, -1))))

    def on_columns(self, *arguments: Array) -> Array:
        return reduce(np.divide, map(np.log, arguments))


@register
class NaturalLogarithm(Notation):
    name, is_partial = "ln", True
    base: Any = sp.E

    def expression(self, *arguments: sp.Expr) -> sp.Expr:
        if arguments[0].is_number:
            return sp.log(arguments[0], self.base)
        return sp.log(*arguments, evaluate=False) / sp.log(self.base)


@register
class CommonLogarithm(NaturalLogarithm):
    name, latex, base = "log10", r"\log_{10}", 10


@register
class BinaryLogarithm(NaturalLogarithm):
    name, latex, base = "log2", r"\log_{2}", 2
