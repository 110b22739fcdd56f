"""From SymPy expressions to polynomials and back.

The expression tree is walked directly, because `sympy.Poly` stores a full exponent vector for each
term and overflows the stack at a thousand variables.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

import sympy as sp

from polylsq.algebra.numbers import approximate, as_rational, digits_of
from polylsq.algebra.polynomial import ONE, Monomial, Polynomial, graded
from polylsq.errors import ModelError, shorten
from polylsq.size_limits import enforce


def as_expression(thing: object) -> sp.Expr:
    """A SymPy expression or a number as an expression. Text is never interpreted."""
    if isinstance(thing, sp.Poly):
        return thing.as_expr()
    if isinstance(thing, sp.Expr) and not thing.is_Matrix:
        return thing
    if (number := as_rational(thing)) is not None:
        return rational_expression(number)
    if isinstance(thing, bool | sp.Rel | sp.logic.boolalg.BooleanAtom):
        raise ModelError(
            f"{shorten(thing)} is a comparison, not a polynomial; write the difference of its two "
            "sides, or put sympy.Eq(left, right) among the constraints"
        )
    if isinstance(thing, str):
        raise ModelError(
            f"{shorten(repr(thing))} is text; write a SymPy expression, or use polylsq.parse "
            "for a model in text"
        )
    raise ModelError(
        f"{shorten(repr(thing))} is not a polynomial; write a SymPy expression or a real number"
    )


def rational_expression(number: Fraction) -> sp.Rational:
    return sp.Rational(number.numerator, number.denominator)


def exact_numbers(expression: sp.Expr) -> sp.Expr:
    """Floats become the rationals they stand for, before arithmetic can round them."""
    floats = expression.atoms(sp.Float)
    return expression.xreplace(
        {f: rational_expression(as_rational(f) or Fraction()) for f in floats}
    )


def is_variable(thing: object) -> bool:
    return isinstance(thing, sp.Symbol | sp.Indexed)


def name_of(variable: sp.Expr) -> str:
    """The name by which files and messages know a variable."""
    return variable.name if type(variable) is sp.Symbol else str(variable)


def natural_order(variable: sp.Expr) -> list[str | int]:
    """Sort key that puts x2 before x10."""
    pieces = re.split(r"([0-9]{1,18})", name_of(variable))
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)]


def check_power(degree: int, digits: float, exponent: int) -> None:
    """Refuse a power that would be past the limits, before computing it."""
    enforce("degree", degree * abs(exponent), "the degree of a power")
    if digits:
        enforce("digits", Fraction(digits) * abs(exponent), "a number in a power")


class Reader:
    """Converts expressions to polynomials, numbering variables as it meets them."""

    def __init__(self, variables: Iterable[sp.Expr] = ()) -> None:
        self.numbers: dict[sp.Expr, int] = {v: k for k, v in enumerate(variables)}

    def number(self, variable: sp.Expr) -> int:
        if variable not in self.numbers:
            if isinstance(variable, sp.Indexed) and not all(i.is_Integer for i in variable.indices):
                raise ModelError(f"{variable} has a symbolic index; write an integer index")
            enforce("variables", len(self.numbers) + 1, "the number of variables")
            self.numbers[variable] = len(self.numbers)
        return self.numbers[variable]

    def __call__(self, thing: object) -> Polynomial:
        expression = as_expression(thing)
        polynomial = self._walk(expression, 0)
        if not polynomial.exact:
            polynomial = self._collect_irrational(expression)
        return polynomial.shown_as(expression)

    def _walk(self, node: sp.Expr, depth: int) -> Polynomial:
        if is_variable(node):
            return Polynomial.variable(self.number(node))
        if node.is_Rational or node.is_Float:
            return Polynomial.constant(as_rational(node) or 0)
        # One bracket makes up to three levels of a tree: a sum, a product and a power.
        enforce("nesting", depth // 3, "the depth of an expression")
        if node.is_Add:
            return Polynomial.sum(self._walk(part, depth + 1) for part in node.args)
        if node.is_Mul:
            product = ONE
            for factor in [self._walk(part, depth + 1) for part in node.args]:
                enforce("degree", product.degree + factor.degree, "the degree of a product")
                product = product * factor
            return product
        if node.is_Pow and (exponent := _whole(node.exp)) is not None and exponent >= 0:
            base = self._walk(node.base, depth + 1)
            sizes = [digits_of(value) for _, value in base.items()] if base.exact else []
            check_power(base.degree, max(sizes, default=0), exponent)
            if base.degree:
                return base**exponent
            if base.exact:
                return Polynomial.constant(base.coefficient() ** exponent)
        if isinstance(node, sp.Sum) and all(len(limit) == 3 for limit in node.limits):
            return self._walk(expand_sum(node), depth + 1)
        if node.is_number:
            return Polynomial.of({(): approximate(node)}, exact=False)
        raise ModelError(not_polynomial(node))

    def _collect_irrational(self, expression: sp.Expr) -> Polynomial:
        """Expand symbolically before rounding, so that √2·√2 − 2 cancels."""
        parts: dict[Monomial, list[sp.Expr]] = {}
        for term in sp.Add.make_args(sp.expand(exact_numbers(expression).doit())):
            factors = sp.Mul.make_args(term)
            rest = self._walk(sp.Mul(*(f for f in factors if not f.is_number)), 0)
            constant = sp.Mul(*(f for f in factors if f.is_number))
            for monomial, value in rest.items():
                parts.setdefault(monomial, []).append(constant * rational_expression(value))
        sums = {monomial: sp.Add(*constants) for monomial, constants in parts.items()}
        return Polynomial.of(
            {monomial: as_rational(c) or approximate(c) for monomial, c in sums.items()},
            exact=all(constant.is_Rational for constant in sums.values()),
        )


def expand_sum(node: sp.Sum) -> sp.Expr:
    """Write out a `sympy.Sum` with integer ends."""
    index, first, last = node.limits[-1]
    if not (first.is_Integer and last.is_Integer):
        raise ModelError(f"{shorten(node)} has symbolic ends; write integer ends")
    enforce("terms", int(last - first), "the length of a sum")
    inner = sp.Sum(node.function, *node.limits[:-1]) if node.limits[:-1] else node.function
    return sp.Add(*(inner.xreplace({index: sp.Integer(k)}) for k in range(first, last + 1)))


def _whole(exponent: sp.Expr) -> int | None:
    value = as_rational(exponent)
    return int(value) if value is not None and value.denominator == 1 else None


def not_polynomial(node: sp.Expr) -> str:
    return f"{shorten(node)} is not a polynomial; {_advice(node)}"


def _advice(node: sp.Expr) -> str:
    if node.is_Pow and node.exp.is_negative:
        return (
            "multiply through by the denominator, or write a new variable r with r*denominator = 1"
        )
    if node.is_Pow and node.exp.is_Number:
        return (
            "for a root, write a new variable r with r >= 0 and a power of r equal to the radicand"
        )
    if isinstance(node, sp.sin | sp.cos):
        return "write variables s and c for the sine and cosine, with sympy.Eq(s**2 + c**2, 1)"
    return "write it with sums, products and whole powers of variables, or as a new variable"


def to_expression(polynomial: Polynomial, variables: Sequence[sp.Expr]) -> sp.Expr:
    """The polynomial as the user typed it, or else expanded."""
    if polynomial.source is not None:
        return polynomial.source
    digits = None if polynomial.exact else math.ceil(-math.log10(2.0**-53))
    terms = []
    for monomial, value in sorted(polynomial.items(), key=lambda item: graded(item[0])):
        number = rational_expression(value)
        factors = (variables[variable] for variable in monomial)
        terms.append(sp.Mul(number.evalf(digits) if digits else number, *factors))
    return sp.Add(*terms)
