"""sinc x = sin(x)/x, and 1 at 0, as in SymPy. NumPy's sinc(x) is this one's sinc(πx)."""

from __future__ import annotations

import numpy as np
import sympy as sp

from polylsq.functions.function import Unenclosed, register
from polylsq.functions.intervals import Array

_SMALL = 1e-4
"""Below it the slope's two terms cancel, and −x/3 is right to eight digits."""


@register
class CardinalSine(Unenclosed):
    name = "sinc"
    sympy = sp.sinc
    latex = r"\operatorname{sinc}"
    parity = 1

    def value(self, *arguments: Array) -> Array:
        (x,) = arguments
        return np.where(x == 0, 1.0, np.sin(x) / x)

    def slope(self, place: int, *arguments: Array) -> Array:
        (x,) = arguments
        return np.where(abs(x) < _SMALL, -x / 3, (np.cos(x) - np.sin(x) / x) / x)
