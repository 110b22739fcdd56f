"""The best points of a natural problem, and the descents that find them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.deadline import expired
from polylsq.natural import tuning
from polylsq.natural.descent import scatter
from polylsq.natural.gradients import linearize
from polylsq.natural.judging import Judge
from polylsq.natural.settling import settle, sizes_at
from polylsq.points.candidate import Candidate
from polylsq.points.incumbents import Incumbents
from polylsq.points.tuning import MOST_MINIMIZERS

_STEPS = 60
_SCREENED = 6


@dataclass(frozen=True, eq=False)
class NaturalPoints(Incumbents):
    judge: Judge = field(kw_only=True)

    @cached_property
    def holds_root(self) -> bool:
        if (best := self.best) is None or not best.root or not best.excess:
            return best is not None and best.root
        descent = self.judge.descent
        starts = scatter(descent, 16, np.random.default_rng(0), None)
        values = linearize(descent.system.tape, starts)[0] * descent.system.scales
        heights = np.nan_to_num((values[:, : descent.system.count] ** 2).sum(axis=1))
        return bool(to_float(best.excess) <= self.tolerance * np.median(heights))

    def with_fallback(self, start: Sequence[float] | None) -> Incumbents:
        point = self.judge.placed(np.zeros(self.rows.size) if start is None else np.array(start))
        return self if self.ties else self.with_candidate(self.judge.at([*map(Fraction, point)]))

    def _offset(self, one: Array, other: Array) -> Array:
        offset, angles = other - one, self.judge.angles
        offset[angles] = (offset[angles] + math.pi) % math.tau - math.pi
        return offset

    def is_close(self, one: Array, other: Array, share: float) -> bool:
        return bool(
            (abs(self._offset(one, other)) <= share * sizes_at(self.judge.descent, one)).all()
        )

    def _same(self, one: Candidate, other: Candidate) -> bool:
        """Two points are one minimizer if they are near, with no ridge between them."""
        if not self.is_close(one.point, other.point, 1e-2):
            return False
        between = one.point + 0.39 * self._offset(one.point, other.point)
        return self.is_close(one.point, other.point, 1e-12) or self.judge.is_below(
            between, max(one.excess, other.excess)
        )

    def after_descents(self, starts: Array) -> Iterator[NaturalPoints]:
        """Descend from each start (a line), and judge the ends that may be among the best."""
        points, judge, failures = self, self.judge, 0
        for end, merit in zip(*judge.descent.run(starts, _STEPS)):
            best, end = points.best, judge.placed(end)
            level = math.inf if best is None else to_float(best.level)
            is_full = len(points.ties) >= points.wanted or (
                level == 0 and points.wanted < MOST_MINIMIZERS
            )
            worst = level * (1 - 1e-9) if is_full else level * (1 + 1e-6) + judge.noise_at(end)
            if failures > 3 or merit >= worst or (best and expired()):
                break
            if merit >= level * (1 - 1e-8) and any(
                points.is_close(end, seen, 1e-4) for seen in points.tried
            ):
                continue
            before = points = replace(points, tried=(*points.tried[-MOST_MINIMIZERS:], end))
            for settled in settle(judge.descent, judge.descent.onwards(end, 4 * _STEPS)):
                for candidate in judge.candidates(settled):
                    points = points.with_candidate(candidate)
                if points is not before and points.ties[0].at_rest:
                    break
            failures += points is before or not points.ties[0].at_rest
            yield points


class Descents:
    """Starts are drawn by the hundred. The lowest are followed, with some others."""

    def __init__(
        self, random: np.random.Generator, start: Sequence[float] | None, turns: float = math.inf
    ) -> None:
        self.random, self.start, self.turns, self.spent = random, start, turns, 0.0

    def price(self, points: Incumbents) -> float:
        """With many unknowns the lifted problem's own starts go first."""
        size = points.rows.size
        if not self.turns or size > tuning.MOST_FOR_DESCENT:
            return math.inf
        return 10 * self.spent + 0.01 * size * (size > tuning.FEW_UNKNOWNS)

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        assert isinstance(points, NaturalPoints)
        descent = points.judge.descent
        self.turns -= 1
        tape, size = descent.system.tape, descent.system.size
        count = int(np.clip(tuning.BATCH_ENTRIES // (tape.entries + size * tape.count), 6, 48))
        drawn = scatter(descent, _SCREENED * count, self.random, points.best and points.best.point)
        given: list[Array] = (
            [] if self.spent else [np.zeros(size), *([] if self.start is None else [self.start])]
        )
        lowest = np.vstack(
            [descent.best_of(part, count // _SCREENED) for part in np.split(drawn, _SCREENED)]
        )
        self.spent += (
            _STEPS / 8 * tuning.seconds_for(tape, count) * (3 if descent.system.conditions else 1)
        )
        return points.after_descents(
            np.vstack([*given, lowest[: 2 * count // 3], drawn[: count // 3]])
        )
