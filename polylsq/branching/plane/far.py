"""A bound on any box of the plane, finite or not, from the curve's shape and not its values.

A divided difference of order k is a mean of f⁽ᵏ⁾ over its points, and it ignores a baseline of
lower degree. If F⁽ᵏ⁾ keeps its sign and the rate β·F⁽ᵏ⁺¹⁾/F⁽ᵏ⁾ lies in [r, R], then neighbouring
differences have a ratio in exp([r, R]·gap). These are inequalities Lf ≥ 0 for every positive
amplitude. For any λ ≥ 0, d = −Lᵀλ has d·f ≤ 0, so that ‖y − f‖ ≥ d·y/‖d‖.

Two orders are used at once, since they have no zero in common. Interleaved subsets of the points
are bounded apart, and their bounds add up.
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
_SLACK = 1e-9
"""In the logarithm of a ratio. It covers the rounding of the inequality's two weights."""


class _Subset:
    def __init__(self, points: Points, chosen: slice) -> None:
        finite = np.flatnonzero(np.isfinite(points.x))[chosen]
        # Places that rounding could swap have no divided difference.
        own = finite[np.diff(points.x[finite], prepend=-np.inf) > 1e4 * points.x_error]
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
        count = int(np.isfinite(points.x).sum())
        self.strides = sorted({math.ceil(count / size) for size in _SIZES}, reverse=True)
        self._subsets: dict[tuple[int, int], _Subset] = {}

    def __call__(self, boxes: Boxes, enough: float) -> Array:
        """Squared distances. No work is spent on raising one beyond `enough`."""
        squares = np.zeros(len(boxes.place.low))
        for stride in self.strides:
            is_first = stride == self.strides[0]
            left = (squares < enough) & (is_first | (squares > _WORTH_LARGER * enough))
            if left.any():
                squares[left] = np.maximum(
                    squares[left], self._sum(boxes.select(left), stride, enough)
                )
        return squares

    def _each_subset(self, stride: int) -> Iterator[_Subset]:
        for first in range(stride):
            if (stride, first) not in self._subsets:
                self._subsets[stride, first] = _Subset(self.points, slice(first, None, stride))
            yield self._subsets[stride, first]

    def _sum(self, boxes: Boxes, stride: int, enough: float) -> Array:
        squares = np.zeros((len(boxes.place.low), 2))  # For each sign of the amplitude.
        left = np.arange(len(squares))
        for done, subset in enumerate(self._each_subset(stride), start=1):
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
            left = left[(least < enough) & (least > _WORTH_MORE * enough * done / stride)]
            if not len(left):
                break
        return squares.min(axis=1)

    def _inequalities(self, boxes: Boxes, subset: _Subset) -> _Inequalities:
        found = []
        for order in (self.points.degree + 1, self.points.degree + 2):
            span, gaps = subset.windows(order)
            sign, rate = self._rates(boxes, span, order)
            logarithm = positive_times(gaps, rate)
            least = np.minimum(logarithm.low - _SLACK * (1 + abs(logarithm.low)), 30.0)[..., None]
            most = np.maximum(logarithm.high + _SLACK * (1 + abs(logarithm.high)), -30.0)[..., None]
            this, next_ = subset.differences[order][:-1], subset.differences[order][1:]
            found.append(sign[..., None] * (expit(-least) * next_ - expit(least) * this))
            found.append(sign[..., None] * (expit(most) * this - expit(-most) * next_))
        lines = np.concatenate(found, axis=1)
        sizes = abs(lines)  # The two differences have opposite signs at each point.
        if self.shape.has_slow_tails and self.points.degree < 1:
            pinned = self._by_values(boxes, subset)
            lines = np.concatenate([lines, pinned.lines], axis=1)
            sizes = np.concatenate([sizes, pinned.sizes], axis=1)
        units = 1 / (sizes.max(axis=2, keepdims=True) + 1e-300)
        return _Inequalities(lines * units, sizes * units)

    def _by_values(self, boxes: Boxes, subset: _Subset) -> _Inequalities:
        """Ratios of neighbours leave the jump of a steep curve free of its slow tails. Plain ranges
        tie them: fᵢ − f₁ lies in a known range of multiples of fₙ − f₁."""
        x = Interval(subset.x - subset.x_error, subset.x + subset.x_error)
        arguments = self.chart.arguments(boxes, x)
        values = range_table(self.shape, 0)(cells_of(arguments.low, arguments.high))
        rises = values + -Interval(values.low[:, :1], values.high[:, :1])
        whole = Interval(rises.low[:, -1:], rises.high[:, -1:])
        shares = rises * whole.reciprocal()
        is_known = ((whole.low > 0) & np.isfinite(shares.high - shares.low))[..., None]
        own = np.diag(1 / subset.scales)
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
        cells = cells_of(arguments.low, arguments.high)
        if not order and (self.offset or self.shape.first):
            return self._sign_of_values(cells), Interval(
                np.full(arguments.low.shape, -np.inf), np.inf
            )
        level = level_of(self.shape, order)
        signs, rate = level.sign(cells), positive_times(boxes.slope, level.ratio(cells))
        if level.growth:
            growth = self.chart.growth(boxes, span)
            rate = rate + (growth if level.growth > 0 else -growth)
        if level.moment is not None and (levers := self.chart.levers(boxes, span)) is not None:
            is_right = levers.low > 0
            distances = Interval(1 / levers.largest, 1 / levers.smallest)
            other = positive_times(widened(distances.low, distances.high), level.moment(cells))
            low, high = (
                np.where(is_right, other.low, -other.high),
                np.where(is_right, other.high, -other.low),
            )
            is_apart = is_right | (levers.high < 0)
            rate = Interval(
                np.where(is_apart, np.maximum(rate.low, low), rate.low),
                np.where(is_apart, np.minimum(rate.high, high), rate.high),
            )
        return (signs.low > 0) * 1.0 - (signs.high < 0), rate

    def _sign_of_values(self, cells: Cells) -> Array:
        values = range_table(self.shape, 0)(cells)
        return (values.low > -self.offset) * 1.0 - (values.high < -self.offset)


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
