"""The logistic curve σ(x) = 1/(1 + e⁻ˣ), its integral log(1 + eˣ), and tanh x = 2σ(2x) − 1.

σ′ = σ(1 − σ), so each further derivative is σ′ times a polynomial in σ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from polylsq.functions.exponential import Exponential
from polylsq.functions.function import Unary, register
from polylsq.functions.intervals import LIBRARY_STEP, TINY, Array


class logistic(sp.Function):  # type: ignore[misc]
    pass


class softplus(sp.Function):  # type: ignore[misc]
    pass


@cache
def _cofactor(order: int) -> Array:
    """The n-th derivative over the first, in σ, from the highest power down."""
    if order == 1:
        return np.ones(1)
    return np.polyder(np.polymul(_cofactor(order - 1), [-1, 1, 0]))


@cache
def _turns(order: int) -> Sequence[float]:
    return tuple(math.log(s / (1 - s)) for s in np.roots(_cofactor(order + 1)).real)


def _exponent_in(node: sp.Expr) -> sp.Expr | None:
    """g, if it is 1 + exp(g). A power of a positive number counts as an exponential."""
    others = [term for term in node.args if term not in (1, 1.0)] if node.is_Add else []
    if len(node.args) != 2 or len(others) != 1 or others[0].is_number:
        return None
    term = Exponential().recognized(others[0]) or others[0]
    return term.args[0] if term.func is sp.exp else None


@register
class Logistic(Unary):
    name, sympy, is_nonnegative, is_internal, has_exponential_tail = (
        "logistic",
        logistic,
        True,
        True,
        True,
    )

    def at(self, x: Array, order: int) -> Array:
        small = np.exp(-abs(x))
        value = np.where(x > 0, 1.0, small) / (1 + small)
        return small / (1 + small) ** 2 * np.polyval(_cofactor(order), value) if order else value

    def turns(self, order: int) -> Sequence[float]:
        return _turns(order)

    def error(self, x: Array, order: int, value: Array) -> Array:
        size = np.exp(-abs(x)) * abs(_cofactor(order)).sum() if order else value
        return 2 * LIBRARY_STEP * (1 + order) * size + TINY

    def by_mpmath(self, context: Any, *arguments: Any) -> Any:
        return 1 / (1 + context.exp(-arguments[0]))

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        if not (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            return None
        inside = _exponent_in(node.base)
        return None if inside is None else logistic(sp.Mul(-1, inside, evaluate=False)) ** -node.exp


_LOGISTIC = Logistic()


@register
class Softplus(Unary):
    name, sympy, is_nonnegative, is_internal = "softplus", softplus, True, True

    def at(self, x: Array, order: int) -> Array:
        return _LOGISTIC.at(x, order - 1) if order else np.logaddexp(0.0, x)

    def turns(self, order: int) -> Sequence[float]:
        return _turns(order - 1) if order else ()

    def error(self, x: Array, order: int, value: Array) -> Array:
        return _LOGISTIC.error(x, order - 1, value) if order else 2 * super().error(x, 0, value)

    def by_mpmath(self, context: Any, *arguments: Any) -> Any:
        return max(arguments[0], 0) + context.log1p(context.exp(-abs(arguments[0])))

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        is_power = node.is_Pow and not node.exp.is_number
        if not (is_power or node.func is sp.log) or (inside := _exponent_in(node.args[0])) is None:
            return None
        if not is_power:
            return softplus(inside)
        return sp.exp(sp.Mul(node.exp, softplus(inside), evaluate=False), evaluate=False)


@register
class HyperbolicTangent(Unary):
    name, sympy, parity = "tanh", sp.tanh, -1

    def at(self, x: Array, order: int) -> Array:
        return 2 ** (order + 1) * _LOGISTIC.at(2 * x, order) if order else np.tanh(x)

    def turns(self, order: int) -> Sequence[float]:
        return [turn / 2 for turn in _turns(order)]

    def error(self, x: Array, order: int, value: Array) -> Array:
        return (
            2 ** (order + 1) * _LOGISTIC.error(2 * x, order, value)
            if order
            else super().error(x, 0, value)
        )
