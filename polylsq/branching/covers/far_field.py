"""All of space as slabs that are cut off, a wide box, and a chart for each side that stays open."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Self

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down, round_up
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.task import Task
from polylsq.boxes.region import Cut, Region
from polylsq.branching.affine import checking_seconds, plain_bounds, plain_leaf
from polylsq.branching.box_bound import Piece
from polylsq.branching.charts import Chart
from polylsq.branching.covers.cover import Work
from polylsq.branching.covers.rows import weight_of_rows
from polylsq.branching.covers.wide_box import NEAR, WideBoxCover
from polylsq.branching.models import ranges_over
from polylsq.branching.tree import BoxTree
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.system import System
from polylsq.points.guessing import fixed_guesses, typical_sizes

_WIDE = 300
"""The reach of the second core. Charts bound the far field better than boxes do, so it is searched
only if they fail."""
_CHARTS_FAIL = 0.4
"""The share of the far field's allowance after which they are taken to have failed."""
_SLAB_DISTANCES = 10.0 ** np.arange(14)


class FarFieldCover(WideBoxCover):
    """Each chart is made when it is first needed."""

    def _lay_out(self, known: Known, reach: int) -> None:
        super()._lay_out(known, reach)
        self.task = known.task
        self.charts: list[BoxTree | None] = []
        """By side. None where the model is nowhere defined."""
        rows = known.task.written_rows
        turns = (f.unknown for f in rows.frequencies if rows.turning[f.unknown])
        self.lacks_turn = any(self._narrows(known, k) for k in turns)

    def _region(self, known: Known, radii: Array) -> Region:
        return _without_slabs(known, self.free, radii)

    def _may_widen(self) -> bool:
        return self.reach == NEAR and bool(self.charts or self.lacks_turn)

    def has_more(self, known: Known) -> bool:
        return super().has_more(known) or (self._may_widen() and self.bound < known.target)

    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        known = yield from super().renew(known, work)
        has_failed = self.far_share(known, work) > _CHARTS_FAIL or not self.unfinished()
        if self._may_widen() and has_failed:
            self._lay_out(known, _WIDE)
        return known

    @property
    def bound(self) -> float:
        return -math.inf if len(self.charts) < len(self.sides) else super().bound

    def _every(self) -> Iterator[BoxTree]:
        yield from self.trees
        for side in () if self.is_partial else self.sides[len(self.charts) :]:
            self.charts.append(tree := self._chart(*side))
            if tree is not None:
                self.trees.append(tree)
                yield tree

    @property
    def _far(self) -> list[int]:
        return sorted({k for k, _ in self.sides})

    def _charted(self, chart: Chart) -> System | Chart | None:
        return chart.system(self.task.tree_rows.system, self.free)

    def _chart(self, largest: int, sign: int) -> BoxTree | None:
        far, piece = self._far, self.core.piece
        system = self._charted(Chart({k: Fraction(self.radii[k]) for k in far}, largest, sign))
        low, high, scales = piece.low.copy(), piece.high.copy(), self.core.scales.copy()
        low[far] = np.nextafter(np.minimum(low / self.radii, 0), -2 * (low < 0))[far]
        high[far] = np.nextafter(np.maximum(high / self.radii, 0), 2 * (high > 0))[far]
        low[largest], high[largest] = 0.0, 1.0
        scales[far] = 1.0
        return None if system is None else BoxTree(Piece(low, high, system, self.free), scales)

    def starts_at(self, tree: BoxTree, places: Array, known: Known) -> Array:
        points = places.copy()
        if tree in self.charts:
            largest, sign = self.sides[self.charts.index(tree)]
            points[:, largest] = sign
            points[:, self._far] *= self.radii[self._far] / places[:, largest, None]
        return np.nan_to_num(points)


class NonlinearUnknowns(FarFieldCover):
    """The linear unknowns are left free. That saves their dimensions, but ignores their bounds."""

    @classmethod
    def of(cls, task: Task) -> Self | None:
        if task.size > policy.MOST_BRANCHED or not (linear := task.tree_rows.system.linear):
            return None
        if task.size - len(linear) > policy.MOST_SPLIT:
            return None
        return cls(task, linear, weight_of_rows(task))


class EveryUnknown(FarFieldCover):
    @classmethod
    def of(cls, task: Task) -> Self | None:
        """Polynomials have a cover of their own for this."""
        if not task.has(Capability.RESIDUALS) or task.size > policy.MOST_SPLIT:
            return None
        return cls(task, (), policy.LINEAR_UNKNOWNS_SPLIT if task.tree_rows.system.linear else 1.0)


class SharedUnknowns(FarFieldCover):
    """Only the unknowns that groups of rows share are split."""

    system: System

    @classmethod
    def of(cls, task: Task) -> Self | None:
        separation = task.separation
        if separation is None or len(separation.shared) > policy.MOST_SPLIT:
            return None
        own = tuple(np.setdiff1d(range(task.size), separation.shared).tolist())
        cover = cls(task, own, policy.SHARED_UNKNOWNS)
        cover.system = separation.system
        return cover

    def _typical(self, known: Known) -> Array:
        region = known.task.region
        low, high = region.low.copy(), region.high.copy()
        low[[*self.free]] = high[[*self.free]] = 0.0
        return typical_sizes(fixed_guesses(self.system, low, high), low, high)

    def _region(self, known: Known, radii: Array) -> Region:
        return known.region

    def _narrows(self, known: Known, frequency: int) -> bool:
        return False

    def _charted(self, chart: Chart) -> System | None:
        return chart.system(self.system, ())


def _without_slabs(known: Known, free: tuple[int, ...], radii: Array) -> Region:
    """Cut off each open side beyond which the ranges alone exceed the best value."""
    system, region, best = known.task.tree_rows.system, known.region, known.best
    value = math.inf if best is None else round_up(max(best.precise_value, best.value))
    before = None
    while before is not region:
        before = region
        for k, below in product(range(system.size), (True, False)):
            if k in free or math.isfinite((region.low if below else region.high)[k]):
                continue
            places = radii[k] * _SLAB_DISTANCES * (-1 if below else 1)
            bounds = _slab_bounds(system, region, k, below, places)
            for j in np.flatnonzero((bounds > value) | (bounds == math.inf))[:1]:
                cut = Cut(k, places[j], below, plain_leaf, checking_seconds(system))
                cutoff = math.inf
                if bounds[j] < math.inf:
                    cutoff = round_down(known.task.floor + Fraction(bounds[j]))
                region = replace(region.with_cut(cut), cutoff=min(region.cutoff, cutoff))
    return region


def _slab_bounds(system: System, region: Region, k: int, below: bool, places: Array) -> Array:
    low, high = (np.tile(end, (len(places), 1)) for end in (region.low, region.high))
    (high if below else low)[:, k] = places
    batches = np.array_split(np.arange(len(low)), math.ceil(len(low) / system.tape.batch))
    bounds = np.concatenate([plain_bounds(ranges_over(system, low[j], high[j])) for j in batches])
    return np.where(low[:, k] < high[:, k], bounds, 0)
