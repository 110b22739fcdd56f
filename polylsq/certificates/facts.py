"""Why a relaxation's constraints hold, and their multiples as terms of a certificate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from polylsq.algebra.polynomial import Polynomial
from polylsq.certificates.certificate import Node, number
from polylsq.errors import CertificateError
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.problem import Problem
from polylsq.rewriting.program import Ends, Given
from polylsq.rewriting.slices import Mirror, Rotation, Slice

Gram = Sequence[Sequence[Fraction]]


class Level(NamedTuple):
    """Origin of a constraint: at a point below `value`, some of the terms are below it too."""

    terms: tuple[int, ...]
    value: Fraction

    def constraint(self, problem: Problem) -> Constraint:
        summands = (problem.summands[k] for k in self.terms)
        total = Polynomial.sum([problem.constant, *(s.unweighted() * s.weight for s in summands)])
        return Constraint.nonnegative(self.value - total, self)


class Limit(NamedTuple):
    """Origin of a constraint: f/value ≤ 1, since a larger residual makes its term too large."""

    term: int
    value: Fraction

    def constraint(self, problem: Problem) -> Constraint:
        return Constraint.nonnegative(
            1 - problem.summands[self.term].residual * (1 / self.value), self
        )


def _written(polynomial: Polynomial) -> list[list[Any]]:
    return [[number(value), list(monomial)] for monomial, value in polynomial.items()]


def _fact(origin: object) -> Node:
    if isinstance(origin, Given):
        return {"kind": "constraint", "number": origin.shares[0][0]}
    if isinstance(origin, Ends):
        ends = {"low": origin.low, "high": origin.high}
        given = {name: number(end) for name, end in ends.items() if end is not None}
        return {"kind": "box", "variable": origin.variable, **given}
    if isinstance(origin, Level):
        return {"kind": "level", "terms": list(origin.terms), "value": number(origin.value)}
    if isinstance(origin, Limit):
        return {"kind": "limit", "term": origin.term, "value": number(origin.value)}
    raise CertificateError(
        "a constraint of this formulation is not a polynomial fact of the problem"
    )


def squares(basis: Sequence[Polynomial], gram: Gram) -> Node:
    """The term basisᵀ·gram·basis."""
    return {
        "fact": {"kind": "one"},
        "basis": [_written(polynomial) for polynomial in basis],
        "gram": [[number(entry) for entry in row] for row in gram],
    }


def squares_times(
    origin: object, basis: Sequence[Polynomial], gram: Gram, rows: Sequence[int] = ()
) -> Node:
    """A sum of squares times the inequality with this origin."""
    return (
        squares(basis, gram) | {"fact": _fact(origin)} | ({"rows": list(rows)} if any(rows) else {})
    )


def multiples(problem: Problem, origin: Given, multiplier: Polynomial) -> Iterator[Node]:
    """Any polynomial times an equality that combines the problem's constraints."""
    for k, share in origin.shares:
        factor, constraint = multiplier * share, problem.conditions[k]
        if constraint.kind is Kind.ZERO:
            yield {"equality": k, "multiplier": _written(factor)}
            continue
        # g = 0 came from g ≥ 0 and −c·g ≥ 0, and λg = (λ + 1)²/4·g + (λ − 1)²/(4c)·(−c·g).
        other, ratio = opposite(problem.conditions, constraint.polynomial)
        for which, shift, weight in ((k, 1, Fraction(1, 4)), (other, -1, 1 / (4 * ratio))):
            yield squares_times(Given(((which, Fraction(1)),)), [factor + shift], [[weight]])


def slice_node(piece: Slice) -> Node:
    """The node that narrows a box to the slice of a symmetry."""
    if isinstance(piece, Mirror):
        return {"rule": "mirror", "variable": piece.variable, "variables": list(piece.variables)}
    return {
        "rule": "flow",
        "kind": type(piece).__name__.lower(),
        "variable": piece.variable,
        "field": [[variable, _written(rate)] for variable, rate in piece.field],
    } | ({"other": piece.other} if isinstance(piece, Rotation) else {"at": number(piece.at)})


def normalized(polynomial: Polynomial) -> Polynomial:
    """The positive multiple whose leading coefficient is 1 or −1."""
    if not polynomial:
        return polynomial
    return polynomial * (1 / abs(polynomial.coefficient(polynomial.leading_monomial())))


def opposite(conditions: Sequence[Constraint], polynomial: Polynomial) -> tuple[int, Fraction]:
    """The number of an inequality −c·polynomial ≥ 0, and that c > 0."""
    wanted, leading = -normalized(polynomial), polynomial.leading_monomial()
    k = next(
        k
        for k, c in enumerate(conditions)
        if c.kind is Kind.NONNEGATIVE and normalized(c.polynomial) == wanted
    )
    return k, -conditions[k].polynomial.coefficient(leading) / polynomial.coefficient(leading)
