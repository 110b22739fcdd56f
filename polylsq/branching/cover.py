"""All of space as a few bounded pieces: slabs that are cut off, a wide box, and charts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down, round_up
from polylsq.bounds.known import Known
from polylsq.boxes.region import Cut, Region
from polylsq.branching import tuning
from polylsq.branching.affine import checking_seconds, plain_bounds, plain_leaf
from polylsq.branching.box_bound import Piece
from polylsq.branching.charts import Chart
from polylsq.branching.models import ranges_over
from polylsq.branching.scalings import pieces
from polylsq.branching.signs import with_signs
from polylsq.branching.spaces import Space
from polylsq.branching.tree import BoxTree


def _radii(sizes: Array, region: Region) -> Array:
    """Powers of ten, beyond these sizes and any bounds."""
    ends = np.nan_to_num([region.low, region.high], posinf=0.0, neginf=0.0)
    sizes = np.maximum(sizes, 2 * abs(ends).max(axis=0))
    return np.array([float(f"1e{math.ceil(math.log10(min(size, 1e200)))}") for size in sizes])


def _without_slabs(known: Known, free: tuple[int, ...], radii: Array) -> Region:
    """Cut off each open side beyond which the ranges alone exceed the best value."""
    system, region, best = known.task.tree_rows.system, known.region, known.best
    level = math.inf if best is None else round_up(max(best.level, best.excess))
    distances, before = 10.0 ** np.arange(14), None
    while before is not region:
        before = region
        for k, below in product(range(system.size), (True, False)):
            if k in free or math.isfinite((region.low if below else region.high)[k]):
                continue
            low, high = (np.tile(end, (len(distances), 1)) for end in (region.low, region.high))
            places = radii[k] * distances * (-1 if below else 1)
            (high if below else low)[:, k] = places
            parts = np.array_split(np.arange(len(low)), math.ceil(len(low) / system.tape.batch))
            bounds = np.concatenate(
                [plain_bounds(ranges_over(system, low[j], high[j])) for j in parts]
            )
            bounds = np.where(low[:, k] < high[:, k], bounds, 0)
            for j in np.flatnonzero((bounds > level) | (bounds == math.inf))[:1]:
                cut = Cut(k, places[j], below, plain_leaf, checking_seconds(system))
                cutoff = (
                    round_down(known.task.floor + Fraction(bounds[j]))
                    if bounds[j] < math.inf
                    else math.inf
                )
                region = replace(region.with_cut(cut), cutoff=min(region.cutoff, cutoff))
    return region


class Cover:
    """The first tree is the core. One for each open side follows, made when it is first needed."""

    def __init__(self, known: Known, space: Space | None, factor: float) -> None:
        """The core reaches `factor` times as far as the best point. Without a space it is the
        region's own box."""
        self.factor, self.region, self.is_blind = factor, known.region, known.best is None
        self.target = math.inf if self.is_blind else known.target
        self.radii = scales = self.region.high - self.region.low + 1e-300
        self.space, free = space, space.free if space else ()
        self.charts: list[BoxTree | None] = []
        self.sides: list[tuple[int, int]] = []
        self.others: list[BoxTree] = []
        """With the core, the pieces of a model whose factors scale."""
        self.lacks_turn = self.is_partial = False
        """Whether a part of space is left out: other signs, or frequencies beyond the sampling."""
        if space is not None and space.factors:
            own = pieces(space.factors, len(scales), free, known.points.rough)
            self.core, *self.others = (BoxTree(piece, np.ones(len(scales))) for piece in own)
            return
        if space is not None:
            scales = np.maximum(abs(known.points.rough if known.best else 0.0), space.typical())
            radii = _radii(factor * scales, known.region)
            self.region = _without_slabs(known, free, radii) if space.is_whole else self.region
            ends = np.nan_to_num([self.region.low, self.region.high], posinf=0.0, neginf=0.0)
            self.radii = np.maximum(radii, abs(ends).max(axis=0))
        if space and space.keeps_signs:
            kept, self.is_partial = set(known.task.tree_rows.resolved), True
            self.region = with_signs(known.region, space.system, known.points.rough, radii, kept)
        low, high = self.region.low, self.region.high
        if space and space.is_whole:
            rows = known.task.tree_rows
            # On whole-numbered times a frequency is an angle. The rest of its turn is tried later.
            is_first = bool(free) and factor == tuning.NEAR
            for frequency in rows.frequencies:
                is_turn = is_first and rows.turning[frequency.unknown]
                if is_turn or frequency.unknown in rows.resolved:
                    k, self.is_partial = frequency.unknown, True
                    least, most = rows.resolved.get(k, (low[k], high[k]))
                    best = known.best.point if known.best else known.points.rough
                    low[k], high[k] = frequency.telling(least, most, best[k])
                    self.lacks_turn |= is_turn
        reach = np.where(np.isin(range(len(low)), free), np.inf, self.radii)
        core = Piece(
            np.where(np.isinf(low), -reach, low),
            np.where(np.isinf(high), reach, high),
            None,
            free,
        )
        self.core = BoxTree(core, scales)
        ends_of = enumerate(zip(high, low))
        self.sides = [
            (k, sign)
            for k, pair in ends_of
            for sign, end in zip((1, -1), pair)
            if k not in free and math.isinf(end)
        ]

    @property
    def trees(self) -> list[BoxTree]:
        return [self.core, *self.others, *filter(None, self.charts)]

    @property
    def bound(self) -> float:
        """For all of space."""
        unseen = [-math.inf] * (len(self.sides) - len(self.charts) + self.is_partial)
        return min(round_down(self.region.cutoff), *(tree.bound for tree in self.trees), *unseen)

    def is_outdated(self, known: Known) -> bool:
        """Whether a better point has been found outside the core. A tie does not count."""
        if known.best is None or (self.space and self.space.factors):
            return False
        (low, high, _, free), point = self.core.piece, known.best.point
        inside = np.delete((low <= point) & (point <= high), np.array(free, int))
        return not inside.all() and known.level < self.target

    def unfinished(self) -> BoxTree | None:
        """The next tree to grow, unless all are closed or one cannot be."""
        tree = next((tree for tree in self._every() if tree.is_stuck or len(tree.open.nodes)), None)
        return None if tree is None or tree.is_finished else tree

    def _every(self) -> Iterator[BoxTree]:
        yield from self.trees
        for side in () if self.is_partial else self.sides[len(self.charts) :]:
            self.charts.append(self._chart(*side))
            yield from filter(None, self.charts[-1:])

    def _chart(self, largest: int, sign: int) -> BoxTree | None:
        far, (low, high, _, free) = sorted({k for k, _ in self.sides}), self.core.piece
        chart = Chart({k: Fraction(self.radii[k]) for k in far}, largest, sign)
        low, high, scales = low.copy(), high.copy(), self.core.scales.copy()
        low[far] = np.nextafter(np.minimum(low / self.radii, 0), -2 * (low < 0))[far]
        high[far] = np.nextafter(np.maximum(high / self.radii, 0), 2 * (high > 0))[far]
        low[largest], high[largest], scales[far] = 0.0, 1.0, 1.0
        assert self.space is not None
        system = chart.system(self.space.system, free if self.space.is_whole else ())
        return None if system is None else BoxTree(Piece(low, high, system, free), scales)

    def points_of(self, tree: BoxTree, places: Array) -> Array:
        """Places in a tree (lines), in the user's unknowns."""
        points = places.copy()
        if tree in self.charts:
            largest, sign = self.sides[self.charts.index(tree)]
            far = sorted({k for k, _ in self.sides})
            points[:, largest] = sign
            points[:, far] *= self.radii[far] / places[:, largest, None]
        return np.nan_to_num(points)
