"""From SymPy expressions to polynomials and back.

The expression tree is walked directly, because `sympy.Poly` stores a full exponent vector for each
term and overflows the stack at a thousand variables.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from polylsq.algebra.complex_parts import NotReal, complex_parts, looks_complex
from polylsq.algebra.natural import function_of
from polylsq.algebra.numbers import (
    approximate,
    as_expression,
    as_rational,
    check_power,
    digits_of,
    exact_numbers,
    rational_expression,
)
from polylsq.algebra.polynomial import ONE, Monomial, Polynomial, graded
from polylsq.algebra.sources import Source, difference, expand_sum, indices_of, is_variable
from polylsq.algebra.tracing import trace, written_out
from polylsq.errors import ModelError, shorten
from polylsq.functions.precision import to_digits
from polylsq.size_limits import enforce


def name_of(variable: sp.Expr) -> str:
    """The name by which files and messages know a variable."""
    return variable.name if type(variable) is sp.Symbol else str(variable)


def natural_order(variable: sp.Expr) -> list[str | int]:
    """Sort key that puts x2 before x10."""
    pieces = re.split(r"([0-9]{1,18})", name_of(variable))
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)]


class _NotPolynomial(Exception):
    """The walk has met something that needs a tree."""


class Reader:
    """Converts expressions to functions, numbering variables as it meets them."""

    def __init__(self, variables: Iterable[sp.Expr] = ()) -> None:
        self.numbers: dict[sp.Expr, int] = {v: k for k, v in enumerate(variables)}

    def is_known(self, variable: sp.Expr) -> bool:
        """Whether it is a parameter."""
        return False

    def number(self, variable: sp.Expr) -> int:
        if variable not in self.numbers:
            if not all(index.is_Integer for index in indices_of(variable)):
                raise ModelError(f"{variable} has a symbolic index; write an integer index")
            enforce("variables", len(self.numbers) + 1, "the number of variables")
            self.numbers[variable] = len(self.numbers)
        return self.numbers[variable]

    def __call__(self, thing: object) -> Polynomial:
        """A polynomial, or else a natural function."""
        source = thing if isinstance(thing, Source) else Source(as_expression(thing))
        try:
            polynomial = self._walk(source.expression, 0)
        except _NotPolynomial:
            return self._natural(source)
        if not polynomial.exact:
            polynomial = self._collect_irrational(source.expression)
        return polynomial.shown_as(source)

    def parts(self, source: Source) -> list[Polynomial]:
        """A real function alone, or a complex one's real and imaginary parts."""
        try:
            return [self(source)]
        except NotReal:
            return [self(part) for part in split_complex(source)]

    def _natural(self, source: Source) -> Polynomial:
        if looks_complex(source.expression):
            real, imaginary = split_complex(source)
            if imaginary.expression != 0:
                raise NotReal(
                    f"{shorten(source.expression)} is complex, where a real value is needed; "
                    "write its Abs, re or im"
                )
            return self(replace(real, part=""))
        return function_of(trace(source.expression, self.number), source)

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
            even = isinstance(node.base, sp.Abs) and exponent % 2 == 0
            base = self._walk(node.base.args[0] if even else node.base, depth + 1)
            sizes = [digits_of(value) for _, value in base.items()] if base.exact else []
            check_power(base.degree, max(sizes, default=0), exponent)
            if base.degree:
                return base**exponent
            if base.exact:
                return Polynomial.constant(base.coefficient() ** exponent)
        if isinstance(node, sp.Sum) and all(len(limit) == 3 for limit in node.limits):
            return self._walk(expand_sum(node), depth + 1)
        if isinstance(node, sp.Trace | sp.Determinant):
            return self._walk(written_out(node), depth + 1)
        if node.is_number and not node.has(sp.I):
            return Polynomial.of({(): approximate(node)}, exact=False)
        raise _NotPolynomial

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


class PolynomialReader(Reader):
    """For the places where nothing but a real polynomial will do."""

    def _natural(self, source: Source) -> Polynomial:
        if looks_complex(source.expression):
            raise ModelError(f"{shorten(source.expression)} is complex; write real coefficients")
        raise ModelError(f"{shorten(source.expression)} is not a polynomial; write one here")


def split_complex(source: Source) -> tuple[Source, Source]:
    """The real and the imaginary part, which remember the whole."""
    real, imaginary = map(source.rewritten, complex_parts(difference(source.pattern)))
    if looks_complex(real.expression) or looks_complex(imaginary.expression):  # Complex data.
        real, imaginary = map(Source, complex_parts(source.expression))
    return replace(real, whole=source, part="real"), replace(
        imaginary, whole=source, part="imaginary"
    )


def _whole(exponent: sp.Expr) -> int | None:
    value = as_rational(exponent)
    return int(value) if value is not None and value.denominator == 1 else None


def to_expression(
    polynomial: Polynomial, variables: Sequence[sp.Expr], rounded: bool = True
) -> sp.Expr:
    """The polynomial as the user typed it, or else expanded."""
    if polynomial.source is not None and not polynomial.source.is_expanded:
        return polynomial.source.expression
    digits = None if polynomial.exact or not rounded else math.ceil(-math.log10(2.0**-53))
    terms = []
    for monomial, value in sorted(polynomial.items(), key=lambda item: graded(item[0])):
        number = rational_expression(value)
        factors = (variables[variable] for variable in monomial)
        terms.append(sp.Mul(to_digits(number, digits) if digits else number, *factors))
    return sp.Add(*terms)
