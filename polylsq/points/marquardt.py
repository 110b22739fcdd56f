"""Levenberg and Marquardt's step, with variable projection.

The step solves (JᵀJ + λ·diag JᵀJ)·step = −Jᵀr. The unknowns that enter linearly are solved for at
every point, as Golub and Pereyra do, which removes the longest valleys of a fit. Conditions are
stiff rows, bounds are kept by projection, and a robust loss reweights the rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array, norms, orthonormalized
from polylsq.points import tuning
from polylsq.points.damping import State, Step, Stepper, Trial, descend
from polylsq.points.residuals import Residuals

_GOOD_SHARE = 0.25
"""Of the promised gain. A step that gains less raises the damping, as in Moré's method."""
_EASING = 0.2
_TIGHTENING = 6.0
"""Factors on the damping. They are not reciprocal, so that it cannot cycle."""
_LEAST_DAMPING = 1e-15
_LINEAR_DAMPING = 1e-4
"""Of the others' damping. The linear unknowns must be free to follow the step."""
_GRACE = 8
"""Steps before a slow start may be given up."""
_REWEIGHTINGS = 3
"""Of the linear unknowns at one point, under a robust loss."""


class Descent(NamedTuple):
    residuals: Residuals
    low: Array
    high: Array
    projects: bool = True
    """Whether the linear unknowns are solved for."""
    enough: float = 1e-10
    """A start ends once a step promises less than this share of its value."""

    @property
    def linear(self) -> list[int]:
        linear = self.residuals.linear
        return list(linear) if self.projects and len(linear) <= tuning.MOST_FOR_TREES else []

    def solved(self, points: Array) -> tuple[Array, Array]:
        """The points with their linear unknowns at their best, and the rows there."""
        residuals, linear = self.residuals, self.linear
        points = np.minimum(np.maximum(points, self.low), self.high)
        if not linear:
            return points, residuals.linearize(points, ())[0]
        rest, columns = residuals.columns(points)
        if not residuals.loss.is_robust:
            points[:, linear] = self._least_squares(rest, columns, residuals.scales)
        for _ in range(_REWEIGHTINGS if residuals.loss.is_robust else 0):
            rows = _combined(rest, columns, points[:, linear]) * residuals.scales
            factors = residuals.scales * residuals.loss.root_weights(rows)
            points[:, linear] = self._least_squares(rest, columns, factors)
        return points, _combined(rest, columns, points[:, linear])

    def _least_squares(self, rest: Array, columns: Array, factors: Array) -> Array:
        """One that would leave its bounds is held at them, and the others are solved for again."""
        low, high = self.low[self.linear], self.high[self.linear]
        rest, columns = rest * factors, columns * factors[..., None, :]
        best = _nearest(rest, columns)
        held = np.zeros(best.shape, bool)
        for _ in low:
            found = np.minimum(np.maximum(best, low), high)
            if (found == best).all():
                return found
            held |= (found != best) | (low == high)
            found *= held
            best = found + _nearest(_combined(rest, columns, found), columns * ~held[..., None])
        return np.clip(best, low, high)

    def stiffness(self, points: Array, ratio: float) -> Array:
        """Each row's factor: for a condition, what makes it `ratio` times as steep as the rest."""
        residuals, count = self.residuals, self.residuals.count
        factors = np.tile(residuals.scales, (len(points), 1))
        if residuals.has_conditions:
            _, jacobian = residuals.linearize(np.clip(points, self.low, self.high))
            steep = np.linalg.norm(jacobian, axis=1) * factors
            whole = np.linalg.norm(steep[:, :count], axis=1, keepdims=True)
            relative = np.nan_to_num(whole / steep, nan=1.0, posinf=1.0)[:, count:]
            factors[:, count:] = ratio * np.where(relative > 0, relative, 1.0)
        return factors

    def values_of(self, rows: Array) -> Array:
        """The objective with its penalties, from rows that have their factors."""
        count = self.residuals.count
        values = self.residuals.loss.total(rows[:, :count])
        if self.residuals.has_conditions:
            values = values + (rows[:, count:] ** 2).sum(axis=1)
        return np.where(np.isfinite(values), values, np.inf)

    def screened(self, starts: Array) -> tuple[Array, Array]:
        """The starts with their linear unknowns at their best, and their values."""
        points, rows = self.solved(starts)
        is_met = self.residuals.one_sided & (rows > 0)
        return points, self.values_of(rows * self.stiffness(points, tuning.STIFFNESS[0]) * ~is_met)

    def run(self, starts: Array, steps: int) -> tuple[Array, Array]:
        """The ends and their values, from the lowest up."""
        points = starts
        for ratio in tuning.STIFFNESS if self.residuals.has_conditions else (1.0,):
            stepper = _Marquardt(self, self.stiffness(points, ratio), steps)
            points, values, _ = descend(stepper, points, steps)
        order = np.argsort(values)[: np.isfinite(values).sum()]
        return points[order], values[order]

    def onwards(self, end: Array, steps: int) -> Array:
        """More of the last stage, for one end."""
        stepper = _Marquardt(self, self.stiffness(end[None], tuning.STIFFNESS[-1]), steps)
        return descend(stepper, end[None], steps).points[0]


def _nearest(rest: Array, columns: Array) -> Array:
    """The amplitudes that make rest + amplitudes·columns shortest."""
    basis, axes = orthonormalized(columns)
    best = -(axes @ (basis @ rest[..., None]))[..., 0]
    return np.where(np.isfinite(best), best, 0.0)


def _combined(rest: Array, columns: Array, amplitudes: Array) -> Array:
    return rest + (amplitudes[:, None] @ columns)[:, 0]


class _Marquardt(Stepper):
    first_damping = 1e-2

    def __init__(self, descent: Descent, factors: Array, steps: int) -> None:
        self.descent = descent
        self.factors = factors
        self.steps = steps
        self.shares = np.ones(descent.residuals.size)
        self.shares[descent.linear] = _LINEAR_DAMPING
        self.identity = np.eye(descent.residuals.size)

    def evaluate(self, points: Array, starts: Array) -> State:
        descent, residuals = self.descent, self.descent.residuals
        if descent.linear:
            points = descent.solved(points)[0]
        else:
            points = np.clip(points, descent.low, descent.high)
        rows, jacobian = residuals.linearize(points)
        factors = self.factors[starts]
        if residuals.has_conditions:
            factors = factors * ~(residuals.one_sided & (rows > 0))
        values = descent.values_of(rows * factors)
        if residuals.loss.is_robust:
            own = slice(residuals.count)
            factors[:, own] *= residuals.loss.root_weights((rows * factors)[:, own])
        jacobian = jacobian * factors[:, None]
        if not np.isfinite(jacobian.sum()):
            # An overflow in a tail, such as ∞·0, mostly stands for a slope of 0.
            jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)
        return State(points, values, (rows * factors, jacobian))

    def step(self, state: State, damping: Array, starts: Array) -> Step:
        rows, jacobian = state.details
        lengths = norms(jacobian)
        units = np.where((lengths > 1e-300) & (lengths < np.inf), 1 / lengths, 0.0)
        columns = jacobian * units[..., None]
        gradient = (columns @ rows[..., None])[..., 0]
        low, high = self.descent.low, self.descent.high
        is_held = np.where(gradient > 0, state.points <= low, state.points >= high)
        if is_held.any():
            columns[is_held] = 0.0
            gradient[is_held] = 0.0
        ridge = damping[:, None] * self.shares + _LEAST_DAMPING
        normal = columns @ columns.swapaxes(1, 2) + ridge[..., None] * self.identity
        try:
            step = -np.linalg.solve(normal, gradient[..., None])[..., 0]
        except np.linalg.LinAlgError:  # Twin terms that coincide have equal columns.
            step = -(np.linalg.pinv(normal, hermitian=True) @ gradient[..., None])[..., 0]
        return Step(step * units, (step * (ridge * step - gradient)).sum(axis=1))

    def damping_after(self, trial: Trial, damping: Array) -> Array:
        is_good = trial.before.values - trial.after.values > _GOOD_SHARE * trial.step.gains
        return np.maximum(damping * np.where(is_good, _EASING, _TIGHTENING), _LEAST_DAMPING)

    def goes_on(self, trial: Trial, damping: Array, everyone: State, turn: int) -> Array:
        """A start that is far above one that has ended, and too slow to get there, is given up."""
        before, step = trial.before, trial.step
        has_moved = (abs(step.moves) > 1e-15 * abs(before.points)).any(axis=1)
        goes_on = has_moved & (step.gains > self.descent.enough * before.values)
        if turn < _GRACE or len(everyone.values) == 1:
            return goes_on
        lowest_end = np.delete(everyone.values, trial.starts[goes_on]).min(initial=np.inf)
        pace = np.where(trial.is_accepted, before.values - trial.after.values, step.gains)
        reachable = everyone.values[trial.starts] - pace * (self.steps - turn)
        return goes_on & (reachable <= lowest_end)
