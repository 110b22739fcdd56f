"""Γ(x), with Γ′ = Γ·ψ for the digamma function ψ. It has poles at 0, −1, −2, …"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from polylsq.functions.function import Unenclosed, register
from polylsq.functions.intervals import Array
from polylsq.functions.precision import BITS, Undefined


@register
class Gamma(Unenclosed):
    name = "gamma"
    sympy = sp.gamma
    latex = r"\Gamma"
    is_partial = True
    grows = True

    def value(self, *arguments: Array) -> Array:
        from scipy import special

        (x,) = arguments
        return np.where((x <= 0) & (x % 1 == 0), np.nan, special.gamma(x))

    def slope(self, place: int, *arguments: Array) -> Array:
        from scipy import special

        return self.value(*arguments) * special.digamma(*arguments)

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        (x,) = arguments
        if x <= 0 and x.denominator == 1:
            raise Undefined("it takes gamma at a pole")
        return super().precise(x, bits=bits)

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        return 1 + abs(usual)
