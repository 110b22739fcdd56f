"""Roots of problems whose data are themselves rounded.

Exact data from a model leave a root. The same data stored as doubles leave a minimum near 1e-32
that no one means, and that no doubles can reach. Such a minimizer counts as a root, if one short
step brings each row within its own last places of 0. A row's rounding excuses that row alone.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from polylsq.algebra.arrays import Array, Sparse
from polylsq.algebra.numbers import decimal_digits

LONGEST_MOVE = 1e-12
"""Far from the origin the coefficients' last places could hide a residual of any size. So a row is
allowed no more than moving each unknown by this much would change it."""

_LONGEST_STEP = 1e6  # In allowances. Its square is below rounding, so the rows stay linear.


class Linearized(NamedTuple):
    values: Array
    jacobian: Array | Sparse
    allowances: Array
    """How far from 0 rounding can put each row."""


def holds_a_double(numbers: Iterable[Fraction]) -> bool:
    return any(15 <= (decimal_digits(number) or 0) <= 17 for number in numbers)


def is_explained(rows: Linearized | None) -> bool:
    if rows is None:
        return False
    units = 1 / (rows.allowances + 1e-300)
    if abs(values := rows.values * units).max(initial=0) <= 1:
        return True
    matrix = scipy.sparse.diags_array(units) @ scipy.sparse.csr_array(rows.jacobian)
    matrix = matrix @ scipy.sparse.diags_array(
        1 / (abs(matrix).max(axis=0).toarray().ravel() + 1e-300)
    )
    if not (np.isfinite(matrix.data).all() and abs(values).max() < _LONGEST_STEP):
        return False
    step = scipy.sparse.linalg.lsmr(matrix, values, atol=1e-12, btol=1e-12, maxiter=300)[0]
    return bool(abs(step).max() < _LONGEST_STEP and abs(values - matrix @ step).max() <= 1)
