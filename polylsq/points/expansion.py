"""A problem as floating-point rows around a centre, for local search.

Every part of the problem becomes a row r with a convex penalty ψ(r): an even power for a residual,
r² for an equality, min(r, 0)² for an inequality. A matrix inequality M ⪰ 0 becomes the equalities
M = S² in new variables S. The merit Σ weight·ψ(r) then has exact sparse derivatives.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.terms import Summand
from polylsq.relaxation.sdp import square, triangle


def summing(places: Array, size: int) -> Sparse:
    """The matrix that adds entry k of a vector into place `places[k]`."""
    count = len(places)
    if size * count <= 20_000:
        return (np.arange(size)[:, None] == places).astype(float)
    return scipy.sparse.csr_array((np.ones(count), (places, np.arange(count))), (size, count))


class Rows:
    """The exact rows of a problem, and the floating-point box of its variables."""

    def __init__(
        self,
        summands: Sequence[Summand],
        conditions: Sequence[Constraint],
        intervals: Sequence[tuple[Fraction | None, Fraction | None]],
    ) -> None:
        self.summands = [s for s in summands if s.weight and s.residual.degree]
        self.size = self.width = len(intervals)
        self.low = np.array([-math.inf if a is None else to_float(a) for a, _ in intervals])
        self.high = np.array([math.inf if b is None else to_float(b) for _, b in intervals])
        self.rows = [summand.residual for summand in self.summands]
        self.conditions: list[Constraint] = []
        self.matrices: list[PolynomialMatrix] = []
        sided = [False] * len(self.rows)
        for condition in conditions:
            if condition.kind is Kind.NONNEGATIVE and self._as_bound(condition.polynomial):
                continue
            rows = (
                self._square(condition.matrix)
                if condition.kind is Kind.PSD
                else [condition.polynomial]
            )
            self.conditions.append(condition)
            self.rows += rows
            sided += [condition.kind is Kind.NONNEGATIVE] * len(rows)
        self.count, extra = len(self.summands), len(self.rows) - len(self.summands)
        self.one_sided = np.array(sided, bool)
        self.exponents = np.array([s.exponent for s in self.summands] + [2] * extra, int)
        self.weights = np.array([s.weight.numerator / s.weight.denominator for s in self.summands])

    def _as_bound(self, polynomial: Polynomial) -> bool:
        if polynomial.degree != 1 or len(variables := polynomial.variables) != 1:
            return False
        (k,) = variables
        end = to_float(-polynomial.coefficient() / polynomial.coefficient((k,)))
        if polynomial.coefficient((k,)) > 0:
            self.low[k] = max(self.low[k], end)
        else:
            self.high[k] = min(self.high[k], end)
        return True

    def _square(self, matrix: PolynomialMatrix) -> list[Polynomial]:
        """The entries of M − S²."""
        root = [
            [Polynomial.variable(k) for k in row]
            for row in (self.width + square(matrix.size)).tolist()
        ]
        entries = {(i, j): entry for i, j, entry in matrix.entries}
        self.width += matrix.size * (matrix.size + 1) // 2
        self.matrices.append(matrix)
        return [
            entries.get((i, j), ZERO) - Polynomial.sum(a * b for a, b in zip(root[i], root[j]))
            for i, j in zip(*triangle(matrix.size))
        ]

    def with_squares(self, chosen: Array, weights: Array) -> Rows:
        """The same rows, with the chosen residuals squared and weighted anew."""
        other = copy.copy(self)
        other.summands = [
            Summand(Fraction(weight), summand.vector, 2) if is_chosen else summand
            for is_chosen, weight, summand in zip(chosen, weights, self.summands)
        ]
        other.weights, other.exponents = (
            np.where(chosen, weights, self.weights),
            self.exponents.copy(),
        )
        other.exponents[np.flatnonzero(chosen)] = 2
        return other

    def extended(self, point: Array) -> Array:
        """The point with, for each matrix inequality, the root of the nearest semidefinite
        matrix."""
        parts = [point]
        for matrix in self.matrices:
            values, vectors = np.linalg.eigh(
                np.nan_to_num(matrix(point.tolist()), posinf=0, neginf=0)
            )
            # A root of exactly 0 would be a stationary point, even where M wants to grow.
            roots = np.sqrt(np.maximum(values, 1e-6 * abs(values).max() + 1e-30))
            parts.append(((vectors * roots) @ vectors.T)[triangle(matrix.size)])
        return np.concatenate(parts)


class Expansion:
    """The rows in u = x − centre. They are shifted exactly, so nothing cancels near the centre."""

    def __init__(self, terrain: Rows, centre: Array) -> None:
        self.terrain, self.width = terrain, terrain.width
        self.centre = np.concatenate([centre, np.zeros(terrain.width - len(centre))])
        at = self.centre.tolist()
        moved = [row.shifted(at) for row in terrain.rows] if centre.any() else terrain.rows
        self.rows = Terms.of(moved)
        free = np.full(terrain.width - terrain.size, math.inf)
        self.low = (np.concatenate([terrain.low, -free]) - self.centre)[:, None]
        self.high = (np.concatenate([terrain.high, free]) - self.centre)[:, None]
        self._exponents = terrain.exponents[:, None]
        self._all_squares = bool((terrain.exponents == 2).all())

    @cached_property
    def by_variable(self) -> Sparse:
        """Sums the Jacobian's entries by column."""
        return summing(self.rows.partials.by, self.width)

    @cached_property
    def by_row(self) -> Sparse:
        return summing(self.rows.partials.of, self.rows.count)

    @cached_property
    def by_square(self) -> Sparse:
        """Sums the second derivatives on the Hessian's diagonal, by variable."""
        _, left, right, _ = self.second
        return summing(np.where(left == right, left, self.width), self.width + 1)[:-1]

    @cached_property
    def second(self) -> tuple[Array, Array, Array, Terms]:
        """The rows' second derivatives: of which row, by which two variables, and their values."""
        first = self.rows.partials
        again = first.values.partials
        return first.of[again.of], first.by[again.of], again.by, again.values

    def violations(self, points: Array) -> Array:
        """The rows at each point, with satisfied inequalities as 0."""
        values = self.rows(points)
        sided = self.terrain.one_sided
        if sided.any():
            values[sided] = np.minimum(values[sided], 0)
        return values

    def merit(self, values: Array, weights: Array) -> Array:
        squares = values * values
        return (
            weights * (squares if self._all_squares else squares ** (self._exponents // 2))
        ).sum(0)

    def slopes(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """weight·ψ′ and weight·ψ″ for each row."""
        if self._all_squares:
            bends = 2 * weights
            slopes = bends * values
        else:
            lower = weights * self._exponents * (values * values) ** (self._exponents // 2 - 1)
            slopes, bends = lower * values, lower * (self._exponents - 1)
        return slopes, np.where(self.terrain.one_sided[:, None] & (values == 0), 0.0, bends)

    def weights(self, points: Array, stiffness: float | Array) -> Array:
        """The objective's weights, and penalties `stiffness` times as curved as the objective.

        Being relative, the penalties mean the same in any units.
        """
        terrain, count = self.terrain, self.terrain.count
        weights = np.ones((self.rows.count, points.shape[1]))
        weights[:count] = terrain.weights[:, None]
        if count < self.rows.count:
            values, (of, _, _, second) = self.rows(points), self.second
            gradients = self.by_row @ self.rows.partials.values(points) ** 2
            curvatures = summing(of, self.rows.count) @ abs(second(points))
            slopes, bends = self.slopes(values, weights)
            own = (bends * gradients + abs(slopes) * curvatures)[:count].sum(0)
            theirs = (gradients + abs(values) * curvatures)[count:]
            weights[count:] = (
                stiffness * np.where(own > 0, own, 1) / np.where(theirs > 0, theirs, 1)
            )
        return weights

    @cached_property
    def lengths(self) -> Array:
        """For each variable, the typical distance at which its terms rival the lower ones."""
        rows, sizes = self.rows, abs(self.rows.coefficients)
        degrees = rows.degrees
        constant = np.bincount(rows.owners, sizes * (degrees == 0), rows.count)[rows.owners]
        linear = np.bincount(rows.owners, sizes * (degrees == 1), rows.count)[rows.owners]
        with np.errstate(all="ignore"):
            reach = np.maximum(
                (constant / sizes) ** (1 / np.maximum(degrees, 1)),
                (linear / sizes) ** (1 / np.maximum(degrees - 1, 1)) * (degrees > 1),
            )
        terms, columns = np.nonzero(
            (rows.monomials >= 0) & (np.isfinite(reach) & (reach > 0))[:, None]
        )
        variables = rows.monomials[terms, columns]
        counts = np.maximum(np.bincount(variables, minlength=self.width), 1)
        lengths = np.exp(np.bincount(variables, np.log(reach[terms]), self.width) / counts)
        widths = (self.high - self.low)[:, 0]
        return np.minimum(lengths, np.where(widths > 0, widths, math.inf))[: self.terrain.size]
