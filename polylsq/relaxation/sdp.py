"""A conic program as plain arrays: what a relaxation hands to a solver."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse, positions_within, power_of_two, starts_of


@cache
def triangle(size: int) -> tuple[Array, Array]:
    """Rows and columns of an upper triangle, column by column: the order of a block's entries."""
    columns, rows = np.tril_indices(size)
    return rows, columns


@cache
def square(size: int) -> Array:
    """For each place of a symmetric matrix, its position in the `triangle`."""
    rows, columns = triangle(size)
    places = np.empty((size, size), np.int64)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def runs(sizes: Array, lengths: Array, first: int) -> Iterator[tuple[int, Array]]:
    """Each distinct size, with a table of the consecutive positions that its items occupy."""
    starts = first + starts_of(lengths)
    for size, place, count in zip(*np.unique(sizes, return_index=True, return_counts=True)):
        yield int(size), np.arange(starts[place], starts[place + count]).reshape(count, -1)


@dataclass(frozen=True)
class Sdp:
    """Minimize cost·y, with y[0] = 1, such that the rows of matrix·y lie in cones.

    First come `equalities` rows that must be zero, then second-order cones (t, w), then the upper
    triangles of positive semidefinite blocks. Cones and blocks are sorted by size.
    """

    cost: Array
    cost_error: Array
    """A bound on the rounding error in each cost."""
    matrix: Sparse
    equalities: int
    cone_sizes: Array
    block_sizes: Array

    @property
    def moments(self) -> int:
        return len(self.cost) - 1

    @property
    def first_block_row(self) -> int:
        return self.equalities + int(self.cone_sizes.sum())

    @cached_property
    def cones(self) -> list[tuple[int, Array]]:
        """Each size of cone, with the rows of all such cones."""
        return list(runs(self.cone_sizes, self.cone_sizes, self.equalities))

    @cached_property
    def blocks(self) -> list[tuple[int, Array]]:
        """Each size of block, with the rows of all such blocks."""
        lengths = self.block_sizes * (self.block_sizes + 1) // 2
        return list(runs(self.block_sizes, lengths, self.first_block_row))

    @cached_property
    def lines(self) -> tuple[Array, Array]:
        """The two lines that cross at each block entry, numbered through all blocks."""
        heights = positions_within(self.block_sizes) + 1
        second = np.repeat(np.arange(len(heights)), heights)
        return second - np.repeat(heights - 1, heights) + positions_within(heights), second

    @cached_property
    def weights(self) -> Array:
        """How often each row occurs in its cone: twice for an entry off the diagonal."""
        first, second = self.lines
        return np.concatenate([np.ones(self.first_block_row), np.where(first == second, 1.0, 2.0)])


@dataclass(frozen=True)
class Balance:
    """Powers of two that bring an SDP's numbers near 1, so that scaling by them is exact."""

    moments: Array
    rows: Array
    objective: float

    @staticmethod
    def of(sdp: Sdp, moment_scales: Array, objective: float) -> Balance:
        """Scale each equality and cone by its size, and each block by a diagonal congruence."""
        sizes = abs(sdp.matrix) @ moment_scales
        rows = 1 / power_of_two(sizes)
        for _, places in sdp.cones:
            rows[places] = 1 / power_of_two(sizes[places].max(axis=1, keepdims=True))
        first, second = sdp.lines
        factors = 1 / power_of_two(np.sqrt(sizes[sdp.first_block_row :][first == second]))
        rows[sdp.first_block_row :] = factors[first] * factors[second]
        return Balance(moment_scales, rows, objective)

    def apply(self, sdp: Sdp) -> Sdp:
        old = sdp.matrix
        data = old.data * self.moments[old.indices] * np.repeat(self.rows, np.diff(old.indptr))
        return replace(
            sdp,
            cost=sdp.cost * self.moments / self.objective,
            cost_error=sdp.cost_error * self.moments / self.objective,
            matrix=scipy.sparse.csr_array((data, old.indices, old.indptr), old.shape),
        )
