"""The exact Gram matrix of a residual's coefficients over many rows.

Row r's residual is c(r)·m, for the monomials m in the unknowns, so the sum of squares is mᵀGm with
G = Σ w(r)·c(r)c(r)ᵀ. In floating point G would square the condition number. So it is summed in
integers: each is cut into 16-bit limbs, whose products a floating-point matrix product adds
exactly.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array, starts_of
from polylsq.algebra.elimination import triangular_squares
from polylsq.algebra.polynomial import Monomial, Polynomial, graded
from polylsq.size_limits import enforce

_CHUNK = 1 << 14


class Column(NamedTuple):
    """A column of numbers, each exactly an integer over `denominator`."""

    values: Array
    denominator: int
    binary: bool

    @staticmethod
    def of(values: Array) -> Column:
        """Decimals of up to 15 digits are taken as typed, and longer ones as the floats they
        are."""
        if values.dtype.kind in "iu":
            return Column(values, 1, False)
        largest = float(abs(values).max())
        for places in range(23):
            if largest * 10**places >= 1e15:
                break
            # The sample spares most passes over a long column.
            if all(
                (np.round(v * 10.0**places) / 10.0**places == v).all()
                for v in (values[:64], values)
            ):
                return Column(values, 10**places, False)
        return Column(values, 1 << max(0, 53 - int(np.frexp(values)[1].min())), True)

    def integers(self, rows: slice) -> Array:
        values = self.values[rows]
        if values.dtype.kind in "iu":
            return values.astype(object)
        if not self.binary:
            return np.round(values * float(self.denominator)).astype(np.int64).astype(object)
        mantissas, exponents = np.frexp(values)
        shifts = exponents + (self.denominator.bit_length() - 54)
        return (mantissas * 2.0**53).astype(np.int64).astype(object) << shifts.astype(object)


def _limbs(columns: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Integers as columns of limbs, with each limb's place value and where each integer starts."""
    parts = []
    for column in columns:
        length = 2 * (max(column.max(), -column.min()).bit_length() // 16 + 1)
        raw = b"".join([value.to_bytes(length, "little", signed=True) for value in column])
        limbs = np.frombuffer(raw, "<u2").reshape(len(column), -1).astype(float)
        limbs[:, -1] -= 65536 * (limbs[:, -1] >= 32768)
        parts.append(limbs)
    places = np.array([1 << 16 * k for part in parts for k in range(part.shape[1])], object)
    return np.hstack(parts), places, starts_of([part.shape[1] for part in parts])[:-1]


def compressed_rows(
    residual: Polynomial, unknowns: int, columns: Sequence[Column], weights: Column | None
) -> list[tuple[Fraction, Polynomial]]:
    """Σ weight·residual² over the rows, as at most one square per monomial in the unknowns.

    The residual's variables are the unknowns, and then the columns.
    """
    recipes: dict[Monomial, list[tuple[Fraction, list[int]]]] = defaultdict(list)
    for monomial, value in residual.items():
        factors = [v - unknowns for v in monomial if v >= unknowns]
        scale = math.prod(columns[k].denominator for k in factors)
        recipes[tuple(v for v in monomial if v < unknowns)].append((value / scale, factors))
    monomials, count = sorted(recipes, key=graded, reverse=True), len(columns[0].values)
    enforce("terms", len(monomials) ** 3 // 6, "compressing this many monomials")
    denominators = [math.lcm(*(value.denominator for value, _ in recipes[m])) for m in monomials]
    gram = np.zeros((len(monomials),) * 2, object)
    for start in range(0, count if monomials else 0, _CHUNK):
        rows = slice(start, min(start + _CHUNK, count))
        data, zeros = (
            [column.integers(rows) for column in columns],
            np.zeros(rows.stop - start, object),
        )
        coefficients = [
            sum(
                (
                    math.prod((data[k] for k in factors), start=int(value * below))
                    for value, factors in recipes[m]
                ),
                zeros,
            )
            for m, below in zip(monomials, denominators)
        ]
        left = right = _limbs(coefficients)
        if weights is not None:
            factors_by_row = weights.integers(rows)
            left = _limbs([column * factors_by_row for column in coefficients])
        products = (left[0].T @ right[0]).astype(np.int64).astype(object) * right[1]
        gram += np.add.reduceat(
            np.add.reduceat(products, right[2], axis=1) * left[1][:, None], left[2]
        )
    # The factors are in scaled monomials m/denominator, which keeps the elimination's integers
    # short.
    squares = triangular_squares(monomials, gram.tolist(), weights.denominator if weights else 1)
    scales = dict(zip(monomials, denominators))
    result = []
    for weight, row in squares:
        lead = scales[row.leading_monomial()]
        result.append(
            (weight / lead**2, Polynomial.of({m: v * lead / scales[m] for m, v in row.items()}))
        )
    return result
