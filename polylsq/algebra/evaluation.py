"""Floating-point values and derivatives of many polynomials at many points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import (
    Array,
    Sparse,
    distinct_rows,
    monomial_degrees,
    monomial_table,
    monomial_values,
)
from polylsq.algebra.polynomial import Polynomial


def summing(places: Array, size: int) -> Sparse:
    """The matrix that adds entry k of a vector into place `places[k]`."""
    count = len(places)
    if size * count <= 20_000:
        return (np.arange(size)[:, None] == places).astype(float)
    return scipy.sparse.csr_array((np.ones(count), (places, np.arange(count))), (size, count))


@dataclass(frozen=True)
class Terms:
    """Polynomials as parallel arrays with one place per term, sorted by owner."""

    count: int
    owners: Array
    monomials: Array
    coefficients: Array

    @staticmethod
    def of(polynomials: Sequence[Polynomial], width: int | None = None) -> Terms:
        """Round each coefficient once. Raises OverflowError beyond the range of floats."""
        lengths = [len(polynomial.numerators) for polynomial in polynomials]
        return Terms(
            len(polynomials),
            np.repeat(np.arange(len(polynomials)), lengths),
            monomial_table([m for p in polynomials for m in p.numerators], width),
            np.array([c / p.denominator for p in polynomials for c in p.numerators.values()]),
        )

    @cached_property
    def degrees(self) -> Array:
        return monomial_degrees(self.monomials)

    @cached_property
    def _compiled(self) -> tuple[Array, Sparse]:
        table, places = distinct_rows(self.monomials)
        shape = (self.count, len(table))
        matrix = scipy.sparse.csr_array((self.coefficients, (self.owners, places)), shape)
        return table, matrix.toarray() if shape[0] * shape[1] < 4_000 else matrix

    def __call__(self, points: Array) -> Array:
        """Values, with variables along the first axis of `points` and polynomials of the result."""
        table, matrix = self._compiled
        return matrix @ monomial_values(table, points)

    def magnitudes(self, radii: Array) -> Array:
        """Σ |coefficient|·radiiᵅ, which bounds each polynomial where |x| ≤ radii."""
        table, matrix = self._compiled
        return abs(matrix) @ monomial_values(table, radii)

    def select(self, keep: Array) -> Terms:
        return Terms(self.count, self.owners[keep], self.monomials[keep], self.coefficients[keep])

    @cached_property
    def partials(self) -> Partials:
        """The first derivatives that are not identically zero."""
        terms, columns = np.nonzero(self.monomials >= 0)
        radix = int(self.monomials.max(initial=0)) + 1
        keys = self.owners[terms] * radix + self.monomials[terms, columns]
        keys, owners = np.unique(keys, return_inverse=True)
        lowered = self.monomials[terms]
        lowered[np.arange(len(terms)), columns] = -1
        lowered = np.sort(lowered, axis=1)[:, min(1, lowered.shape[1] - 1) :]
        order = np.argsort(owners, kind="stable")
        values = Terms(len(keys), owners[order], lowered[order], self.coefficients[terms[order]])
        return Partials(keys // radix, keys % radix, values)

    def jacobian(self, point: Array) -> Sparse:
        """The exact sparse Jacobian at one point."""
        first = self.partials
        return scipy.sparse.csr_array(
            (first.values(point), (first.of, first.by)), (self.count, len(point))
        )


@dataclass(frozen=True)
class Partials:
    """Polynomial k of `values` is the derivative of polynomial `of[k]` by variable `by[k]`."""

    of: Array
    by: Array
    values: Terms
