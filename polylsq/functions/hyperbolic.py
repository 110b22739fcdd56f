"""sinh and cosh. Each is the derivative of the other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from polylsq.functions.function import Unary, register
from polylsq.functions.intervals import Array


@register
class HyperbolicSine(Unary):
    name, sympy, grows, parity = "sinh", sp.sinh, True, -1

    def at(self, x: Array, order: int) -> Array:
        return np.cosh(x) if self.turns(order) else np.sinh(x)

    def turns(self, order: int) -> Sequence[float]:
        return [0.0] * ((-1) ** order == self.parity)


@register
class HyperbolicCosine(HyperbolicSine):
    name, sympy, parity, is_nonnegative = "cosh", sp.cosh, 1, True
