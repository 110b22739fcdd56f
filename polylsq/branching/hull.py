"""A bound for fits that sums over the rows before it bounds.

The rows are data + Σ amplitude·φ(θ). Over a box, each φ lies in a convex hull, and with an
amplitude of one sign so does its term, or in a cone if the amplitude has no bound. The distance
from the data to their sum is a bound; it is taken for each choice of the signs.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.bounds.known import Known
from polylsq.branching.affine import SystemBound, system_of
from polylsq.branching.box_bound import Bounded, Goal, Piece
from polylsq.branching.hull_parts import PartBound
from polylsq.checker.trees import OPERATIONS
from polylsq.evaluation.agreement import probes
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.terms import Part, is_faithful, parts_of

_MOST_AXES, _MOST_TERMS = 3, 6


class HullBound(SystemBound):
    needs = Capability.RESIDUALS | Capability.TERMS | Capability.ENCLOSURES

    def __init__(self, known: Known, piece: Piece, parts: list[Part]) -> None:
        super().__init__(known, piece)
        # A chart rescales the linear unknowns, and shifts an intercept, so their bounds are lost.
        spare = 0.0 if piece.chart is None else np.inf
        limits = piece.low - spare, piece.high + spare
        self.parts = [PartBound(self.system, part, piece.free, limits) for part in parts]
        self.each = sum(part.seconds for part in self.parts)
        self.idle = 16 * (self.each < 2e-3 * len(parts))
        self.batch = int(np.clip(0.1 / self.each, max(2, self.idle), 64))

    @classmethod
    def applies(cls, known: Known) -> bool:
        """It has no exact form, so it stands aside where a proof is asked for and possible."""
        task = known.task
        is_provable = all(function.name in OPERATIONS for function in task.problem._calls)
        return not (task.settings.prove is True and is_provable)

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        system = system_of(known, piece)
        parts = list(parts_of(system, piece.free))
        sizes = [[len(term.axes) for term in part.terms if term.axes] for part in parts]
        is_small = all(
            len(own) <= _MOST_TERMS and max(own, default=0) <= _MOST_AXES for own in sizes
        )
        is_useful = not system.is_algebraic or _beats_affine(parts)
        if not (is_small and is_useful and system.count > system.size):
            return None
        if not is_faithful(system, parts, probes(piece.low, piece.high)):
            return None
        return cls(known, piece, parts)

    def seconds(self, boxes: int) -> float:
        return 1e-3 * len(self.parts) + boxes * self.each

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        enough = self.above_floor(goal.target)
        bounds, scores = np.zeros(len(low)), np.zeros(low.shape)
        for part in self.parts:
            if len(left := np.flatnonzero(bounds < enough)):
                found = part.bound(
                    low[left], high[left], enough - bounds[left], len(self.parts) > 1
                )
                bounds[left] = np.nextafter(bounds[left] + found[0], 0.0)
                scores[left] += found[1]
        return Bounded(self.with_floor(bounds), scores, False, [None] * len(low))


def _beats_affine(parts: list[Part]) -> bool:
    """For roots and quotients. Terms are bounded apart, which loses much if they share unknowns,
    and gains only where an amplitude makes up for a column's size."""
    axes = [[k for term in part.terms for k in term.axes] for part in parts]
    is_scaled = any(
        term.axes and not trees.is_constant(term.amplitude) for part in parts for term in part.terms
    )
    return is_scaled and all(len(own) == len(set(own)) for own in axes)
