"""Newton's method on the conditions for a minimum, from the end of a descent.

Active constraints, and kinks of absolute values that the point lies on, are equalities here. The
Hessian of the Lagrangian is a difference of exact gradients.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from polylsq.algebra.arrays import Array
from polylsq.natural import tuning
from polylsq.natural.descent import Descent
from polylsq.natural.gradients import linearize

_STEPS = 6
_NEAR = 1e-5
_DIFFERENCE = 1e-6


class Settled(NamedTuple):
    point: Array
    active: Array
    """The rows that are held at 0."""
    is_minimizer: bool = False


def sizes_at(descent: Descent, point: Array) -> Array:
    return np.maximum(
        abs(point),
        1e-3 * np.minimum(descent.system.typical, 1e3 * abs(point).max(initial=0) + 1e-9),
    )


def settle(descent: Descent, start: Array) -> list[Settled]:
    """The start itself, and where Newton's method leads from it, with its kinks held and not."""
    system, sizes = descent.system, sizes_at(descent, start)
    values = linearize(system.tape, start[None])[0][0]
    active = (np.arange(len(values)) >= system.count) & ~(system.one_sided & (values > 0))
    gaps, rates = (array[0] for array in linearize(system.kinks, start[None]))
    near = abs(gaps) <= _NEAR * (sizes @ abs(rates))
    choices = [near & False, near] if near.any() else [near]
    ends = [_newton(descent, start, active, kinks) for kinks in choices]
    return [*filter(None, ends), Settled(start, active)]


def _newton(descent: Descent, point: Array, active: Array, kinks: Array) -> Settled | None:
    system, low, high = descent
    free = (low < point) & (point < high)
    sizes, count = sizes_at(descent, point)[free], system.count
    nudges = np.eye(system.size)[free] * sizes[:, None] * _DIFFERENCE
    for _ in range(_STEPS):
        points = np.vstack([point, point + nudges, point - nudges])
        values, jacobian = linearize(system.tape, points)
        gaps, rates = linearize(system.kinks, points)
        pulls = jacobian[..., :count] @ (values * system.scales**2)[:, :count, None]
        gradients = pulls[:, free, 0] * sizes
        normals = np.concatenate([jacobian[..., active], rates[..., kinks]], axis=2)
        held = normals[:, free] * sizes[:, None]
        if not (np.isfinite(gradients).all() and np.isfinite(held).all()):
            return None
        multipliers = -np.linalg.lstsq(held[0], gradients[0])[0]
        ahead, behind = np.split((gradients + held @ multipliers)[1:], 2)
        hessian = (ahead - behind + (ahead - behind).T) / (4 * _DIFFERENCE)
        back = -np.linalg.lstsq(held[0].T, np.append(values[0, active], gaps[0, kinks]))[0]
        along = scipy.linalg.null_space(held[0].T) if held[0].size else np.eye(len(sizes))
        reduced = along.T @ hessian @ along
        units = np.sqrt(abs(np.diag(reduced))) + 1e-150
        curvatures, axes = np.linalg.eigh(reduced / units / units[:, None])
        firm = curvatures > 1e-9
        slope = axes.T @ (along.T @ (gradients[0] + hessian @ back) / units)
        step = back - along @ (axes[:, firm] @ (slope[firm] / curvatures[firm]) / units)
        if (length := abs(step).max(initial=0)) > 0.1:
            return None
        point = point.copy()
        point[free] = np.clip(point[free] + step * sizes, low[free], high[free])
        if length < 1e-13:
            break
    outward = (pulls[0, :, 0] + normals[0] @ multipliers) * np.where(point <= low, 1, -1)
    pressed = (outward > 0) | free | (low == high)
    pushing = multipliers[: active.sum()][system.one_sided[active]] < 0
    is_minimizer = firm.all() and length < tuning.NEIGHBOURHOOD and pressed.all() and pushing.all()
    return Settled(point, active, bool(is_minimizer and not kinks.any()))
