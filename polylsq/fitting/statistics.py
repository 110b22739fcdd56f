"""What a fit reports beside its minimum: each row's residual, and standard errors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.modeling.problem import Problem

_CHUNK = 1 << 14


def row_residuals(
    residuals: Sequence[Polynomial], point: list[float], columns: Sequence[Array]
) -> Array:
    """The residuals at each row, expanded around a typical row so that large offsets cancel
    exactly."""
    middle = [np.partition(column, len(column) // 2)[len(column) // 2] for column in columns]
    terms = Terms.of(
        [residual.shifted([*point, *(m.item() for m in middle)]) for residual in residuals]
    )
    terms = terms.select(((terms.monomials < 0) | (terms.monomials >= len(point))).all(axis=1))
    values = np.empty((len(columns[0]), len(residuals)))
    for start in range(0, len(values), _CHUNK):
        offsets = np.array(
            [c[start : start + _CHUNK].astype(float) - float(m) for c, m in zip(columns, middle)]
        )
        values[start : start + _CHUNK] = terms(
            np.vstack([np.zeros((len(point), offsets.shape[1])), offsets])
        ).T
    return values[:, 0] if len(residuals) == 1 else values


def standard_errors(
    problem: Problem, point: list[float], squares: float, observations: int
) -> Array:
    """The square roots of the diagonal of s²(JᵀWJ)⁻¹, with s² = squares/(observations − unknowns).

    They are infinite for an unknown that the data does not determine, and NaN with too few rows.
    """
    size = len(point)
    if observations <= size:
        return np.full(size, math.nan)
    jacobian = np.zeros((max(size, len(problem.summands)), size))
    for row, summand in zip(jacobian, problem.summands):
        root = math.sqrt(to_float(summand.weight))
        row[:] = [root * to_float(summand.residual.derivative(k)(point)) for k in range(size)]
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    seen = singular > 1e-14 * singular[0]
    spread = np.linalg.norm(directions[seen] / singular[seen, None], axis=0) / norms
    undetermined = abs(directions[~seen]).max(axis=0, initial=0) > 1e-7
    return np.where(undetermined, math.inf, spread * math.sqrt(squares / (observations - size)))
