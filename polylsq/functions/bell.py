"""exp(−x²), and its integral erf. The n-th derivative is (−1)ⁿHₙ(x)·exp(−x²), for Hermite's Hₙ.

Written in this way a Gaussian's argument occurs once, so that its enclosure is sharp.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from polylsq.functions.function import Unary, register
from polylsq.functions.intervals import LIBRARY_STEP, STEP, TINY, Array


class bell(sp.Function):  # type: ignore[misc]
    pass


@cache
def _hermite(order: int) -> Array:
    """The coefficients of (−1)ⁿHₙ, from the highest down."""
    return np.polynomial.hermite.herm2poly([0] * order + [(-1) ** order])[::-1]


@cache
def _zeros(order: int) -> Sequence[float]:
    return tuple(np.roots(_hermite(order)).real)


@register
class Bell(Unary):
    name, sympy, is_nonnegative, parity, exponential = "bell", bell, True, 1, (-1, 2)
    is_internal = True

    def at(self, x: Array, order: int) -> Array:
        if not order:
            return np.exp(-x * x)
        x = np.clip(x, -40, 40)
        return np.exp(-x * x) * np.polyval(_hermite(order), x)

    def turns(self, order: int) -> Sequence[float]:
        return _zeros(order + 1)

    def error(self, x: Array, order: int, value: Array) -> Array:
        x = np.minimum(abs(x), 40)
        size = np.exp(-x * x) * np.polyval(abs(_hermite(order)), x) if order else value
        return (LIBRARY_STEP * (1 + order) + STEP * x * x) * size + TINY

    def by_mpmath(self, context: Any, *arguments: Any) -> Any:
        return context.exp(-(arguments[0] ** 2))

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        found = _as_square(node.args[0]) if node.func is sp.exp else None
        if found is None or not found[0].is_negative:
            return None
        size = sp.Pow(sp.Mul(-1, found[0], evaluate=False), sp.S.Half, evaluate=False)
        return bell(sp.Mul(size, found[1], evaluate=False))


def _as_square(node: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """c and g, if it is c·g² for a number c. Nothing is evaluated, so no float is rounded."""
    if node.is_number:
        return node, sp.S.One
    if node.is_Pow and node.exp.is_even:
        return sp.S.One, sp.Pow(node.base, node.exp // 2, evaluate=False)
    if node.is_Pow and node.exp.is_Integer and (pair := _as_square(node.base)):
        return sp.Pow(pair[0], node.exp, evaluate=False), sp.Pow(pair[1], node.exp, evaluate=False)
    pairs = [_as_square(part) for part in node.args] if node.is_Mul else [None]
    if None in pairs:
        return None
    numbers, roots = zip(*pairs)
    return sp.Mul(*numbers, evaluate=False), sp.Mul(*roots, evaluate=False)


_BELL, _HEIGHT = Bell(), 2 / math.sqrt(math.pi)


@register
class ErrorFunction(Unary):
    name, sympy, latex, parity = "erf", sp.erf, r"\operatorname{erf}", -1

    def at(self, x: Array, order: int) -> Array:
        from scipy import special  # Reading a model should not need SciPy.

        return _HEIGHT * _BELL.at(x, order - 1) if order else special.erf(x)

    def turns(self, order: int) -> Sequence[float]:
        return _zeros(order)

    def error(self, x: Array, order: int, value: Array) -> Array:
        return 2 * (_BELL.error(x, order - 1, value) if order else super().error(x, 0, value))
