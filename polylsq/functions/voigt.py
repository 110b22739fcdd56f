"""The Voigt profile: a Gaussian of deviation σ convolved with a Lorentzian of half width γ.

V = Re w(z)/(σ√(2π)) for z = (x + iγ)/(σ√2), and Faddeeva's w(z) = exp(−z²)·erfc(−iz), whose
derivative is 2i/√π − 2z·w(z). Its area is 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from polylsq.functions.function import Unenclosed, register
from polylsq.functions.intervals import Array
from polylsq.functions.precision import BITS, Undefined
from polylsq.functions.symbols import Call

_FAR = 300.0
"""Past this |z| the derivative of w cancels, and the Lorentzian's slopes are right to 5 digits."""


class voigt(Call):
    pass


@register
class Voigt(Unenclosed):
    name = "voigt"
    aliases = ("voigt_profile",)
    sympy = voigt
    latex = r"\operatorname{voigt}"
    arity = 3
    is_partial = True
    is_nonnegative = True

    def value(self, *arguments: Array) -> Array:
        from scipy import special

        x, sigma, gamma = arguments
        is_defined = (sigma >= 0) & (gamma >= 0) & (sigma + gamma > 0)
        return np.where(is_defined, special.voigt_profile(x, sigma, gamma), np.nan)

    def slope(self, place: int, *arguments: Array) -> Array:
        from scipy import special

        x, sigma, gamma = arguments
        offset = x + 1j * gamma
        z = offset / (sigma * math.sqrt(2))
        w = special.wofz(z)
        change = 2j / math.sqrt(math.pi) - 2 * z * w
        near = (change, -math.sqrt(2) * (w + z * change), 1j * change)[place]
        near = near / (2 * math.sqrt(math.pi) * sigma**2)
        # Far out, V is the real part of (i/π)·(1/offset + σ²/offset³).
        far = (-1j / offset**2, 2j * sigma / offset**3, 1 / offset**2)[place] / math.pi
        return np.where(abs(z) < _FAR, near, far).real

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        widths = arguments[1:]
        if min(widths) < 0 or not any(widths):
            raise Undefined("voigt needs widths that are not negative, and not both 0")
        return super().precise(*arguments, bits=bits)[0], False

    def by_mpmath(self, context: Any, *arguments: Any) -> Any:
        x, sigma, gamma = arguments
        if not sigma:
            return gamma / (context.pi * (x**2 + gamma**2))
        z = context.mpc(x, gamma) / (sigma * context.sqrt(2))
        w = context.exp(-(z**2)) * context.erfc(-1j * z)
        return w.real / (sigma * context.sqrt(2 * context.pi))

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        return None if place else usual * (later[0] + later[1])
