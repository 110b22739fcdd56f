"""The bound on boxes of the plane: the near one where a box is small, and else the far one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.bounds.known import Known
from polylsq.branching.box_bound import Bounded, FloorBound, Goal, Piece
from polylsq.branching.plane.charts import Boxes, Chart
from polylsq.branching.plane.far import FarBound
from polylsq.branching.plane.fixed import FixedAmplitude, ranges_of
from polylsq.branching.plane.near import near_bound, with_any_amplitude
from polylsq.branching.plane.points import Points
from polylsq.checker.trees import OPERATIONS
from polylsq.evaluation.capabilities import Capability
from polylsq.shapes.shape import Shape

_ROUGH = 0.4
"""A box that moves the argument by more than this is too wide for a tangent."""
_ENTRIES = 30_000
"""Boxes times points in one batch, so that its arrays stay in the cache."""


@dataclass(frozen=True, eq=False)
class Curves:
    """Those of one shape, facing one way, in one chart."""

    shape: Shape
    offset: float
    points: Points
    chart: Chart
    amplitude: FixedAmplitude | None
    """None if it is free."""


class PlaneBound(FloorBound):
    needs = Capability.RESIDUALS | Capability.TERMS | Capability.ENCLOSURES

    def __init__(self, known: Known, curves: Curves) -> None:
        super().__init__(known)
        self.curves = curves
        points = curves.points
        # A row at infinity says nothing of a shape that has no limit there.
        self.points = points.only(np.isfinite(points.x) | np.isfinite(curves.shape.at(points.x)))
        self.distance = with_any_amplitude if curves.amplitude is None else curves.amplitude.near
        self.far = FarBound(curves.shape, curves.offset, points, curves.chart)
        self.batch = max(_ENTRIES // len(points.x), 4)
        self.idle = min(2000 / len(points.x), 24)

    @classmethod
    def applies(cls, known: Known) -> bool:
        """It has no exact form, so it stands aside where a proof is asked for and possible."""
        is_provable = all(function.name in OPERATIONS for function in known.task.problem._calls)
        return not (known.task.settings.prove is True and is_provable)

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        assert isinstance(piece.chart, Curves)
        return cls(known, piece.chart)

    def seconds(self, boxes: int) -> float:
        return 1e-3 + boxes * (5e-5 + 4e-7 * len(self.points.x))

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        curves, points, boxes = self.curves, self.points, Boxes.of(low, high)
        bounds, values = np.zeros(len(low)), np.full(len(low), np.inf)
        scores, is_rough = high - low, np.ones(len(low), bool)
        if (is_finite := boxes.is_finite).any():
            finite = boxes.select(is_finite)
            tangent = curves.chart.tangent(finite, np.clip(points.x, -1, 1))
            near = near_bound(
                curves.shape, curves.offset, points, tangent, finite.slope, self.distance
            )
            bounds[is_finite] = points.total(near.squares)
            if len(points.x) == len(curves.points.x):
                values[is_finite] = near.at_centre + points.scatter + float(self.floor)
            scores[is_finite] = near.moves
            is_smooth = (near.moves.max(axis=1) < _ROUGH) & near.is_tame
            is_rough[is_finite] = (near.squares == 0) & ~is_smooth
        if curves.amplitude is not None:
            ranges = ranges_of(curves.shape, curves.offset, curves.chart, boxes, points)
            bounds = np.fmax(
                bounds, points.total(curves.amplitude.by_ranges(ranges, boxes.slope, points))
            )
            is_rough &= bounds < self.above_floor(goal.value)
        enough = self.above_floor(goal.value) * (1 + 1e-6) - points.scatter
        if is_rough.any():
            squares = self.far(boxes.select(is_rough), enough)
            bounds[is_rough] = np.maximum(bounds[is_rough], curves.points.total(squares))
        is_compact = np.zeros(len(low), bool)  # One point of the plane may be many of the user's.
        middles = (low + high) / 2
        return Bounded(
            self.with_floor(bounds), scores, is_compact, [None] * len(low), middles, values
        )
