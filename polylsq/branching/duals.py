"""The combination of rows that gives the best bound over a box. Any other would be valid too.

It is the residual of the affine model's least squares problem within the box, with constraints as
stiff rows, whose residuals are then their multipliers.
"""

from __future__ import annotations

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.system import System

_SWEEPS = 2
_RIDGE = 1e-12
# A constraint may give way by this share of its change over the box. A second solve, shifted by its
# multiplier, takes that back; a stiffer one would leave the sweeps far from converged.
_SOFTNESS = 0.1


def combination(
    system: System,
    value: Array,
    slopes: Array,
    basis: Array,
    loss: Array,
    used: Array,
    best: float,
) -> Array:
    """By box and row. `basis` spans the free directions, and rows that are not `used` get 0."""
    count = system.count
    root = np.sqrt(loss[:, :count]).sum(axis=1) / np.maximum(used[:, :count].sum(axis=1), 1)
    usual = (root**2 + np.sqrt(best / max(count, 1)) + 1e-300)[:, None]
    trust = used / (1 + (loss / usual) ** 2)
    free = np.concatenate([slopes, basis], axis=1)
    if not system.conditions:
        return _residual(value, free, slopes.shape[1], trust)
    steep = abs(slopes).sum(axis=1)
    pull = np.sqrt((trust * steep**2)[:, :count].sum(axis=1) * best)[:, None]
    stiffness = pull / (steep * np.maximum(loss, _SOFTNESS * steep) + 1e-300)
    may_bind = used & (steep > 0) & ~(system.one_sided & (value > steep))
    trust[:, count:] = (stiffness * may_bind)[:, count:]
    is_condition, shifted = system.is_condition, value
    for _ in range(2 if may_bind[:, count:].any() else 1):
        weights = _residual(shifted, free, slopes.shape[1], trust)
        trust = trust * ~(system.one_sided & (weights > 0))
        shifted = value + np.where(is_condition & (trust > 0), weights / trust, 0.0)
    return np.where(system.one_sided, np.minimum(weights, 0.0), weights)


def _residual(value: Array, columns: Array, boxed: int, trust: Array) -> Array:
    """The weighted residual of min ‖value + δᵀ·columns‖ with the first `boxed` of δ in [−1, 1].

    Each limit has a multiplier, which adds to the Hessian's diagonal. Setting them one at a time is
    coordinate ascent on the dual, and changes the inverse by rank one.
    """
    weighted = columns * trust[:, None]
    hessian, gradient = weighted @ columns.swapaxes(1, 2), weighted @ value[..., None]
    lengths = np.sqrt(np.einsum("bkk->bk", hessian))
    lengths = np.where(lengths > 1e-150, lengths, 1.0)
    hessian = np.nan_to_num(hessian / lengths[:, None] / lengths[..., None])
    # A column that is all but 0 starts damped, since one update that large would lose every digit.
    size = np.sqrt((trust * value**2).sum(axis=1, keepdims=True))
    damping = np.nan_to_num(1e-4 * size / lengths * (np.arange(lengths.shape[1]) < boxed)).clip(
        0, 1e100
    )
    inverse = np.linalg.inv(hessian + (damping + _RIDGE)[..., None] * np.eye(lengths.shape[1]))
    step = -(inverse @ (gradient / lengths[..., None]))[..., 0]
    for k in [*range(boxed)] * _SWEEPS:
        column = inverse[:, k].copy()
        shrink = np.maximum(abs(step[:, k]) / lengths[:, k], 1 - damping[:, k] * column[:, k])
        shrink = shrink.clip(1e-6, 1e6)
        change = (shrink - 1) / column[:, k]
        damping[:, k] += change
        column_share = column * (change / shrink)[:, None]
        step -= column_share * step[:, k, None]
        inverse -= column_share[:, None] * column[..., None]
    return np.nan_to_num(trust * (value + ((step / lengths)[:, None] @ columns)[:, 0]))
