"""The user's start."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import scipy.optimize

from polylsq.algebra.arrays import Array
from polylsq.deadline import checkpoint
from polylsq.evaluation.capabilities import Capability
from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.screening import suits_dense_descents


class GivenStart(Finder):
    """What it leaves out is guessed."""

    def __init__(self, start: Sequence[float] | None) -> None:
        self.start = start

    def price(self, points: Incumbents) -> float:
        return math.inf if self.start is None else 0.0

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        start, self.start = np.array(self.start, float), None
        return self._from(start, points)

    def _from(self, start: Array, points: Incumbents) -> Iterator[Incumbents]:
        starts = start[:, None]
        if np.isnan(start).any():
            starts = np.where(np.isnan(starts), points.rough[:, None] + [0, 1, -1], starts)
        return descents(points, starts, from_origin=True)


class GivenStartOfResiduals(GivenStart):
    """Two descents from one start may end in different wells. So that no answer is worse than
    SciPy's, its path is followed as well as ours."""

    needs = Capability.RESIDUALS

    def applies(self, points: Incumbents) -> bool:
        return suits_dense_descents(points)

    def _from(self, start: Array, points: Incumbents) -> Iterator[Incumbents]:
        rows = points.written.rows
        if np.isnan(start).any():
            starts: Array = np.where(np.isnan(start), rows.samples, start)
            return descents(points, starts.T)
        return descents(points, np.array([start, *_end_by_scipy(rows, start)]).T)


def _end_by_scipy(rows: ResidualRows, start: Array) -> list[Array]:
    """Where `scipy.optimize.curve_fit` ends, if it takes this problem and does not fail."""
    residuals, loss = rows.residuals, rows.residuals.loss
    if residuals.has_conditions or not (rows.low < rows.high).all():
        return []

    def misses(point: Array) -> Array:
        checkpoint()
        return residuals.linearize(point[None], ())[0][0] * residuals.scales

    def slopes(point: Array) -> Array:
        return (residuals.linearize(point[None])[1][0] * residuals.scales).T

    is_plain = np.isinf([rows.low, rows.high]).all() and not loss.is_robust
    with suppress(ValueError, np.linalg.LinAlgError):  # It is undefined on the way.
        if is_plain and residuals.count >= residuals.size:
            return [scipy.optimize.leastsq(misses, start, Dfun=slopes, full_output=True)[0]]
        found = scipy.optimize.least_squares(
            misses,
            np.clip(start, rows.low, rows.high),
            slopes,
            (rows.low, rows.high),
            loss=(lambda z: np.array(loss.curve(z))) if loss.is_robust else "linear",
            f_scale=loss.scale,
        )
        return [found.x]
    return []
