"""Bessel's J₀ and J₁, with J₀′ = −J₁ and J₁′ = J₀ − J₁/x."""

from __future__ import annotations

import numpy as np
import sympy as sp

from polylsq.functions.function import Unenclosed, register
from polylsq.functions.intervals import Array
from polylsq.functions.symbols import Call


class j0(Call):
    pass


class j1(Call):
    pass


@register
class BesselZero(Unenclosed):
    name = "j0"
    sympy = j0
    latex = "J_{0}"
    parity = 1

    def value(self, *arguments: Array) -> Array:
        from scipy import special

        return special.j0(*arguments)

    def slope(self, place: int, *arguments: Array) -> Array:
        from scipy import special

        return -special.j1(*arguments)

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        return j0(node.args[1]) if node.func is sp.besselj and node.args[0] == 0 else None


@register
class BesselOne(Unenclosed):
    name = "j1"
    sympy = j1
    latex = "J_{1}"
    parity = -1

    def value(self, *arguments: Array) -> Array:
        from scipy import special

        return special.j1(*arguments)

    def slope(self, place: int, *arguments: Array) -> Array:
        from scipy import special

        (x,) = arguments
        return np.where(x == 0, 0.5, special.j0(x) - special.j1(x) / x)

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        return j1(node.args[1]) if node.func is sp.besselj and node.args[0] == 1 else None
