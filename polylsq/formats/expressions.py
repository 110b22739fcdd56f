"""From syntax trees to SymPy expressions. Text is never evaluated, and sizes are checked first."""

from __future__ import annotations

import json
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import sympy as sp
from lark import Token

from polylsq.algebra.domains import restrictions
from polylsq.algebra.numbers import (
    approximate,
    as_rational,
    digits_of,
    parse_decimal,
    rational_expression,
)
from polylsq.errors import ModelError, shorten
from polylsq.formats.syntax import place
from polylsq.functions.function import REGISTRY
from polylsq.size_limits import enforce


class PlacedError(ModelError):
    """A refusal that already names its line and column."""


def refusal(node: Any, error: ModelError | str) -> PlacedError:
    return error if isinstance(error, PlacedError) else PlacedError(f"{place(node)}: {error}")


def name_text(token: Token) -> str:
    if token.type != "QUOTED":
        return str(token)
    try:
        return str(json.loads(token)).encode().decode()
    except ValueError:
        raise ModelError(f"the quoted name {shorten(token)} has a bad escape") from None


def indexed_name(stem: str, indices: tuple[int, ...] | list[int]) -> str:
    return f"{stem}[{', '.join(map(str, indices))}]" if indices else stem


@dataclass(frozen=True)
class Scope:
    """Gives syntax its meaning. `lookup` resolves a name that is not a parameter or an index."""

    lookup: Callable[[str], sp.Expr]
    numbers: Mapping[str, sp.Expr] = field(default_factory=dict)
    repeats: int = 1
    """How many times the enclosing loops run, so that nested loops are refused before they
    start."""
    partial: set[bool] = field(default_factory=set)
    """Empty until a part that is undefined somewhere is met, so that polynomials are not searched
    for any."""

    def __call__(self, node: Any, depth: int = 0) -> sp.Expr:
        try:
            enforce("nesting", depth // 4, "the depth of an expression")
            return getattr(self, f"_{node.data}")(node.children, depth + 1)
        except ModelError as error:
            raise refusal(node, error) from None
        except RecursionError:
            raise refusal(node, "the expression is nested too deeply for Python") from None

    def whole_number(self, node: Any, depth: int = 0) -> int:
        value = self(node, depth)
        if not value.is_Integer:
            raise refusal(node, f"{shorten(value)} is not a whole number; an index must be one")
        return int(value)

    def span(self, node: Any, depth: int = 0) -> tuple[int, int]:
        """The first value and the length of a range a..b."""
        first, last = (self.whole_number(end, depth) for end in node.children)
        return first, max(0, last - first + 1)

    def each(self, loops: list[Any], depth: int = 0) -> Iterator[Scope]:
        """A scope for each turn of some nested loops."""
        if not loops:
            yield self
            return
        (name, ends), *inner = (loops[0].children, *loops[1:])
        first, length = self.span(ends, depth)
        try:
            enforce("nesting", len(loops), "the number of loops")
            enforce("terms", self.repeats * length, "the length of a loop")
        except ModelError as error:
            raise refusal(name, error) from None
        for value in range(first, first + length):
            numbers = {**self.numbers, str(name): sp.Integer(value)}
            yield from replace(self, numbers=numbers, repeats=self.repeats * length).each(
                inner, depth
            )

    def _number(self, children: list[Any], depth: int) -> sp.Expr:
        return rational_expression(parse_decimal(children[0].replace("−", "-")))

    def _imaginary(self, children: list[Any], depth: int) -> sp.Expr:
        return self._number([children[0][:-1]], depth) * sp.I

    def _raised(self, children: list[Any], depth: int) -> sp.Expr:
        return rational_expression(parse_decimal(unicodedata.normalize("NFKC", children[0])))

    def _name(self, children: list[Any], depth: int) -> sp.Expr:
        name, *indices = children
        if not indices and name.type == "NAME" and name in self.numbers:
            return self.numbers[name]
        return self.lookup(
            indexed_name(name_text(name), [self.whole_number(i, depth) for i in indices])
        )

    def _bracket(self, children: list[Any], depth: int) -> sp.Expr:
        return self(children[0], depth)

    def _signed(self, children: list[Any], depth: int) -> sp.Expr:
        value = self(children[1], depth + 3)
        return self._joined(sp.Mul, -1, value) if children[0].type == "MINUS" else value

    def _sum(self, children: list[Any], depth: int) -> sp.Expr:
        terms = [self(child, depth) for child in children[::2]]
        signs = ["PLUS", *(sign.type for sign in children[1::2])]
        signed = (self._joined(sp.Mul, -1, t) if s == "MINUS" else t for s, t in zip(signs, terms))
        return _bounded(self._joined(sp.Add, *signed))

    def _joined(self, operation: Callable[..., sp.Expr], *parts: sp.Expr) -> sp.Expr:
        """SymPy's own result, unless it forgets where a part is undefined, as it does for x/x."""
        result = operation(*parts)
        if self.partial and (plain := operation(*parts, evaluate=False)) != result:
            return result if restrictions(plain) <= restrictions(result) else plain
        return result

    def _to_the(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.is_number and base.is_zero and exponent.is_negative:
            raise ModelError("it divides by zero")
        if base.is_number and exponent.is_number:
            if not exponent.is_Integer and (base.has(sp.I) or _value(base) < 0):
                raise ModelError(
                    f"a root of {shorten(base)} is not a finite real number; "
                    "the imaginary unit is 1j"
                )
            return _finite(base**exponent)
        if exponent.is_Rational and (exponent < 0 or exponent.q > 1):
            self.partial.add(True)
        return self._joined(sp.Pow, base, exponent)

    def _product(self, children: list[Any], depth: int) -> sp.Expr:
        number, others = sp.S.One, []
        for operator, child in zip([None, *children[1::2]], children[::2]):
            factor = self(child, depth)
            if operator is not None and operator.type == "OVER":
                factor = self._to_the(factor, sp.S.NegativeOne)
            coefficient, rest = factor.as_coeff_Mul()
            number = _bounded(number * coefficient)
            others.append(rest)
        return _bounded(self._joined(sp.Mul, number, *others))

    def _power(self, children: list[Any], depth: int) -> sp.Expr:
        base, exponent = self(children[0], depth), self(children[1], depth + 3)
        if not exponent.is_number:
            self.partial.add(True)
            return self._joined(sp.Pow, base, exponent)
        size = abs(_value(exponent))
        coefficient, rest = base.as_coeff_Mul()
        enforce("digits", size * Fraction(digits_of(_value(coefficient))), "the number in a power")
        if rest != 1:  # SymPy merges a power of a power, so each level stays within the limit.
            exponents = [factor.as_base_exp()[1] for factor in sp.Mul.make_args(rest)]
            inner = [abs(_value(e)) for e in exponents if e.is_number and not e.has(sp.I)]
            enforce("degree", size * max([Fraction(1), *inner]), "the degree of a power")
        enforce(
            "degree",
            _value(exponent).denominator if exponent.is_Rational else 1,
            "the root in a power",
        )
        return self._to_the(base, exponent)

    def _call(self, children: list[Any], depth: int) -> sp.Expr:
        name, *bodies, loops = children
        if name.lower() == "sum" and loops is not None and len(bodies) == 1:
            terms = (scope(bodies[0], depth) for scope in self.each(loops.children, depth))
            return _bounded(sp.Add(*terms))
        if (
            (function := REGISTRY.get(name.lower())) is None
            or function.is_internal
            or loops is not None
        ):
            raise ModelError(
                f"{shorten(name)}(…) is not known; write {shorten(name)}*(…) for a product, or "
                "sum(term for i in 1..n) for a sum"
            )
        if len(bodies) != (function.arity or max(len(bodies), 2)):
            count = _ARGUMENT_COUNTS[function.arity]
            raise ModelError(f"{shorten(name)} takes {count}, not {len(bodies)}")
        arguments = [self(body, depth + 8) for body in bodies]
        if function.exponent is not None:
            return self._to_the(arguments[0], rational_expression(function.exponent))
        if not all(argument.is_number for argument in arguments):
            self.partial.update([True] * function.is_partial)
            return function.expression(*arguments)
        if function.grows:
            enforce("digits", abs(_value(sp.re(arguments[0]))) / 3, "the number in a power")
        value = function.expression(*arguments)
        if not any(argument.has(sp.I) for argument in arguments):
            _value(value)
        return _finite(value)


_ARGUMENT_COUNTS = ("two or more arguments", "one argument", "two arguments", "three arguments")


def reciprocal(value: sp.Expr) -> sp.Expr:
    if value.is_zero:
        raise ModelError("it divides by zero")
    return 1 / value


def _value(number: sp.Expr) -> Fraction:
    exact = as_rational(number)
    return approximate(number) if exact is None else exact


def _finite(number: sp.Expr) -> sp.Expr:
    """The number, unless it is infinite or too long."""
    for part in number.as_real_imag() if number.has(sp.I) else [number]:
        _value(part)
    return number


def _bounded(value: sp.Expr) -> sp.Expr:
    """The value, unless a coefficient has grown past the limit on digits."""
    for term in sp.Add.make_args(value):
        as_rational(term.as_coeff_Mul()[0])
    return value
