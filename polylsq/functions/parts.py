"""The parts of a complex value, which `algebra/complex_parts.py` takes before any tree is made."""

from __future__ import annotations

import numpy as np
import sympy as sp

from polylsq.functions.function import Lifter, Notation, Shorthand, register
from polylsq.functions.intervals import Array


@register
class RealPart(Notation):
    name, sympy, latex = "re", sp.re, r"\operatorname{Re}"

    def on_columns(self, *arguments: Array) -> Array:
        return np.real(*arguments)


@register
class ImaginaryPart(Notation):
    name, sympy, latex = "im", sp.im, r"\operatorname{Im}"

    def on_columns(self, *arguments: Array) -> Array:
        return np.imag(*arguments)


@register
class Conjugate(Notation):
    name, sympy, latex = "conjugate", sp.conjugate, r"\operatorname{conjugate}"


class zero_times(sp.Function):  # type: ignore[misc]
    """0 where its argument is defined. It keeps a domain that SymPy would cancel."""

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if argument.is_number and argument.is_real else None


@register
class ZeroTimes(Shorthand):
    name, sympy, latex, is_partial, lift = (
        "zero_times",
        zero_times,
        r"0 \cdot",
        True,
        "lift_quotients",
    )

    def definition(self, *arguments: sp.Expr) -> sp.Expr:
        return sp.Mul(0, *arguments, evaluate=False)

    def on_columns(self, *arguments: Array) -> Array:
        return 0 * arguments[0]

    def lifted(self, lifter: Lifter, *arguments: sp.Expr) -> sp.Expr:
        return sp.S.Zero
