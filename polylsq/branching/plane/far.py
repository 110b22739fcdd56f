"""A bound on any box of the plane, finite or not, from the curve's shape and not its values.

A divided difference of order k is a mean of f⁽ᵏ⁾ over its points, and it ignores a baseline of
lower degree. If F⁽ᵏ⁾ keeps its sign and the rate β·F⁽ᵏ⁺¹⁾/F⁽ᵏ⁾ lies in [r, R], then neighbouring
differences have a ratio in exp([r, R]·gap). These are inequalities Lf ≥ 0 for every positive
amplitude. For any λ ≥ 0, d = −Lᵀλ has d·f ≤ 0, so that ‖y − f‖ ≥ d·y/‖d‖.

Two orders are used at once, since they have no zero in common. Interleaved subsets of the points
are bounded apart, and their bounds add up. Each could take a narrow peak for a spike at its one
point there, so for a steep curve the points around the centre form a subset of their own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import expit

from polylsq.algebra.arrays import Array
from polylsq.branching.plane.charts import Boxes, Chart, positive_times, widened
from polylsq.branching.plane.points import Points
from polylsq.deadline import checkpoint
from polylsq.functions.intervals import Interval
from polylsq.shapes.shape import Shape, level_of, range_table
from polylsq.shapes.tables import Cells, cells_of

_SIZES = (20, 70)
"""Of a subset. Small ones are quick, and large ones lose less where the curve is unknown."""
_WORTH_LARGER = 0.5
_WORTH_MORE = 0.3
"""Shares of what would close a box. Below them, further subsets would not close it either."""
_MOST_KEPT = 1000
"""Subsets with their matrices: some tens of megabytes."""
_POLE = 1 / 16
"""So near to a pole, the tables are too coarse."""
_WINDOW = 16
"""The points around a centre are three runs of this many."""
_STEEPEST = 10.0
"""The logarithm of a ratio beyond which it might as well be infinite."""
_LOOSEST = 0.5
"""A range of a share of the whole rise that is wider than this says little."""
_SLACK = 1e-9
"""In the logarithm of a ratio. It covers the rounding of the inequality's two weights."""


class _Subset:
    def __init__(self, points: Points, chosen: Array) -> None:
        # Places that rounding could swap have no divided difference.
        own = chosen[np.diff(points.x[chosen], prepend=-np.inf) > 1e4 * points.x_error]
        self.x, self.y, self.scales = points.x[own], points.rest[own], points.scales[own]
        self.x_error = points.x_error
        self.gaps = np.diff(self.x)
        self.rounding = 1e-13 + 8 * points.x_error / self.gaps.min(initial=1.0)

    @cached_property
    def differences(self) -> list[Array]:
        """By order, the matrix from weighted values to divided differences."""
        found = [np.diag(1 / self.scales)]
        for order in range(1, 4):
            found.append(np.diff(found[-1], axis=0) / (self.x[order:] - self.x[:-order])[:, None])
        return found

    def windows(self, order: int) -> tuple[Interval, Interval]:
        """For each two neighbouring differences, their span and the gaps in it."""
        count = len(self.x) - order - 1
        gaps = np.array([self.gaps[k : k + count] for k in range(order + 1)])
        span = Interval(self.x[:count] - self.x_error, self.x[order + 1 :] + self.x_error)
        error = 2 * self.x_error
        return span, Interval(gaps.min(axis=0) - error, gaps.max(axis=0) + error)


class _Partition(NamedTuple):
    stride: int
    run: int | None = None
    """The run of points that is taken out first, with its two neighbours."""


class _Inequalities(NamedTuple):
    lines: Array
    """By box, inequality and point. One that is not known is 0."""
    sizes: Array
    """What each entry's rounding is relative to."""


class FarBound:
    def __init__(self, shape: Shape, offset: float, points: Points, chart: Chart) -> None:
        self.shape = shape
        self.offset = offset
        self.points = points
        self.chart = chart
        self.finite = np.flatnonzero(np.isfinite(points.x))
        self.strides = sorted({math.ceil(len(self.finite) / size) for size in _SIZES}, reverse=True)
        self._subsets: dict[tuple[_Partition, int], _Subset] = {}

    def __call__(self, boxes: Boxes, enough: float) -> Array:
        """Squared distances. No work is spent on raising one beyond `enough`."""
        squares = np.zeros(len(boxes.place.low))

        def improve(chosen: Array, partition: _Partition) -> None:
            if (left := chosen & (squares < enough)).any():
                found = self._sum(boxes.select(left), partition, enough)
                squares[left] = np.maximum(squares[left], found)

        improve(squares == 0, _Partition(self.strides[0]))
        for stride in self.strides[1:]:
            improve(squares > _WORTH_LARGER * enough, _Partition(stride))
        runs = self._runs_at_centres(boxes)
        for run in np.unique(runs[runs >= 0]).tolist():
            improve(runs == run, _Partition(self.strides[-1], run))
        return squares

    def _runs_at_centres(self, boxes: Boxes) -> Array:
        """For each box that is steep and narrow enough, the run that holds its centres; else −1."""
        x = self.points.x[self.finite]
        first, last = (np.searchsorted(x, end[:, 0]) for end in (boxes.place.low, boxes.place.high))
        is_steep = boxes.slope.low[:, 0] * self.strides[0] > len(x) / 4
        is_narrow = (last - first <= _WINDOW) & (last > 0) & (first < len(x))
        applies = is_steep & is_narrow & (self.strides[0] > 1)
        return np.where(applies, (first + last) // (2 * _WINDOW), -1)

    def _each_subset(self, partition: _Partition) -> Iterator[_Subset]:
        stride, run = partition
        around = slice(0) if run is None else slice(max(run - 1, 0) * _WINDOW, (run + 2) * _WINDOW)
        others = np.delete(self.finite, around)
        for first in range(-(run is not None), stride):
            if (partition, first) not in self._subsets:
                if len(self._subsets) >= _MOST_KEPT:
                    self._subsets.clear()
                chosen = self.finite[around] if first < 0 else others[first::stride]
                self._subsets[partition, first] = _Subset(self.points, chosen)
            yield self._subsets[partition, first]

    def _sum(self, boxes: Boxes, partition: _Partition, enough: float) -> Array:
        squares = np.zeros((len(boxes.place.low), 2))  # For each sign of the amplitude.
        left = np.arange(len(squares))
        first = 1 if partition.run is None else 0
        for done, subset in enumerate(self._each_subset(partition), start=first):
            checkpoint()
            if len(subset.x) <= self.points.degree + 3:
                continue
            for box, lines, sizes in zip(left, *self._inequalities(boxes.select(left), subset)):
                is_known = sizes.any(axis=1)
                for side in np.flatnonzero(squares[box] < enough) if is_known.any() else ():
                    y = -subset.y if side else subset.y
                    squares[box, side] += _distance(
                        lines[is_known], sizes[is_known], y, subset.rounding
                    )
            least = squares[left].min(axis=1)
            left = left[
                (least < enough) & (least >= _WORTH_MORE * enough * done / partition.stride)
            ]
            if not len(left):
                break
        return squares.min(axis=1)

    def _inequalities(self, boxes: Boxes, subset: _Subset) -> _Inequalities:
        found = []
        for order in (self.points.degree + 1, self.points.degree + 2):
            span, gaps = subset.windows(order)
            sign, rate = self._rates(boxes, span, order)
            logarithm = positive_times(gaps, rate)
            least = logarithm.low - _SLACK * (1 + abs(logarithm.low))
            most = logarithm.high + _SLACK * (1 + abs(logarithm.high))
            least = np.where(least < -_STEEPEST, -np.inf, np.minimum(least, _STEEPEST))[..., None]
            most = np.where(most > _STEEPEST, np.inf, np.maximum(most, -_STEEPEST))[..., None]
            this, next_ = subset.differences[order][:-1], subset.differences[order][1:]
            sign = sign[..., None]
            found.append(sign * (expit(-least) * next_ - expit(least) * this))
            found.append(sign * (expit(most) * this - expit(-most) * next_))
            # The two imply that the larger has the sign, but only with huge weights.
            found.append(sign * np.where(least + most > 0, next_, this))
        lines = np.concatenate(found, axis=1)
        sizes = abs(lines)  # The two differences have opposite signs at each point.
        if self.shape.direction and self.points.degree < 1:
            pinned = self._by_values(boxes, subset)
            lines = np.concatenate([lines, pinned.lines], axis=1)
            sizes = np.concatenate([sizes, pinned.sizes], axis=1)
        units = 1 / (sizes.max(axis=2, keepdims=True) + 1e-300)
        return _Inequalities(lines * units, sizes * units)

    def _by_values(self, boxes: Boxes, subset: _Subset) -> _Inequalities:
        """Ratios of neighbours leave a steep step free near its centre. Plain ranges tie it
        down: fᵢ − f₁ lies in a known range of multiples of fₙ − f₁."""
        x = Interval(subset.x - subset.x_error, subset.x + subset.x_error)
        arguments = self.chart.arguments(boxes, x)
        values = range_table(self.shape, 0)(cells_of(arguments.low, arguments.high))
        values = values if self.shape.direction > 0 else -values
        rises = values + -Interval(values.low[:, :1], values.high[:, :1])
        whole = Interval(rises.low[:, -1:], rises.high[:, -1:])
        shares = rises * whole.reciprocal()
        is_known = ((whole.low > 0) & (shares.high - shares.low < _LOOSEST))[..., None]
        own = np.diag(self.shape.direction / subset.scales)
        rise, last = own - own[0], own[-1] - own[0]
        low, high = (np.where(is_known, end[..., None], 0.0) for end in (shares.low, shares.high))
        lines = np.concatenate(
            [rise * is_known - low * last, high * last - rise * is_known], axis=1
        )
        sizes = [abs(rise) * is_known + abs(end * last) for end in (low, high)]
        return _Inequalities(lines, np.concatenate(sizes, axis=1))

    def _rates(self, boxes: Boxes, span: Interval, order: int) -> tuple[Array, Interval]:
        """The sign of f⁽ᵏ⁾ where it has one, and the range of f⁽ᵏ⁺¹⁾/f⁽ᵏ⁾."""
        arguments = self.chart.arguments(boxes, span)
        if self.shape.poles and (levers := self.chart.levers(boxes, span)) is not None:
            return self._beside_pole(boxes, span, order, arguments, levers)
        return self._from_tables(boxes, span, order, arguments)

    def _beside_pole(
        self, boxes: Boxes, span: Interval, order: int, arguments: Interval, levers: Interval
    ) -> tuple[Array, Interval]:
        """Near its pole at 0 the shape is 1/u and a smooth part, so no derivative has a zero there,
        and u·F⁽ᵏ⁺¹⁾/F⁽ᵏ⁾ is within a tenth of −(k + 1)."""
        is_right, is_left = levers.low > 0, levers.high < 0
        low, high = (
            np.where(
                is_right, np.maximum(end, _POLE), np.where(is_left, np.minimum(end, -_POLE), end)
            )
            for end in (arguments.low, arguments.high)
        )
        sign, away = self._from_tables(boxes, span, order, Interval(low, high))
        if not order and self.offset:
            return sign, away
        near = Interval(-1.1 * (order + 1), -0.9 * (order + 1)) * levers.reciprocal()
        is_near = (is_right | is_left) & (arguments.smallest < _POLE)
        is_away = ~is_near | (arguments.largest > _POLE)
        low = np.minimum(np.where(is_near, near.low, np.inf), np.where(is_away, away.low, np.inf))
        high = np.maximum(
            np.where(is_near, near.high, -np.inf), np.where(is_away, away.high, -np.inf)
        )
        return sign, Interval(low, high)

    def _from_tables(
        self, boxes: Boxes, span: Interval, order: int, arguments: Interval
    ) -> tuple[Array, Interval]:
        cells = cells_of(arguments.low, arguments.high)
        if not order and (self.offset or self.shape.first):
            return self._sign_of_values(cells), Interval(
                np.full(arguments.low.shape, -np.inf), np.inf
            )
        level = level_of(self.shape, order)
        signs, rate = level.sign(cells), positive_times(boxes.slope, level.ratio(cells))
        if level.rest is not None and (growth := self.chart.growth(boxes, span)) is not None:
            rest = positive_times(boxes.slope, level.rest(cells))
            rate = _common(rate, rest + (growth if level.growth > 0 else -growth))
        if level.moment is not None and (levers := self.chart.levers(boxes, span)) is not None:
            inverse = widened(1 / levers.largest, 1 / levers.smallest)
            other = positive_times(inverse, level.moment(cells))
            low = np.where(
                levers.low > 0, other.low, np.where(levers.high < 0, -other.high, -np.inf)
            )
            high = np.where(
                levers.low > 0, other.high, np.where(levers.high < 0, -other.low, np.inf)
            )
            rate = _common(rate, Interval(low, high))
        return (signs.low > 0) * 1.0 - (signs.high < 0), rate

    def _sign_of_values(self, cells: Cells) -> Array:
        values = range_table(self.shape, 0)(cells)
        return (values.low > -self.offset) * 1.0 - (values.high < -self.offset)


def _common(one: Interval, other: Interval) -> Interval:
    return Interval(np.fmax(one.low, other.low), np.fmin(one.high, other.high))


def _distance(lines: Array, sizes: Array, y: Array, rounding: float) -> float:
    """Squared, from y to the cone of the inequalities."""
    try:
        weights = scipy.optimize.nnls(lines.T, -y, maxiter=50 * len(y))[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):  # Any weights will do, such as 0.
        return 0.0
    dual, errors = -weights @ lines, rounding * (weights @ sizes)
    ahead = dual @ y - errors @ abs(y)
    if not ahead > 0:
        return 0.0
    return float(ahead / (math.sqrt(dual @ dual) + math.sqrt(errors @ errors))) ** 2
