"""bᵉ with an unknown or irrational exponent: exp(e·log b) for b > 0, and 0 for b = 0 < e."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from polylsq.functions.exponential import Exponential
from polylsq.functions.function import (
    Binary,
    Builder,
    register,
)
from polylsq.functions.intervals import Array, Interval
from polylsq.functions.logarithm import Logarithm
from polylsq.functions.precision import BITS, Undefined


class raised(sp.Function):  # type: ignore[misc]
    pass


_EXP, _LOG = Exponential(), Logarithm()


@register
class Raising(Binary):
    name, sympy, is_internal, has_poles, is_nonnegative = "raised", raised, True, True, True

    def partial(self, arguments: Sequence[Array], places: tuple[int, ...]) -> Array:
        base, exponent = arguments
        value = np.where((base > 0) | ((base == 0) & (exponent > 0)), abs(base) ** exponent, np.nan)
        if not places:
            return value
        log = np.log(base)
        if places.count(0) < 2:
            factor = log ** places.count(1)
            factor = factor if 0 not in places else (exponent * factor + (1 in places)) / base
        else:
            factor = exponent * (exponent - 1) / base**2
        return np.where(value == 0, 0.0, value * factor)

    def image(self, *spans: Interval) -> Interval:
        return _EXP.image(spans[1] * _LOG.image(spans[0]))

    def gradient(self, spans: Sequence[Interval], image: Interval) -> list[Interval]:
        return [spans[1] * image * spans[0].reciprocal(), image * _LOG.image(spans[0])]

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        base, exponent = spans
        void = (base.high < 0) | ((base.high == 0) & (exponent.high <= 0))
        return void, ~((base.low > 0) | ((base.low == 0) & (exponent.low > 0)))

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        base, exponent = arguments
        if base < 0 or (not base and exponent <= 0):
            raise Undefined("a power needs a positive base, or 0 with a positive exponent")
        if base in (0, 1) or (exponent.denominator == 1 and abs(exponent) <= 200):
            return base if base in (0, 1) else base**exponent.numerator, True
        return super().precise(*arguments, bits=bits)

    def by_mpmath(self, context: Any, *arguments: Any) -> Any:
        return context.power(*arguments)

    def smooth(self, build: Builder, *parts: Any) -> Any:
        base, exponent = parts
        return build.applied("exp", build.product([exponent, build.applied("log", base)]))

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        if place:
            return np.sign(usual) * abs(usual) ** 0.6
        return None if wanted is None else abs(wanted) ** (1 / later[0])

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        return raised(*node.args) if node.is_Pow and not node.exp.is_Number else None
