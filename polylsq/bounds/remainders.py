"""Terms of degree four that the equalities make quadratic.

Where c² + s² = 1, (cx + sy − a)² + (cy − sx − b)² is a quadratic, as a rotation keeps lengths.
Dividing the terms' sum by the equalities finds that: sum = remainder + Σ quotient·equality.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from polylsq.algebra.polynomial import Monomial, Polynomial, graded
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.terms import Summand

_MOST_PRODUCTS = 2_000_000


class Division(NamedTuple):
    remainder: Polynomial
    quotients: dict[int, Polynomial]
    """By the constraint's place."""


def divided(summands: Sequence[Summand], constraints: Sequence[Constraint]) -> Division | None:
    """The division of these terms' sum, if it leaves a quadratic."""
    leads = {
        c.polynomial.leading_monomial(): k
        for k, c in enumerate(constraints)
        if c.kind is Kind.ZERO and c.matrix.degree == 2
    }
    work = sum(len(summand.residual.numerators) ** 2 for summand in summands)
    if not (leads and summands) or work > _MOST_PRODUCTS or any(s.exponent > 2 for s in summands):
        return None
    if not all(_divisor(summand.residual.leading_monomial() * 2, leads) for summand in summands):
        return None
    rest = defaultdict(
        Fraction, Polynomial.sum(s.unweighted() * s.weight for s in summands).items()
    )
    quotients: dict[int, dict[Monomial, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    while high := sorted((m for m, value in rest.items() if len(m) > 2 and value), key=graded):
        divisible = [(m, lead) for m in reversed(high) if (lead := _divisor(m, leads))]
        if not divisible:
            return None
        for monomial, lead in divisible:
            equality, factor = constraints[leads[lead]].polynomial, list(monomial)
            for variable in lead:
                factor.remove(variable)
            share = rest[monomial] / equality.coefficient(lead)
            quotients[leads[lead]][tuple(factor)] += share
            for other, value in equality.items():
                rest[tuple(sorted((*factor, *other)))] -= share * value
    return Division(Polynomial.of(rest), {k: Polynomial.of(q) for k, q in quotients.items()})


def _divisor(monomial: Monomial, leads: dict[Monomial, int]) -> Monomial | None:
    return next((pair for pair in combinations(sorted(monomial), 2) if pair in leads), None)
