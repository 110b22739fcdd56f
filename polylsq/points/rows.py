"""A problem as a list of exact rows, for local search.

Every part of the problem becomes a row r with a convex penalty ψ(r): an even power for a residual,
r² for an equality, min(r, 0)² for an inequality. A matrix inequality M ⪰ 0 becomes the equalities
M = S² in new variables S. The objective Σ weight·ψ(r) then has exact sparse derivatives.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.numbers import as_rational, to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.checker.arithmetic import is_semidefinite
from polylsq.modeling.constraints import Constraint, Interval, Kind, within_limits
from polylsq.modeling.terms import Summand, total_at
from polylsq.points.candidate import Nature, Refined, Rows, held_copy
from polylsq.points.matrices import simpler
from polylsq.points.noise import LONGEST_MOVE, Linearized, holds_a_double
from polylsq.points.precise import PreciseRows, as_decimal, decimals, evaluate
from polylsq.points.refinement import refine
from polylsq.relaxation.sdp import square, triangle


class PolynomialRows:
    """The first `count` rows are residuals. The first `size` of `width` variables are the
    problem's, and lie between `low` and `high`."""

    def __init__(
        self,
        summands: Sequence[Summand],
        conditions: Sequence[Constraint],
        intervals: Sequence[Interval],
        uncompressed: Rows | None = None,
    ) -> None:
        self.uncompressed = uncompressed
        """The rows of a fit, of which the terms are a compressed form."""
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
    def constraints_only(self) -> PolynomialRows:
        return PolynomialRows((), self.conditions, self.intervals)

    def holding(self, variable: int, value: float) -> PolynomialRows:
        other = held_copy(self, variable, value)
        vars(other).pop("constraints_only", None)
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

    def value(self, point: Sequence[Any]) -> Fraction:
        return total_at(self.summands, point)

    def meets(self, point: Sequence[Any]) -> bool:
        return all(
            not c.polynomial(point)
            if c.kind is Kind.ZERO
            else is_semidefinite([[p(point) for p in row] for row in c.matrix.rows])
            if c.kind is Kind.PSD
            else c.polynomial(point) >= 0
            for c in self.conditions
        )

    def refined(self, centre: Array, offset: Array, nature: Nature) -> Refined | None:
        with decimal.localcontext(self.precise.context):
            start = decimals(centre) + decimals(offset)
        rows = self.constraints_only if nature is Nature.FEASIBLE else self
        if (end := refine(rows, start, nature is Nature.MINIMIZER)) is None:
            return None
        value = Fraction()
        if nature is not Nature.ROOT:
            with decimal.localcontext(self.precise.context):
                terms = zip(self.summands, evaluate(self.precise.terms, end.point))
                value = Fraction(sum(as_decimal(s.weight) * r**s.exponent for s, r in terms))
        multipliers = end.multipliers.astype(float) if nature is Nature.MINIMIZER else None
        return Refined(end.point[: self.size].tolist(), value, multipliers, end.regular)

    def rounded(self, precise: Sequence[Any]) -> Array:
        return np.array([to_float(value) for value in precise])

    def rounded_data(self, point: Array, value: Fraction) -> Linearized | None:
        wide, first = np.append(point, np.zeros(self.width - len(point))), self.terms.partials
        slopes = np.bincount(first.of, abs(first.values(wide)), self.terms.count)
        allowances = np.minimum(
            16 * EPSILON * self.terms.magnitudes(abs(wide)), LONGEST_MOVE * slopes
        )
        if not value <= self.weights @ (allowances**self.exponents)[: self.count]:
            return None
        if self.uncompressed is not None:
            return self.uncompressed.rounded_data(point, value)
        sources = (s.residual.source for s in self.summands if s.residual.source is not None)
        numbers = (n for s in sources if not s.is_expanded for n in s.expression.atoms(sp.Number))
        if not holds_a_double(filter(None, map(as_rational, numbers))):
            return None
        values = np.array([to_float(s.residual(point.tolist())) for s in self.summands])
        return Linearized(values, self.terms.jacobian(wide)[: self.count], allowances[: self.count])
