"""An affine model of each row over each box, with its error.

At x = centre + half·δ, with |δ| ≤ 1, and linear unknowns at β₀ + Rγ, a row is
r₀(δ) + γᵀ·columns(δ), where r₀ and each column are affine in δ, to within a loss.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array, orthonormalized
from polylsq.evaluation.affine import Affine
from polylsq.evaluation.enclosures import Enclosed, Enclosure, enclose
from polylsq.evaluation.system import System
from polylsq.functions.intervals import Interval

# A row whose linear coefficients vary by more than this share would spoil the other rows' bound.
_MOST_VARIATION = 0.4


class Frame(NamedTuple):
    """Coordinates γ in which the linear unknowns' columns are about orthonormal."""

    origin: Array
    """β₀, by box and unknown."""
    axes: Array
    """R, by box, unknown and coordinate."""
    usable: Array
    """The rows that may be used, by box."""


class Ranges(NamedTuple):
    """Arrays by box and row, or by box."""

    least: Array
    """A lower bound on each weighted residual's size."""
    void: Array
    singular: Array


class Model(NamedTuple):
    """Arrays by box, by r₀ and then each column, perhaps by searched variable, and by row."""

    values: Array
    rates: Array
    losses: Array
    scores: Array


def searched_in(system: System, linear: Sequence[int]) -> list[int]:
    return [k for k in range(system.size) if k not in linear]


def _intervals(system: System, low: Array, high: Array, linear: Sequence[int] = ()) -> Enclosed:
    inputs = {
        k: Enclosure(Interval(low[:, k, None], high[:, k, None]), None) for k in range(system.size)
    }
    for seed, k in zip(np.eye(len(linear))[..., None, None], linear):
        inputs[k] = Enclosure(Interval(*np.zeros((2, 1, 1))), None, Interval(seed, seed))
    return enclose(system.tape, inputs, len(low), False)


def _ranges(system: System, enclosed: Enclosed, scales: Array) -> Ranges:
    least, top = np.zeros((2, len(enclosed.void), system.tape.count))
    for (span, form, columns), rows in enclosed.groups:
        if columns is None:
            span = form.narrowing(span) if form else span
            least[:, rows], top[:, rows] = span.smallest, span.high
    broken = np.where(system.one_sided, top < 0, least > 0)[:, system.count :]
    least = np.fmax(least * scales, 0.0)[:, : system.count]
    return Ranges(least, enclosed.void | broken.any(axis=1), enclosed.singular)


def ranges_over(system: System, low: Array, high: Array) -> Ranges:
    """Plain interval arithmetic, which takes infinite boxes too."""
    return _ranges(system, _intervals(system, low, high), system.scales)


def frame_for(
    system: System, scales: Array, low: Array, high: Array, linear: Sequence[int]
) -> Frame:
    """Around the least squares solution at about the middle of each box."""
    rest = np.zeros((len(low), system.tape.count))
    middle, radius = np.zeros((2, len(linear), *rest.shape))
    for (span, _, columns), rows in _intervals(system, low, high, linear).groups:
        rest[:, rows] = span.ball()[0]
        if columns is not None:
            middle[..., rows], radius[..., rows] = columns.ball()
    middle, radius = ((array * scales).swapaxes(0, 1) for array in (middle, radius))
    sizes = np.where(np.isfinite(radius), abs(middle), 0.0)
    usual = np.sqrt(sizes[..., : system.count]).mean(axis=2, keepdims=True) ** 2
    usable = (radius <= _MOST_VARIATION * (sizes + usual)).all(axis=1) & np.isfinite(rest)
    basis, axes = orthonormalized(np.where(usable[:, None], middle, 0.0))
    origin = -axes @ (basis @ np.where(usable, rest * scales, 0.0)[..., None])
    return Frame(np.nan_to_num(origin[..., 0]), np.nan_to_num(axes), usable)


def model_over(
    system: System,
    scales: Array,
    low: Array,
    high: Array,
    linear: Sequence[int],
    frame: Frame | None,
) -> tuple[Ranges, Model]:
    searched = searched_in(system, linear)
    inputs = {}
    for place, k in enumerate(searched):
        span = Interval(low[:, k, None], high[:, k, None])
        centre, half = span.ball()
        inputs[k] = Enclosure(span, Affine(centre, {place: half}, 0.0, abs(centre) + half))
    for place, k in enumerate(linear):
        assert frame is not None
        at, seed = frame.origin[:, place, None], frame.axes[:, place].T[..., None]
        inputs[k] = Enclosure(
            Interval(at, at), Affine(at, {}, 0.0, abs(at)), Affine(seed, {}, 0.0, abs(seed))
        )
    enclosed = enclose(system.tape, inputs, len(low), True)
    values, losses = np.zeros((2, 1 + len(linear), len(low), system.tape.count))
    rates, scores = np.zeros((2, len(searched), *values.shape))
    middle, radius = np.zeros((2, *values.shape[1:]))
    for (span, form, columns), rows in enclosed.groups:
        middle[:, rows], radius[:, rows] = span.ball()
        for lines, part in ((slice(1), form), (slice(1, None), columns)):
            if part is not None:
                values[lines, :, rows], losses[lines, :, rows] = part.centre, part.error
                for k, rate in part.rates.items():
                    rates[k][lines, :, rows] = rate
                for k, score in part.scores.items():
                    scores[k][lines, :, rows] = score
    flat = ~(losses[0] <= radius)
    values[0][flat], losses[0][flat], rates[:, 0, flat] = middle[flat], radius[flat], 0.0
    values, losses = (np.moveaxis(array * scales, 1, 0) for array in (values, losses))
    rates, scores = ((array * scales).transpose(2, 1, 0, 3) for array in (rates, scores))
    return _ranges(system, enclosed, scales), Model(values, rates, losses, scores)
