"""The user's start."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.tree_rows import TreeRows
from polylsq.points.tuning import MOST_FOR_TREES


class GivenStart(Finder):
    def __init__(self, start: Sequence[float] | None) -> None:
        self.start = start

    def applies(self, points: Incumbents) -> bool:
        return super().applies(points) or points.local.rows.size <= MOST_FOR_TREES

    def price(self, points: Incumbents) -> float:
        return math.inf if self.start is None else 0.0

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        start, self.start = np.array(self.start, float), None
        starts = start[:, None]
        if np.isnan(start).any():  # What it leaves out is guessed.
            rows = points.local.rows
            others = (
                rows.samples.T if isinstance(rows, TreeRows) else points.rough[:, None] + [0, 1, -1]
            )
            starts = np.where(np.isnan(starts), others, starts)
        return descents(points, starts, super().applies(points))
