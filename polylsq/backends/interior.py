"""Finding positive definite Gram matrices that meet linear equations, without optimizing.

Douglas–Rachford alternates between the equations and a cone whose eigenvalues have a floor. It
stops as soon as the projection onto the equations is positive definite, long before it has
converged. A step costs one eigendecomposition of each block and one solve with a factorization
that is seldom renewed, where an interior-point step factors a far denser matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse
from polylsq.backends.faces import Face
from polylsq.backends.factors import Solve, cholesky, factor_shifted, is_quick
from polylsq.deadline import GRACE

STEPS_PER_LOOK = 5

_FLOOR = 1e-3
_OVERRELAXATION = 1.5
_FIRST_RUN, _GROWTH = 20, 1.5  # Rescaling by a rougher iterate does more harm than good.
_MEMORY = 5


class Projections:
    """Onto a face's equations. Rescaling keeps the pattern, which is analysed once. Each new
    projector replaces the last."""

    def __init__(self, face: Face) -> None:
        self.face, self.size, sizes = face, face.matrix.shape[1], abs(face.matrix)
        lower = scipy.sparse.tril(sizes.T @ sizes, format="csr").sorted_indices().tocoo()
        rows, columns = lower.row.astype(np.int64), lower.col.astype(np.int64)
        self.keys, self.is_diagonal = rows * self.size + columns, (rows == columns).all()
        is_sparse = not self.is_diagonal and is_quick(rows, columns, self.size, GRACE)
        self.method = cholesky(rows, columns, self.size) if is_sparse else None

    def _normal_solver(self, matrix: Sparse) -> Solve | None:
        if self.is_diagonal:
            diagonal = np.bincount(matrix.indices, matrix.data**2, self.size)
            return lambda right: right / np.where(diagonal > 0, diagonal, np.inf)
        if self.method is None:
            return None
        lower, entries = scipy.sparse.tril(matrix.T @ matrix).tocoo(), np.zeros(len(self.keys))
        places = np.searchsorted(self.keys, lower.row.astype(np.int64) * self.size + lower.col)
        # Some equations are dependent.
        entries[places] = lower.data * np.where(lower.row == lower.col, 1 + 1e-12, 1)
        return factor_shifted(self.method, entries)

    def projector(self, scales: Array) -> Callable[[Array], Array] | None:
        """In unknowns that are divided by their scales."""
        matrix = (scipy.sparse.diags_array(scales) @ self.face.matrix).tocsr()
        transposed, cost = matrix.T.tocsr(), self.face.sdp.cost[1:]
        solve = self._normal_solver(matrix)
        return solve and (lambda point: point + matrix @ solve(cost - transposed @ point))

    def repaired(self, rough: Array) -> Array | None:
        """The projection of a point inside the cones, if that is inside too."""
        scales = self.face.scales(self.face.diagonal(rough))
        if (project := self.projector(scales)) is None:
            return None
        exact = project(project(rough / scales))
        return exact * scales if self.face.is_definite(exact, 1e-11) else None


def looks(projections: Projections, diagonal: Array) -> Iterator[tuple[Array | None, Array]]:
    """After every few steps, a solution or None, and the scales.

    It starts from a guess at the diagonals, and after each run rescales the lines to give the
    latest matrices a unit diagonal."""
    face = projections.face
    steps, length, inside = 0, float(_FIRST_RUN), np.zeros(len(face.roots))
    while project := projections.projector(scales := face.scales(diagonal)):
        point, mixer = inside / scales, _Anderson(len(scales))
        for _ in range(int(length)):
            exact = project(point)
            inside = face.floored(2 * exact - point, _FLOOR)
            point = mixer.next(point, _OVERRELAXATION * (inside - exact))
            if not np.isfinite(point).all():
                return
            if (steps := steps + 1) % STEPS_PER_LOOK == 0:
                found = face.is_definite(exact, 1e-3 * _FLOOR)
                yield project(exact) * scales if found else None, scales
        diagonal = diagonal * np.clip(face.diagonal(inside), 1e-2, 1e2)
        inside, length = inside * scales, length * _GROWTH


class _Anderson:
    """Extrapolates a fixed-point iteration from its last few steps."""

    def __init__(self, size: int) -> None:
        self.images, self.changes = np.zeros((2, _MEMORY, size))
        self.products, self.count = np.zeros((_MEMORY, _MEMORY)), 0
        self.last: tuple[Array, Array] | None = None

    def next(self, point: Array, change: Array) -> Array:
        image, last = point + change, self.last
        self.last = image, change
        if last is None:
            return image
        if self.count and change @ change > 2 * (last[1] @ last[1]):  # The extrapolation overshot.
            self.count, self.last = 0, None
            return last[0]
        slot, self.count = self.count % _MEMORY, self.count + 1
        used = slice(min(self.count, _MEMORY))
        self.images[slot], self.changes[slot] = image - last[0], change - last[1]
        self.products[slot, used] = self.products[used, slot] = (
            self.changes[used] @ self.changes[slot]
        )
        system = self.products[used, used]
        ridge = (1e-8 * np.trace(system) + 1e-300) * np.eye(len(system))
        return (
            image - np.linalg.solve(system + ridge, self.changes[used] @ change) @ self.images[used]
        )
