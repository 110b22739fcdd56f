"""Array types and the few array idioms that several packages share."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from polylsq.deadline import checkpoint
from polylsq.functions.intervals import EPSILON as EPSILON
from polylsq.functions.intervals import Array as Array

Sparse = Any
"""A SciPy sparse array."""
_QUICK_COLUMNS = 20
"""So many are made orthogonal long before a time limit could matter."""


def starts_of(counts: Array) -> Array:
    """Where each of consecutive runs of these lengths starts, followed by their total."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def positions_within(counts: Array) -> Array:
    """0, 1, … within each of consecutive runs of these lengths."""
    starts = starts_of(counts)
    return np.arange(starts[-1]) - np.repeat(starts[:-1], counts)


def monomial_table(monomials: Sequence[tuple[int, ...]], width: int | None = None) -> Array:
    """One row per monomial: its variables in order, padded on the left with -1."""
    degrees = np.fromiter(map(len, monomials), np.int64, len(monomials))
    if width is None:
        width = max(1, int(degrees.max(initial=0)))
    table = np.full((len(monomials), width), -1, np.int32)
    table[np.arange(width) >= width - degrees[:, None]] = np.fromiter(
        chain.from_iterable(monomials), np.int32
    )
    return table


def monomial_of(row: Array) -> tuple[int, ...]:
    """The monomial in one row of a `monomial_table`."""
    return tuple(variable for variable in row.tolist() if variable >= 0)


def monomial_values(table: Array, points: Array) -> Array:
    """Each monomial of the table at each point. Variables run along the first axis."""
    padded = np.concatenate([points, np.ones((1, *points.shape[1:]))])  # Index -1 reads 1.
    values = padded[table[:, -1]]
    for column in table.T[:-1]:
        values *= padded[column]
    return values


def monomial_degrees(table: Array) -> Array:
    return np.count_nonzero(table >= 0, axis=1)


def pure_powers(table: Array) -> Array:
    """Which monomials are a positive power of one variable."""
    last = table[:, -1:]
    return ((table == last) | (table < 0)).all(axis=1) & (last[:, 0] >= 0)


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The distinct rows of a `monomial_table` in graded order, and each row's place among them."""
    radix = int(table.max(initial=0)) + 2
    keys, span = monomial_degrees(table).astype(np.int64), table.shape[1] + 1
    for column in table.T[::-1]:
        checkpoint()
        if span * radix >= 2**63:
            ranks, keys = np.unique(keys, return_inverse=True)
            span = len(ranks)
        keys = keys * radix + (column + 1)
        span *= radix
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return table[first], places


def power_of_two(values: Array) -> Array:
    """The nearest powers of two, by which scaling is exact; 1 for what is 0 or not finite."""
    usable = np.isfinite(values) & (values > 0)
    return np.exp2(np.round(np.log2(np.where(usable, values, 1.0))))


def norms(vectors: Array) -> Array:
    """Along the last axis, even where the squares would overflow or underflow."""
    lengths = np.sqrt(np.einsum("...n,...n->...", vectors, vectors))
    if ((lengths > 1e-140) & (lengths < 1e140)).all():
        return lengths
    units = abs(vectors).max(axis=-1, keepdims=True, initial=1e-300)
    return units[..., 0] * np.linalg.norm(vectors / units, axis=-1)


def orthonormalized(columns: Array) -> tuple[Array, Array]:
    """Q and R with Q = Rᵀ·columns, by Gram and Schmidt's method done twice. Arrays are by batch,
    column and row. A dependent column becomes 0."""
    basis, (batch, count, _) = columns.copy(), columns.shape
    axes, before = np.zeros((batch, 1, 1)) + np.eye(count), norms(columns)
    for j in range(count):
        if j > _QUICK_COLUMNS:
            checkpoint()
        for _ in range(2 if j else 0):
            shares = basis[:, :j] @ basis[:, j, :, None]
            basis[:, j] -= (shares.swapaxes(1, 2) @ basis[:, :j])[:, 0]
            axes[..., j] -= (axes[..., :j] @ shares)[..., 0]
        length = norms(basis[:, j]) if j else before[:, 0]
        factor = np.where(length > 1e-12 * before[:, j] + 1e-300, 1 / length, 0.0)[:, None]
        basis[:, j] *= factor
        axes[..., j] *= factor
    return basis, axes
