"""One row's terms, and their derivatives, for every row of a table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.polynomial import Polynomial
from polylsq.evaluation.groups import linearize_terms
from polylsq.fitting.rows import Row

_CHUNK = 1 << 14


def row_values(row: Row, point: Array, places: Array, columns: Sequence[Array]) -> Array:
    """By row and term. Where one is not defined it is NaN or infinite."""
    if row.is_polynomial and not places.strides[0]:
        return polynomial_values(
            [s.residual for s in row.summands], point[places[0]].tolist(), columns
        )
    return linearized(row, point[places], columns, is_sloped=False)[0]


def linearized(
    row: Row, unknowns: Array, columns: Sequence[Array], is_sloped: bool = True
) -> tuple[Array, Array]:
    """Values by row and term, and slopes by those and by the row's unknown."""
    by = range(unknowns.shape[1] * is_sloped)
    points = np.column_stack([unknowns, *columns]).astype(float)
    with np.errstate(all="ignore"):
        values, slopes = linearize_terms(row.tape, len(row.trees), points, by)
    return values, slopes.swapaxes(1, 2)


def polynomial_values(
    residuals: Sequence[Polynomial], point: list[float], columns: Sequence[Array]
) -> Array:
    """Expanded around a typical row, so that large offsets cancel exactly."""
    known = [column[np.isfinite(column)] for column in columns]
    middle = [np.partition(c, len(c) // 2)[len(c) // 2] if len(c) else np.int64(0) for c in known]
    terms = Terms.of([p.shifted([*point, *(m.item() for m in middle)]) for p in residuals])
    terms = terms.select(((terms.monomials < 0) | (terms.monomials >= len(point))).all(axis=1))
    values = np.empty((len(columns[0]), len(residuals)))
    for start in range(0, len(values), _CHUNK):
        offsets = np.array(
            [c[start : start + _CHUNK].astype(float) - float(m) for c, m in zip(columns, middle)]
        )
        values[start : start + _CHUNK] = terms(
            np.vstack([np.zeros((len(point), offsets.shape[1])), offsets])
        ).T
    return values
