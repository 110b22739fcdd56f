"""Newton's method on the conditions for a minimum of a system, from the end of a descent.

Active constraints, and kinks that the point lies on, are equalities here. The point is a minimizer
if the steps shrink to nothing, and the Hessian of the Lagrangian is positive definite along the
constraints by more than its own rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from polylsq.algebra.arrays import Array
from polylsq.evaluation.gradients import curvature, linearize
from polylsq.evaluation.system import System

_STEPS = 8
_NEAR = 1e-5
_SIGNIFICANT = 1e3
"""A slope that is this many times its own rounding is no artefact of that."""


class Settled(NamedTuple):
    point: Array
    is_minimizer: bool
    reach: Array
    """Relative to each unknown, how far away the objective has risen above its rounding."""


def is_significant(matrix: Array) -> bool:
    """Whether a matrix, in units of its rows' rounding, has full rank once repeats are dropped."""
    if not np.isfinite(matrix).all():
        return False
    singular = (
        np.linalg.svd(np.unique(matrix, axis=0), compute_uv=False) if matrix.size else [np.inf]
    )
    return bool(singular[-1] > _SIGNIFICANT)


def kinks_near(system: System, point: Array, sizes: Array) -> Array:
    gaps, rates = (array[0] for array in linearize(system.kinks, point[None]))
    return abs(gaps) <= _NEAR * (sizes @ abs(rates))


def settle(
    system: System,
    point: Array,
    bounds: tuple[Array, Array],
    sizes_at: Callable[[Array], Array],
    active: Array,
    rounding: Array,
    kinks: Array = None,
) -> Settled | None:
    (low, high), count = bounds, system.count
    free, weights = (low < point) & (point < high), system.scales**2 * ~system.is_condition
    kinks = np.zeros(system.kinks.count, bool) if kinks is None else kinks
    sizes = sizes_at(point)[free]
    for _ in range(_STEPS):
        values, jacobian = (array[0] for array in linearize(system.tape, point[None]))
        gaps, rates = (array[0] for array in linearize(system.kinks, point[None]))
        factors, normals = weights * values, np.hstack([jacobian[:, active], rates[:, kinks]])
        pull, held = jacobian[:, :count] @ factors[:count], normals[free] * sizes[:, None]
        if not (np.isfinite(pull[free]).all() and np.isfinite(held).all()):
            return None
        multipliers = -np.linalg.lstsq(held, pull[free] * sizes)[0]
        factors[active] = multipliers[: active.sum()]
        slopes = jacobian[free, :count] * sizes[:, None] * system.scales[:count]
        bends = curvature(system.tape, point, factors)[free][:, free] * np.outer(sizes, sizes)
        if not np.isfinite(hessian := slopes @ slopes.T + bends).all():
            return None
        back = -np.linalg.lstsq(held.T, np.append(values[active], gaps[kinks]))[0]
        along = scipy.linalg.null_space(held.T) if held.size else np.eye(len(sizes))
        reduced = along.T @ hessian @ along
        units = np.sqrt(abs(np.diag(reduced))) + 1e-150
        curvatures, axes = np.linalg.eigh(reduced / units / units[:, None])
        # A row's derivatives err by about as much as the row does, per unit of relative change.
        noise = _SIGNIFICANT * (abs(factors) @ rounding + weights @ rounding**2)
        definite = curvatures > 1e-14 + noise * ((axes / units[:, None]) ** 2).sum(axis=0)
        slope = axes.T @ (along.T @ (pull[free] * sizes + hessian @ back) / units)
        step = back - along @ (axes[:, definite] @ (slope[definite] / curvatures[definite]) / units)
        if (length := abs(step).max(initial=0)) > 0.1:
            return None
        point = point.copy()
        point[free] = np.clip(point[free] + step * sizes, low[free], high[free])
        if length < 1e-12:
            break
    outward = (pull + normals @ multipliers) * np.where(point <= low, 1, -1)
    pressed = (outward * sizes_at(point) > noise) | free | (low == high)
    pushing = multipliers[: active.sum()][system.one_sided[active]] < 0
    is_smooth = not kinks_near(system, point, 1e-6 * sizes_at(point)).any()
    is_minimizer = definite.all() and length < 1e-8 and pressed.all() and pushing.all()
    reach = np.zeros(len(point))
    reach[free] = abs(along @ (axes / units[:, None])) @ np.sqrt(
        4 * noise / _SIGNIFICANT / abs(curvatures)
    )
    return Settled(point, bool(is_minimizer and is_smooth), reach)
