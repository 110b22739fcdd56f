"""All of space for a fit of one shape: the plane of its shifts and stretches.

That holds every curve that the user's unknowns can choose, and perhaps more. So it closes the gap
if its best curve is one of theirs, and gives up once it has met a better one that is not.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import product
from typing import Self

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.bounds.facts import Fact, Remark
from polylsq.bounds.known import Known
from polylsq.bounds.task import Task
from polylsq.boxes.region import Region
from polylsq.branching.box_bound import Piece
from polylsq.branching.covers.cover import NEVER, Cover, Work
from polylsq.branching.plane.bound import Curves
from polylsq.branching.plane.charts import Boxes, ByRate, Gentle, Steep, coordinate_of
from polylsq.branching.plane.fixed import FixedAmplitude
from polylsq.branching.plane.points import Points
from polylsq.branching.tree import BoxTree
from polylsq.certificates.certificate import Node
from polylsq.errors import CertificateError
from polylsq.points.matching import points_with_line
from polylsq.shapes.recognition import ShapeFit
from polylsq.shapes.shape import Shape, level_of

_MOST_MISSES = 3
"""Better curves of the plane for which no better point was found."""
_FLAT = 0.05
_FAR = 3.0
"""On the axis from −1 to 1: a β below the first, or a centre beyond the second, is a limit."""


class PlaneCover(Cover):
    probes = 0

    def __init__(self, task: Task, fit: ShapeFit) -> None:
        super().__init__()
        self.fit = fit
        self.points = Points.of(fit, task.tree_rows.system.scales[: len(fit.data)])
        self.region = Region(task.region.box)
        self.misses = 0.0
        self.improvements = 0
        nonlinear = np.delete(task.region.high - task.region.low, [*task.tree_rows.system.linear])
        self.is_needed = not np.isfinite(nonlinear).all()
        """Within bounds the other trees mostly close, and they heed those."""
        self.wait = 1e-9
        if len(nonlinear) == 1:
            self.wait += policy.PLANE_PER_PLACE * max(len(self.points.x) - policy.FEW_PLACES, 0)

    @classmethod
    def of(cls, task: Task) -> Self | None:
        """A quotient with one unknown to split has a quick tree, which is a proof too."""
        if (fit := task.tree_rows.shape_fit) is None:
            return None
        is_whole_plane = fit.centre is None and fit.slope is None
        return cls(task, fit) if is_whole_plane or not task.tree_rows.system.is_algebraic else None

    def price(self, known: Known, work: Work) -> float:
        if known.best is None or self._has_failed():
            return NEVER
        if not self.is_needed:
            return work.spent + policy.PLANE_WITHIN_BOUNDS + self.wait
        return work.spent * policy.PLANE + self.wait

    def _has_failed(self) -> bool:
        bounded = sum(tree.bounded for tree in self.trees)
        return self.misses >= _MOST_MISSES or bounded > policy.PLANE_BOXES

    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        if not self.trees:
            self.trees = [BoxTree(piece, np.full(2, 1e3)) for piece in self._pieces()]
        if known.points.improvements > self.improvements:
            self.improvements = known.points.improvements
            self.misses = max(self.misses - 0.5, 0)
        yield from ()
        return known

    def _pieces(self) -> Iterator[Piece]:
        fit, points = self.fit, self.points
        fixed: list[FixedAmplitude | None] = [
            FixedAmplitude(factor / points.radius**power, power) for factor, power in fit.amplitudes
        ]
        for shape, amplitude in product(fit.shapes, fixed or [None]):
            curves = Curves(shape, float(fit.offset), points, Steep(), amplitude)
            yield from self._charts(curves)
            if not self._is_symmetric(shape):
                yield from self._charts(replace(curves, points=points.mirrored()))

    def _is_symmetric(self, shape: Shape) -> bool:
        """Whether the curves of −u are those of u: F(−u) = F(u), or F(−u) = 2c − F(u)."""
        fit = self.fit
        if shape.centre is None or fit.amplitudes:
            return shape.is_even
        return fit.degree >= 0 or shape.centre == -fit.offset

    def _charts(self, curves: Curves) -> Iterator[Piece]:
        fit, shape, points = self.fit, curves.shape, curves.points
        places = slopes = (-1.0, 1.0)
        if fit.centre is not None:
            places = coordinate_of((fit.centre - points.middle) / points.radius, 0)
        if fit.slope is not None:
            slopes = coordinate_of(abs(fit.slope * points.radius), 1)
        # As β falls to 0, a pole may lie anywhere on the axis, which only the centre tells.
        if fit.centre is None and fit.slope is None and not shape.poles:
            gentle = ByRate() if level_of(shape, 1).growth else Gentle()
            yield _piece(places, (-1.0, 0.0), replace(curves, chart=gentle))
            slopes = (0.0, 1.0)
        yield _piece(places, slopes, curves)

    def starts_at(self, tree: BoxTree, places: Array, known: Known) -> Array:
        self.misses += 1
        curves = tree.piece.chart
        assert isinstance(curves, Curves)
        boxes, points = Boxes.of(places[:1], places[:1]), curves.points
        alpha, beta = curves.chart.line(boxes.place.low[0, 0], boxes.slope.low[0, 0])
        return points_with_line(
            known.points, self.fit, (alpha, beta), (points.middle, points.radius)
        )

    def is_compact(self, tree: BoxTree) -> bool:
        return False

    def confines(self, known: Known) -> bool:
        return False

    def findings(self, known: Known) -> Iterator[Fact]:
        if self._has_failed() and not known.is_attained and (limit := self._limit(known)):
            yield Remark(
                f"No {self.fit.shapes[0].name} seems to be the best: the fit keeps improving as it "
                f"tends to {limit}. Fit that limit in its place, or give bounds."
            )

    def _limit(self, known: Known) -> str | None:
        points, x = self.points, self.points.x[np.isfinite(self.points.x)]
        alpha, beta = self.fit.lines_at(known.points.rough[None])[0][0]
        arguments = alpha + beta * (points.middle + points.radius * x)
        steepness, nearest = abs(beta * points.radius), abs(arguments).min()
        if np.count_nonzero(abs(arguments) < _FAR) <= 2 and arguments.min() < 0 < arguments.max():
            return f"{self.fit.shapes[0].limit}, with a width of 0"
        if (nearest > 1 and nearest > (_FAR - 1) * steepness) or nearest > 2 * _FAR:
            return "its own tail, with its centre infinitely far from the data"
        if steepness < _FLAT and math.isfinite(nearest):
            return "a polynomial, with an infinite width"
        return None

    def proof(self, bound: float) -> list[Node]:
        raise CertificateError("its argument over all shifts and widths has no exact form")


def _piece(places: tuple[float, float], slopes: tuple[float, float], curves: Curves) -> Piece:
    low, high = np.array([places, slopes]).T
    return Piece(low, high, curves)
