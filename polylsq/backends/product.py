"""The product of all an SDP's cones, laid out with every diagonal entry first."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse
from polylsq.backends.cones import ROOT_TWO, Family, Matrices, Scalars, Spins
from polylsq.relaxation.sdp import Sdp

_SMALL_BLOCK = 4


class ProductCone:
    """Vectors hold the `rank` diagonal entries of all cones, then the off-diagonal ones times
    √2."""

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
        self.large = [f for f in self.families if isinstance(f, Matrices) and f.size > _SMALL_BLOCK]
        self.small = [family for family in self.families if family not in self.large]
        self._lay_out_operators()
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
        if self.small:
            vector[:] = self._operators[inverse, transposed] @ vector
        for family in self.large:
            family.scale(vector, vector, transposed, inverse)
        return vector

    def _lay_out_operators(self) -> None:
        """W on all the small cones is one sparse matrix, so applying it is one product."""
        # Each place of a large block has a 1 on the diagonal, and is left as it is.
        groups = [f.places for f in self.small] + [f.places.reshape(-1, 1) for f in self.large]
        none = [np.zeros(0, np.int64)]
        rows = np.concatenate(none + [np.repeat(places, places.shape[1]) for places in groups])
        columns = np.concatenate(
            none + [np.tile(places, places.shape[1]).ravel() for places in groups]
        )
        self._operators: dict[tuple[bool, bool], Sparse] = {}
        self._values = np.tile(rows == columns, (2, 1)).astype(float)
        shape = (self.dimension, self.dimension)
        for inverse, values in zip((False, True), self._values):
            for swapped, places in ((False, (rows, columns)), (True, (columns, rows))):
                matrix = scipy.sparse.coo_array((values, places), shape)
                matrix.data = values  # Shared, so that writing the values updates the matrix.
                self._operators[inverse, swapped != inverse] = matrix
        ends = np.cumsum([0] + [f.places.size * f.places.shape[1] for f in self.small])
        self.operators = {
            family: self._values[:, a:b].reshape(2, *family.places.shape, -1)
            for family, a, b in zip(self.small, ends, ends[1:])
        }
        """W and W⁻ᵀ for each cone of each small family."""

    def rescale(self, s: Array, z: Array, out: Array) -> None:
        """Update W for new iterates, given in the current scaling; out = the new λ."""
        for family in self.families:
            family.rescale(s, z, out)
        for family, pair in self.operators.items():
            pair[0], pair[1] = family.operators()

    def spectrum(self, vector: Array, both: bool) -> tuple[float, float]:
        least, greatest = zip(*[family.spectrum(vector, both) for family in self.families])
        return float(min(least)), float(max(greatest))
