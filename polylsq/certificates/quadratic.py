"""A checked lower bound on a large sparse quadratic, by one Cholesky factorization.

c + 2gᵀu + uᵀAu ≥ c − s for all u exactly when M = [[A, g], [gᵀ, s]] ⪰ 0. If floating-point
Cholesky of M − Δ ends with a factor F, then M − Δ = FFᵀ + E with |E| ≤ (k + 1)·ε·|F||F|ᵀ in a row
where F has k entries. So M ⪰ 0 if the diagonal Δ exceeds, row by row, the sums of that and of the
errors in M's own entries. The same F, rounded to integers, lets the checker repeat the argument
exactly.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse
from cvxopt import cholmod, matrix, spmatrix

from polylsq.algebra.arrays import EPSILON, Array, Sparse, power_of_two
from polylsq.backends.factors import is_quick
from polylsq.certificates.certificate import Node
from polylsq.deadline import GRACE

_FIRST_SHIFT = 1e-13
_BITS = 56


class Factored(NamedTuple):
    """scales·M·scales − FFᵀ is diagonally dominant. M's last line is the constant's."""

    drop: float
    """The s above."""
    scales: Array
    factor: Sparse

    @property
    def seconds(self) -> float:
        """About how long the exact check takes."""
        return 2e-7 * float((np.diff(self.factor.indptr) ** 2.0).sum()) + 2e-6 * int(
            self.factor.nnz
        )

    def written(self, variables: list[int]) -> Node:
        """The keys of a leaf that hold the factor. Line k belongs to `variables[k]`."""
        lines = np.append(variables, -1)
        entries = [round(value) for value in np.ldexp(self.factor.data, _BITS).tolist()]
        pairs = [[k, n] for k, n in zip(lines[self.factor.indices].tolist(), entries)]
        ends = self.factor.indptr.tolist()
        bits = (np.log2(self.scales).round().astype(int) + _BITS).tolist()
        return {
            "bits": [[k, n] for k, n in zip(lines.tolist(), bits)],
            "columns": [pairs[first:last] for first, last in pairwise(ends)],
        }


def least_drop(entries: Sparse, errors: Sparse, slack: float) -> Factored | None:
    """How far at most a quadratic falls below its constant term, with `slack` to spare.

    `entries` is M with a corner of 0, and `errors` bounds the error in each entry.
    """
    size, diagonal = entries.shape[0], entries.diagonal()
    if not (diagonal[:-1] > 0).all() or not np.isfinite(entries.data).all():
        return None
    lower = (
        scipy.sparse.tril(entries + scipy.sparse.eye_array(size), format="csc")
        .sorted_indices()
        .tocoo()
    )
    rows, columns = lower.row.astype(np.int64), lower.col.astype(np.int64)
    if not is_quick(rows, columns, size, GRACE):
        return None
    values = np.where(rows == columns, diagonal[rows], lower.data)
    whole = spmatrix(1.0, matrix(rows), matrix(columns), (size, size))
    scales, border = 1 / power_of_two(np.sqrt(diagonal)), rows == size - 1

    def factored(numbers: Array, shift: Array) -> object:
        scaled = numbers * scales[rows] * scales[columns]
        whole.V = matrix(scaled - shift[rows] * (rows == columns))
        factors = cholmod.symbolic(whole)
        cholmod.numeric(whole, factors)
        return factors

    try:
        slope = np.bincount(columns[border], values[border], size) * scales
        solved, shift = matrix(slope), np.full(size, _FIRST_SHIFT)
        cholmod.solve(factored(np.where(border, columns == size - 1, values), shift), solved)
        values[-1] = drop = float(slope @ np.ravel(solved)) * 1.05 + slack
        scales[-1] = 1 / power_of_two(np.sqrt(values[-1:]))[0]
        own = scales * (errors @ scales) * (1 + 1e-9)
        shift += 2 * own
        for _ in range(2):  # The first factor tells how large a shift its own rounding needs.
            factor = _factor_of(factored(values, shift), size)
            sums = abs(factor) @ (abs(factor).T @ np.ones(size))
            needed = own + EPSILON * ((np.bincount(factor.indices, minlength=size) + 2) * sums + 4)
            if (needed <= shift).all():
                return Factored(drop, scales, factor)
            shift = np.maximum(shift, 1.5 * needed)
    except ArithmeticError:
        pass
    return None


def _factor_of(factors: object, size: int) -> Sparse:
    """F with its rows in the original order."""
    order = matrix(np.arange(size, dtype=float))
    cholmod.solve(factors, order, sys=7)
    pointers, rows, values = (np.ravel(part) for part in cholmod.getfactor(factors).CCS)
    factor = scipy.sparse.csc_array(
        (values, np.ravel(order).astype(int)[rows], pointers), (size,) * 2
    )
    factor.eliminate_zeros()
    return factor
