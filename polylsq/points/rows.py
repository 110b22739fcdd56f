"""A problem as a list of exact rows, for local search.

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
from itertools import chain

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.modeling.constraints import Constraint, Interval, Kind, within_limits
from polylsq.modeling.terms import Summand
from polylsq.points.matrices import simpler
from polylsq.points.precise import PreciseRows
from polylsq.relaxation.sdp import square, triangle


class Rows:
    """The first `count` rows are residuals. The first `size` of `width` variables are the
    problem's, and lie between `low` and `high`."""

    def __init__(
        self,
        summands: Sequence[Summand],
        conditions: Sequence[Constraint],
        intervals: Sequence[Interval],
    ) -> None:
        self.summands = [s for s in summands if s.weight and s.residual.degree]
        self.size = self.width = len(intervals)
        simple = list(chain.from_iterable(map(simpler, conditions)))
        self.intervals = within_limits(intervals, simple)
        self.polynomials = [summand.residual for summand in self.summands]
        self.conditions: list[Constraint] = []
        self.matrices: list[PolynomialMatrix] = []
        sided = [False] * len(self.polynomials)
        for condition in (c for c in simple if c.limited is None):
            is_matrix = condition.kind is Kind.PSD
            rows = self._square(condition.matrix) if is_matrix else [condition.polynomial]
            self.conditions.append(condition)
            self.polynomials += rows
            sided += [condition.kind is Kind.NONNEGATIVE] * len(rows)
        self.count, self.one_sided = len(self.summands), np.array(sided, bool)
        squares = [2] * (len(sided) - self.count)
        self.exponents = np.array([s.exponent for s in self.summands] + squares, int)
        self.weights = np.array([s.weight.numerator / s.weight.denominator for s in self.summands])
        self.low = np.array([-math.inf if a is None else to_float(a) for a, _ in self.intervals])
        self.high = np.array([math.inf if b is None else to_float(b) for _, b in self.intervals])

    def _square(self, matrix: PolynomialMatrix) -> list[Polynomial]:
        """The entries of M − S²."""
        numbers = (self.width + square(matrix.size)).tolist()
        root = [[Polynomial.variable(k) for k in row] for row in numbers]
        entries = matrix.rows
        self.width += matrix.size * (matrix.size + 1) // 2
        self.matrices.append(matrix)
        return [
            entries[i][j] - Polynomial.sum(a * b for a, b in zip(root[i], root[j]))
            for i, j in zip(*triangle(matrix.size))
        ]

    @property
    def constrained(self) -> bool:
        return self.count < len(self.polynomials)

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.polynomials)

    @cached_property
    def precise(self) -> PreciseRows:
        return PreciseRows(self.polynomials, self.terms, self.width)

    @cached_property
    def constraints_only(self) -> Rows:
        return Rows((), self.conditions, self.intervals)

    def holding(self, variable: int, value: float) -> Rows:
        """The same rows with one variable fixed."""
        other = copy.copy(self)
        vars(other).pop("constraints_only", None)
        other.intervals, other.low, other.high = (
            [*self.intervals],
            self.low.copy(),
            self.high.copy(),
        )
        other.intervals[variable] = (Fraction(value), Fraction(value))
        other.low[variable] = other.high[variable] = value
        return other

    def extended(self, point: Array) -> Array:
        """The point with, for each matrix inequality, the root of the nearest semidefinite
        matrix."""
        parts = [point]
        for matrix in self.matrices:
            entries = np.nan_to_num(matrix(point.tolist()), posinf=0, neginf=0)
            values, vectors = np.linalg.eigh(entries)
            # A root of exactly 0 would be a stationary point, even where M wants to grow.
            roots = np.sqrt(np.maximum(values, 1e-6 * abs(values).max() + 1e-30))
            parts.append(((vectors * roots) @ vectors.T)[triangle(matrix.size)])
        return np.concatenate(parts)
