"""Lower bounds on ‖r‖² over boxes, with an error of second order in their width.

For a unit vector u, ‖r‖ ≥ uᵀr, and multiples of constraints may be added on the right. The affine
model bounds that below by m.

Linear unknowns are left free, as γ. With Q an orthonormal basis of their columns and u ⊥ Q,
‖r‖² ≥ (uᵀr)² + ‖Qᵀr‖² ≥ (m − ε|γ|)² + (σ|γ| − p)², whose least value is (σm − εp)²/(σ² + ε²).

Where a denominator varies much, |n/d| ≥ |n|/max|d| gives rows that have no poles.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.natural.duals import combination
from polylsq.natural.models import (
    Model,
    Ranges,
    frame_for,
    model_over,
    orthonormalized,
    searched_in,
    sizes_over,
)
from polylsq.natural.system import System

# Where denominators vary by less than this share over a box, clearing them gains nothing.
_STILL = 0.02


class Bounded(NamedTuple):
    """Arrays by box."""

    bounds: Array
    tame: Array
    """Whether the bound also shows that the box's low points form a compact set."""
    blame: Array
    """How much each variable's width costs; 0 if that is not known."""
    centres: Array
    """With the linear unknowns at their best."""
    heights: Array
    """About the objective there."""
    modelled: Array
    """Whether the model gave the bound, rather than the ranges alone."""
    weights: Array
    """u and Q, by row."""
    axes: Array
    """R; β₀ is in `centres`."""
    cleared: Array
    """Whether all this is about the numerators."""


def plain_bounds(ranges: Ranges) -> Array:
    total = np.minimum((ranges.least**2).sum(axis=1), 1e300) * (
        1 - _rounding(ranges.least.shape[1])
    )
    return np.where(ranges.void, np.inf, total)


def _rounding(count: int) -> float:
    """Relative to the sum of the sizes, the error of a sum of products of rounded numbers."""
    return (count + 16) * EPSILON


def bound_boxes(
    system: System, low: Array, high: Array, linear: Sequence[int], level: float
) -> Bounded:
    """`level` is about the bound that is wanted. It only guides the choices."""
    if system.cleared is None:
        return _bounded(system, system.scales, low, high, linear, level)
    numerators, denominators = system.cleared
    least, most = sizes_over(denominators, low, high)
    scales = np.tile(system.scales, (len(low), 1))
    scales[:, : system.count] = np.nan_to_num(scales[:, : system.count] / most, posinf=0.0)
    swing = np.median(1 - least / most, axis=1)
    wide = np.flatnonzero(~(swing < _STILL))
    first = _bounded(numerators, scales[wide], low[wide], high[wide], linear, level)
    first = first._replace(
        tame=first.tame & (least[wide] > 0).all(axis=1),
        heights=first.heights + np.inf,
        cleared=~first.cleared,
    )
    found = Bounded(*(np.zeros((len(low), *array.shape[1:]), array.dtype) for array in first))
    _put(found, wide, first)
    found.blame[:] = 0.0  # What ails the numerators says nothing of the denominators.
    rest = np.flatnonzero(found.bounds <= level)
    second = _bounded(system, system.scales, low[rest], high[rest], linear, level)
    better = second.bounds >= found.bounds[rest]
    _put(found, rest[better], Bounded(*(array[better] for array in second)))
    found.blame[rest] = second.blame
    return found


def _put(whole: Bounded, places: Array, part: Bounded) -> None:
    for array, values in zip(whole, part):
        array[places] = values


def _bounded(
    system: System, scales: Array, low: Array, high: Array, linear: Sequence[int], level: float
) -> Bounded:
    frame = frame_for(system, scales, low, high, linear) if linear else None
    (ranges, model), count = model_over(system, scales, low, high, linear, frame), system.count
    used = (model.losses + abs(model.values)).sum(axis=1) < 1e100
    used &= True if frame is None else frame.steady
    for array in model:
        np.moveaxis(array, -1, 1)[~used] = 0.0
    value, slopes, loss = (array[:, 0] for array in model[:3])
    basis = orthonormalized(model.values[:, 1:])[0]
    offsets = abs(basis @ slopes.swapaxes(1, 2))
    drift = offsets.sum(axis=2)[:, None] @ model.losses[:, 1:]
    u = combination(system, value, slopes, basis, loss + drift[:, 0], used, level)[:, None]
    u -= u @ basis.swapaxes(1, 2) @ basis
    u /= np.linalg.norm(u[..., :count], axis=2, keepdims=True) + 1e-300
    weights = np.concatenate([u, basis], axis=1)
    unused = ranges._replace(least=ranges.least * ~used[:, :count])
    modelled = np.fmax(_model_bound(model, weights, count), 0.0) + plain_bounds(unused)
    plain, centres, blame = plain_bounds(ranges), low * 0.5 + high * 0.5, np.zeros(low.shape)
    if frame is not None:
        centres[:, list(linear)] = frame.origin
    blame[:, searched_in(system, linear)] = _blame(model, u, offsets, count)
    is_whole = used.all(axis=1)
    return Bounded(
        np.maximum(plain, modelled * (1 - 2 * EPSILON)),
        ~ranges.singular & ((modelled >= plain) | (frame is None)),
        blame * is_whole[:, None],
        centres,
        np.where(is_whole, (value[:, :count] ** 2).sum(axis=1), np.inf),
        modelled > plain,
        weights,
        np.zeros((len(low), 0, 0)) if frame is None else frame.axes,
        np.zeros(len(low), bool),
    )


def _model_bound(model: Model, weights: Array, count: int) -> Array:
    boxes, lines, variables, rows = model.rates.shape
    rounding, across = _rounding(rows + variables), weights.swapaxes(1, 2)
    sizes = abs(model.values) + abs(model.rates).sum(axis=2) + model.losses
    # By box, by r₀ and each column, and by u and each of Q: a middle and a radius.
    middle = model.values @ across
    turned = model.rates.reshape(boxes, lines * variables, rows) @ across
    radius = abs(turned).reshape(boxes, lines, variables, lines).sum(axis=2)
    radius = (radius + (model.losses + rounding * sizes) @ abs(across)) * (1 + rounding)
    least = np.maximum(middle[:, 0, 0] - radius[:, 0, 0], 0.0)
    gram = weights[..., :count] @ across[:, :count]
    stretch = abs(gram).sum(axis=2).max(axis=1) * (1 + (lines + 1) * rounding)
    if lines == 1:
        return least**2 / stretch
    off = (abs(middle - np.eye(lines)) + radius) * (1 + rounding)
    tilt, offset = np.linalg.norm(off[:, 1:, 0], axis=1), np.linalg.norm(off[:, 0, 1:], axis=1)
    square = off[:, 1:, 1:]
    firmness = (
        1 - np.sqrt(square.sum(axis=1).max(axis=1) * square.sum(axis=2).max(axis=1)) - rounding
    )
    excess = np.maximum(firmness * least * (1 - rounding) - tilt * offset, 0.0) * (firmness > 0)
    return excess**2 / (firmness**2 + tilt**2) / stretch * (1 - rounding)


def _blame(model: Model, u: Array, offsets: Array, count: int) -> Array:
    """Each variable's share of what the bound loses."""
    shares = abs(u) + (np.arange(u.shape[2]) < count) / np.sqrt(max(count, 1))
    blames = np.nan_to_num(model.blames @ shares[..., None])[..., 0]
    tilts = (blames[:, 1:] + abs(model.rates[:, 1:] @ u[..., None])[..., 0]).sum(axis=1)
    offsets = offsets.sum(axis=1)
    coupling = tilts * offsets.sum(axis=1, keepdims=True) + offsets * tilts.sum(
        axis=1, keepdims=True
    )
    blame = blames[:, 0] + coupling / 2
    return blame / (blame.sum(axis=1, keepdims=True) + 1e-300)
