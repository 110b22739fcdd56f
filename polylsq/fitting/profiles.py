"""Profile intervals: each unknown's extremes over all points whose objective is under a level.

A descent follows the profile outwards from a point under the level, to where it crosses. The search
then decides whether any point beyond lies under the level. If one does, that is another well, and
it is followed in turn.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product

import numpy as np
import scipy.optimize
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.deadline import OutOfTime, expired, now, until
from polylsq.errors import shorten
from polylsq.models.model import Model
from polylsq.points.marquardt import Descent
from polylsq.points.residual_rows import ResidualRows
from polylsq.results.fit import Intervals
from polylsq.search.solving import point_under
from polylsq.workers import one_thread

_MARGIN = 2e-4  # Of an interval's width: the ends are shown to be right to this.
_DOUBLINGS = 60
"""Of the distance from the best point. A profile that is under the level then stays so."""
_MOST_WELLS = 12
_STEPS = 100

Stretches = list[list[float]]
"""The parts of one unknown's profile that lie under the level."""


@dataclass(frozen=True)
class Profiler:
    model: Model
    best: Array
    value: float
    """The objective there."""

    @cached_property
    def rows(self) -> ResidualRows:
        return self.model.every_row(self.best.tolist())

    @cached_property
    def _floor(self) -> float:
        """What the rows leave out of the objective."""
        return self.value - float(self.rows.residuals.values(self.best[None])[0])

    def bounds(self, unknown: int) -> tuple[float, float]:
        return self.rows.low[unknown], self.rows.high[unknown]

    def _held(self, unknown: int, at: float, starts: Array) -> tuple[float, Array]:
        low, high = self.rows.searched
        low[unknown] = high[unknown] = at
        ends, values = Descent(self.rows.residuals, low, high).run(starts, _STEPS)
        if expired():  # A descent that was cut short would put the crossing too near.
            raise OutOfTime
        return (self._floor + values[0], ends[0]) if len(ends) else (math.inf, starts[0])

    def scan(self, unknown: int, places: Array, seeds: Array) -> Array:
        """The profile, as far as descents from the seeds and from each neighbour find it."""
        values = np.full(len(places), np.inf)
        with one_thread(), np.errstate(all="ignore"):
            for order in (range(len(places)), reversed(range(len(places)))):
                point = self.best
                for k in order:
                    value, point = self._held(unknown, places[k], np.vstack([point, seeds]))
                    values[k] = min(values[k], value)
        return values

    def _crossing(self, k: int, sign: int, seed: Array, step: float, level: float) -> float:
        """Where the profile from a seed first rises to the level, or else the bound."""
        bound = float((self.rows.high if sign > 0 else self.rows.low)[k])
        for _ in range(_DOUBLINGS):
            at = sign * min(sign * seed[k] + step, sign * bound)
            value, point = self._held(k, at, seed[None])
            if value > level:
                break
            if at == bound:
                return bound
            seed, step = point, 2 * step
        else:
            return bound
        inside = [seed]

        def rise(place: float) -> float:
            value, point = self._held(k, place, inside[-1][None])
            if value <= level:
                inside.append(point)
            if place == seed[k]:  # It is under the level, whatever rounding says.
                return min(value - level, -1e-300)
            return min(value - level, 1e100)

        return float(scipy.optimize.brentq(rise, seed[k], at, xtol=1e-9 * step, disp=False))

    def intervals(
        self, linear: Intervals, errors: Array, level: float, seconds: float
    ) -> Intervals:
        end, seeds, unknowns = now() + seconds, [self.best], list(linear)
        sizes = self.rows.sizes_at(self.best)[: len(errors)]
        steps = np.fmin(np.where(errors > 0, errors, np.inf), sizes / 4)
        stretches: list[Stretches] = [[] for _ in unknowns]
        sides = list(product(range(len(unknowns)), (-1, 1)))
        shown = set()

        def follow(seed: Array) -> None:
            for k, own in enumerate(stretches):
                if not any(low <= seed[k] <= high for low, high in own):
                    own.append([self._crossing(k, sign, seed, steps[k], level) for sign in (-1, 1)])

        with one_thread(), np.errstate(all="ignore"), until(end), suppress(OutOfTime):
            follow(self.best)
            for done, (k, sign) in enumerate(sides):
                is_shown = True
                while (beyond := self._beyond(k, sign, stretches[k])) is not None:
                    if expired():
                        raise OutOfTime
                    share = (end - now()) / (len(sides) - done)
                    point, is_shown = point_under(beyond, level, seeds[-1], max(share, 0.0))
                    if point is None or len(seeds) > _MOST_WELLS:
                        break
                    seeds.append(point)
                    follow(point)
                    is_shown = True
                if is_shown:
                    shown.add((k, sign))
        ends = ((np.min(own), np.max(own)) if own else (math.nan,) * 2 for own in stretches)
        found = Intervals({v: (float(low), float(high)) for v, (low, high) in zip(unknowns, ends)})
        doubtful = [name_of(unknowns[k]) for k, sign in sides if (k, sign) not in shown]
        found.notes = tuple(_notes(unknowns, stretches, doubtful))
        found._seeds = np.array(seeds)
        return found

    def _beyond(self, k: int, sign: int, stretches: Stretches) -> Model | None:
        """The model on the far side of an end, if there is any room there."""
        ends = np.array(stretches).ravel()
        end, finite = sign * (sign * ends).max(), ends[np.isfinite(ends)]
        width = np.ptp(stretches[0])
        if not math.isfinite(width):
            width = abs(finite - self.best[k]).max(initial=0)
        at = end + sign * (_MARGIN * width + 4 * math.ulp(end))
        low, high = self.model.intervals[k]
        if self.rows.turning[k]:  # On an open side, half a turn from the best holds them all.
            low = Fraction(self.best[k] - math.pi) if low is None else low
            high = Fraction(self.best[k] + math.pi) if high is None else high
        has_room = (low is None or low < at) and (high is None or at < high)
        if not (has_room and self.rows.low[k] < at < self.rows.high[k]):
            return None
        intervals = list(self.model.intervals)
        intervals[k] = (Fraction(at), high) if sign > 0 else (low, Fraction(at))
        return self.model.within(intervals)


def _notes(
    unknowns: Sequence[sp.Expr], stretches: list[Stretches], doubtful: list[str]
) -> Iterator[str]:
    for unknown, own in zip(unknowns, stretches):
        merged: Stretches = []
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
    if not all(stretches):
        yield "Time ran out before each profile was followed. The intervals that are left are NaN."
    if doubtful:
        yield (
            f"The ends for {shorten(', '.join(dict.fromkeys(doubtful)), 200)} are not shown: "
            "points beyond them may be under the level too. Bounds, or a longer time_limit, may "
            "show them."
        )
