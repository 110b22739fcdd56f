"""Many curves of one kind of term, from all over the data.

A few trial curves at the middle show whether it is a peak, and which values of its other unknowns
make it narrow. A peak's entries then stand on random rows, with more of them the narrower they are.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.evaluation.blocks import Block, Column
from polylsq.evaluation.gradients import values_at
from polylsq.evaluation.tape import Tape
from polylsq.points.terms.kinds import Kind, Location

TRIALS = 256
_FEWEST_PEAKS = 8
_NARROWEST = 2.0
"""In rows. A narrower peak can fit a single outlier."""
_WIDEST = 1.5
"""In shares of the rows for each term. Wider peaks cancel each other, and imitate the baseline."""
_ENTRIES_PER_ROW = 3
_MOST_CELLS = 2_000_000
_FEWEST_ENTRIES = 200


class Entries(NamedTuple):
    points: Array
    curves: Array
    """Of length 1, by entry and row."""


def extents(curves: Array) -> Array:
    """About how many rows each covers."""
    squares = (curves / abs(curves).max(axis=-1, keepdims=True)) ** 2
    return squares.sum(axis=-1) ** 2 / (squares * squares).sum(axis=-1)


class Dictionary:
    def __init__(
        self,
        kind: Kind,
        drawn: Array,
        bounds: tuple[Array, Array],
        terms: int,
        random: np.random.Generator,
    ) -> None:
        """`drawn` holds guesses of all unknowns, and `terms` counts those of every kind."""
        self.kind = kind
        self.random = random
        self.drawn = drawn
        self.low, self.high = (end.copy() for end in bounds)
        """The limits of a search in which the terms stay apart."""
        for place, k in enumerate(kind.own):
            self.low[k] = min(bounds[0][slot[place]] for slot in kind.slots)
            self.high[k] = max(bounds[1][slot[place]] for slot in kind.slots)
        located = {location.unknown for location in kind.locations}
        self.widths = [k for k in (*kind.shared, *kind.own) if k not in located]
        self.is_peak = False
        self._whole: Entries | None = None
        if kind.locations:
            self.order = np.argsort(
                self._sums(kind.locations[0], drawn[:1], np.arange(kind.system.count))
            )
            self._try_peaks(terms)

    def _try_peaks(self, terms: int) -> None:
        trials, count = self.drawn.copy(), self.kind.system.count
        factors = 10 ** self.random.uniform(-2, 1, (len(trials), 1))
        trials[:, self.widths] = abs(trials[:, self.widths]) * factors
        middle = self.order[count // 2]
        inner = [*self.kind.shared, *self.kind.own]
        trials = self._placed(
            np.clip(trials, self.low, self.high), inner, np.full(len(trials), middle)
        )
        curves = abs(self.kind.linearize(trials)[0][:, 0] / self.kind.system.scales[:count])
        tops, sizes = curves.max(axis=1), extents(curves)
        falls = np.maximum(curves[:, self.order[0]], curves[:, self.order[-1]]) < tops / 2
        is_narrow = (sizes >= _NARROWEST) & (sizes <= count * min(_WIDEST / terms, 0.6))
        is_peak = falls & is_narrow & (curves[:, middle] > tops / 4)
        if is_peak.sum() >= _FEWEST_PEAKS:
            self.is_peak = True
            self.drawn, self.sizes = trials[is_peak], sizes[is_peak]
            self._set_limits()

    def _set_limits(self) -> None:
        for k in self.widths:
            self.low[k], self.high[k] = self.drawn[:, k].min(), self.drawn[:, k].max()
        size, rows = self.kind.system.size, np.arange(self.kind.system.count)
        for location in self.kind.locations:
            k = location.unknown
            if {own for own in trees.variables(location.sum) if own < size} == {k}:
                places = -self._sums(location, np.zeros((1, size)), rows) / location.factor
                places = np.clip(places[np.isfinite(places)], self.low[k], self.high[k])
                self.low[k], self.high[k] = places.min(), places.max()

    def _sums(self, location: Location, points: Array, rows: Array) -> Array:
        """Each point's at its own row."""
        columns = self.kind.system.columns
        used = {
            k: Column(columns[k].cells[rows])
            for k in trees.variables(location.sum) & columns.keys()
        }
        (sums,) = values_at(Tape([Block(location.sum, rows)], used), dict(enumerate(points.T)))
        return sums

    def _placed(self, points: Array, free: Collection[int], rows: Array) -> Array:
        """With each centred on its row."""
        for location in self.kind.locations:
            if location.unknown in free:
                points[:, location.unknown] -= self._sums(location, points, rows) / location.factor
        return points

    def entries(self, point: Array, free: Collection[int]) -> Entries:
        """The unknowns that are not `free` have their values in the point."""
        is_whole = len(free) == len(self.kind.shared) + len(self.kind.own)
        if is_whole and self._whole is not None:
            return self._whole
        rows = self.kind.system.count
        wanted = _ENTRIES_PER_ROW * rows if {*free} & {*self.widths} else rows // 2
        count = max(min(wanted, _MOST_CELLS // rows), _FEWEST_ENTRIES)
        if self.is_peak:
            shares = self.sizes**-0.7
            drawn = self.random.choice(self.drawn, count, p=shares / shares.sum())
        else:
            drawn = self.drawn
        points = np.where(np.isin(range(len(point)), [*free]), drawn, point)
        if self.kind.locations:
            placed = self._placed(
                points.copy(),
                free,
                self.random.permutation(max(len(points), rows))[: len(points)] % rows,
            )
            points = placed if self.is_peak else np.vstack([points, placed])
        points = np.clip(points, self.low, self.high)
        batches = np.array_split(points, 1 + len(points) * rows // 40_000)
        curves = np.concatenate([_unit(self.kind.linearize(batch)[0][:, 0]) for batch in batches])
        is_usable = np.isfinite(curves.sum(axis=1))
        found = Entries(points[is_usable], curves[is_usable])
        self._whole = found if is_whole else self._whole
        return found

    def halves(self, point: Array, curve: Array) -> Array:
        """Two narrower peaks on the flanks of one."""
        shares = np.cumsum(curve[self.order] ** 2)
        rows = self.order[np.searchsorted(shares, shares[-1] * np.array([0.2, 0.8]))]
        narrower = self.drawn[np.argmin(abs(np.log(self.sizes / (0.6 * extents(curve)))))]
        points = np.tile(
            np.where(np.isin(range(len(point)), self.kind.own), narrower, point), (2, 1)
        )
        return np.clip(self._placed(points, self.kind.own, rows), self.low, self.high)


def _unit(curves: Array) -> Array:
    """Single precision is enough to choose among them. Its subnormal numbers are slow."""
    curves = curves / np.sqrt(np.einsum("en,en->e", curves, curves))[:, None]
    return np.where(abs(curves) < 1e-12, 0.0, curves).astype(np.float32)
