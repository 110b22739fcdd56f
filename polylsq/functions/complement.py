"""erfc x = 1 − erf x, and erfcx x = exp(x²)·erfc x, each accurate far into its tail.

erfcx is (2/√π)·∫exp(−t² − 2xt)dt over t ≥ 0, so each derivative is monotone, and
f⁽ⁿ⁺¹⁾ = 2x·f⁽ⁿ⁾ + 2n·f⁽ⁿ⁻¹⁾. For large x that recurrence cancels, and is run backwards as the
continued fraction f⁽ⁿ⁾/f⁽ⁿ⁻¹⁾ = 2n/(f⁽ⁿ⁺¹⁾/f⁽ⁿ⁾ − 2x).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from polylsq.functions.bell import ErrorFunction
from polylsq.functions.function import Unary, register
from polylsq.functions.intervals import HUGE, LIBRARY_STEP, STEP, TINY, Array
from polylsq.functions.symbols import Call

_ERF = ErrorFunction()
_HEIGHT = 2 / math.sqrt(math.pi)
_LIBRARY_ERROR = 1e-13
"""Relative. Cephes states 6e-14 for its erfc, and Johnson's erfcx is closer than that."""
_TAIL = 4.0
_DEPTH = 60
"""From `_TAIL` on, a continued fraction of this depth has converged in doubles."""


class erfcx(Call):
    pass


@register
class Complement(Unary):
    name = "erfc"
    sympy = sp.erfc
    latex = r"\operatorname{erfc}"
    is_nonnegative = True

    def at(self, x: Array, order: int) -> Array:
        from scipy import special  # Reading a model should not need SciPy.

        return -_ERF.at(x, order) if order else special.erfc(x)

    def turns(self, order: int) -> Sequence[float]:
        return _ERF.turns(order)

    def error(self, x: Array, order: int, value: Array) -> Array:
        if order:
            return _ERF.error(x, order, abs(value))
        return (_LIBRARY_ERROR + STEP * np.clip(x, 0, 40) ** 2) * value + TINY

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        """SymPy turns erfc(−x) into 2 − erfc(x), which cancels in the tail. This turns it back."""
        constant, term = node.as_coeff_Add()
        factor, call = term.as_coeff_Mul()
        if call.func is not sp.erfc or constant != -2 * factor:
            return None
        opposite = sp.erfc(sp.Mul(-1, call.args[0], evaluate=False), evaluate=False)
        return sp.Mul(-factor, opposite, evaluate=False)


@register
class ScaledComplement(Unary):
    name = "erfcx"
    sympy = erfcx
    latex = r"\operatorname{erfcx}"
    is_nonnegative = True
    grows = True

    def at(self, x: Array, order: int) -> Array:
        from scipy import special

        value = special.erfcx(x)
        if not order:
            return value
        near = _forwards(np.minimum(x, _TAIL), value, -_HEIGHT, order)
        return np.where(x < _TAIL, near, _backwards(np.maximum(x, _TAIL), value, order))

    def error(self, x: Array, order: int, value: Array) -> Array:
        size = abs(value)
        if order:
            # The same recurrence without signs bounds what cancels in it.
            terms = _forwards(np.minimum(abs(x), _TAIL), self.at(x, 0), _HEIGHT, order)
            size = np.where((x > 0) & (x < _TAIL), terms, size)
        share = _LIBRARY_ERROR + LIBRARY_STEP * order + STEP * np.clip(x, -40, 0) ** 2
        return share * np.minimum(size, HUGE) + TINY

    def by_mpmath(self, context: Any, *arguments: Any) -> Any:
        (x,) = arguments
        return context.exp(context.fmul(x, x, exact=True)) * context.erfc(x)


def _forwards(x: Array, value: Array, constant: float, order: int) -> Array:
    before, current = value, 2 * x * value + constant
    for n in range(1, order):
        before, current = current, 2 * x * current + 2 * n * before
    return current


def _backwards(x: Array, value: Array, order: int) -> Array:
    ratio = np.zeros_like(x)
    for n in range(_DEPTH, 0, -1):
        ratio = 2 * n / (ratio - 2 * x)
        if n <= order:
            value = value * ratio
    return value
