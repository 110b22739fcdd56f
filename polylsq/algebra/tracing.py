"""From SymPy expressions to trees, refusing a function that is not registered."""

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
from polylsq.functions.function import REGISTRY, Function, Shorthand, recognized
from polylsq.size_limits import enforce


def trace(node: sp.Expr, number: Callable[[sp.Expr], int], depth: int = 0) -> Tree:
    """The tree of a real expression. `number` gives each variable its number."""
    if is_variable(node):
        return Polynomial.variable(number(node))
    if node.is_Rational or node.is_Float:
        return Polynomial.constant(as_rational(node) or 0)
    enforce("nesting", depth // 3, "the depth of an expression")
    is_call = node.is_Function or (node.is_Pow and not (node.exp.is_Number and node.exp > 0))
    is_shifted = node.is_Add and len(node.args) == 2 and node.args[0].is_Number
    if (is_call or is_shifted) and not node.is_number and (shape := recognized(node)) is not None:
        return trace(shape, number, depth)
    if node.is_Add or node.is_Mul:
        parts = [trace(part, number, depth + 1) for part in node.args]
        return trees.total(parts) if node.is_Add else trees.product(parts)
    exponent = as_rational(node.exp) if node.is_Pow else None
    if exponent is not None and not (node.is_number and exponent.denominator > 100):
        return _power(node, exponent, number, depth)
    if isinstance(node, sp.Sum):
        return trace(expand_sum(node), number, depth + 1)
    if isinstance(node, sp.Trace | sp.Determinant):
        return trace(written_out(node), number, depth + 1)
    if node is sp.GoldenRatio:
        return trace((1 + sp.sqrt(5)) / 2, number, depth)
    function = REGISTRY.get(node.func)
    if node.is_number and not (isinstance(function, Function) and function.is_homogeneous):
        return Polynomial.of({(): approximate(node)}, exact=False)
    if isinstance(function, Shorthand):
        return trace(function.definition(*node.args), number, depth + 1)
    if isinstance(function, Function):
        return trees.applied(function.name, *(trace(part, number, depth + 1) for part in node.args))
    raise ModelError(
        f"{shorten(node)} is not a polynomial, nor a function that polylsq knows; if its unknowns "
        "occur nowhere else, solve for its value instead. Replacing it by a series, or "
        "transforming both sides, would move the minimizer"
    )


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
