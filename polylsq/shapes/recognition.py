"""A fit as data ≈ amplitude·(F(α + βx) + offset) + baseline, however it was spelled.

The unknowns only choose the amplitude, α, β, the baseline, and perhaps F among a few. So the least
value over all such curves bounds the fit. Each recognition is compared with its tree.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.calculus import times
from polylsq.algebra.equality import are_equal
from polylsq.algebra.polynomial import ONE, ZERO
from polylsq.algebra.trees import Tree
from polylsq.evaluation.agreement import probes
from polylsq.evaluation.blocks import Block
from polylsq.evaluation.enclosures import ranges
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape
from polylsq.functions.precision import Undefined
from polylsq.modeling.constraints import Interval
from polylsq.shapes.amplitudes import Amplitude, fixed_amplitudes, generic_point
from polylsq.shapes.exponential import EXPONENTIAL
from polylsq.shapes.forms import ENDLESS, Line, NoForm, Reader, Term, line_of, number
from polylsq.shapes.shape import MATCHERS, Match, Shape

_FEWEST_PLACES = 5
"""Distinct ones on the axis. On fewer, a shape on a baseline fits nearly anything."""
_ROWS = 200
"""A recognition is the same in every row, so this many show as much as all."""
_AGREEMENT = 1e-7
"""Of a curve's size. A wrong recognition misses by far more, and rounding by far less."""


@dataclass(frozen=True, eq=False)
class ShapeFit:
    shapes: tuple[Shape, ...]
    line: Line
    offset: Fraction
    degree: int
    """Of the baseline, as a polynomial in the axis: −1 for none."""
    data: Array
    column: Array
    """What multiplies both the shape and the baseline."""
    centre: float | None
    """The place where the argument is 0, if no unknown moves it."""
    slope: float | None
    """β, if no unknown changes it."""
    amplitudes: tuple[Amplitude, ...]
    """Those that it can have, or none if it is free."""

    @cached_property
    def _tape(self) -> Tape:
        return Tape([Block(tree, np.zeros(1)) for tree in (self.line.offset, self.line.slope)], {})

    def lines_at(self, points: Array, by: Sequence[int] | None = ()) -> tuple[Array, Array]:
        """α and β by point, and their slopes."""
        return linearize(self._tape, points, by)


def shape_fit(system: System, bounds: Sequence[Interval], points: Array) -> ShapeFit | None:
    """The `points`, at the unknowns' usual sizes, join the probes of the check."""
    if len(system.residuals) != 1:
        return None
    with np.errstate(all="ignore"), suppress(NoForm, Undefined, OverflowError):
        found = _recognized(system, Reader(system.columns, bounds))
        low = np.array([-np.inf if end is None else float(end) for end, _ in bounds])
        high = np.array([np.inf if end is None else float(end) for _, end in bounds])
        inside = np.clip(np.vstack([points, probes(low, high)]), low, high)
        return found if agrees(found, system, inside) else None
    return None


def _matched(term: Term, reader: Reader) -> Match:
    for matcher in MATCHERS:
        with suppress(NoForm):
            if (match := matcher(term, reader)) is not None and match.line.axis is not None:
                return match
    raise NoForm


def _recognized(system: System, reader: Reader) -> ShapeFit:
    form = reader(system.residuals[0].tree)
    matches = [_matched(term, reader) for term in form if not term.is_plain]
    if not matches or not all(_is_same_curve(matches[0], other) for other in matches[1:]):
        raise NoForm
    shapes, line, _, column, _ = matches[0]
    column, axis = column + np.zeros(system.count), line.axis
    if not np.isfinite(column).all() or len(np.unique(axis[abs(axis) < ENDLESS])) < _FEWEST_PLACES:
        raise NoForm
    plain = [term for term in form if term.is_plain]
    plain += [Term(times(ONE * m.offset, m.amplitude), column) for m in matches if m.offset]
    data = np.zeros(system.count)
    free = []
    for term in plain:
        if trees.is_constant(term.factor):
            data -= float(trees.value(term.factor, ())) * term.column
        else:
            free.append(term._replace(column=_divided(term.column, column)))
    amplitude = trees.total(match.amplitude for match in matches)
    degree, offset = _baseline(line_of(tuple(free), axis), amplitude)
    if np.isnan(axis).any() or (degree > 0 and (abs(axis) >= ENDLESS).any()):
        raise NoForm
    slope = float(trees.value(line.slope, ())) if trees.is_constant(line.slope) else None
    ratio = _ratio(line.offset, line.slope)
    centre = None if ratio is None else -float(ratio)
    amplitudes = fixed_amplitudes(amplitude, line.slope, reader.sign(amplitude))
    if shapes == (EXPONENTIAL,) and not offset and (not amplitudes or centre is None):
        amplitudes = ()  # A free amplitude takes up any shift.
        finite = axis[abs(axis) < ENDLESS]
        centre = float(finite.min() + finite.max()) / 2
        line = line._replace(offset=times(number(-centre), line.slope))
    return ShapeFit(shapes, line, offset, degree, data, column, centre, slope, amplitudes)


def _is_same_curve(one: Match, other: Match) -> bool:
    return (
        one.shapes == other.shapes
        and np.array_equal(one.column, other.column)
        and np.array_equal(one.line.axis, other.line.axis)
        and are_equal(one.line.offset, other.line.offset)
        and are_equal(one.line.slope, other.line.slope)
    )


def _divided(column: Array, divisor: Array) -> Array:
    if (divisor == 1).all():
        return column
    if np.array_equal(column, divisor):
        return 1.0
    if not divisor.all():
        raise NoForm
    return column / divisor


def _baseline(baseline: Line, amplitude: Tree) -> tuple[int, Fraction]:
    """Its degree, and the offset if it is a fixed multiple of the amplitude."""
    if not are_equal(baseline.slope, ZERO):
        return 1, Fraction()
    offset = _ratio(baseline.offset, amplitude)
    return (0, Fraction()) if offset is None else (-1, offset)


def _ratio(one: Tree, other: Tree) -> Fraction | None:
    """Their ratio, if it is shown to be a number."""
    if one == ZERO:
        return Fraction()
    with suppress(Undefined, ZeroDivisionError):
        point = generic_point(one, other)
        ratio = trees.value(one, point) / trees.value(other, point)
        for guess in (ratio, ratio.limit_denominator(1000)):
            if are_equal(one, times(ONE * guess, other)):
                return guess
    return None


def agrees(fit: ShapeFit, system: System, points: Array) -> bool:
    """Whether the model is one of the curves at each point, and can be told to be so at some."""
    # Outside its domain a root counts as 0, which no fixed amplitude gives.
    points = points[~ranges(system.thinned(_ROWS).tape, points, points)[1].void]
    step = 1 + system.count // _ROWS
    axis, column, data = fit.line.axis[::step], fit.column[::step], fit.data[::step]
    models = linearize(system.tape, points, ())[0][:, : system.count : step] + data
    is_near = abs(axis) < ENDLESS
    centred = np.where(is_near, axis - axis[is_near].mean(), 0.0)
    basis = np.linalg.qr(column[:, None] * np.vander(centred, fit.degree + 1))[0]
    alpha, beta = fit.lines_at(points)[0].T[..., None]
    arguments = alpha + beta * axis
    rounding = 1e3 * np.finfo(float).eps * (abs(alpha) + abs(beta) * abs(axis[is_near]).max())
    sizes = np.linalg.norm(models, axis=1) + np.linalg.norm(data)
    models = models - models @ basis @ basis.T
    is_usable = (sizes < 1e100) & (rounding[:, 0] < _AGREEMENT / 10)
    is_met, is_excused = np.zeros(len(points), bool), ~is_usable
    for shape in fit.shapes:
        whole = column * (shape.at(arguments) + float(fit.offset))
        curves = whole - whole @ basis @ basis.T
        lengths = np.linalg.norm(curves, axis=1)
        scale = np.linalg.norm(whole, axis=1) + abs(float(fit.offset)) * np.linalg.norm(column)
        is_clear = is_usable & (lengths > 1e-5 * scale + 1e-100) & (lengths < 1e100)
        is_excused |= ~is_clear  # It may be this shape, which doubles cannot hold here.
        fixed = [factor * abs(beta) ** power for factor, power in fit.amplitudes]
        for amplitude in fixed or [((models * curves).sum(axis=1) / lengths**2)[:, None]]:
            misses = np.linalg.norm(models - amplitude * curves, axis=1)
            is_met |= is_clear & (misses <= _AGREEMENT * sizes)
    tells = is_met & (np.linalg.norm(models, axis=1) > 1e2 * _AGREEMENT * sizes)
    return bool(tells.any() and (is_met | is_excused).all())
