"""Factorizations of the normal matrix, alone or bordered by equalities.

Each is given the positions of the lower triangle's entries once, analyses that pattern, and then
factors it for new values. All add a small multiple of the diagonal, because pruning can leave
dependent moments; iterative refinement removes its effect.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import scipy.linalg.lapack
import scipy.sparse
import scipy.sparse.linalg
from cvxopt import amd, cholmod, matrix, sparse, spmatrix

from polylsq.algebra.arrays import Array, Sparse, power_of_two
from polylsq.deadline import checkpoint

Solve = Callable[[Array], Array]

_SHIFTS = (2e-15, 1e-13, 1e-11, 1e-9, 1e-6)
_DENSE_SIZE = 150
_DENSE_SHARE = 0.2
_SHORT_COLUMN = 150
_STEPS_PER_SECOND = 1e10


class Factorizer(Protocol):
    slots: Array
    """Where in the array of values each given entry is added."""
    length: int
    diagonal: Array
    vacant: float
    """The diagonal entry for a moment that is in no cone."""

    def factor(self, values: Array) -> Solve:
        """Raises ArithmeticError if the matrix is not positive definite."""


def factorizer(rows: Array, columns: Array, size: int, equalities: Sparse) -> Factorizer:
    """The fastest method for this pattern."""
    if equalities.shape[0]:
        return _Bordered(rows, columns, size, equalities)
    return cholesky(rows, columns, size)


def cholesky(rows: Array, columns: Array, size: int) -> Factorizer:
    """Dense or sparse Cholesky, whichever is faster for this pattern."""
    if size <= _DENSE_SIZE or len(rows) > _DENSE_SHARE * size * size:
        return _Dense(rows, columns, size)
    return _Cholmod(rows, columns, size)


def is_quick(rows: Array, columns: Array, size: int, seconds: float) -> bool:
    """Whether Cholesky takes at most this long. Eliminating a column of k entries takes k² steps,
    and adds them to the column of the first."""
    work = seconds * _STEPS_PER_SECOND
    if size**3 / 3 <= work:
        return True
    # In the given order, fill stays to the right of each row's first entry.
    starts = np.arange(size)
    np.minimum.at(starts, np.maximum(rows, columns), np.minimum(rows, columns))
    if ((np.bincount(starts, minlength=size).cumsum() - np.arange(size)) ** 2.0).sum() <= work:
        return True
    pattern = _Pattern(rows, columns, size)
    rank = np.argsort(np.ravel(amd.order(pattern.as_cvxopt())))
    first, second = np.sort([rank[pattern.rows], rank[pattern.columns]], axis=0)
    ordered = scipy.sparse.csr_array((np.ones(len(first)), (first, second)), (size, size))
    inherited: dict[int, set[int]] = {}
    for k, (start, end) in enumerate(pairwise(ordered.indptr.tolist())):
        checkpoint()
        column = inherited.pop(k, set())
        column.update(ordered.indices[start:end].tolist())
        column.discard(k)
        if (work := work - len(column) ** 2) < 0:
            return False
        if column and (other := inherited.setdefault(min(column), column)) is not column:
            other |= column
    return True


def factor_shifted(method: Factorizer, contributions: Array) -> Solve:
    """Add up the contributions and factor, with the least shift that succeeds."""
    values = np.bincount(method.slots, contributions, method.length).astype(float, copy=False)
    diagonal = values[method.diagonal]
    if not np.isfinite(diagonal).all():
        raise ArithmeticError("the normal matrix overflowed")
    for shift in _SHIFTS:
        values[method.diagonal] = diagonal * (1 + shift) + (diagonal == 0) * method.vacant
        try:
            return method.factor(values)
        except ArithmeticError:
            continue
    raise ArithmeticError("the normal matrix is not positive definite")


class _Dense:
    vacant = 1.0

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.size, self.length = size, size * size
        self.slots, self.diagonal = rows * size + columns, np.arange(size) * (size + 1)

    def factor(self, values: Array) -> Solve:
        upper, failed = scipy.linalg.lapack.dpotrf(values.reshape(self.size, -1).T, clean=False)
        if failed:
            raise ArithmeticError
        return lambda right: scipy.linalg.lapack.dpotrs(upper, right)[0]


class _Pattern:
    """A lower triangle in compressed-column order, with all of its diagonal."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        keys = np.concatenate([np.arange(size) * (size + 1), columns * size + rows])
        keys, slots = np.unique(keys, return_inverse=True)
        self.size, self.length = size, len(keys)
        self.diagonal, self.slots = slots[:size], slots[size:]
        self.columns, self.rows = np.divmod(keys, size)

    def as_cvxopt(self) -> Any:
        """CVXOPT takes time quadratic in a column's length to build one, so it is stacked from
        strips of rows."""
        count = math.ceil((np.bincount(self.columns) ** 2.0).sum() / self.length / _SHORT_COLUMN)
        ends = np.unique(np.linspace(0, self.size, count + 1).astype(int)).tolist()
        strips = []
        for first, last in pairwise(ends):
            own = (first <= self.rows) & (self.rows < last)
            places = matrix(self.rows[own] - first), matrix(self.columns[own])
            strips.append(spmatrix(1.0, *places, (last - first, self.size)))
        return sparse(strips)


class _Cholmod(_Pattern):
    vacant = 1.0

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        super().__init__(rows, columns, size)
        self.matrix = self.as_cvxopt()
        self.factors = cholmod.symbolic(self.matrix)

    def factor(self, values: Array) -> Solve:
        self.matrix.V = matrix(values)
        cholmod.numeric(self.matrix, self.factors)

        def solve(right: Array) -> Array:
            unknown = matrix(right)
            cholmod.solve(self.factors, unknown)
            return np.frombuffer(unknown)

        return solve


class _Bordered(_Pattern):
    """[[H, Aᵀ], [A, 0]] by pivoted LU, with a small negative corner for dependent equalities."""

    vacant = 0.0

    def __init__(self, rows: Array, columns: Array, size: int, equalities: Sparse) -> None:
        super().__init__(rows, columns, size)
        border, total = equalities.tocoo(), size + equalities.shape[0]
        self.strict = np.flatnonzero(self.rows != self.columns)
        self.border, every = np.tile(border.data, 2), np.arange(total)
        self.i = np.concatenate(
            [self.rows, self.columns[self.strict], size + border.row, border.col, every]
        )
        self.j = np.concatenate(
            [self.columns, self.rows[self.strict], border.col, size + border.row, every]
        )
        self.total, self.magnitudes = total, abs(equalities)
        self.dense = total <= 2 * _DENSE_SIZE or len(self.i) > _DENSE_SHARE / 8 * total**2

    def factor(self, values: Array) -> Solve:
        diagonal = values[self.diagonal]
        # A moment that is only in equalities takes the size that is typical of the others.
        typical = np.exp(np.log(diagonal[diagonal > 0]).mean()) if diagonal.any() else 1.0
        columns = 1 / np.sqrt(np.where(diagonal > 0, diagonal, typical))
        scales = np.concatenate([columns, 1 / power_of_two(self.magnitudes @ columns)])
        data = np.concatenate([values, values[self.strict], self.border, np.zeros(self.total)])
        data *= scales[self.i] * scales[self.j]
        data[-self.total :] = np.where(np.arange(self.total) < self.size, 1e-15, -1e-15)
        whole = scipy.sparse.coo_array((data, (self.i, self.j)), (self.total, self.total))
        if self.dense:
            lu, pivots, failed = scipy.linalg.lapack.dgetrf(whole.toarray().T, overwrite_a=True)
            if failed:
                raise ArithmeticError
            return lambda right: scales * scipy.linalg.lapack.dgetrs(lu, pivots, scales * right)[0]
        try:
            factors = scipy.sparse.linalg.splu(whole.tocsc(), diag_pivot_thresh=0.1)
        except RuntimeError as error:
            raise ArithmeticError from error
        return lambda right: scales * factors.solve(scales * right)
