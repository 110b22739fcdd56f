"""A function without an exact polynomial form, between two polynomials.

Where a ≤ g ≤ b, f(g) lies within e of p(g), for its Chebyshev interpolant p. Between two points of
a grid of spacing h, |f − p| exceeds its values there by at most h²·sup|f″ − p″|/8.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np
import sympy as sp

from polylsq.functions.function import Function, Unary
from polylsq.functions.intervals import Interval

_GRID, _DIGITS = 2048, 6


class Band(NamedTuple):
    """The function is within `error` of `middle`, and between `low` and `high`."""

    middle: sp.Expr
    error: sp.Rational
    low: sp.Rational
    high: sp.Rational


def band_of(
    function: Function, arguments: Sequence[sp.Expr], spans: Sequence[Interval], degree: int
) -> Band | None:
    """None if the function is not bounded there."""
    with np.errstate(all="ignore"):
        image = function.image(*spans)
        if not np.isfinite([image.low, image.high]).all():
            return None
        low, high = -_above(-image.low), _above(image.high)
        if isinstance(function, Unary):
            middle, error = _interpolated(function, arguments[0], spans[0], degree)
        else:
            middle, error = _linearized(function, arguments, spans, image)
    if not error < (high - low) / 2 * (1 if math.isfinite(error) else 0):
        return Band((low + high) / 2, (high - low) / 2, low, high)
    return Band(middle, _above(error), low, high)


def _short(number: float) -> sp.Rational:
    return sp.Rational(f"{float(number):.{_DIGITS}g}")


def _above(number: float) -> sp.Rational:
    number = float(number)
    number = number if abs(number) > 1e-100 or not number else 1e-100 * (number > 0)
    return sp.Rational(str(Context(3, ROUND_CEILING).create_decimal_from_float(number)))


def _interpolated(
    function: Unary, argument: sp.Expr, span: Interval, degree: int
) -> tuple[sp.Expr, float]:
    low, high = float(span.low), float(span.high)
    if not 0 < high - low < math.inf or low < function.least:
        return sp.S.Zero, math.inf
    centre = _short(round((low + high) / 2, 2 - math.floor(math.log10(high - low))))
    series = np.polynomial.Chebyshev.interpolate(
        lambda u: function.at(u + float(centre), 0),
        degree,
        (low - float(centre), high - float(centre)),
    )
    if not np.isfinite(series.coef).all():
        return sp.S.Zero, math.inf
    coefficients = [*map(_short, series.convert(kind=np.polynomial.Polynomial).coef.astype(float))]
    p, grid = (
        np.polynomial.Polynomial([*map(float, coefficients)]),
        np.linspace(low, high, _GRID + 1),
    )
    offsets, sizes = grid - float(centre), np.polynomial.Polynomial(np.abs(p.coef))
    reach = np.maximum(abs(offsets[:-1]), abs(offsets[1:]))
    gaps = function.image(Interval(grid, grid)) + Interval(-p(offsets), -p(offsets))
    bends = function.derivative(Interval(grid[:-1], grid[1:]), 2).largest + sizes.deriv(2)(reach)
    rounding = 1e-14 * (sizes(reach.max()) + sizes.deriv()(reach.max()) * abs(grid).max())
    error = (gaps.largest.max() + (bends * np.diff(grid) ** 2).max() / 8 + rounding) * (1 + 1e-9)
    terms = (c * (argument - centre) ** k for k, c in enumerate(coefficients))
    return sp.Add(*terms), float(error)


def _linearized(
    function: Function, arguments: Sequence[sp.Expr], spans: Sequence[Interval], image: Interval
) -> tuple[sp.Expr, float]:
    slopes, rest = function.line(spans, image)
    if not np.isfinite([*slopes, rest.low, rest.high]).all():
        return sp.S.Zero, math.inf
    (offset, error), short = rest.ball(), [_short(slope) for slope in slopes]
    error += abs(offset) * 10.0 ** (1 - _DIGITS)
    error += sum(abs(slope) * span.largest for slope, span in zip(slopes, spans)) * 10.0 ** (
        1 - _DIGITS
    )
    return sp.Add(_short(offset), *(a * g for a, g in zip(short, arguments))), float(error) * (
        1 + 1e-9
    )
