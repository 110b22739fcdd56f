"""The user's start, and the first feasible point to fall back on."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from polylsq.points.candidate import as_it_stands
from polylsq.points.incumbents import Incumbents, descents


class GivenStart:
    def __init__(self, start: Sequence[float] | None) -> None:
        self.start = start

    def price(self, points: Incumbents) -> float:
        return math.inf if self.start is None else 0.0

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        start, self.start = np.array(self.start, float), None
        return descents(points, start[:, None], points.first)


def with_fallback(points: Incumbents, start: Sequence[float] | None) -> Incumbents:
    """If the search has found no point, its first start may still be one."""
    if points.best is not None:
        return points
    rows = points.rows
    point = np.clip(np.zeros(rows.size) if start is None else start, rows.low, rows.high)
    return points.with_candidate(as_it_stands(rows, point))
