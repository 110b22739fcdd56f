"""Damped Newton descent from many starts at once.

The merit Σ wψ(r) has gradient Jᵀ(wψ′) and Hessian Jᵀ diag(wψ″) J + Σ wψ′∇²r. A start uses the first
part alone (Gauss–Newton) while its merit falls fast, and the whole Hessian otherwise, as Fletcher
and Xu suggest. Bounds are kept by projection.
"""

from __future__ import annotations

import math
import time

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.points.expansion import Expansion

_DENSE_WIDTH = 50


def descend(
    landscape: Expansion,
    starts: Array,
    weights: Array,
    steps: int,
    *,
    precision: float = 1e-14,
    damping: float = 1e-3,
    deadline: float = math.inf,
    until_root: bool = False,
) -> tuple[Array, Array]:
    """Where each start (a column) ends, and its merit there.

    A start ends when its merit or its position changes by less than `precision`. With
    `until_root`, all end once one of them is on a root.
    """
    with np.errstate(all="ignore"):
        points = np.clip(starts, landscape.low, landscape.high)
        values = landscape.violations(points)
        merits = np.nan_to_num(landscape.merit(values, weights), nan=math.inf, posinf=math.inf)
        dampings, curved = np.full(len(merits), damping), np.zeros(len(merits), bool)
        scales = np.zeros(points.shape)
        active = np.flatnonzero((merits > 0) & np.isfinite(merits))
        for _ in range(steps):
            if not len(active) or not landscape.width or time.monotonic() > deadline:
                break
            here, mine, before = points[:, active], weights[:, active], merits[active]
            step, scales[:, active] = _newton(
                landscape,
                here,
                values[:, active],
                mine,
                dampings[active],
                curved[active],
                scales[:, active],
            )
            trial = np.clip(here + step, landscape.low, landscape.high)
            found = landscape.violations(trial)
            after = landscape.merit(found, mine)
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
            if until_root and _on_root(landscape, trial, found, after < 1e-4 * before):
                break
            active = active[~(still | flat | (after == 0) | (dampings[active] > 1e12))]
    return points, merits


def _on_root(landscape: Expansion, points: Array, values: Array, falling: Array) -> bool:
    if not falling.any():
        return False
    noise = 1e-11 * landscape.rows.magnitudes(abs(points[:, falling]))
    return bool((abs(values[:, falling]) <= noise).all(0).any())


def _newton(
    landscape: Expansion,
    points: Array,
    values: Array,
    weights: Array,
    dampings: Array,
    curved: Array,
    scales: Array,
) -> tuple[Array, Array]:
    """The damped steps, and the scales of the variables, which forget the past slowly."""
    first, (of, left, right, second) = landscape.rows.partials, landscape.second
    slopes, bends = landscape.slopes(values, weights)
    jacobian = first.values(points)
    gradient = landscape.by_variable @ (jacobian * slopes[first.of])
    jacobian *= np.sqrt(bends)[first.of]
    curvature = second(points) * slopes[of]
    # Where a row is flat in a variable, only its curvature says how far that variable may move.
    diagonal = landscape.by_variable @ jacobian**2 + abs(landscape.by_square @ curvature)
    scales = np.maximum(diagonal, scales * 0.3)
    blocked = ((points <= landscape.low) & (gradient > 0)) | (
        (points >= landscape.high) & (gradient < 0)
    )
    units = np.where(
        blocked | ~(scales > 0) | (landscape.low == landscape.high), 0, 1 / np.sqrt(scales)
    )
    jacobian *= units[first.by]
    curvature *= curved * units[left] * units[right]
    solve = _solve_dense if landscape.width <= _DENSE_WIDTH else _solve_sparse
    return units * solve(landscape, jacobian, curvature, dampings, -units * gradient), scales


def _solve_dense(
    landscape: Expansion, jacobian: Array, curvature: Array, dampings: Array, right_side: Array
) -> Array:
    first, (_, left, right, _) = landscape.rows.partials, landscape.second
    width, count = right_side.shape
    dense = np.zeros((count, landscape.rows.count, width))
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
    landscape: Expansion, jacobian: Array, curvature: Array, dampings: Array, right_side: Array
) -> Array:
    """All starts as one block-diagonal system."""
    first, (_, left, right, _) = landscape.rows.partials, landscape.second
    (width, count), height = right_side.shape, landscape.rows.count
    size, offsets = width * count, np.arange(count)[:, None]
    sound = np.isfinite(jacobian).all(0) & np.isfinite(curvature).all(0)
    jacobian, curvature = np.where(sound, jacobian, 0), np.where(sound, curvature, 0)
    rows, columns = (first.of + height * offsets).ravel(), (first.by + width * offsets).ravel()
    stacked = scipy.sparse.csr_array((jacobian.T.ravel(), (rows, columns)), (height * count, size))
    rows, columns = (np.append(index + width * offsets, np.arange(size)) for index in (left, right))
    entries = np.append(curvature.T, np.repeat(dampings, width))
    hessian = stacked.T @ stacked + scipy.sparse.csc_array((entries, (rows, columns)), (size, size))
    try:
        factors = scipy.sparse.linalg.splu(hessian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:
        return np.full(right_side.shape, math.nan)
    return factors.solve(np.where(sound, right_side, math.nan).T.ravel()).reshape(count, width).T
