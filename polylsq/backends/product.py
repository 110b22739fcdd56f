"""The product of all an SDP's cones, laid out with every diagonal entry first."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse
from polylsq.backends.cones import ROOT_TWO, Family, Matrices, Scalars, Spins
from polylsq.relaxation.sdp import Sdp


class ProductCone:
    """Vectors hold the `rank` diagonal entries of all cones, then the off-diagonal ones times √2."""

    def __init__(self, sdp: Sdp) -> None:
        skip, first_block = sdp.equalities, sdp.first_block_row
        self.dimension = sdp.matrix.shape[0] - skip
        diagonal = (sdp.weights == 1)[skip:]
        # For each entry, the two diagonal entries in its row and its column.
        ends = np.zeros((2, self.dimension), np.int64)
        for _, rows in sdp.cones:
            diagonal[rows[:, 2:] - skip] = False
            ends[:, rows - skip] = (rows[:, :2] - skip).T[:, :, None]
            ends[:, rows[:, :2] - skip] = rows[:, :2] - skip
        first, second = sdp.lines
        on_diagonal = np.flatnonzero(first == second) + first_block - skip
        ends[:, first_block - skip :] = on_diagonal[first], on_diagonal[second]

        order = np.argsort(~diagonal, kind="stable")
        place = np.argsort(order)
        self.rank = int(diagonal.sum())
        self.ends = place[ends[:, order]]
        self.identity = (np.arange(self.dimension) < self.rank).astype(float)
        self.families: list[Family] = [Spins(size, place[rows - skip]) for size, rows in sdp.cones]
        for size, rows in sdp.blocks:
            places = place[rows - skip]
            self.families.append(Matrices(size, places) if size > 1 else Scalars(places))
        self.embedding = self._embedding(sdp, place)
        """Takes the SDP's conic rows to this layout."""

    def _embedding(self, sdp: Sdp, place: Array) -> Sparse:
        values = np.sqrt(sdp.weights[sdp.equalities :])
        heads = np.concatenate([rows[:, 0] for _, rows in sdp.cones] + [np.zeros(0, np.int64)])
        heads = heads - sdp.equalities
        values[heads], values[heads + 1] = 1 / ROOT_TWO, -1 / ROOT_TWO  # (t, w₁) becomes (a, b).
        rows = np.concatenate([place, place[heads], place[heads + 1]])
        columns = np.concatenate([np.arange(self.dimension), heads + 1, heads])
        values = np.concatenate([values, np.full(2 * len(heads), 1 / ROOT_TWO)])
        return scipy.sparse.csr_array((values, (rows, columns)), (self.dimension,) * 2)

    def scale(self, vector: Array, transposed: bool, inverse: bool) -> Array:
        """Apply W, Wᵀ, W⁻¹ or W⁻ᵀ, in place."""
        for family in self.families:
            family.scale(vector, vector, transposed, inverse)
        return vector

    def spectrum(self, vector: Array, both: bool) -> tuple[float, float]:
        least, greatest = zip(*[family.spectrum(vector, both) for family in self.families])
        return float(min(least)), float(max(greatest))
