"""Systems (JᵀJ + C + shift·I)d = b in which J and C keep their patterns, analysed once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from polylsq.algebra.arrays import Array, positions_within, starts_of
from polylsq.backends.factors import Factorizer, Solve, cholesky, is_quick
from polylsq.deadline import checkpoint
from polylsq.points.tuning import LONGEST_FACTORING

_MOST_PAIRS = 8_000_000
_LARGEST_DENSE_PRODUCT = 1e10
_CONJUGATE_STEPS = 300


class NormalEquations:
    """Entry k of J is in row `of[k]` and column `by[k]`; entry k of C at `left[k]`, `right[k]`."""

    def __init__(
        self, of: Array, by: Array, height: int, width: int, left: Array, right: Array
    ) -> None:
        self.of, self.by, self.left, self.right = of, by, left, right
        self.shape, lengths = (height, width), np.bincount(of, minlength=height)
        pairs = int((lengths * (lengths + 1) // 2).sum())
        self.method: Factorizer | None = None
        self.dense = pairs > width**2 and (height + width) * width**2 < _LARGEST_DENSE_PRODUCT
        if not self.dense and pairs <= _MOST_PAIRS:
            order, counts = np.lexsort((by, of)), positions_within(lengths) + 1
            heads = np.repeat(starts_of(lengths)[:-1], lengths)
            self.first = np.repeat(order, counts)
            self.second = order[np.repeat(heads, counts) + positions_within(counts)]
            self.lower = left >= right
            rows = np.concatenate([by[self.first], left[self.lower]]).astype(np.int64)
            columns = np.concatenate([by[self.second], right[self.lower]]).astype(np.int64)
            if is_quick(rows, columns, width, LONGEST_FACTORING):
                self.method = cholesky(rows, columns, width)

    @property
    def is_direct(self) -> bool:
        """Whether `factor` factors, and so tells whether the matrix is positive definite."""
        return self.dense or self.method is not None

    def factor(self, jacobian: Array, curvature: Array, shift: float | Array) -> Solve | None:
        """A solver, valid until the next call; None if the matrix is not positive definite."""
        checkpoint()
        if not (np.isfinite(jacobian).all() and np.isfinite(curvature).all()):
            return None
        if self.method is None:
            return (self._dense if self.dense else self._iterative)(jacobian, curvature, shift)
        entries = np.append(jacobian[self.first] * jacobian[self.second], curvature[self.lower])
        values = np.bincount(self.method.slots, entries, self.method.length).astype(float)
        values[self.method.diagonal] += shift
        try:
            return self.method.factor(values)
        except ArithmeticError:
            return None

    def _dense(self, jacobian: Array, curvature: Array, shift: float | Array) -> Solve | None:
        matrix = np.zeros(self.shape)
        matrix[self.of, self.by] = jacobian
        matrix = matrix.T @ matrix
        np.add.at(matrix, (self.left, self.right), curvature)
        matrix[np.diag_indices(len(matrix))] += shift
        upper, failed = scipy.linalg.lapack.dpotrf(matrix, clean=False)
        return None if failed else lambda right: scipy.linalg.lapack.dpotrs(upper, right)[0]

    def _iterative(self, jacobian: Array, curvature: Array, shift: float | Array) -> Solve:
        square = (self.shape[1],) * 2
        tall = scipy.sparse.csr_array((jacobian, (self.of, self.by)), self.shape)
        rest = scipy.sparse.csr_array((curvature, (self.left, self.right)), square)

        def times(vector: Array) -> Array:
            checkpoint()
            return tall.T @ (tall @ vector) + rest @ vector + shift * vector

        operator: Callable[..., Array] = scipy.sparse.linalg.LinearOperator(
            square, times, dtype=float
        )
        return lambda right: scipy.sparse.linalg.cg(
            operator, right, rtol=1e-10, maxiter=_CONJUGATE_STEPS
        )[0]
