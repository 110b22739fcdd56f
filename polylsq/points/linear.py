"""Small linear least squares problems, solved exactly.

A triangular factorization writes the objective as Σ dⱼ lⱼ² + d₀. So d₀ is a lower bound, and back
substitution gives a point where it is reached, if the constraints allow that point.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from polylsq.algebra.elimination import Combination, compress_squares
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.certificates.certificate import Node, identity_leaf
from polylsq.certificates.facts import squares
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import total_at
from polylsq.points.candidate import Candidate, Nature, is_feasible
from polylsq.points.noise import is_explained
from polylsq.points.rows import PolynomialRows

_MOST_UNKNOWNS = 30
_MOST_PRODUCTS = 3_000_000
_CLOSE_ENOUGH = 1 + Fraction(1, 10**10)


@dataclass(frozen=True)
class Projection:
    squares: list[tuple[Fraction, Polynomial]]
    bound: Fraction

    def point(self, size: int, rounded: bool = False) -> list[Fraction]:
        """If `rounded`, each coordinate is a double, and makes up for the rounding of those before
        it. On an ill-conditioned fit that is far better than rounding each by itself."""
        values = [Fraction()] * size
        for _, row in reversed(self.squares):
            value = -row(values)
            values[row.leading_monomial()[0]] = Fraction(float(value)) if rounded else value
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


def linear_candidate(
    rows: PolynomialRows,
    projection: Projection,
    floor: Fraction,
    directions: Mapping[int, Combination],
) -> Candidate | None:
    """The exact minimizer, if the constraints allow it. It slides along each of the `directions`,
    which change nothing, until that direction's variable is 0."""
    exact = projection.point(rows.size)
    for variable, direction in directions.items():
        exact = [x - exact[variable] * direction.get(k, 0) for k, x in enumerate(exact)]
    nearest = [to_float(value) for value in exact]
    if not all(map(math.isfinite, nearest)) or not is_feasible(rows, exact):
        return None
    precise_value, value = projection.bound - floor, total_at(rows.summands, nearest)
    if value > precise_value * _CLOSE_ENOUGH and precise_value and not directions:
        other = [float(value) for value in projection.point(rows.size, rounded=True)]
        if (less := total_at(rows.summands, other)) < value and is_feasible(rows, other):
            nearest, value = other, less
    if precise_value and is_explained(rows.rounded_data(np.array(nearest), precise_value)):
        precise_value = Fraction()
    nature = Nature.MINIMIZER if precise_value else Nature.ROOT
    return Candidate(np.array(nearest), value, nature, exact, precise_value)
