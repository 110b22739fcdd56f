"""The translations, rotations and scalings that leave a problem as it is.

The flow of a field v changes a polynomial p at the rate ∇p·v. That is linear in v, so the fields
that change neither the objective nor any constraint are the null space of a linear system, which
is solved exactly. A field maps each variable that moves to its rate.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations

from polylsq.algebra.elimination import echelon
from polylsq.algebra.polynomial import ONE, Polynomial, Rational
from polylsq.modeling.problem import Problem

Field = Mapping[int, Polynomial]

_MOST_UNKNOWNS = 6_000


class Flows:
    """Finds the fields of each kind among those that move only the given variables."""

    def __init__(self, problem: Problem) -> None:
        summands = [summand for summand in problem.summands if summand.weight]
        entries = [p for condition in problem.conditions for p in condition.matrix.polynomials]
        objective = Polynomial.sum(s.unweighted() * s.weight for s in summands)
        self.groups = [summand.variables for summand in summands] + [p.variables for p in entries]
        # Mock variables with negative numbers keep the polynomials apart in one vector.
        tagged = [p * Polynomial.variable(-tag) for tag, p in enumerate([objective, *entries], 1)]
        terms: dict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
        for monomial, value in Polynomial.sum(tagged).numerators.items():
            for variable in set(monomial[1:]):
                terms[variable][monomial] = value
        self.partials = {v: Polynomial(own).derivative(v) for v, own in terms.items()}

    def translations(self, variables: Sequence[int]) -> list[Field]:
        return self._unchanging([{v: ONE} for v in variables if v in self.partials])

    def scalings(self, variables: Sequence[int]) -> list[Field]:
        return self._unchanging(
            [{v: Polynomial.variable(v)} for v in variables if v in self.partials]
        )

    def rotations(self, variables: Sequence[int]) -> list[Field]:
        """Only variables that occur together can turn into each other."""
        allowed = set(variables)
        pairs = {p for group in self.groups for p in combinations(sorted(group & allowed), 2)}
        return self._unchanging(
            [
                {i: -Polynomial.variable(j), j: Polynomial.variable(i)}
                for i, j in sorted(pairs)
                if i in self.partials and j in self.partials
            ]
        )

    def _unchanging(self, basis: list[dict[int, Polynomial]]) -> list[Field]:
        if len(basis) > _MOST_UNKNOWNS:
            return []
        rates = (Polynomial.sum(self.partials[v] * rate for v, rate in f.items()) for f in basis)
        return [
            combined([(share, basis[k]) for k, share in shares.items()])
            for row, shares in echelon(rates)
            if not row
        ]


def combined(parts: Sequence[tuple[Rational, Field]]) -> Field:
    rates = defaultdict(list)
    for share, field in parts:
        for variable, rate in field.items():
            rates[variable].append(rate * share)
    return {v: total for v, terms in rates.items() if (total := Polynomial.sum(terms))}
