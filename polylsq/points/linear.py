"""Small linear least squares problems, solved exactly.

A triangular factorization writes the objective as Σ dⱼ lⱼ² + d₀. So d₀ is a lower bound, and back
substitution gives a point where it is reached, if the constraints allow that point.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from polylsq.algebra.elimination import compress_squares
from polylsq.algebra.polynomial import Polynomial
from polylsq.certificates.certificate import Node, identity_leaf
from polylsq.certificates.facts import squares
from polylsq.modeling.problem import Problem

_MOST_UNKNOWNS = 30
_MOST_PRODUCTS = 3_000_000


@dataclass(frozen=True)
class Projection:
    squares: list[tuple[Fraction, Polynomial]]
    bound: Fraction

    def point(self, size: int) -> list[Fraction]:
        values = [Fraction()] * size
        for _, row in reversed(self.squares):
            values[row.leading_monomial()[0]] = -row(values)
        return values

    def leaf(self) -> Node:
        return identity_leaf((), [squares([row], [[weight]]) for weight, row in self.squares])


def project(problem: Problem) -> Projection | None:
    """Solve a small linear least squares problem exactly, ignoring its constraints."""
    size = len(problem.variables) + 1
    if not problem._exact or any(s.exponent > 2 or s.residual.degree > 1 for s in problem.summands):
        return None
    found = [(s.weight, s.residual) for s in problem.summands if s.weight and s.residual]
    leads = [row.leading_monomial() for _, row in found]
    # A fit arrives already factored.
    if leads != sorted(set(leads), reverse=True) or any(
        r.coefficient(m) != 1 for (_, r), m in zip(found, leads)
    ):
        if size > _MOST_UNKNOWNS or len(found) * size * size > _MOST_PRODUCTS:
            return None
        found = compress_squares(found)
    floor = sum((weight for weight, row in found if not row.degree), problem.constant.coefficient())
    return Projection([(weight, row) for weight, row in found if row.degree], floor)
