"""Damped Newton descent from many starts at once.

The merit Σ wψ(r) has gradient Jᵀ(wψ′) and Hessian Jᵀ diag(wψ″) J + Σ wψ′∇²r. A start uses the first
part alone (Gauss–Newton) while its merit falls fast, and the whole Hessian otherwise, as Fletcher
and Xu suggest. Bounds are kept by projection.
"""

from __future__ import annotations

import math

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.deadline import expired
from polylsq.points.expansion import Expansion
from polylsq.points.tuning import SMALL_PROBLEM


def descend(
    expansion: Expansion,
    starts: Array,
    weights: Array,
    steps: int,
    *,
    precision: float = 1e-14,
    damping: float = 1e-3,
    until_root: bool = False,
) -> tuple[Array, Array]:
    """Where each start (a column) ends, and its merit there.

    A start ends when its merit or its position changes by less than `precision`. With
    `until_root`, all end once one of them is on a root.
    """
    with np.errstate(all="ignore"):
        points = np.clip(starts, expansion.low, expansion.high)
        values = expansion.violations(points)
        merits = np.nan_to_num(expansion.merit(values, weights), nan=math.inf, posinf=math.inf)
        dampings, curved = np.full(len(merits), damping), np.zeros(len(merits), bool)
        scales = np.zeros(points.shape)
        active = np.flatnonzero((merits > 0) & np.isfinite(merits))
        for _ in range(steps):
            if not len(active) or not expansion.width or expired():
                break
            here, mine, before = points[:, active], weights[:, active], merits[active]
            step, scales[:, active] = _newton(
                expansion,
                here,
                values[:, active],
                mine,
                dampings[active],
                curved[active],
                scales[:, active],
            )
            trial = np.clip(here + step, expansion.low, expansion.high)
            found = expansion.violations(trial)
            after = expansion.merit(found, mine)
            better = after <= before * (1 + 4 * EPSILON)
            moved = active[better]
            points[:, moved], values[:, moved], merits[moved] = (
                trial[:, better],
                found[:, better],
                after[better],
            )
            slow = after > 0.8 * before
            curved[active] = np.where(better, slow, curved[active] & (dampings[active] < 1e-3))
            dampings[active] = np.where(
                better,
                np.maximum(dampings[active] / np.where(slow, 5, 10), 1e-15),
                dampings[active] * 8 + 1e-12,
            )
            still = (abs(step) <= precision * abs(here)).all(0)
            flat = (abs(before - after) <= precision * before) & (dampings[active] < 1e-2)
            if until_root and _on_root(expansion, trial, found, after < 1e-4 * before):
                break
            active = active[~(still | flat | (after == 0) | (dampings[active] > 1e12))]
    return points, merits


def _on_root(expansion: Expansion, points: Array, values: Array, falling: Array) -> bool:
    if not falling.any():
        return False
    noise = 1e-11 * expansion.terms.magnitudes(abs(points[:, falling]))
    return bool((abs(values[:, falling]) <= noise).all(0).any())


def _newton(
    expansion: Expansion,
    points: Array,
    values: Array,
    weights: Array,
    dampings: Array,
    curved: Array,
    scales: Array,
) -> tuple[Array, Array]:
    """The damped steps, and the scales of the variables, which forget the past slowly."""
    first, (of, left, right, second) = expansion.terms.partials, expansion.second
    slopes, bends = expansion.slopes(values, weights)
    jacobian = first.values(points)
    gradient = expansion.by_variable @ (jacobian * slopes[first.of])
    jacobian *= np.sqrt(bends)[first.of]
    curvature = second(points) * slopes[of]
    # Where a row is flat in a variable, only its curvature says how far that variable may move.
    diagonal = expansion.by_variable @ jacobian**2 + abs(expansion.by_square @ curvature)
    scales = np.maximum(diagonal, scales * 0.3)
    blocked = ((points <= expansion.low) & (gradient > 0)) | (
        (points >= expansion.high) & (gradient < 0)
    )
    units = np.where(
        blocked | ~(scales > 0) | (expansion.low == expansion.high), 0, 1 / np.sqrt(scales)
    )
    jacobian *= units[first.by]
    curvature *= curved * units[left] * units[right]
    solve = _solve_dense if expansion.width <= SMALL_PROBLEM else _solve_sparse
    return units * solve(expansion, jacobian, curvature, dampings, -units * gradient), scales


def _solve_dense(
    expansion: Expansion, jacobian: Array, curvature: Array, dampings: Array, right_side: Array
) -> Array:
    first, (_, left, right, _) = expansion.terms.partials, expansion.second
    width, count = right_side.shape
    dense = np.zeros((count, expansion.terms.count, width))
    dense[:, first.of, first.by] = jacobian.T
    hessian = (dense.swapaxes(1, 2) @ dense).reshape(count, -1)
    if curvature.any():
        places = (left * width + right)[:, None] + width * width * np.arange(count)
        hessian += np.bincount(places.ravel(), curvature.ravel(), hessian.size).reshape(count, -1)
    hessian[:, :: width + 1] += dampings[:, None]
    try:
        return np.linalg.solve(hessian.reshape(count, width, width), right_side.T[:, :, None])[
            :, :, 0
        ].T
    except np.linalg.LinAlgError:
        return np.full(right_side.shape, math.nan)  # Rejected, so the damping grows.


def _solve_sparse(
    expansion: Expansion, jacobian: Array, curvature: Array, dampings: Array, right_side: Array
) -> Array:
    """Where the whole Hessian is not positive definite, the step is Gauss–Newton's."""
    steps = np.full(right_side.shape, math.nan)
    for k, damping in enumerate(dampings):
        if expired():
            break
        solve = expansion.normal.factor(jacobian[:, k], curvature[:, k], damping)
        if solve is None and curvature[:, k].any():
            solve = expansion.normal.factor(jacobian[:, k], 0 * curvature[:, k], damping)
        if solve is not None:
            steps[:, k] = solve(right_side[:, k])
    return steps
