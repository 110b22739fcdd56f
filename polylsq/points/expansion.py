"""The rows in floating point around a centre, with the objective that descent lowers."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array, Sparse
from polylsq.algebra.evaluation import Terms, summing
from polylsq.algebra.numbers import to_float
from polylsq.points.normal import NormalEquations
from polylsq.points.rows import PolynomialRows


class Expansion:
    """The rows in u = x − centre. They are shifted exactly, so nothing cancels near the centre."""

    def __init__(self, rows: PolynomialRows, centre: Array) -> None:
        self.rows, self.width = rows, rows.width
        self.centre = np.concatenate([centre, np.zeros(rows.width - len(centre))])
        at = self.centre.tolist()
        self.terms = (
            Terms.of([row.shifted(at) for row in rows.polynomials]) if centre.any() else rows.terms
        )
        ends = np.full((2, rows.width, 1), math.inf) * [[[-1]], [[1]]]
        for k, interval in enumerate(rows.intervals):
            for side, end in enumerate(interval):
                if end is not None:
                    ends[side, k] = to_float(end - Fraction(at[k]) if at[k] else end)
        self.low, self.high = ends
        self._exponents = rows.exponents[:, None]
        self._all_squares = bool((rows.exponents == 2).all())

    @cached_property
    def normal(self) -> NormalEquations:
        first, (_, left, right, _) = self.terms.partials, self.second
        return NormalEquations(first.of, first.by, self.terms.count, self.width, left, right)

    @cached_property
    def equalities(self) -> Terms:
        """The rows of the constraints, numbered from 0."""
        count, terms = self.rows.count, self.terms.select(self.terms.owners >= self.rows.count)
        return replace(terms, count=terms.count - count, owners=terms.owners - count)

    @cached_property
    def across(self) -> NormalEquations:
        """JJᵀ for the Jacobian J of the constraints."""
        first, none = self.equalities.partials, np.zeros(0, int)
        return NormalEquations(first.by, first.of, self.width, self.equalities.count, none, none)

    @cached_property
    def by_variable(self) -> Sparse:
        """Sums the Jacobian's entries by column."""
        return summing(self.terms.partials.by, self.width)

    @cached_property
    def by_row(self) -> Sparse:
        return summing(self.terms.partials.of, self.terms.count)

    @cached_property
    def by_square(self) -> Sparse:
        """Sums the second derivatives on the Hessian's diagonal, by variable."""
        _, left, right, _ = self.second
        return summing(np.where(left == right, left, self.width), self.width + 1)[:-1]

    @cached_property
    def second(self) -> tuple[Array, Array, Array, Terms]:
        """The rows' second derivatives: of which row, by which two variables, and their values."""
        first = self.terms.partials
        again = first.values.partials
        return first.of[again.of], first.by[again.of], again.by, again.values

    def violations(self, points: Array) -> Array:
        """The rows at each point, with satisfied inequalities as 0."""
        values = self.terms(points)
        sided = self.rows.one_sided
        if sided.any():
            values[sided] = np.minimum(values[sided], 0)
        return values

    def value(self, values: Array, weights: Array) -> Array:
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
        return slopes, np.where(self.rows.one_sided[:, None] & (values == 0), 0.0, bends)

    def weights(self, points: Array, stiffness: float | Array) -> Array:
        """The objective's weights, and penalties `stiffness` times as curved as the objective.

        Being relative, the penalties mean the same in any units.
        """
        rows, count = self.rows, self.rows.count
        weights = np.ones((self.terms.count, points.shape[1]))
        weights[:count] = rows.weights[:, None]
        if count < self.terms.count:
            values, (of, _, _, second) = self.terms(points), self.second
            gradients = self.by_row @ self.terms.partials.values(points) ** 2
            curvatures = summing(of, self.terms.count) @ abs(second(points))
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
        terms, sizes = self.terms, abs(self.terms.coefficients)
        degrees = terms.degrees
        constant = np.bincount(terms.owners, sizes * (degrees == 0), terms.count)[terms.owners]
        linear = np.bincount(terms.owners, sizes * (degrees == 1), terms.count)[terms.owners]
        with np.errstate(all="ignore"):
            reach = np.maximum(
                (constant / sizes) ** (1 / np.maximum(degrees, 1)),
                (linear / sizes) ** (1 / np.maximum(degrees - 1, 1)) * (degrees > 1),
            )
        places, columns = np.nonzero(
            (terms.monomials >= 0) & (np.isfinite(reach) & (reach > 0))[:, None]
        )
        variables = terms.monomials[places, columns]
        counts = np.maximum(np.bincount(variables, minlength=self.width), 1)
        lengths = np.exp(np.bincount(variables, np.log(reach[places]), self.width) / counts)
        widths = (self.high - self.low)[:, 0]
        return np.minimum(lengths, np.where(widths > 0, widths, math.inf))[: self.rows.size]
