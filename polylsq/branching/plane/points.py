"""A shape's data as the bounds need them: one point for each place, on an axis from −1 to 1.

Rows at one place differ from their mean by a scatter that no curve changes:
Σ w(y − f)² = Σ w(y − ȳ)² + (Σ w)·(ȳ − f)².
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.shapes.forms import ENDLESS, ROUNDING
from polylsq.shapes.recognition import ShapeFit


@dataclass(frozen=True, eq=False)
class Points:
    x: Array
    """Rising. The first and the last may be infinite."""
    y: Array
    """Times `scales`."""
    scales: Array
    """The roots of the weights."""
    degree: int
    scatter: float
    x_error: float
    y_error: float
    """The norm of the rounding in all the weighted data."""
    middle: float
    radius: float
    """The axis is middle + radius·x."""

    @staticmethod
    def of(fit: ShapeFit, scales: Array) -> Points:
        is_idle = (fit.column == 0) | (scales == 0)
        idle = float(np.sum((scales * fit.data)[is_idle] ** 2))
        axis, y = fit.line.axis[~is_idle], fit.data[~is_idle] / fit.column[~is_idle]
        weights = (scales * fit.column)[~is_idle] ** 2
        places, groups = np.unique(
            np.where(abs(axis) < ENDLESS, axis, axis * np.inf), return_inverse=True
        )
        totals = np.bincount(groups, weights)
        means = np.bincount(groups, weights * y) / totals
        scatter = idle + float(weights @ (y - means[groups]) ** 2)
        finite = places[np.isfinite(places)]
        middle, radius = (finite[0] + finite[-1]) / 2, (finite[-1] - finite[0]) / 2
        x_error = 4 * ROUNDING * (1 + abs(middle) / radius)
        longest = np.bincount(groups).max()
        y_error = (ROUNDING + longest * EPSILON) * float(np.linalg.norm(scales * fit.data))
        roots = np.sqrt(totals)
        x = (places - middle) / radius
        return Points(
            x, roots * means, roots, fit.degree, scatter, x_error, y_error, middle, radius
        )

    def mirrored(self) -> Points:
        x, y, scales = -self.x[::-1], self.y[::-1], self.scales[::-1]
        return replace(self, x=x, y=y, scales=scales, radius=-self.radius)

    def only(self, kept: Array) -> Points:
        """A bound on some of the points holds for all."""
        return replace(self, x=self.x[kept], y=self.y[kept], scales=self.scales[kept])

    @cached_property
    def _baseline(self) -> tuple[Array, float]:
        columns = self.scales[:, None] * np.vander(np.clip(self.x, -1, 1), self.degree + 1)
        basis, triangle = np.linalg.qr(columns)
        return basis, float(np.linalg.cond(triangle)) if self.degree > 0 else 1.0

    @property
    def rounding(self) -> float:
        """The relative error of a projection or of an inner product."""
        moved = self.x_error if self.degree > 0 else 0.0
        return ((len(self.x) + 64) * EPSILON + moved) * self._baseline[1]

    def projected(self, vectors: Array) -> Array:
        """Less their part in the baseline."""
        basis = self._baseline[0]
        return vectors - vectors @ basis @ basis.T if self.degree >= 0 else vectors

    @cached_property
    def rest(self) -> Array:
        """The data, less their part in the baseline."""
        return self.projected(self.y)

    def total(self, squares: Array) -> Array:
        """From a bound on the distance of `rest`, one on the whole objective."""
        error = self.y_error + self.rounding * np.linalg.norm(self.y)
        roots = np.sqrt((squares + self.scatter) * (1 - 4 * self.rounding))
        return np.maximum(roots - error, 0.0) ** 2
