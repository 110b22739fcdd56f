"""From a curve of a shape's plane to the user's unknowns, by solving α(θ) = α and β(θ) = β."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.points.incumbents import Incumbents
from polylsq.points.marquardt import Descent
from polylsq.points.residuals import Residuals
from polylsq.shapes.recognition import ShapeFit

_STARTS = 12
_STEPS = 40
_KEPT = 2


class _Mismatch(Residuals):
    """The argument's misses at the middle and in its rise to the end of the axis."""

    count = 2

    def __init__(self, fit: ShapeFit, size: int, wanted: Array, axis: tuple[float, float]) -> None:
        self.fit = fit
        self.size = size
        self.wanted = wanted
        self.change = np.array([[1.0, 0.0], axis])

    def linearize(self, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
        lines, slopes = self.fit.lines_at(points, by)
        return lines @ self.change - self.wanted, slopes @ self.change

    def guesses(self, low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
        raise NotImplementedError("its starts are the model's")


def points_with_line(
    points: Incumbents, fit: ShapeFit, line: tuple[float, float], axis: tuple[float, float]
) -> Array:
    """The best few whose argument is ±(α + βx), where the axis is middle + radius·x."""
    rows, descent = points.written.rows, points.written.descent
    starts, ends = np.vstack([points.rough, rows.samples[:_STARTS]]), []
    for sign in (1, -1):
        mismatch = _Mismatch(fit, rows.size, sign * np.array(line), axis)
        ends.append(Descent(mismatch, descent.low, descent.high).run(starts, _STEPS)[0])
    found, values = descent.screened(np.vstack([points.rough, *ends]))
    return found[1:][np.argsort(values[1:])[:_KEPT]]
