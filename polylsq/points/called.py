"""The residuals of a function that can only be called.

Slopes are forward differences. A few calls show in which unknowns the function is jointly affine:
f(p − s) − 2f(p) + f(p + s) vanishes for every step s in those. Starts are drawn around the given
one and at the scales of the data. The function is never called outside the bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.deadline import checkpoint, now
from polylsq.evaluation.losses import Loss
from polylsq.points.residuals import Residuals

_STEP = 1e-7
"""Relative, for a difference. It is above √ε, since many functions solve to a tolerance."""
_FEWEST_DIGITS = 1e-11
_MOST_CHANGE = 1e-4
"""Relative changes of the values. Outside these a difference is mostly rounding, or a chord."""
_WANTED_CHANGE = 1e-7
_LONGEST_STEP = 0.02
_STRAIGHT = 1e-10
"""A second difference under this share of the values is rounding."""
_PROBES = 4
_STARTS = 10
_TURNS = 5
"""More seldom find a better point, and no bound is to be had in the meantime."""
_STEPS_PER_DESCENT = 30


class CalledResiduals(Residuals):
    """`function` gives the model's values at a point, to be compared with `data`."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        data: Array,
        bounds: tuple[Array, Array],
        start: Array,
        axis: Array,
        loss: Loss,
    ) -> None:
        """`axis` holds the numbers that the function is a function of, for their scale."""
        self.function = function
        self.data = data
        self.low, self.high = bounds
        self.start = start
        self.axis = axis
        self.loss = loss
        self.size = len(start)
        self.count = len(data)
        self.first_error: Exception | None = None
        self.has_returned = False
        self._lowest: tuple[float, Array] = math.inf, None
        self._fit_to_cost()

    def _fit_to_cost(self) -> None:
        """The cheaper of two calls counts, since the first may load or compile something."""
        costs = []
        for _ in range(2):
            began = now()
            self.at(self.start)
            costs.append(now() - began)
        descent = max(min(costs), 1e-9) * _STEPS_PER_DESCENT * (self.size + 3)
        affordable = policy.CALLING_WORK / descent
        self.starts_per_turn = int(np.clip(affordable, 2, _STARTS))
        self.turns = int(np.clip(affordable / _STARTS, 1, _TURNS))

    def at(self, point: Array) -> Array:
        """The function's values. NaN where it fails, which rules out only that point."""
        checkpoint()
        point = np.clip(point, self.low, self.high)
        if not np.isfinite(point).all():
            return np.full(self.count, np.nan)
        try:
            values = self.function(point)
        except Exception as error:
            self.first_error = self.first_error or error
            return np.full(self.count, np.nan)
        self.has_returned = True
        if (value := self.loss.total(values - self.data)) < self._lowest[0]:
            self._lowest = value, point
        return values

    def lowest_seen(self) -> Array:
        return self._lowest[1]

    def linearize(self, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
        by = range(self.size) if by is None else by
        rows = np.empty((len(points), self.count))
        slopes = np.zeros((len(points), len(by), self.count))
        for place, point in enumerate(points):
            values = self.at(point)
            rows[place] = values - self.data
            size = math.sqrt(values @ values)
            for line, unknown in enumerate(by if math.isfinite(size) else ()):
                slopes[place, line] = self._slope(point, unknown, values, size)[0]
        return rows, slopes

    def _slope(self, point: Array, k: int, values: Array, size: float) -> tuple[Array, float]:
        """The slope and its step. An unknown's size may say nothing of its scale, as with a centre
        near 0, so a step that changes the values too little or too much is made again."""
        reach = abs(point[k]) or 1.0
        step = _STEP * reach
        for _ in range(3):
            change, taken = self._change(point, k, step, values)
            share = math.sqrt(change @ change) / size if size else _WANTED_CHANGE
            if not (share < _FEWEST_DIGITS or share > _MOST_CHANGE):
                break
            longest = _LONGEST_STEP * max(reach, abs(self.start[k]))
            wanted = min(step * _WANTED_CHANGE / max(share, _FEWEST_DIGITS), longest)
            step = max(wanted, 1e3 * math.ulp(point[k]))
        return change / taken, taken

    def _change(self, point: Array, k: int, step: float, values: Array) -> tuple[Array, float]:
        """Forwards if the bounds and the function allow it, and else backwards."""
        above, below = self.high[k] - point[k], point[k] - self.low[k]
        sides = [min(step, above), -min(step, below)]
        for side in sides if above >= min(step, below) else sides[::-1]:
            moved = point.copy()
            moved[k] += side
            if moved[k] != point[k] and np.isfinite((change := self.at(moved) - values).sum()):
                return change, moved[k] - point[k]
        return np.zeros(self.count), step

    def central_slopes(self, point: Array) -> Array:
        """By unknown and row, with an error of second order where there is room."""
        values = self.at(point)
        slopes = []
        for k in range(self.size):
            slope, step = self._slope(point, k, values, math.sqrt(values @ values))
            move = np.where(np.arange(self.size) == k, 30 * abs(step), 0.0)
            if self.low[k] <= point[k] - move[k] and point[k] + move[k] <= self.high[k]:
                central = (self.at(point + move) - self.at(point - move)) / (2 * move[k])
                slope = central if np.isfinite(central).all() else slope
            slopes.append(slope)
        return np.array(slopes)

    def columns(self, points: Array) -> tuple[Array, Array]:
        """By long steps from the point itself, since 0 may lie outside the bounds."""
        rest = np.empty((len(points), self.count))
        columns = np.zeros((len(points), len(self.linear), self.count))
        for place, point in enumerate(points):
            values = self.at(point)
            for line, k in enumerate(self.linear if np.isfinite(values.sum()) else ()):
                step = max(abs(point[k]), abs(self.start[k])) or 1.0
                change, taken = self._change(point, k, step, values)
                columns[place, line] = change / taken
            rest[place] = values - self.data - point[[*self.linear]] @ columns[place]
        return rest, columns

    @cached_property
    def linear(self) -> tuple[int, ...]:
        random = np.random.default_rng(0)
        drawn = self.guesses(self.low, self.high, 4 * _PROBES, random)
        seen = ((point, self.at(point)) for point in drawn)
        defined = (point for point, values in seen if np.isfinite(values).all())
        probes = [point for point, _ in zip(defined, range(_PROBES))]
        found: list[int] = []
        for k in range(self.size if probes else 0):
            if self.low[k] < self.high[k] and self._is_affine(probes, [*found, k], random):
                found.append(k)
        return tuple(found)

    def _is_affine(
        self, probes: list[Array], unknowns: list[int], random: np.random.Generator
    ) -> bool:
        """On the side with more room, and through 0, where a root or a guard would show."""
        for point, is_through_zero in product(probes, (False, True)):
            above, below = self.high - point, point - self.low
            is_up = point < 0 if is_through_zero else above >= below
            sizes = np.where(point == 0, 1.0, abs(point)) * random.uniform(0.6, 0.9, self.size)
            steps = np.where(is_up, np.fmin(sizes, above / 2.5), -np.fmin(sizes, below / 2.5))
            step = np.where(np.isin(range(self.size), unknowns), steps, 0.0)
            first, middle, last = (self.at(point + times * step) for times in range(3))
            bend = np.linalg.norm(first - 2 * middle + last)
            if not bend <= _STRAIGHT * (np.linalg.norm(first) + np.linalg.norm(last)):
                return False
        return True

    def guesses(self, low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
        """The first is the start. Each unknown of the others is of one of a few kinds."""
        shape = count, self.size
        span = float(np.ptp(self.axis)) or 1.0
        start = np.where(self.start == 0, random.normal(size=shape), self.start)

        def decades(least: float, most: float) -> Array:
            return 10 ** random.uniform(least, most, shape)

        near = start * decades(-0.6, 0.6)
        kinds = [
            near,
            near,
            start * decades(-2.5, 2.5) * random.choice([1, 1, 1, -1], shape),
            random.choice(self.axis, shape),  # A place.
            span * decades(-2.3, 0),  # A width.
            decades(0, 2) / span,  # A rate.
        ]
        drawn = np.choose(random.integers(len(kinds), size=shape), kinds)
        shares = random.random(shape)
        is_boxed = np.isfinite(high - low)
        anywhere = np.where(np.isfinite(low), low + abs(drawn), high - abs(drawn))
        anywhere[:, is_boxed] = low[is_boxed] + (shares * (high - low))[:, is_boxed]
        is_out = (drawn < low) | (drawn > high) | (is_boxed & (random.random(shape) < 0.3))
        drawn = np.where(is_out, anywhere, drawn)
        drawn[0] = np.clip(self.start, low, high)
        return drawn
