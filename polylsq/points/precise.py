"""Rows, their derivatives and linear systems in many digits, as arrays of `Decimal`."""

from __future__ import annotations

import decimal
import heapq
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.polynomial import Polynomial
from polylsq.deadline import checkpoint
from polylsq.points.normal import NormalEquations
from polylsq.points.tuning import DIGITS

ZERO: Any = Decimal(0)  # NumPy's types do not allow for arrays of decimals.
ONE: Any = Decimal(1)


def decimals(values: Array) -> Array:
    """Floats as decimals, exactly."""
    return np.array([Decimal(value) for value in values.tolist()], object)


def as_decimal(value: Fraction) -> Decimal:
    return Decimal(value.numerator) / value.denominator


def totals(places: Array, values: Array, size: int) -> Array:
    """The sum of the values at each place, for floats or decimals."""
    if values.dtype != object:
        return np.bincount(places, values, size)
    checkpoint()
    sums = np.full(size, ZERO, object)
    np.add.at(sums, places, values)
    return sums


def evaluate(terms: Terms, point: Array) -> Array:
    products = terms.coefficients.copy()
    for column in terms.monomials.T:
        checkpoint()
        (used,) = np.nonzero(column >= 0)
        products[used] *= point[column[used]]
    return totals(terms.owners, products, terms.count)


class PreciseRows:
    """`terms` holds the coefficients as decimals. Work on them inside `context`."""

    def __init__(self, polynomials: Sequence[Polynomial], rounded: Terms, width: int) -> None:
        # Coefficients of very different sizes are what a distant origin looks like.
        sizes = np.log10(abs(rounded.coefficients[rounded.coefficients != 0]))
        spread = sizes.max(initial=0) - sizes.min(initial=0)
        self.context = decimal.Context(
            DIGITS + int(2 * spread), Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[]
        )
        divide, self.width = self.context.divide, width
        exact = [divide(c, p.denominator) for p in polynomials for c in p.numerators.values()]
        self.terms = replace(rounded, coefficients=np.array(exact, object))
        self.first = self.terms.partials
        again = self.first.values.partials
        self.second, self.second_of = again.values, self.first.of[again.of]
        self.left, self.right = self.first.by[again.of], again.by

    @cached_property
    def normal(self) -> NormalEquations:
        first = self.first
        return NormalEquations(
            first.of, first.by, self.terms.count, self.width, self.left, self.right
        )

    def factor(
        self, jacobian: Array, curvature: Array, shift: Decimal, held: Array
    ) -> Callable[[Array], Array] | None:
        """A solver for JᵀJ + C + shift·I in all the digits; None if it is not positive definite."""
        matrix = [{k: ONE if is_held else shift} for k, is_held in enumerate(held)]
        rows: dict[int, list[tuple[int, Decimal]]] = {}
        for row, column, value in zip(self.first.of.tolist(), self.first.by.tolist(), jacobian):
            if value:
                rows.setdefault(row, []).append((column, value))
        for entries in rows.values():
            for i, a in entries:
                checkpoint()
                for j, b in entries:
                    matrix[i][j] = matrix[i].get(j, ZERO) + a * b
        for i, j, value in zip(self.left.tolist(), self.right.tolist(), curvature):
            if value:
                matrix[i][j] = matrix[i].get(j, ZERO) + value
                matrix[j].setdefault(i, ZERO)
        return _eliminated(matrix)


def _eliminated(matrix: list[dict[int, Decimal]]) -> Callable[[Array], Array] | None:
    """LDLᵀ, taking the shortest row first."""
    queue, done = sorted((len(row), k) for k, row in enumerate(matrix)), {}
    while queue:
        length, k = heapq.heappop(queue)
        if k in done or length != len(row := matrix[k]):
            continue
        if not (pivot := row.pop(k)) > 0:
            return None
        shares = {i: value / pivot for i, value in row.items()}
        done[k] = pivot, shares
        for i, share in shares.items():
            checkpoint()
            other = matrix[i]
            del other[k]
            for j, value in row.items():
                other[j] = other.get(j, ZERO) - share * value
            heapq.heappush(queue, (len(other), i))

    def solve(right: Array) -> Array:
        values = right.tolist()
        for k, (_, shares) in done.items():
            for i, share in shares.items():
                values[i] -= share * values[k]
        for k, (pivot, shares) in reversed(done.items()):
            values[k] = values[k] / pivot - sum([share * values[i] for i, share in shares.items()])
        return np.array(values, object)

    return solve
