"""Descent from seeded starts, more and wider with each round."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polylsq.algebra.numbers import to_float
from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.rows import PolynomialRows
from polylsq.points.starts import scatter
from polylsq.points.tuning import MOST_MINIMIZERS

_FIRST_STARTS = 16
_FIRST_SECONDS = 0.012
_DOUBLINGS = 5


def seconds_per_start(rows: PolynomialRows) -> float:
    stages = 4 if rows.conditions else 1
    return stages * (1e-4 + 4e-5 * rows.width + 1e-6 * len(rows.terms.owners))


def is_far_out(points: Incumbents) -> bool:
    """Whether there is no point yet, or one where the first expansion loses many digits."""
    if points.best is None:
        return True
    rows, offsets = points.polynomial.rows, np.zeros(points.polynomial.rows.width)
    offsets[: rows.size] = abs(points.rough - points.polynomial.first.centre[: rows.size])
    sizes = points.polynomial.first.terms.magnitudes(offsets)[: rows.count]
    return bool(
        rows.weights @ sizes ** rows.exponents[: rows.count]
        > 1e6 * to_float(points.best.precise_value)
    )


class MoreMinimizers(Finder):
    """A few rounds of restarts in which every tie is polished."""

    def __init__(self, finder: Finder, rounds: int) -> None:
        self.finder = finder
        self.needs = finder.needs
        self.rounds = rounds

    def applies(self, points: Incumbents) -> bool:
        return self.finder.applies(points)

    def price(self, points: Incumbents) -> float:
        return 0.04 if self.rounds else math.inf

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        self.rounds -= 1
        yield (points := replace(points, wanted=MOST_MINIMIZERS))
        yield from self.finder.find(points)


class Restarts(Finder):
    """Rounds alternate between the origin and the first good point."""

    is_essential = True

    def __init__(self, random: np.random.Generator, rounds: int = 0) -> None:
        self.random, self.rounds, self.spent = random, rounds, 0.0

    def price(self, points: Incumbents) -> float:
        if self.rounds < (2 if self.rounds == 1 and is_far_out(points) else 1):
            return 0.0
        return 0.02 + 1.5 * (self.spent + 4 * seconds_per_start(points.polynomial.rows))

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        growth, each = min(self.rounds, _DOUBLINGS), seconds_per_start(points.polynomial.rows)
        count = int(min(_FIRST_STARTS * 2**growth, max(1, _FIRST_SECONDS * 2**growth / each)))
        expansion = points.polynomial.home if self.rounds % 2 else points.polynomial.first
        starts = scatter(expansion, max(count, 0 if self.rounds else 3), 0.4 * growth, self.random)
        if self.rounds:
            self.spent += 0.005 + count * each
        else:  # Along a long chain a random start leaves kinks, which descent cannot remove.
            starts[:, :3] = points.rough[:, None] + np.outer(expansion.lengths, [0, 1, -1])
        self.rounds += 1
        return descents(points, starts, expansion is points.polynomial.first)
