"""Newton's step for polynomials.

The objective Σ wψ(r) has gradient Jᵀ(wψ′) and Hessian Jᵀ diag(wψ″) J + Σ wψ′∇²r. A start uses the
first part alone (Gauss–Newton) while its value falls fast, and the whole Hessian otherwise, as
Fletcher and Xu suggest. Bounds are kept by projection.
"""

from __future__ import annotations

import math

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.deadline import expired
from polylsq.points.damping import State, Step, Stepper, Trial, descend
from polylsq.points.expansion import Expansion
from polylsq.points.tuning import SMALL_PROBLEM

_SLOW = 0.8
"""A step that leaves more than this share of the value calls for the whole Hessian."""
_LEAST_DAMPING = 1e-15
_MOST_DAMPING = 1e12


def newton_descent(
    expansion: Expansion,
    starts: Array,
    weights: Array,
    steps: int,
    *,
    precision: float = 1e-14,
    damping: float = 1e-3,
    until_root: bool = False,
) -> tuple[Array, Array]:
    """Where each start (a column) ends, and its value there.

    A start ends when its value or its position changes by less than `precision`. With
    `until_root`, all end once one of them is on a root.
    """
    stepper = _Newton(expansion, weights, precision, damping, until_root)
    with np.errstate(all="ignore"):
        state = descend(stepper, starts.T, steps if expansion.width else 0)
    return state.points.T, state.values


class _Newton(Stepper):
    """An expansion has a column for each start, where the loop has a line."""

    def __init__(
        self,
        expansion: Expansion,
        weights: Array,
        precision: float,
        damping: float,
        until_root: bool,
    ) -> None:
        self.expansion = expansion
        self.weights = weights
        self.precision = precision
        self.first_damping = damping
        self.until_root = until_root
        self.is_curved = np.zeros(weights.shape[1], bool)
        self.scales = np.zeros((expansion.width, weights.shape[1]))

    def evaluate(self, points: Array, starts: Array) -> State:
        expansion = self.expansion
        columns = np.clip(np.ascontiguousarray(points.T), expansion.low, expansion.high)
        rows = expansion.violations(columns)
        values = expansion.value(rows, self.weights[:, starts])
        return State(columns.T, np.where(np.isfinite(values), values, math.inf), (rows.T,))

    def step(self, state: State, damping: Array, starts: Array) -> Step:
        moves, self.scales[:, starts] = _newton(
            self.expansion,
            np.ascontiguousarray(state.points.T),
            np.ascontiguousarray(state.details[0].T),
            self.weights[:, starts],
            damping,
            self.is_curved[starts],
            self.scales[:, starts],
        )
        return Step(moves.T)

    def accepts(self, before: State, after: State) -> Array:
        return after.values <= before.values * (1 + 4 * EPSILON)

    def damping_after(self, trial: Trial, damping: Array) -> Array:
        is_slow = trial.after.values > _SLOW * trial.before.values
        stays_curved = self.is_curved[trial.starts] & (damping < 1e-3)
        self.is_curved[trial.starts] = np.where(trial.is_accepted, is_slow, stays_curved)
        eased = np.maximum(damping / np.where(is_slow, 5, 10), _LEAST_DAMPING)
        return np.where(trial.is_accepted, eased, damping * 8 + 1e-12)

    def goes_on(self, trial: Trial, damping: Array, everyone: State, turn: int) -> Array:
        before, after = trial.before, trial.after
        is_falling = after.values < 1e-4 * before.values
        rows = after.details[0].T
        if self.until_root and _on_root(self.expansion, after.points.T, rows, is_falling):
            return np.zeros(len(damping), bool)
        is_still = (abs(trial.step.moves) <= self.precision * abs(before.points)).all(axis=1)
        is_flat = abs(before.values - after.values) <= self.precision * before.values
        is_flat &= damping < 1e-2
        return ~(is_still | is_flat | (after.values == 0) | (damping > _MOST_DAMPING))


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
