"""Profile intervals: each unknown's extremes over all points whose objective is under a level.

A descent follows the profile outwards from a point under the level, to where it crosses. The search
then decides whether any point beyond lies under the level. If one does, that is another well, and
it is followed in turn.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.optimize
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.deadline import now
from polylsq.modeling.problem import Problem
from polylsq.points.marquardt import Descent
from polylsq.points.tree_rows import TreeRows
from polylsq.results.fit import Intervals
from polylsq.search.solving import point_under
from polylsq.workers import one_thread

_MARGIN = 2e-4  # Of an interval's width: the ends are shown to be right to this.
_DOUBLINGS, _MOST_WELLS, _STEPS = 60, 12, 100


@dataclass(frozen=True)
class Profiler:
    problem: Problem
    best: Array

    @cached_property
    def rows(self) -> TreeRows:
        return TreeRows(self.problem, self.best.tolist(), uncompressed=True)

    @cached_property
    def _floor(self) -> float:
        """What the rows leave out of the objective."""
        rows, problem = self.rows, self.problem
        if problem._repeats:
            return float(problem.constant.coefficient())
        return problem.value(self.best) - float(rows.excess(self.best.tolist()) or 0)

    def _held(self, unknown: int, at: float, starts: Array) -> tuple[float, Array]:
        low, high = self.rows.searched
        low[unknown] = high[unknown] = at
        ends, merits = Descent(self.rows.system, low, high).run(starts, _STEPS)
        return (self._floor + merits[0], ends[0]) if len(ends) else (math.inf, starts[0])

    def scan(self, unknown: int, places: Array, seeds: Array) -> Array:
        """The profile, as far as descents from the seeds and from each neighbour find it."""
        heights = np.full(len(places), np.inf)
        with one_thread(), np.errstate(all="ignore"):
            for order in (range(len(places)), reversed(range(len(places)))):
                point = self.best
                for k in order:
                    height, point = self._held(unknown, places[k], np.vstack([point, seeds]))
                    heights[k] = min(heights[k], height)
        return heights

    def _crossing(
        self, k: int, sign: int, seed: Array, step: float, level: float
    ) -> tuple[float, Array]:
        """Where the profile from a seed first rises to the level, or else the bound; and the last
        point under it."""
        bound = (self.rows.high if sign > 0 else self.rows.low)[k]
        for _ in range(_DOUBLINGS):
            at = sign * min(sign * seed[k] + step, sign * bound)
            height, point = self._held(k, at, seed[None])
            if height > level:
                break
            if at == bound:
                return bound, point
            seed, step = point, 2 * step
        else:
            return bound, seed
        inside = [seed]

        def excess(place: float) -> float:
            height, point = self._held(k, place, inside[-1][None])
            inside.extend([point] * bool(height <= level))
            return (
                min(height - level, 1e100)
                if place != seed[k]
                else -1e-300 + min(height - level, 0.0)
            )

        return scipy.optimize.brentq(excess, seed[k], at, xtol=1e-9 * step, disp=False), inside[-1]

    def intervals(
        self, unknowns: Sequence[sp.Expr], errors: Array, level: float, seconds: float
    ) -> Intervals:
        end, seeds = now() + seconds, [self.best]
        steps = np.fmin(
            np.where(errors > 0, errors, np.inf), self.rows.sizes_at(self.best)[: len(errors)] / 4
        )
        spans: list[list[list[float]]] = [[] for _ in unknowns]
        """For each unknown, the stretches of its profile that lie under the level."""

        def follow(seed: Array) -> None:
            for k, own in enumerate(spans):
                if not any(low <= seed[k] <= high for low, high in own):
                    own.append(
                        [self._crossing(k, sign, seed, steps[k], level)[0] for sign in (-1, 1)]
                    )

        doubtful, sides = [], [(k, sign) for k in range(len(unknowns)) for sign in (-1, 1)]
        with one_thread(), np.errstate(all="ignore"):
            follow(self.best)
            for done, (k, sign) in enumerate(sides):
                while (beyond := self._beyond(k, sign, spans[k])) is not None:
                    point, is_shown = point_under(
                        beyond, level, seeds[-1], max(end - now(), 0) / (len(sides) - done)
                    )
                    if point is None or len(seeds) > _MOST_WELLS:
                        doubtful += [] if is_shown else [name_of(unknowns[k])]
                        break
                    seeds.append(point)
                    follow(point)
        found = Intervals(
            {v: (float(np.min(own)), float(np.max(own))) for v, own in zip(unknowns, spans)}
        )
        found.notes, found._seeds = tuple(_notes(unknowns, spans, doubtful)), np.array(seeds)
        return found

    def _beyond(self, k: int, sign: int, spans: list[list[float]]) -> Problem | None:
        """The problem on the far side of an end, if there is any room there."""
        ends = np.array(spans).ravel()
        end, finite = sign * (sign * ends).max(), ends[np.isfinite(ends)]
        width = (
            np.ptp(spans[0])
            if np.isfinite(spans[0]).all()
            else abs(finite - self.best[k]).max(initial=0)
        )
        at, (low, high) = (
            end + sign * (_MARGIN * width + 4 * math.ulp(end)),
            self.problem.intervals[k],
        )
        if (
            k in self.rows.angles and self.rows.turning[k]
        ):  # One turn around the best holds them all.
            low, high = Fraction(self.best[k] - math.pi), Fraction(self.best[k] + math.pi)
        if (
            not self.rows.low[k] < at < self.rows.high[k]
            or not (low is None or low < at)
            or not (high is None or at < high)
        ):
            return None
        intervals = list(self.problem.intervals)
        intervals[k] = (Fraction(at), high) if sign > 0 else (low, Fraction(at))
        return self.problem._replace(intervals=intervals)


def _notes(
    unknowns: Sequence[sp.Expr], spans: list[list[list[float]]], doubtful: list[str]
) -> Iterator[str]:
    for unknown, own in zip(unknowns, spans):
        merged: list[list[float]] = []
        for low, high in sorted(own):
            if merged and low <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], high)
            else:
                merged.append([low, high])
        if len(merged) > 1:
            parts = ", ".join(f"{low:.6g} to {high:.6g}" for low, high in merged)
            yield (
                f"The region is in several pieces. For {name_of(unknown)} the interval covers "
                f"{parts}."
            )
    if doubtful:
        yield (
            f"The ends for {', '.join(dict.fromkeys(doubtful))} are not shown: points beyond them "
            "may be under the level too. Bounds, or a longer time_limit, may show them."
        )
