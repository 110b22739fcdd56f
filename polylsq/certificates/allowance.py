"""A lower bound from an approximate dual solution, allowing for its residual and for rounding.

For any multipliers z, and the moments y of any feasible point,

    cost·y = ⟨z, matrix·y⟩ + r·y,    r = cost − matrixᵀz.

The first part is nonnegative if z lies in the cones, and r[0] is the solver's "bound". The rest of
r is what makes that number unsafe. Each of its entries is either bounded over a box (by a constant,
or by squares of variables), or cancelled by changing one entry of z, its pivot; Cholesky then shows
that z stays in the cones whatever the sign of each change. Nothing here depends on how the solver
ended.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from polylsq.algebra.arrays import EPSILON, Array, Sparse
from polylsq.relaxation.sdp import Sdp, square

# The exact checker bounds leftovers in the user's variables, less sharply than we do here.
_RESERVE_FACTOR = 4.0


@dataclass(frozen=True)
class Checked:
    """A bound, and the recipe that makes it exact."""

    bound: float
    dual: Array
    pivots: Array
    """For each moment, the row whose multiplier cancels its residual, or -1."""
    reserve: Array
    """For each moment, how much of it to leave uncancelled, to outweigh higher leftovers."""
    spare_rows: tuple[int, ...] = ()
    """Rows, best first, among which exact elimination may cancel what the pivots leave."""


class Box(NamedTuple):
    """What a box says about the moments."""

    radii: Array
    """|y| is at most this."""
    shares: Sparse
    """If row α is not empty, |y[α]| ≤ radii[α]·(shares·y)[α], a sum of squares of variables."""


class Allowance:
    """Checks dual solutions of one SDP."""

    def __init__(self, sdp: Sdp) -> None:
        self.sdp, matrix = sdp, sdp.matrix
        self.transposed = matrix.T.tocsr()
        self.magnitudes = abs(self.transposed)
        self.rounding = (np.diff(self.transposed.indptr) + 3) * EPSILON
        self.lengths = np.diff(matrix.indptr)
        # A row can be the pivot of its last moment, which makes the system of pivots triangular.
        last = np.maximum(matrix.indptr[1:] - 1, 0)
        self.leading = np.where(self.lengths > 0, np.append(matrix.indices, 0)[last], 0)
        self.lead = np.where(self.lengths > 0, np.append(matrix.data, 0)[last], 0)

    def __call__(self, dual: Array, box: Box | None, spare: float) -> Checked | None:
        """The best bound to be had from `dual`, if any.

        Up to `spare` may be given away to bound residuals over the box rather than by pivots.
        """
        sdp = self.sdp
        with np.errstate(all="ignore"):
            weighted = sdp.weights * dual
            residual = sdp.cost - self.transposed @ weighted
            error = sdp.cost_error + self.rounding * (
                self.magnitudes @ abs(weighted) + abs(sdp.cost)
            )
            excess = abs(residual) + error
            excess[0] = error[0]
            radii = np.append(1.0, np.full(sdp.moments, math.inf) if box is None else box.radii[1:])
            prices = np.where(excess > 0, excess * radii, 0.0)
            pivots = self._pivots(dual)
            attempt, none = partial(self._attempt, dual, residual[0], radii), np.zeros(len(radii))
            if (
                (checked := attempt(pivots, excess, none))
                or box is None
                or not np.isfinite(radii[1:]).any()
            ):
                return checked
            # The highest lines of a Gram matrix often have no room, while the linear ones have
            # much.
            pivots[prices * len(prices) <= spare] = -1
            high = (np.diff(box.shares.indptr) > 0) & (prices < math.inf)
            reserve = box.shares.T @ np.where(high, prices, 0.0) * (1 + 1e-9)
            if high.any() and (pivots[reserve > 0] >= 0).all():
                rest = np.where(high, 0.0, excess) + _RESERVE_FACTOR * reserve
                if checked := attempt(np.where(high, -1, pivots), rest, _RESERVE_FACTOR * reserve):
                    return checked
            return attempt(pivots, excess, none) or attempt(np.full(len(pivots), -1), excess, none)

    def scores(self, dual: Array) -> Array:
        """How well each row serves as a pivot: by the change it can take, and by having one
        moment."""
        sdp, (first, second) = self.sdp, self.sdp.lines
        room = np.full(len(dual), 1e30)  # An equality's multiplier is free.
        for _, rows in sdp.cones:
            room[rows] = dual[rows[:, :1]] * 1e-3
        roots = np.sqrt(abs(dual[sdp.first_block_row :][first == second]))
        room[sdp.first_block_row :] = roots[first] * roots[second]
        return room * abs(self.lead) * np.where(self.lengths == 1, 1.0, 1e-4)

    def _pivots(self, dual: Array) -> Array:
        """For each moment, the best row that can be its pivot, or -1."""
        sdp, score = self.sdp, self.scores(dual)
        best = np.zeros(len(sdp.cost))
        np.maximum.at(best, self.leading, score)
        winners = np.flatnonzero((score == best[self.leading]) & (self.leading > 0))
        pivots = np.full(len(sdp.cost), -1)
        pivots[self.leading[winners]] = winners
        return pivots

    def _attempt(
        self,
        dual: Array,
        claimed: float,
        radii: Array,
        pivots: Array,
        excess: Array,
        reserve: Array,
    ) -> Checked | None:
        moments = np.flatnonzero(pivots >= 0)
        rows, changes = pivots[moments], np.zeros(len(dual))
        amounts = excess[moments] / abs(self.lead[rows])
        if (self.lengths[rows] > 1).any():  # A change then spills into the row's earlier moments.
            spill = abs(self.sdp.matrix[rows]).T.tocsr()
            system = 2 * scipy.sparse.diags_array(abs(self.lead[rows])) - spill[moments]
            system = system.tocsr()  # Before 1.17, SciPy takes only C's int as indices here.
            system.indices, system.indptr = (
                a.astype(np.intc) for a in (system.indices, system.indptr)
            )
            amounts = scipy.sparse.linalg.spsolve_triangular(system, excess[moments], lower=False)
            excess = excess + spill @ amounts
        changes[rows] = amounts / self.sdp.weights[rows] * (1 + 1e-9)
        left = (pivots < 0) & (excess != 0)
        loss = float(excess[left] @ radii[left]) * (1 + 1e-9)
        repaired = self._inside_cones(dual, changes) if math.isfinite(loss) else None
        if repaired is None:
            return None
        gains = (dual - repaired) * self.lead
        total = abs(claimed) + loss + abs(gains).sum()
        bound = claimed - loss + math.fsum(gains[gains != 0]) - 8 * EPSILON * total
        return Checked(bound, repaired, pivots, reserve) if math.isfinite(bound) else None

    def _inside_cones(self, dual: Array, changes: Array) -> Array | None:
        """The dual, if it stays in the cones under any changes up to these sizes.

        Where a block's first entry is a constant, its multiplier only shifts the bound. It is reset
        to the least that a Schur complement allows.
        """
        repaired = dual.copy()
        for size, rows in self.sdp.cones:
            needed = np.linalg.norm(dual[rows[:, 1:]], axis=1) + changes[rows].sum(axis=1)
            if not (dual[rows[:, 0]] >= needed * (1 + 4 * size * EPSILON)).all():
                return None
        for size, rows in self.sdp.blocks:
            places = rows[:, square(size)[::-1, ::-1]]  # The first line goes last.
            gram, line, corner = dual[places], np.arange(size), rows[:, 0]
            diagonal = gram[:, line, line]
            # |2·c·uᵢuⱼ| ≤ c·(uᵢ²·sᵢ/sⱼ + uⱼ²·sⱼ/sᵢ) moves every change to the diagonal.
            roots = np.sqrt(diagonal)
            charges = roots * (changes[places] @ (1 / roots)[:, :, None])[:, :, 0]
            margin = 2 * size * (size + 4) * EPSILON  # Covers the rounding in Cholesky.
            gram[:, line, line] = diagonal * (1 - margin) - charges * (1 + margin)
            free = (self.leading[corner] == 0) & (self.lead[corner] > 0)
            gram[free, -1, -1] = 1e200
            try:
                lower = np.linalg.cholesky(gram)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(lower).all():
                return None
            least = (lower[free, -1, :-1] ** 2).sum(axis=1) + charges[free, -1]
            repaired[corner[free]] = least * (1 + 3 * margin) + 1e-18 * diagonal[free, -1]
        return repaired
