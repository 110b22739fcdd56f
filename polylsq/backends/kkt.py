"""A sparse solver for the linear system of each interior-point step.

With u = W·dz, the system is

    Aᵀdy + GᵀW⁻¹u = bx,    A dx = by,    W⁻ᵀG dx − u = W⁻ᵀbz.

Eliminating u leaves H dx + Aᵀdy = bx + GᵀW⁻¹W⁻ᵀbz, with the sparse H = GᵀW⁻¹W⁻ᵀG.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from polylsq.algebra.arrays import Array, Sparse
from polylsq.backends.factors import factor_shifted, factorizer
from polylsq.backends.normal import parts_of
from polylsq.backends.product import ProductCone
from polylsq.relaxation.sdp import triangle

_MOST_REFINEMENTS = 6


class KktSolver:
    """Analyses the pattern once; `factor` then gives a solver for the cone's current scaling."""

    def __init__(self, cone: ProductCone, g: Sparse, a: Sparse) -> None:
        self.cone, self.g, self.a = cone, g, a
        self.gt, self.at = g.T.tocsr(), a.T.tocsr()
        self.parts = [part for family in cone.families for part in parts_of(family, g)]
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
        contributions = [
            part.products().reshape(len(part.moments), -1).take(pick, axis=1).ravel()
            for part, pick in zip(self.parts, self.picks)
        ]
        reduced = factor_shifted(self.method, np.concatenate([np.zeros(0), *contributions]))
        scale, size = self.cone.scale, self.g.shape[1]

        def solve(x: Array, y: Array, z: Array, enough: float) -> None:
            wanted = np.concatenate([x, y])
            x[:] = y[:] = 0
            u, last = np.negative(scale(z, True, True), out=z), math.inf
            # H squares the condition number, so the residual is taken through W itself.
            for attempt in range(_MOST_REFINEMENTS + 1):
                residual = wanted.copy()
                residual[:size] -= self.gt @ scale(u.copy(), False, True)
                if len(y):
                    residual -= np.concatenate([self.at @ y, self.a @ x])
                error = math.sqrt(residual @ residual)
                if attempt and (error <= enough or error > last / 2):
                    return
                step, last = reduced(residual), error if attempt else math.inf
                x += step[:size]
                y += step[size:]
                u += scale(self.g @ step[:size], True, True)
                if enough == math.inf:
                    return

        return solve
