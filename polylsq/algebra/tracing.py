"""From SymPy expressions to trees, refusing what has no exact polynomial form."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.numbers import approximate, as_rational, check_power, digits_of
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import expand_sum, is_variable
from polylsq.algebra.trees import Tree
from polylsq.errors import ModelError, shorten
from polylsq.size_limits import enforce

# Each as powers of the sine and the cosine.
RATIOS = {
    sp.sin: (1, 0),
    sp.cos: (0, 1),
    sp.tan: (1, -1),
    sp.cot: (-1, 1),
    sp.sec: (0, -1),
    sp.csc: (-1, 0),
}


def trace(node: sp.Expr, number: Callable[[sp.Expr], int], depth: int = 0) -> Tree:
    """The tree of a real expression. `number` gives each variable its number."""
    if is_variable(node):
        return Polynomial.variable(number(node))
    if node.is_Rational or node.is_Float:
        return Polynomial.constant(as_rational(node) or 0)
    enforce("nesting", depth // 3, "the depth of an expression")
    if node.is_Add or node.is_Mul:
        parts = [trace(part, number, depth + 1) for part in node.args]
        return trees.total(parts) if node.is_Add else trees.product(parts)
    exponent = as_rational(node.exp) if node.is_Pow else None
    if exponent is not None and not (node.is_number and exponent.denominator > 100):
        return _power(node, exponent, number, depth)
    if isinstance(node, sp.Abs):
        return trees.applied("abs", trace(node.args[0], number, depth + 1))
    if isinstance(node, sp.Sum):
        return trace(expand_sum(node), number, depth + 1)
    if isinstance(node, sp.Trace | sp.Determinant):
        return trace(written_out(node), number, depth + 1)
    if node is sp.GoldenRatio:
        return trace((1 + sp.sqrt(5)) / 2, number, depth)
    if node.is_number:
        return Polynomial.of({(): approximate(node)}, exact=False)
    if node.func in RATIOS:
        angle = trace(node.args[0], number, depth + 1)
        pairs = zip(("sin", "cos"), RATIOS[node.func])
        return trees.product(trees.power(trees.applied(f, angle), k) for f, k in pairs if k)
    raise ModelError(unsupported(node))


def written_out(node: sp.Trace | sp.Determinant) -> sp.Expr:
    matrix = node.arg.as_explicit()
    return matrix.trace() if isinstance(node, sp.Trace) else matrix.det(method="berkowitz")


def _power(node: sp.Pow, exponent: Fraction, number: Callable[[sp.Expr], int], depth: int) -> Tree:
    even = exponent % 2 == 0 and isinstance(node.base, sp.Abs)
    base = trace(node.base.args[0] if even else node.base, number, depth + 1)
    if exponent.denominator > 10**6:
        raise ModelError(
            f"the exponent of {shorten(node)} is a rounded number; write it as a fraction, "
            "such as sympy.Rational(1, 3)"
        )
    enforce("degree", exponent.denominator, "the root in a power")
    digits = digits_of(base.coefficient()) if isinstance(base, Polynomial) and base.exact else 0
    check_power(trees.degree(base), digits * trees.is_constant(base), exponent.numerator)
    return trees.power(base, exponent)


def check_angles(tree: Tree) -> None:
    for angle in trees.angles(tree):
        if not isinstance(angle, Polynomial):
            raise ModelError(
                "an angle must be a sum of whole multiples of unknowns, plus a constant; "
                "products, roots and quotients of unknowns cannot stand inside one"
            )
        if any(m and value.denominator > 1 for m, value in angle.items()):
            raise ModelError(
                "an angle must hold whole multiples of unknowns; for sin(q/2), solve for h = q/2 "
                "and write q as 2*h, which is exact"
            )


def unsupported(node: sp.Expr) -> str:
    """The refusal of a function that no rule lifts, with a substitution if one is exact."""
    unknowns = sorted(node.atoms(sp.Indexed) or node.free_symbols, key=str)
    refusal = f"{shorten(node)} is not a polynomial, nor a root, quotient, absolute value or angle"
    if isinstance(node, sp.exp) or node.is_Pow:
        base, exponent = node.as_base_exp()
        if base.is_number and (advice := _for_exponential(base, exponent, unknowns)):
            return f"{refusal}; {advice}"
        if exponent.is_number:
            return f"{refusal}; write a rational exponent, which moves the minimizer a little"
        return (
            f"{refusal}; an unknown cannot stand in an exponent. Fitting logarithms of both sides "
            "weighs the rows differently, and so would move the minimizer"
        )
    if isinstance(node, sp.log) and len(unknowns) == 1:
        inside = node.args[0]
        if (factor := inside.as_independent(*unknowns, as_Add=False))[1] == unknowns[0]:
            whole = sp.Symbol("u") + sp.log(factor[0])
            return (
                f"{refusal}; if {unknowns[0]} occurs only in logarithms, solve for "
                f"u = log({unknowns[0]}) and write {shorten(whole)} here, which is exact"
            )
    return (
        f"{refusal}; if its unknowns occur nowhere else, solve for its value instead. "
        "Replacing it by a series, or transforming both sides, would move the minimizer"
    )


def _for_exponential(base: sp.Expr, exponent: sp.Expr, unknowns: list[sp.Expr]) -> str | None:
    """b^(c·k + d) = b^d·u^c for u = b^k."""
    for k in unknowns:
        rate = exponent.diff(k)
        if rate.has(k) or rate == 0 or not (rate.is_number or exponent.subs(k, 0) == 0):
            continue
        sign = -1 if rate.could_extract_minus_sign() else 1
        written = base ** exponent.subs(k, 0) * sp.Symbol("u") ** (sign * rate)
        rational = "" if rate.is_number else f"{shorten(sign * rate)} is a known rational and "
        return (
            f"if {rational}{k} occurs only in such powers, solve for u = {base ** (sign * k)} "
            f"with u >= 0 and write {shorten(written)} here, which is exact unless u comes out as 0"
        )
    return None
