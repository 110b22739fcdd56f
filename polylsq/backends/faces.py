"""The face of the cone in which the Gram matrices of a tight relaxation lie.

If moments y are optimal, each Gram matrix Z is orthogonal to its block S(y). So Z = VWVᵀ, where the
columns of V span the null space of S. Pivoted Cholesky of S gives a sparse V: each line that is
no pivot, less a combination of the pivots.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse, starts_of
from polylsq.deadline import checkpoint
from polylsq.relaxation.sdp import Sdp, square, triangle

_NEGLIGIBLE = 1e-9
_HIGHEST_RANK = 8
# A free multiplier should move more easily than the entries beside it.
_FREE_SCALE = 10.0


def _null_space(sdp: Sdp, moments: Array) -> tuple[Array, Array, Array]:
    """Which lines are pivots, and for each line the lines and coefficients of its column of V."""
    count, values = int(sdp.block_sizes.sum()), sdp.matrix @ moments
    gross = abs(sdp.matrix) @ np.maximum(abs(moments), 1)
    pivots, first_line = np.zeros(count, bool), 0
    lines = np.repeat(np.arange(count)[:, None], _HIGHEST_RANK + 1, axis=1)
    shares = np.eye(1, _HIGHEST_RANK + 1).repeat(count, axis=0)
    for size, rows in sdp.blocks:
        block, each, line = values[rows[:, square(size)]], np.arange(len(rows)), np.arange(size)
        own = first_line + size * each[:, None] + line
        limits = _NEGLIGIBLE * gross[rows[:, square(size)[line, line]]]
        constant = abs(sdp.matrix[rows[:, 0]][:, 1:]).sum(axis=1) == 0
        for rank in range(1, _HIGHEST_RANK + 1):
            diagonal = block[:, line, line] * (block[:, line, line] > limits)
            # A constant line if there is one, and otherwise the first that is among the largest.
            large = diagonal >= 0.5 * diagonal.max(axis=1, keepdims=True)
            best = np.where(constant & (diagonal[:, 0] > 0), 0, large.argmax(axis=1))
            if not (used := diagonal[each, best] > 0).any():
                break
            factors = (
                block[each, best] * used[:, None] / np.where(used, diagonal[each, best], 1)[:, None]
            )
            factors[abs(factors) < _NEGLIGIBLE] = 0
            block = block - factors[:, :, None] * block[each, best][:, None]
            pivot = own[each, best]
            pivots[pivot[used]] = True
            shares[own, 1:rank] -= factors[:, :, None] * shares[pivot, None, 1:rank]
            lines[own, rank], shares[own, rank] = pivot[:, None], -factors
        first_line += own.size
    width = np.flatnonzero(shares[~pivots].any(axis=0)).max(initial=0) + 1
    return pivots, lines[:, :width], shares[:, :width]


class Face:
    """Unknowns are the multipliers of the equalities, then the triangles of the W by size, with
    √2 off their diagonals. `matrix`ᵀ takes them to the costs of all moments but the constant."""

    def __init__(self, sdp: Sdp, moments: Array) -> None:
        self.sdp, self.moments, (first, second) = sdp, moments, sdp.lines
        self.pivots, lines, shares = _null_space(sdp, moments)
        block, count = np.repeat(np.arange(len(sdp.block_sizes)), sdp.block_sizes), sdp.equalities
        sizes = np.bincount(block, ~self.pivots, len(sdp.block_sizes)).astype(int)
        (entries,) = np.nonzero(~self.pivots[first] & ~self.pivots[second])
        entries = entries[np.argsort(sizes[block[first[entries]]], kind="stable")]
        self.first, self.second = first[entries], second[entries]
        self.diagonal_rows = sdp.first_block_row + np.flatnonzero(first == second)
        rows, values = [], []
        for left, a in zip(lines[self.first].T, shares[self.first].T):
            for right, b in zip(lines[self.second].T, shares[self.second].T):
                rows.append(self.diagonal_rows[np.maximum(left, right)] - abs(left - right))
                values.append(a * b)
        self.roots = np.append(np.ones(count), np.where(self.first == self.second, 1, 2**0.5))
        own = np.append(np.arange(count), np.tile(count + np.arange(len(entries)), len(rows)))
        data = np.concatenate([np.ones(count), *values]) * self.roots[own]
        shape = len(self.roots), sdp.matrix.shape[0]
        self.basis = scipy.sparse.csr_array(
            (data, (own, np.concatenate([np.arange(count), *rows]))), shape
        )
        self.basis.eliminate_zeros()
        self.matrix = (self.basis @ sdp.matrix[:, 1:]).tocsr()
        distinct, counts = np.unique(sizes[sizes > 0], return_counts=True)
        ends = count + starts_of(counts * distinct * (distinct + 1) // 2)
        self.groups = [(int(n), slice(a, b)) for n, a, b in zip(distinct, ends, ends[1:])]
        eigenvalues = float(counts @ (3e-6 + 8e-8 * distinct**2 + 2e-10 * distinct**3.0))
        self.step_seconds = 2e-4 + 1.5e-8 * self.matrix.nnz + eigenvalues

    def blocks(self, vector: Array) -> Iterator[tuple[int, slice, Array]]:
        """Each size of block, with its place in the vector and its matrices."""
        plain = vector / self.roots
        for size, place in self.groups:
            yield size, place, plain[place].reshape(-1, size * (size + 1) // 2)[:, square(size)]

    def floored(self, vector: Array, floor: float) -> Array:
        """The nearest point whose eigenvalues are at least `floor`."""
        inside = vector.copy()
        for size, place, matrices in self.blocks(vector):
            batch, parts = max(1, 200_000 // size**2), []
            for first in range(0, len(matrices), batch):
                checkpoint()
                values, vectors = np.linalg.eigh(matrices[first : first + batch])
                lifted = (vectors * np.maximum(values, floor)[:, None]) @ vectors.swapaxes(1, 2)
                parts.append(lifted[:, *triangle(size)].ravel())
            inside[place] = np.concatenate(parts) * self.roots[place]
        return inside

    def is_definite(self, vector: Array, margin: float) -> bool:
        try:
            for size, _, matrices in self.blocks(vector):
                np.linalg.cholesky(matrices - margin * np.eye(size))
        except np.linalg.LinAlgError:
            return False
        return True

    def scales(self, diagonal: Array) -> Array:
        """For each unknown, its size if the W have this diagonal, by line."""
        roots, count = np.sqrt(diagonal), self.sdp.equalities
        scales = np.append(np.ones(count), roots[self.first] * roots[self.second])
        if count:
            reach = np.sqrt(self.matrix[count:].power(2).T @ scales[count:] ** 2)
            reach = np.where(reach > 0, reach, reach.max())
            norms = np.sqrt(self.matrix[:count].power(2) @ reach**-2.0)
            scales[:count] = _FREE_SCALE / np.where(norms > 0, norms, 1)
        return scales

    def diagonal(self, vector: Array) -> Array:
        values, on = np.ones(len(self.pivots)), self.first == self.second
        values[self.first[on]] = vector[self.sdp.equalities :][on]
        return values

    def reduced(self, scales: Array) -> tuple[Sdp, Sparse]:
        """The SDP whose dual solutions are the unknowns, divided by their scales and roots, and
        the matrix that takes its moments to changes in ours."""
        matrix = scipy.sparse.diags_array(scales / self.roots) @ self.matrix
        (used,) = np.nonzero(norms := np.sqrt(matrix.power(2).sum(axis=0)))
        units = 1 / np.where(norms > 0, norms, 1)
        matrix = matrix.tocsc()[:, used] @ scipy.sparse.diags_array(units[used])
        whole = scipy.sparse.hstack([scipy.sparse.csc_array((len(scales), 1)), matrix]).tocsr()
        cost = np.append(0.0, (self.sdp.cost[1:] * units)[used])
        sizes = [np.full((p.stop - p.start) // (n * (n + 1) // 2), n) for n, p in self.groups]
        sdp = Sdp(
            cost, 0 * cost, whole, self.sdp.equalities, np.zeros(0, int), np.concatenate(sizes)
        )
        places, shape = (used + 1, np.arange(len(used)) + 1), (len(self.sdp.cost), len(cost))
        return sdp, scipy.sparse.csr_array((units[used], places), shape)

    def dual(self, vector: Array, spare: float) -> Array:
        """A dual solution of the SDP whose value is `spare` below the face's, and whose Gram
        matrices are definite if the W are.

        Each pivot gets a little on its diagonal. What that adds to a moment is taken back where
        the moment meets the constant line, which costs only its value at y.
        """
        sdp, (first, second) = self.sdp, self.sdp.lines
        dual, rows = (self.basis.T @ vector) / sdp.weights, self.diagonal_rows[self.pivots]
        amounts = spare / max(len(rows), 1) / (sdp.matrix[rows] @ self.moments)
        dual[rows] += amounts
        added, lengths = sdp.matrix[rows].T @ amounts, np.diff(sdp.matrix.indptr)
        only = np.where(lengths == 1, np.append(sdp.matrix.indices, 0)[sdp.matrix.indptr[:-1]], -1)
        border = sdp.first_block_row + np.flatnonzero(
            (only[self.diagonal_rows] == 0)[first] & (first != second)
        )
        moments, places = np.unique(only[border], return_index=True)
        border, moments = border[places][moments > 0], moments[moments > 0]
        dual[border] -= added[moments] / (2 * sdp.matrix.data[sdp.matrix.indptr[border]])
        return dual
