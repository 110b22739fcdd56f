"""Bounds on a box of the plane for a shape of a given height or area, such as a share or a density.

The box's curves lie in a convex set C: around their tangent plane, or between their ranges. For any
unit vector d that is normal to the baseline, ‖y − c − baseline‖ ≥ d·y − max(d·c) over C. We take
for d the residual of the nearest member of C.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.branching.plane.charts import Boxes, Chart, positive_times
from polylsq.branching.plane.points import Points
from polylsq.functions.intervals import Interval
from polylsq.shapes.shape import Shape, range_table
from polylsq.shapes.tables import cells_of

_PROJECTIONS = 8
"""Between the ranges and the baseline, in turn. Fewer only give a weaker bound."""
_RIDGE = 1e-13
"""Relative. It keeps the tangent's two directions apart, where they are nearly the same."""


@dataclass(frozen=True)
class FixedAmplitude:
    """factor·βᵖ, for p = 0 or 1."""

    factor: float
    power: int

    def near(
        self, tangents: Array, remainders: Array, slopes: Interval, points: Points
    ) -> tuple[Array, Array]:
        """A `Distance`. The amplitude is A·(1 + hδ₂), so hv joins w₂, and the rest joins e."""
        slope, length = slopes.ball()
        middle, change = self.factor * slope**self.power, self.power * length / slope
        value, across, along = tangents.swapaxes(0, 1)
        whole = middle[..., None] * np.stack([value, across, along + change * value], axis=1)
        remainders = abs(middle) * (remainders + change * (abs(across) + abs(along) + remainders))
        columns = points.projected(whole)
        misses, sides = points.rest - columns[:, 0], columns[:, 1:]
        nearest = (_nearest_steps(sides, misses)[:, None] @ sides)[:, 0]
        direction = _normal(misses - nearest, points)
        products = (whole @ direction[..., None])[..., 0]
        most = products[:, 0] + abs(products[:, 1:]).sum(axis=1)
        most += (abs(direction) * remainders).sum(axis=1)
        largest = abs(whole).sum(axis=1) + remainders
        return _separation(direction, most, largest, points), (misses**2).sum(axis=1)

    def by_ranges(self, curves: Interval, slopes: Interval, points: Points) -> Array:
        """Squared distances, from the ranges of the curves of amplitude 1 in each box."""
        if self.power:
            curves = positive_times(slopes, curves)
        factors = self.factor * points.scales
        low = np.minimum(factors * curves.low, factors * curves.high)
        high = np.maximum(factors * curves.low, factors * curves.high)
        if points.degree < 0:
            return ((points.y - np.clip(points.y, low, high)) ** 2).sum(axis=1)
        nearest = (low + high) / 2
        for _ in range(_PROJECTIONS):
            nearest = np.clip(nearest + points.projected(points.y - nearest), low, high)
        direction = _normal(points.y - nearest, points)
        most = np.maximum(direction * low, direction * high).sum(axis=1)
        return _separation(direction, most, np.maximum(-low, high), points)


def ranges_of(shape: Shape, offset: float, chart: Chart, boxes: Boxes, points: Points) -> Interval:
    """Of F + offset, by box and point."""
    is_endless = np.isinf(points.x)
    x = np.where(is_endless, 0.0, points.x)
    arguments = chart.arguments(boxes, Interval(x - points.x_error, x + points.x_error))
    # At an infinite place the argument is infinite too, unless β may be 0.
    is_steep = boxes.slope.low > 0
    low = np.where(is_endless, np.where(is_steep, points.x, -np.inf), arguments.low)
    high = np.where(is_endless, np.where(is_steep, points.x, np.inf), arguments.high)
    return range_table(shape, 0)(cells_of(low, high)) + Interval(offset, offset)


def _normal(vectors: Array, points: Points) -> Array:
    """Projected twice, since the first projection may cancel most digits."""
    own = points.projected(points.projected(vectors))
    return own / np.linalg.norm(own, axis=1, keepdims=True)


def _separation(direction: Array, most: Array, largest: Array, points: Points) -> Array:
    """(d·y − max(d·c))², where `largest` bounds |c|. What rounding leaves of the baseline in d
    counts against it."""
    sizes = np.linalg.norm(points.y) + np.linalg.norm(largest, axis=1)
    ahead = direction @ points.y - most - 4 * points.rounding * sizes
    return np.where(ahead > 0, ahead**2, 0.0)


def _nearest_steps(sides: Array, misses: Array) -> Array:
    """The |δ| ≤ 1 with the least ‖misses − δ·sides‖. It lies inside, or on one of four edges."""
    gram = np.nan_to_num(sides @ sides.swapaxes(1, 2), posinf=0.0, neginf=0.0)
    along = (sides @ misses[..., None])[..., 0]
    ridge = (_RIDGE * gram + np.finfo(float).tiny) * np.eye(2)
    tries = [np.linalg.solve(gram + ridge, along[..., None])[..., 0]]
    for (held, free), end in product([(0, 1), (1, 0)], (-1.0, 1.0)):
        steps = np.full_like(along, end)
        steps[:, free] = (along[:, free] - end * gram[:, held, free]) / gram[:, free, free]
        tries.append(steps)
    steps = np.clip(np.nan_to_num(np.stack(tries, axis=1)), -1, 1)
    gains = ((2 * along[:, None] - steps @ gram) * steps).sum(axis=2)
    return steps[np.arange(len(steps)), np.fmax(gains, -np.inf).argmax(axis=1)]
