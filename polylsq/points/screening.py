"""Descents on residuals. Starts are drawn by the hundred, and the lowest are followed, with some
others. Once there is a good point, some starts keep most of it and redraw the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.evaluation.capabilities import Capability
from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, polished
from polylsq.points.tuning import MOST_FOR_TREES, MOST_SLOPES

_SAME_WELL = 1e-5
_ENOUGH_HITS = 5
_SCREENED = 8
"""Starts that are drawn for each that descends."""


def suits_dense_descents(points: Incumbents) -> bool:
    """Many unknowns are left to the lifted problem, if there is one."""
    if points.local.rows.size <= MOST_FOR_TREES:
        return True
    residuals = points.written.rows.residuals
    is_liftable = residuals.system is not None and residuals.system.is_algebraic
    return not is_liftable and residuals.size * residuals.count <= MOST_SLOPES


class Screening(Finder):
    needs = Capability.RESIDUALS
    is_essential = True

    def __init__(self, random: np.random.Generator, first_share: float = 1.0) -> None:
        self.random = random
        self.first_share = first_share
        self.spent = 0.0
        self.ends = np.zeros(0)
        """The values at which its descents have ended."""

    def applies(self, points: Incumbents) -> bool:
        return suits_dense_descents(points)

    def price(self, points: Incumbents) -> float:
        """With many nonlinear unknowns the lifted problem's own starts go first."""
        residuals = points.written.rows.residuals
        size = residuals.size - len(residuals.linear)
        wait = 0.01 * size if size > policy.MOST_SPLIT else 0.0
        return policy.SCREENING * self.spent + wait

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        descent = points.written.descent
        batch = descent.residuals.starts_per_turn
        count = (
            batch
            if self.spent
            else max(int(batch * self.first_share), min(batch, _ENOUGH_HITS + 1))
        )
        drawn = self._drawn(points, _SCREENED * count)
        batches = map(descent.screened, np.array_split(drawn, math.ceil(len(drawn) / (2 * batch))))
        screened, values = map(np.concatenate, zip(*batches))
        starts = [screened[np.argsort(values)[: count - count // 3]], drawn[: count // 3]]
        if not self.spent and points.best is None:
            starts.append(points.rough[None])
        self.spent += descent.residuals.work(count)
        ends, values = points.local.explore(np.vstack(starts).T, False, not points.ties)
        self.ends = np.append(self.ends, values)
        return polished(points, ends, values)

    def is_satisfied(self, points: Incumbents) -> bool:
        """A well that many descents end in leaves little room for a deeper one that none does."""
        if points.best is None or not points.best.at_rest:
            return False
        hits = np.count_nonzero(self.ends <= to_float(points.best.value) * (1 + _SAME_WELL))
        return bool(hits >= _ENOUGH_HITS)

    def _drawn(self, points: Incumbents, count: int) -> Array:
        rows, best = points.written.rows, points.best
        drawn = rows.residuals.guesses(*rows.searched, count, self.random)
        if rows.frequencies:
            at = (drawn[0] if best is None else best.point).copy()
            at[[*rows.residuals.linear]] *= best is not None
            misses = rows.residuals.linearize(at[None], ())[0][0]
        for frequency in rows.frequencies:
            tuned = self.random.random(len(drawn)) < 0.5
            k = frequency.unknown
            if len(peaks := frequency.peaks(misses, rows.searched[0][k], rows.searched[1][k])):
                drawn[tuned, k] = self.random.choice(peaks, tuned.sum())
        if best is not None:
            drawn[::2] = self._crossed(best.point, drawn[::2])
        return drawn

    def _crossed(self, best: Array, drawn: Array) -> Array:
        kept = self.random.random(drawn.shape) < self.random.uniform(0.3, 0.9, (len(drawn), 1))
        return np.where(kept, best, drawn)
