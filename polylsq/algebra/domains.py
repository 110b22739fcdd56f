"""The parts of a SymPy expression that are undefined somewhere, which cancelling would forget."""

from __future__ import annotations

import sympy as sp

from polylsq.functions.function import REGISTRY


def restrictions(expression: sp.Expr) -> set[sp.Expr]:
    """For each, the simplest expression with the same domain: 1/g, √g, or the part itself."""
    found = set()
    for part in expression.atoms(sp.Pow, sp.Function):
        if part.is_number:
            continue
        if part.is_Pow and part.exp.is_Rational:
            exponents = [-1] * bool(part.exp < 0) + [sp.S.Half] * (part.exp.q > 1)
            found |= {sp.Pow(part.base, exponent, evaluate=False) for exponent in exponents}
        elif not part.base.is_number if part.is_Pow else _is_partial(part):
            found.add(part)
    return found


def _is_partial(call: sp.Expr) -> bool:
    return call.func in REGISTRY and REGISTRY[call.func].is_partial
