"""Lower bounds on ‖r‖² over boxes, with an error of second order in their width.

For a unit vector u, ‖r‖ ≥ uᵀr, and multiples of constraints may be added on the right. The affine
model bounds that below by m.

Linear unknowns are left free, as γ. With Q an orthonormal basis of their columns and u ⊥ Q,
‖r‖² ≥ (uᵀr)² + ‖Qᵀr‖² ≥ (m − ε|γ|)² + (σ|γ| − p)², whose least value is (σm − εp)²/(σ² + ε²).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.natural.duals import combination
from polylsq.natural.models import Frame, Model, Ranges, frame_for, model_over, orthonormalized
from polylsq.natural.system import System


class Bounded(NamedTuple):
    """Arrays by box."""

    bounds: Array
    tame: Array
    """Whether the bound also shows that the box's low points form a compact set."""
    blame: Array
    """How much each variable's width costs; NaN if that is not known."""
    centres: Array
    """With the linear unknowns at their best."""
    heights: Array
    """About the objective there."""
    modelled: Array
    """Whether the model gave the bound, rather than the ranges alone."""
    weights: Array
    """u and Q, by row."""
    flat: Array
    frame: Frame | None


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
    """`level` is about the bound that is wanted. It only guides the choice of u."""
    frame = frame_for(system, low, high, linear) if linear else None
    model, count = model_over(system, low, high, linear, frame), system.count
    used = np.isfinite(model.loss + model.value + model.spread.sum(axis=1)) & (model.loss < 1e100)
    used &= True if frame is None else frame.steady
    value, loss = (np.where(used, array, 0.0) for array in (model.value, model.loss))
    slopes, columns, spread = (
        np.where(used[:, None], array, 0.0) for array in (model.slopes, model.columns, model.spread)
    )
    model = model._replace(value=value, loss=loss, slopes=slopes, columns=columns, spread=spread)
    basis = orthonormalized(columns)[0]
    drift = abs(basis @ slopes.swapaxes(1, 2)).sum(axis=2)[:, None] @ spread
    u = combination(system, value, slopes, basis, loss + drift[:, 0], used, level)[:, None]
    u -= u @ basis.swapaxes(1, 2) @ basis
    u /= np.linalg.norm(u[..., :count], axis=2, keepdims=True) + 1e-300
    weights = np.concatenate([u, basis], axis=1)
    unused = model.ranges._replace(least=model.ranges.least * ~used[:, :count])
    modelled = np.fmax(_model_bound(model, weights, count), 0.0) + plain_bounds(unused)
    plain = plain_bounds(model.ranges)
    centres = low * 0.5 + high * 0.5
    if frame is not None:
        centres[:, list(linear)] = frame.origin
    return Bounded(
        np.maximum(plain, modelled * (1 - 2 * EPSILON)),
        ~model.ranges.singular & ((modelled >= plain) | (frame is None)),
        _blame(system, model, used, u),
        centres,
        np.where(used.all(axis=1), (value[:, :count] ** 2).sum(axis=1), np.inf),
        modelled > plain,
        weights,
        model.flat,
        frame,
    )


def _model_bound(model: Model, weights: Array, count: int) -> Array:
    sizes, rounding = abs(weights), _rounding(weights.shape[2] + model.slopes.shape[1])
    errors = model.loss + rounding * (abs(model.value) + abs(model.slopes).sum(axis=1) + model.loss)
    middle = (weights @ model.value[..., None])[..., 0]
    reach = (
        abs(weights @ model.slopes.swapaxes(1, 2)).sum(axis=2) + (sizes @ errors[..., None])[..., 0]
    )
    least = np.maximum(middle[:, 0] - reach[:, 0] * (1 + rounding), 0.0)
    own = weights[..., :count]
    stretch = abs(own @ own.swapaxes(1, 2)).sum(axis=2).max(axis=1) * (
        1 + weights.shape[1] * rounding
    )
    if weights.shape[1] == 1:
        return least**2 / stretch * (1 - rounding)
    images = weights @ model.columns.swapaxes(1, 2)
    doubts = sizes @ (model.spread + rounding * (abs(model.columns) + model.spread)).swapaxes(1, 2)
    off = abs(images - np.eye(weights.shape[1])[:, 1:]) + doubts
    tilt = np.linalg.norm(off[:, 0], axis=1) * (1 + rounding)
    square = off[:, 1:]
    firmness = (
        1 - np.sqrt(square.sum(axis=1).max(axis=1) * square.sum(axis=2).max(axis=1)) - rounding
    )
    offset = np.linalg.norm((abs(middle) + reach)[:, 1:], axis=1) * (1 + rounding)
    excess = np.maximum(firmness * least * (1 - rounding) - tilt * offset, 0.0) * (firmness > 0)
    return excess**2 / (firmness**2 + tilt**2) / stretch * (1 - rounding)


def _blame(system: System, model: Model, used: Array, u: Array) -> Array:
    """Both the error and the change along a variable count: far from the minimum the first is what
    a split removes, and beside a curved valley the second."""
    shares = abs(u) + (np.arange(used.shape[1]) < system.count) / np.sqrt(max(system.count, 1))
    errors = np.where(used[:, None] & np.isfinite(model.bends), model.bends, 0.0)
    parts = [(array * shares).sum(axis=2) for array in (errors, abs(model.slopes))]
    blame = sum(part / (part.sum(axis=1, keepdims=True) + 1e-300) for part in parts)
    return np.where(used.all(axis=1, keepdims=True), blame, np.nan)
