"""All of space as a few bounded pieces: slabs that are cut off, a wide box, and charts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.boxes.region import Cut, Region
from polylsq.natural.bounding import plain_bounds
from polylsq.natural.charts import Chart
from polylsq.natural.leaves import checking_seconds, plain_leaf
from polylsq.natural.models import ranges_over
from polylsq.natural.system import System
from polylsq.natural.tree import BoxTree


def radii_around(system: System, point: Array, region: Region, factor: float) -> Array:
    """Powers of ten, beyond the point, the numbers in the rows, and any bounds."""
    ends = np.nan_to_num([region.low, region.high], posinf=0.0, neginf=0.0)
    sizes = np.maximum(factor * np.maximum(abs(point), system.typical), 2 * abs(ends).max(axis=0))
    return np.array([float(f"1e{math.ceil(math.log10(min(size, 1e200)))}") for size in sizes])


def without_slabs(
    system: System, region: Region, linear: Sequence[int], radii: Array, level: float
) -> Region:
    """Cut off each open side beyond which the ranges alone exceed the level."""
    distances, before = 10.0 ** np.arange(14), None
    while before is not region:
        before = region
        for k, below in product(range(system.size), (True, False)):
            if k in linear or math.isfinite((region.low if below else region.high)[k]):
                continue
            low, high = (np.tile(end, (len(distances), 1)) for end in (region.low, region.high))
            places = radii[k] * distances * (-1 if below else 1)
            (high if below else low)[:, k] = places
            bounds = np.where(
                low[:, k] < high[:, k], plain_bounds(ranges_over(system, low, high)), 0
            )
            for j in np.flatnonzero((bounds > level) | (bounds == math.inf))[:1]:
                cut = Cut(k, places[j], below, plain_leaf, checking_seconds(system))
                region = replace(region.with_cut(cut), cutoff=min(region.cutoff, bounds[j]))
    return region


class Cover:
    """Bounds here are on the terms that vary."""

    def __init__(
        self,
        system: System,
        region: Region,
        linear: Sequence[int],
        point: Array,
        level: float,
        factor: float,
    ) -> None:
        self.system, self.linear, self.factor = system, linear, factor
        self.radii = radii_around(system, point, region, factor)
        self.region = without_slabs(system, region, linear, self.radii, level)
        low, high = self.region.low, self.region.high
        ends = np.nan_to_num([low, high], posinf=0.0, neginf=0.0)
        self.radii = np.maximum(self.radii, abs(ends).max(axis=0))
        self.low: Array = np.where(np.isfinite(low), low, -self.radii)
        self.high: Array = np.where(np.isfinite(high), high, self.radii)
        self.scales = np.maximum(abs(point), system.typical)
        self.core = BoxTree(system, self.low, self.high, linear, self.scales)
        self.sides = [
            (k, sign)
            for k in range(system.size)
            for sign, end in ((1, high[k]), (-1, low[k]))
            if k not in linear and math.isinf(end)
        ]
        self.charts: list[BoxTree] = []

    @property
    def bound(self) -> float:
        """For all of space."""
        unseen = [0.0] * (len(self.sides) - len(self.charts))
        return min(
            float(self.region.cutoff), *(t.bound for t in (self.core, *self.charts)), *unseen
        )

    def holds(self, point: Array) -> bool:
        return bool(((self.low <= point) & (point <= self.high)).all())

    def unfinished(self) -> BoxTree | None:
        """The next tree to grow, unless all are closed or one cannot be. A chart is made when it is
        first needed."""
        for place in range(len(self.sides) + 1):
            if place > len(self.charts):
                self.charts.append(self._chart(*self.sides[place - 1]))
            tree = (self.core, *self.charts)[place]
            if tree.is_stuck or len(tree.open.nodes):
                return None if tree.is_finished else tree
        return None

    def _chart(self, largest: int, sign: int) -> BoxTree:
        far = sorted({k for k, _ in self.sides})
        chart = Chart({k: Fraction(self.radii[k]) for k in far}, largest, sign)
        low, high, scales = self.low.copy(), self.high.copy(), self.scales.copy()
        low[far] = np.nextafter(np.minimum(low / self.radii, 0), -2 * (low < 0))[far]
        high[far] = np.nextafter(np.maximum(high / self.radii, 0), 2 * (high > 0))[far]
        low[largest], high[largest], scales[far] = 0.0, 1.0, 1.0
        return BoxTree(chart.system(self.system, self.linear), low, high, self.linear, scales, True)

    def point_of(self, tree: BoxTree) -> Array:
        """A tree's best centre, in the user's unknowns."""
        point = tree.lowest[1].copy()
        if tree is not self.core:
            largest, sign = self.sides[self.charts.index(tree)]
            far, t = sorted({k for k, _ in self.sides}), point[largest]
            point[largest] = sign
            point[far] *= self.radii[far] / t
        return point
