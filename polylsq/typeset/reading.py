"""From SymPy expressions and polynomials to formulas: unexpanded, with a positive term first."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any

import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import as_rational
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import indices_of, is_lookup, is_variable
from polylsq.algebra.symbolic import natural_order
from polylsq.functions.function import REGISTRY
from polylsq.functions.precision import to_digits
from polylsq.functions.raising import raised
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula, Loop

_CONSTANTS = {
    sp.pi: "pi",
    sp.E: "e",
    sp.I: "j",
    sp.GoldenRatio: "phi",
    sp.EulerGamma: "gamma",
    sp.Catalan: "catalan",
    sp.oo: "infinity",
}
_SIGNS = {sp.Eq: "=", sp.Ge: ">=", sp.Le: "<="}


def formula_of(
    node: sp.Basic, known: Mapping[Any, Formula] | None = None, most_digits: float = math.inf
) -> Formula:
    """`known` says how to show some symbols."""
    return _Reading(known or {}, most_digits)(node)


class _Reading:
    def __init__(self, known: Mapping[Any, Formula], most_digits: float) -> None:
        self.known, self.most_digits = known, most_digits

    def __call__(self, node: sp.Basic) -> Formula:
        if node in self.known:
            return self.known[node]
        if node.is_Rational or node.is_Float:
            return formulas.number(as_rational(node) or 0, self.most_digits, bool(node.is_Float))
        if node in _CONSTANTS:
            return Formula("constant", label=_CONSTANTS[node])
        if is_variable(node) or isinstance(node, sp.Idx):
            if isinstance(node, sp.Idx) or all(index.is_Integer for index in indices_of(node)):
                return formulas.symbol(node)
            stem = node.args[0] if is_lookup(node) else str(node.args[0])
            return Formula("indexed", tuple(map(self, indices_of(node))), stem)
        if isinstance(node, sp.MatrixExpr | sp.MatrixBase):
            return Formula(
                "tuple",
                tuple(
                    Formula("tuple", tuple(map(self, row))) for row in node.as_explicit().tolist()
                ),
            )
        if node.is_Add:
            return _positive_first([self(part) for part in sorted(node.args, key=_term_order)])
        if node.is_Mul or (node.is_Pow and node.exp.is_Number and node.exp < 0):
            return self._product(sp.Mul.make_args(node))
        if node.is_Pow or node.func is raised:
            return self._power(*node.args)
        if isinstance(node, sp.Sum):
            return formulas.over(loops_of(node.limits[::-1], self.known), self(node.function))
        if type(node) in _SIGNS:
            return formulas.relation(_SIGNS[type(node)], *map(self, node.args))
        if node.is_Atom and node.is_number:
            return formulas.number(Fraction(str(to_digits(node, 30))), 10)
        name = REGISTRY[node.func].name if node.func in REGISTRY else type(node).__name__
        return Formula("call", tuple(map(self, node.args)), name)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Formula:
        if exponent == sp.S.Half:
            return Formula("call", (self(base),), "sqrt")
        return self(base) if exponent == 1 else Formula("power", (self(base), self(exponent)))

    def _product(self, factors: Sequence[sp.Expr]) -> Formula:
        above, below, is_negative = [], [], False
        for factor in sorted(factors, key=_factor_order):
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(self._power(factor.base, -factor.exp))
                continue
            shown = self(factor)
            if shown.kind == "negative":
                shown, is_negative = shown.parts[0], not is_negative
            if factor.is_Rational and shown.kind == "quotient":
                shown, under = shown.parts
                below.append(under)
            above.append(shown)
        whole = formulas.times(*above or [formulas.ONE])
        whole = Formula("quotient", (whole, formulas.times(*below))) if below else whole
        return formulas.negative(whole) if is_negative else whole


def loops_of(
    limits: Sequence[Sequence[sp.Expr]], known: Mapping[Any, Formula] | None = None
) -> list[Loop]:
    return [
        Loop(formulas.symbol(index), "range", tuple(formula_of(end, known) for end in ends))
        for index, *ends in limits
    ]


def _positive_first(terms: list[Formula]) -> Formula:
    first = next((k for k, term in enumerate(terms) if term.kind != "negative"), 0)
    return formulas.total([*terms[first : first + 1], *terms[:first], *terms[first + 1 :]])


def _degree(node: sp.Basic) -> float:
    if is_variable(node) or isinstance(node, sp.Idx):
        return 0.0 if is_lookup(node) or isinstance(node, sp.Idx) else 1.0
    if node.is_Pow and node.exp.is_Integer:
        return _degree(node.base) * max(int(node.exp), 0.5)
    inner = [_degree(part) for part in node.args]
    return sum(inner) if node.is_Mul else max(inner, default=0.0) * (1 if node.is_Add else 0.9)


def _variable_order(variable: sp.Expr) -> tuple[Any, ...]:
    if isinstance(variable, sp.Idx) or all(index.is_Integer for index in indices_of(variable)):
        return natural_order(variable), []
    stem = [""] if is_lookup(variable) else natural_order(variable.args[0])
    return stem, [float(index.as_coeff_Add()[0]) for index in indices_of(variable)]


def _term_order(term: sp.Expr) -> tuple[Any, ...]:
    return (
        term.has(sp.Sum) and not term.is_Pow,
        -_degree(term),
        term.is_number,
        sorted(map(_variable_order, variables_in(term))),
    )


def _factor_order(factor: sp.Expr) -> tuple[Any, ...]:
    base = factor.as_base_exp()[0]
    rank = (
        0
        if factor.is_Number
        else 1
        if factor.is_number
        else 2
        if base.is_Atom or is_variable(base)
        else 3
    )
    return rank, _degree(factor) > 0, sorted(map(_variable_order, variables_in(factor)))


def expanded(polynomial: Polynomial, variables: Sequence[sp.Expr], most_digits: float) -> Formula:
    """From the highest degree down."""
    terms = []
    for monomial in sorted(polynomial.numerators, key=lambda m: (-len(m), m)):
        value = polynomial.coefficient(monomial)
        size = formulas.number(
            abs(value), most_digits if polynomial.exact else min(most_digits, 18)
        )
        powers = [
            formulas.term(formulas.symbol(variables[v]), len(list(run)))
            for v, run in groupby(monomial)
        ]
        term = formulas.times(size, *powers)
        if size.kind == "quotient" and powers:
            term = Formula("quotient", (formulas.times(size.parts[0], *powers), size.parts[1]))
        terms.append(formulas.negative(term) if value < 0 else term)
    return _positive_first(terms)
