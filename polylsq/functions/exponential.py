"""exp, which is its own derivative."""

from __future__ import annotations

import numpy as np
import sympy as sp

from polylsq.functions.function import Unary, register
from polylsq.functions.intervals import HUGE, LIBRARY_STEP, TINY, Array, Interval


@register
class Exponential(Unary):
    name, sympy, grows, is_nonnegative, exponential = "exp", sp.exp, True, True, (1, 1)

    def at(self, x: Array, order: int) -> Array:
        return np.exp(x)

    def derivative(self, span: Interval, order: int) -> Interval:
        low = np.minimum(np.exp(span.low), HUGE) * (1 - LIBRARY_STEP) - TINY
        return Interval(np.maximum(low, 0.0), np.exp(span.high) * (1 + LIBRARY_STEP) + TINY)

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        """bˣ = exp(x·log b) for a positive number b."""
        if not (node.is_Pow and node.base.is_number and node.base.is_positive):
            return None
        return sp.exp(
            sp.Mul(sp.log(node.base, evaluate=False), node.exp, evaluate=False), evaluate=False
        )
