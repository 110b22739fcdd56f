"""The normal matrix H = Gᵀ W⁻¹ W⁻ᵀ G of an interior-point step, block by block.

A block in which moment i has the matrix Aᵢ adds ⟨QᵀAᵢQ, QᵀAⱼQ⟩ to Hᵢⱼ. So H couples only the
moments of one block, and its pattern never changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse, positions_within
from polylsq.backends.cones import ROOT_TWO, Family, Matrices
from polylsq.relaxation.sdp import triangle

# Above this many rows, using the sparsity of each Aᵢ beats batched dense products.
_LARGE_BLOCK = 24
# Numbers per work array, so that a batch stays in the processor's cache.
_BATCH_NUMBERS = 60_000


class Part(Protocol):
    """Some cones' share of H."""

    moments: Array
    """For each cone, the moments in it, in increasing order; the last may repeat as padding."""

    def products(self) -> Array:
        """For each cone, its addition to H among its moments."""


def parts_of(family: Family, matrix: Sparse, operators: Array | None) -> Iterator[Part]:
    """Split a family into batches of cones with about equally many moments."""
    count, length = family.places.shape
    entries = matrix[family.places.ravel()].tocoo()
    cone, position = np.divmod(entries.row.astype(np.int64), length)
    keys, local = np.unique(cone * matrix.shape[1] + entries.col, return_inverse=True)
    widths = np.bincount(keys // matrix.shape[1], minlength=count)
    starts = np.cumsum(widths) - widths
    local, moments = local - starts[cone], keys % matrix.shape[1]
    first_entries = np.searchsorted(cone, np.arange(count + 1))
    large = isinstance(family, Matrices) and family.size > _LARGE_BLOCK
    by_width = np.argsort(-widths, kind="stable")[: np.count_nonzero(widths)]
    while len(by_width):
        width = widths[by_width[0]]
        most = 1 if large else max(1, _BATCH_NUMBERS // (width * max(2 * length, width)))
        chosen = by_width[:most]
        if len(chosen) * width * (length + width) > _BATCH_NUMBERS // 8:  # Else padding is cheap.
            chosen = chosen[widths[chosen] * 1.25 >= width]
        by_width = by_width[len(chosen) :]
        used = moments[
            starts[chosen, None] + np.minimum(np.arange(width), widths[chosen, None] - 1)
        ]
        lengths = first_entries[chosen + 1] - first_entries[chosen]
        mine = np.repeat(first_entries[chosen], lengths) + positions_within(lengths)
        if isinstance(family, Matrices) and large:
            yield _LargeBlock(
                family, chosen[0], used, position[mine], local[mine], entries.data[mine]
            )
            continue
        dense = np.zeros((len(chosen), length, width))
        dense[np.repeat(np.arange(len(chosen)), lengths), position[mine], local[mine]] = (
            entries.data[mine]
        )
        if operators is None:
            assert isinstance(family, Matrices)
            yield _SmallBlocks(family, chosen, used, dense)
        else:
            yield _Explicit(operators[1], chosen, used, dense)


class _Explicit:
    """Cones whose W⁻ᵀ is at hand as a matrix, which the product cone keeps up to date."""

    def __init__(self, scalings: Array, chosen: Array, moments: Array, dense: Array) -> None:
        self.scalings, self.chosen, self.moments, self.dense = scalings, chosen, moments, dense

    def products(self) -> Array:
        scaled = self.scalings[self.chosen] @ self.dense
        return scaled.swapaxes(1, 2).copy() @ scaled


class _SmallBlocks:
    """All QᵀAᵢQ of many small blocks by two batched products, then their inner products."""

    def __init__(self, family: Matrices, chosen: Array, moments: Array, dense: Array) -> None:
        self.family, self.chosen, self.moments = family, chosen, moments
        size = family.size
        rows, columns = triangle(size)
        self.flat = rows * size + columns
        self.weights = np.where(rows == columns, 1.0, 2.0)[:, None]
        full = np.zeros((len(chosen), size, size, dense.shape[2]))
        full[:, rows, columns] = full[:, columns, rows] = dense / np.sqrt(self.weights)
        self.full = full.reshape(len(chosen), size, -1)

    def products(self) -> Array:
        left, size = self.family.qt[self.chosen], self.family.size
        half = (left @ self.full).reshape(len(left), size, size, -1)
        scaled = (left[:, None] @ half).reshape(len(left), size * size, -1).take(self.flat, axis=1)
        return scaled.swapaxes(1, 2) @ (scaled * self.weights)


class _LargeBlock:
    """Hᵢⱼ = ⟨Aᵢ, P Aⱼ P⟩ with P = QQᵀ, where P Aⱼ P is a sum of one outer product per nonzero."""

    def __init__(
        self, family: Matrices, block: int, moments: Array, places: Array, local: Array, data: Array
    ) -> None:
        self.family, self.block, self.moments = family, block, moments
        size, width = family.size, moments.shape[1]
        rows, columns = (index[places] for index in triangle(size))
        # Aⱼ = Uⱼ + Uⱼᵀ for these upper triangles, so Hᵢⱼ = 2⟨Aᵢ, P Uⱼ P⟩.
        upper = data / np.where(rows == columns, 2.0, ROOT_TWO)
        flat = np.concatenate([rows * size + columns, columns * size + rows])
        self.gather = scipy.sparse.csr_array(
            (2 * np.tile(upper, 2), (np.tile(local, 2), flat)), (width, size * size)
        )
        counts, by_moment = np.bincount(local), np.argsort(local, kind="stable")
        starts, by_count = np.cumsum(counts) - counts, np.argsort(counts, kind="stable")
        step = max(8, 2 * _BATCH_NUMBERS // size**2)
        self.batches = []
        for chosen in np.split(by_count, range(step, width, step)):
            offsets = np.arange(max(2, counts[chosen].max()))
            real = offsets < counts[chosen, None]
            mine = by_moment[starts[chosen, None] + offsets * real]
            self.batches.append(
                (chosen, rows[mine], columns[mine], (upper[mine] * real)[:, :, None])
            )

    def products(self) -> Array:
        p = self.family.q[self.block] @ self.family.qt[self.block]
        result = np.empty((self.gather.shape[0],) * 2)
        for chosen, rows, columns, values in self.batches:
            images = p[rows].swapaxes(1, 2) @ (p[columns] * values)
            result[chosen] = (self.gather @ images.reshape(len(chosen), -1).T).T
        return result[None]
