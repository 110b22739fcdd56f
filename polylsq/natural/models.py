"""An affine model of each row over each box, with its error.

At x = centre + half·δ, with |δ| ≤ 1, and linear unknowns at β₀ + Rγ, a row is
value + slopes·δ + columns·γ, to within loss + spread·|γ|.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.natural import slopes
from polylsq.natural.intervals import Interval
from polylsq.natural.slopes import Enclosed, Form
from polylsq.natural.system import System

# A row whose linear coefficients vary by more than this share would spoil the other rows' bound.
_STEADY = 0.4


class Frame(NamedTuple):
    """Coordinates γ in which the linear unknowns' columns are about orthonormal."""

    origin: Array
    """β₀, by box and unknown."""
    axes: Array
    """R, by box, unknown and coordinate."""
    steady: Array
    """The rows that may be used, by box."""


class Ranges(NamedTuple):
    """Arrays by box and row, or by box."""

    least: Array
    """A lower bound on each weighted residual's size."""
    void: Array
    singular: Array


class Model(NamedTuple):
    """Arrays by box, perhaps by variable or coordinate, and by row."""

    ranges: Ranges
    value: Array
    slopes: Array
    loss: Array
    flat: Array
    """The rows whose range is narrower than their slopes' error, and so serves instead."""
    bends: Array
    """Each variable's share of the slopes' error."""
    columns: Array
    spread: Array


def _enclosed(
    system: System,
    low: Array,
    high: Array,
    linear: Sequence[int],
    frame: Frame | None,
    centred: bool,
) -> Enclosed:
    centre = low * 0.5 + high * 0.5
    inputs = {
        k: slopes.variable(k, low[:, k], high[:, k], centre[:, k] if centred else None)
        for k in range(system.size)
    }
    for place, k in enumerate(linear):
        at = np.zeros((len(low), 1)) if frame is None else frame.origin[:, place, None]
        seed = (
            np.eye(len(linear))[:, place, None, None]
            if frame is None
            else frame.axes[:, place].T[..., None]
        )
        point = Interval(at, at)
        inputs[k] = Form(point, point if centred else None, {}, Interval(seed, seed))
    return slopes.enclose(system.tape, inputs, len(low))


def _ranges(system: System, enclosed: Enclosed) -> Ranges:
    least, top = np.zeros((2, len(enclosed.void), len(system.rows)))
    for form, rows in enclosed.forms:
        if form.columns is None:
            least[:, rows], top[:, rows] = form.range.smallest, form.range.high
    broken = np.where(system.one_sided, top < 0, least > 0)[:, system.count :]
    least = np.fmax(least * system.scales, 0.0)[:, : system.count]
    return Ranges(least, enclosed.void | broken.any(axis=1), enclosed.singular)


def ranges_over(system: System, low: Array, high: Array) -> Ranges:
    """Plain interval arithmetic, which takes infinite boxes too."""
    return _ranges(system, _enclosed(system, low, high, (), None, False))


def widths_over(system: System, low: Array, high: Array) -> Array:
    """How far each weighted row can be from its middle."""
    widths = np.zeros((len(low), len(system.rows)))
    for form, rows in _enclosed(system, low, high, (), None, False).forms:
        widths[:, rows] = form.range.ball()[1]
    return widths * system.scales


def _columns(system: System, enclosed: Enclosed, count: int) -> tuple[Array, Array]:
    middle, radius = np.zeros((2, count, len(enclosed.void), len(system.rows)))
    for form, rows in enclosed.forms:
        if form.columns is not None:
            middle[..., rows], radius[..., rows] = form.columns.ball()
    return (middle * system.scales).swapaxes(0, 1), (radius * system.scales).swapaxes(0, 1)


def orthonormalized(columns: Array) -> tuple[Array, Array]:
    """Q and R with Q = Rᵀ·columns, by Gram and Schmidt. A dependent column becomes 0."""
    basis, count = columns.copy(), columns.shape[1]
    axes = np.tile(np.eye(count), (len(columns), 1, 1))
    for j in range(count):
        before = np.sqrt(np.einsum("bn,bn->b", basis[:, j], basis[:, j]))
        for i in range(j):
            share = np.einsum("bn,bn->b", basis[:, i], basis[:, j])[:, None]
            basis[:, j] -= share * basis[:, i]
            axes[..., j] -= share * axes[..., i]
        length = np.sqrt(np.einsum("bn,bn->b", basis[:, j], basis[:, j]))
        factor = np.where(length > 1e-12 * before, 1 / length, 0.0)[:, None]
        basis[:, j] *= factor
        axes[..., j] *= factor
    return basis, axes


def frame_for(system: System, low: Array, high: Array, linear: Sequence[int]) -> Frame:
    """Around the least squares solution at about the middle of each box."""
    enclosed = _enclosed(system, low, high, linear, None, False)
    middle, radius = _columns(system, enclosed, len(linear))
    rest = np.zeros((len(low), len(system.rows)))
    for form, rows in enclosed.forms:
        rest[:, rows] = form.range.ball()[0]
    sizes = np.where(np.isfinite(radius), abs(middle), 0.0)
    usual = np.sqrt(sizes[..., : system.count]).mean(axis=2, keepdims=True) ** 2
    steady = (radius <= _STEADY * (sizes + usual)).all(axis=1) & np.isfinite(rest)
    basis, axes = orthonormalized(np.where(steady[:, None], middle, 0.0))
    origin = -axes @ (basis @ np.where(steady, rest * system.scales, 0.0)[..., None])
    return Frame(np.nan_to_num(origin[..., 0]), np.nan_to_num(axes), steady)


def model_over(
    system: System, low: Array, high: Array, linear: Sequence[int], frame: Frame | None
) -> Model:
    enclosed = _enclosed(system, low, high, linear, frame, True)
    centre = low * 0.5 + high * 0.5
    half = np.maximum(high - centre, centre - low) * (1 + 2 * EPSILON)
    value, loss, middle, radius = np.zeros((4, len(low), len(system.rows)))
    rates, bends = np.zeros((2, *low.shape, len(system.rows)))
    for form, rows in enclosed.forms:
        assert form.centre is not None
        value[:, rows], loss[:, rows] = form.centre.ball()
        middle[:, rows], radius[:, rows] = form.range.ball()
        for k, slope in form.slopes.items():
            rate, bend = slope.ball()
            rates[:, k, rows], bends[:, k, rows] = rate * half[:, k, None], bend * half[:, k, None]
    loss += bends.sum(axis=1)
    flat = ~(loss <= radius)
    return Model(
        _ranges(system, enclosed),
        np.where(flat, middle, value) * system.scales,
        np.where(flat[:, None], 0.0, rates * system.scales),
        np.where(flat, radius, loss) * system.scales,
        flat,
        (bends + abs(rates) * flat[:, None]) * system.scales,
        *_columns(system, enclosed, len(linear)),
    )
