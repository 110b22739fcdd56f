"""Rigorous ranges of a function of one variable over many intervals, which may be infinite.

The line is cut into cells. In each, the function is least and greatest at an end or where it turns.
The extremes of every run of 2ᵏ cells are kept, so two overlapping runs give those of any interval.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.functions.intervals import HUGE, TINY, Interval

_STEP = 1 / 128
_HALF = 1280
"""The cells are of equal width in asinh u, and reach to |u| = 11,000 before the infinite ones."""
_OVERLAP = 1e-7
"""Each cell is this much wider than the intervals that it serves. That is far more than the error
in an end, a zero, a pole or a turning point, and so covers the digits that cancel beside them."""
_RELATIVE = 1e-7
"""Far above the rounding of a value anywhere else."""

_PLACES = np.arange(-_HALF, _HALF + 1) * _STEP
_STARTS = np.r_[-np.inf, np.sinh(_PLACES - _OVERLAP)]
_ENDS = np.r_[np.sinh(_PLACES + _OVERLAP), np.inf]
_LEVELS = len(_STARTS).bit_length()

Cells = tuple[Array, Array]
"""For each interval, the places of its two runs in a table."""


def cells_of(low: Array, high: Array) -> Cells:
    """NaN stands for an infinite end."""
    first = np.fmin(np.fmax(np.floor(np.arcsinh(low) / _STEP) + _HALF + 1, 0), len(_STARTS) - 1)
    last = np.fmax(np.fmin(np.floor(np.arcsinh(high) / _STEP) + _HALF + 1, len(_STARTS) - 1), first)
    level = np.frexp(last - first + 1)[1] - 1
    line = level * len(_STARTS)
    return line + first.astype(int), line + last.astype(int) - (1 << level) + 1


class Table:
    def __init__(
        self, function: Callable[[Array], Array], turns: Iterable[float], poles: Iterable[float]
    ) -> None:
        """The function gives its limits at ±∞."""
        with np.errstate(all="ignore"):
            ends = function(_STARTS), function(_ENDS)
            low, high = np.minimum(*ends), np.maximum(*ends)
            for turn in turns:
                inside, value = (turn >= _STARTS) & (turn <= _ENDS), function(np.array(turn))
                low[inside] = np.minimum(low[inside], value)
                high[inside] = np.maximum(high[inside], value)
            for pole in poles:
                inside = (pole >= _STARTS) & (pole <= _ENDS)
                low[inside] = high[inside] = np.nan
            low = np.where(np.isnan(low), -np.inf, np.minimum(low, HUGE))
            high = np.where(np.isnan(high), np.inf, np.maximum(high, -HUGE))
            self.low = _runs(low - abs(low) * _RELATIVE - TINY, np.minimum)
            self.high = _runs(high + abs(high) * _RELATIVE + TINY, np.maximum)

    def __call__(self, cells: Cells) -> Interval:
        one, other = cells
        low = np.minimum(self.low[one], self.low[other])
        return Interval(low, np.maximum(self.high[one], self.high[other]))


def _runs(values: Array, extreme: np.ufunc) -> Array:
    runs = np.tile(values, (_LEVELS, 1))
    for level in range(1, _LEVELS):
        half = 1 << (level - 1)
        runs[level, :-half] = extreme(runs[level - 1, :-half], runs[level - 1, half:])
    return runs.ravel()
