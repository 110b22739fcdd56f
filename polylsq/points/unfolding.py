"""Starts from a low-rank solution of the relaxation at order 1.

There xxᵀ becomes xxᵀ + yyᵀ, so a quadratic row r(x) gains its own quadratic part at y, and an
affine residual a second square. With that extra dimension a folded network can turn over where
it could not in place. A growing penalty then presses y back to 0. The first step from y = 0, along
the direction of most negative curvature, is the spectral start.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polylsq.algebra.polynomial import Polynomial
from polylsq.modeling.constraints import FREE, Constraint
from polylsq.modeling.terms import Summand
from polylsq.points.descent import newton_descent
from polylsq.points.expansion import Expansion
from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.restarts import seconds_per_start
from polylsq.points.rows import PolynomialRows
from polylsq.points.starts import scatter
from polylsq.points.tuning import SMALL_PROBLEM

_PRESSURES = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_STEPS = 25
_STIFFNESS = 1e-1
_FEWEST_VARIABLES = SMALL_PROBLEM // 4


class Unfolding(Finder):
    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.turns = random, 0
        self.lifted: Expansion | None = None

    def price(self, points: Incumbents) -> float:
        rows = points.polynomial.rows
        if rows.size < _FEWEST_VARIABLES or rows.matrices or rows.terms.degrees.max(initial=0) != 2:
            return math.inf
        return 0.01 + self.turns**2 * 30 * seconds_per_start(rows)

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        rows, first = points.polynomial.rows, points.polynomial.first
        self.turns += 1
        self.lifted = lifted = self.lifted or Expansion(_lifted(rows), first.centre)
        x = points.rough if self.turns % 2 else scatter(first, 1, 0.0, self.random)[:, 0]
        y = 0.3 * (np.std(x) or 1.0) * self.random.standard_normal(rows.size)
        point = np.append(x - first.centre, y)[:, None]
        pressing = slice(lifted.rows.count - rows.size, lifted.rows.count)
        slopes = first.terms.partials.values(x - first.centre) ** 2
        holds = first.by_variable @ (
            slopes
            * np.append(rows.weights, np.zeros(first.terms.count - rows.count))[
                first.terms.partials.of
            ]
        )
        for pressure in _PRESSURES:
            weights = lifted.weights(point, _STIFFNESS)
            weights[pressing, 0] = pressure * np.median(holds)
            point, _ = newton_descent(lifted, point, weights, _STEPS, precision=1e-4)
        return descents(points, first.centre[:, None] + point[: rows.size], from_origin=True)


def _lifted(rows: PolynomialRows) -> PolynomialRows:
    """The rows in x and y, and last among the residuals each coordinate of y."""

    def part(polynomial: Polynomial, degree: int) -> Polynomial:
        terms = polynomial.numerators.items()
        moved = {tuple(v + rows.size for v in m): c for m, c in terms if len(m) == degree}
        return Polynomial(moved, polynomial.denominator)

    def lift(polynomial: Polynomial) -> Polynomial:
        return polynomial + part(polynomial, 2) if polynomial.degree == 2 else polynomial

    summands = [summand.map(lift) for summand in rows.summands]
    summands += [s.map(lambda p: part(p, 1)) for s in rows.summands if s.degree == 2]
    summands += [
        Summand(Fraction(1), (Polynomial.variable(rows.size + k),), 2) for k in range(rows.size)
    ]
    conditions: list[Constraint] = [condition.map(lift) for condition in rows.conditions]
    return PolynomialRows(summands, conditions, [*rows.intervals, *[FREE] * rows.size])
