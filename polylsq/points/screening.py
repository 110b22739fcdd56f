"""Descents on trees. Starts are drawn by the hundred, and the lowest are followed, with some
others. Once there is a good point, some starts keep most of it and redraw the rest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.gradients import linearize
from polylsq.points.finder import Finder
from polylsq.points.guessing import guesses
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.local import TreeSearch
from polylsq.points.tuning import MOST_FOR_TREES

_SCREENED = 8
_FEW_UNKNOWNS = 12


class Screening(Finder):
    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.spent = random, 0.0

    def applies(self, points: Incumbents) -> bool:
        return not super().applies(points) and points.local.rows.size <= MOST_FOR_TREES

    def price(self, points: Incumbents) -> float:
        """With many nonlinear unknowns the lifted problem's own starts go first."""
        assert isinstance(points.local, TreeSearch)
        size = points.local.rows.size - len(points.local.rows.system.linear)
        return 10 * self.spent + 0.01 * size * (size > _FEW_UNKNOWNS)

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        assert isinstance(points.local, TreeSearch)
        rows, descent = points.local.rows, points.local.descent
        tape, (low, high) = descent.system.tape, rows.searched
        count = int(np.clip(tape.batch / (1 + rows.size * tape.count / tape.entries), 6, 48))
        drawn = guesses(rows.system, low, high, _SCREENED * count, self.random)
        if rows.frequencies:
            at = (drawn[0] if points.best is None else points.best.point).copy()
            at[[*rows.system.linear]] *= points.best is not None
            residuals = linearize(rows.system.tape, at[None], ())[0][0]
        for frequency in rows.frequencies:
            tuned = self.random.random(len(drawn)) < 0.5
            drawn[tuned, frequency.unknown] = self.random.choice(
                frequency.peaks(residuals), tuned.sum()
            )
        if points.best is not None:
            drawn[::2] = self._crossed(points.best.point, drawn[::2])
        screened, merits = map(
            np.concatenate, zip(*map(descent.merits, np.split(drawn, _SCREENED)))
        )
        starts = [screened[np.argsort(merits)[: 2 * count // 3]], drawn[: count // 3]]
        starts += [] if self.spent else [points.rough[None]]
        self.spent += 7 * tape.seconds(count) * (3 if rows.system.conditions else 1)
        return descents(points, np.vstack(starts).T)

    def _crossed(self, best: Array, drawn: Array) -> Array:
        kept = self.random.random(drawn.shape) < self.random.uniform(0.3, 0.9, (len(drawn), 1))
        return np.where(kept, best, drawn)
