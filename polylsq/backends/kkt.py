"""A sparse solver for the linear system of each interior-point step.

With u = W·dz, the system is

    Aᵀdy + GᵀW⁻¹u = bx,    A dx = by,    W⁻ᵀG dx − u = W⁻ᵀbz.

Eliminating u leaves H dx + Aᵀdy = bx + GᵀW⁻¹W⁻ᵀbz, with the sparse H = GᵀW⁻¹W⁻ᵀG.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from polylsq.algebra.arrays import Array, Sparse
from polylsq.backends.factors import Solve, factor_shifted, factorizer
from polylsq.backends.normal import parts_of
from polylsq.backends.product import ProductCone
from polylsq.deadline import checkpoint
from polylsq.relaxation.sdp import triangle

_MOST_REFINEMENTS = 30
_PATIENCE = 5


class KktSolver:
    """Analyses the pattern once; `factor` then gives a solver for the cone's current scaling."""

    def __init__(self, cone: ProductCone, g: Sparse, a: Sparse) -> None:
        self.cone, self.g, self.a = cone, g, a
        self.gt, self.at = g.T.tocsr(), a.T.tocsr()
        self.parts = [
            part
            for family in cone.families
            for part in parts_of(family, g, cone.operators.get(family))
        ]
        rows, columns, self.picks = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], []
        for part in self.parts:
            width = part.moments.shape[1]
            low, high = triangle(width) if width < 200 else np.tril_indices(width)[::-1]
            rows.append(part.moments[:, high].ravel())
            columns.append(part.moments[:, low].ravel())
            self.picks.append(high * width + low)
        self.method = factorizer(np.concatenate(rows), np.concatenate(columns), g.shape[1], a)

    def factor(self) -> Callable[[Array, Array, Array, float], None]:
        """A function that overwrites bx, by, bz with dx, dy, u, to within a given residual."""
        contributions = []
        for part, pick in zip(self.parts, self.picks):
            checkpoint()
            products = part.products().reshape(len(part.moments), -1)
            contributions.append(products.take(pick, axis=1).ravel())
        reduced = factor_shifted(self.method, np.concatenate([np.zeros(0), *contributions]))
        return partial(self._solve, reduced)

    def _apply_transposed(self, x: Array, y: Array, u: Array) -> Array:
        """The left sides of the first two equations."""
        first = self.gt @ self.cone.scale(u.copy(), False, True)
        return np.concatenate([first + self.at @ y, self.a @ x]) if len(y) else first

    def _solve(self, reduced: Solve, x: Array, y: Array, z: Array, enough: float) -> None:
        """Conjugate gradients, preconditioned by the factors.

        H squares the condition number, so near the end its factors are wrong in a few directions.
        Products taken through W itself are not, and they find those directions in a few steps.
        """
        size, u = len(x), np.negative(self.cone.scale(z, True, True))
        wanted = np.concatenate([x, y])
        unknown, direction, previous = np.zeros(len(wanted)), np.zeros(len(wanted)), 1.0
        residual = wanted - self._apply_transposed(unknown[:size], unknown[size:], u)
        least, idle = math.inf, 0
        for attempt in range(_MOST_REFINEMENTS):
            step = reduced(residual)
            overlap = float(step @ residual)
            direction = step + direction * (overlap / previous if attempt > 1 and previous else 0.0)
            image, previous = self.cone.scale(self.g @ direction[:size], True, True), overlap
            if enough == math.inf:
                x[:], y[:], z[:] = step[:size], step[size:], u + image
                return
            curvature = float(image @ image)
            if len(y):
                curvature += 2 * float(direction[size:] @ (self.a @ direction[:size]))
            length = overlap / curvature if attempt and overlap * curvature > 0 else 1.0
            unknown += length * direction
            u += length * image
            # Updating the residual instead would keep the first step's large rounding error.
            residual = wanted - self._apply_transposed(unknown[:size], unknown[size:], u)
            error = math.sqrt(residual @ residual)
            idle = 0 if error < least / 2 else idle + 1
            if error < least or not attempt:
                least, x[:], y[:], z[:] = error, unknown[:size], unknown[size:], u
            if error <= enough or idle >= _PATIENCE:
                return
