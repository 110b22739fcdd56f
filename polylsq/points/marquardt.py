"""Levenberg and Marquardt's method from many starts at once.

Constraints are stiff rows, bounds are kept by projection, and the unknowns that enter linearly are
solved for at every point, which removes the longest valleys of a fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array, norms, orthonormalized
from polylsq.deadline import expired
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.points import tuning

_SETTLED, _GRACE = 1e-10, 8


class State(NamedTuple):
    """Arrays by start."""

    points: Array
    values: Array
    jacobian: Array
    merits: Array


class Descent(NamedTuple):
    system: System
    low: Array
    high: Array

    def solved(self, points: Array) -> tuple[Array, Array]:
        """The points with their linear unknowns at their best, and the rows there. One that would
        leave its bounds is held at them, and the others are solved for again."""
        system, linear = self.system, list(self.system.linear)
        points = np.clip(points, self.low, self.high)
        points[:, linear] = 0.0
        values, columns = linearize(system.tape, points, linear)
        is_fixed = (self.low == self.high)[linear]
        points[:, linear] = np.where(is_fixed, self.low[linear], 0.0)
        low, high, held = (
            self.low[linear],
            self.high[linear],
            np.tile(is_fixed, (len(points), 1)),
        )
        for _ in linear:
            rest = (values + (points[:, None, linear] @ columns)[:, 0]) * system.scales
            basis, axes = orthonormalized(columns * system.scales * ~held[..., None])
            best = np.nan_to_num(points[:, linear] - (axes @ (basis @ rest[..., None]))[..., 0])
            points[:, linear] = inside = np.clip(best, low, high)
            if (inside == best).all():
                break
            held |= inside != best
        return points, values + (points[:, None, linear] @ columns)[:, 0]

    def state(self, points: Array, stiffness: Array) -> State:
        system = self.system
        points = self.solved(points)[0] if system.linear else np.clip(points, self.low, self.high)
        values, jacobian = linearize(system.tape, points)
        factors = stiffness * ~(system.one_sided & (values > 0))
        values, jacobian = values * factors, jacobian * factors[:, None]
        merits = np.einsum("bn,bn->b", values, values)
        finite = np.isfinite(merits + jacobian.sum(axis=(1, 2)))
        return State(points, values, jacobian, np.where(finite, merits, np.inf))

    def stiffness(self, points: Array, ratio: float) -> Array:
        """Each row's factor: for a constraint, what makes it `ratio` times as steep as the rest."""
        system = self.system
        factors = np.tile(system.scales, (len(points), 1))
        if system.conditions:
            _, jacobian = linearize(system.tape, np.clip(points, self.low, self.high))
            steep = np.linalg.norm(jacobian, axis=1) * factors
            whole = np.linalg.norm(steep[:, : system.count], axis=1, keepdims=True)
            relative = np.nan_to_num(whole / steep, nan=1.0, posinf=1.0)[:, system.count :]
            factors[:, system.count :] = ratio * np.where(relative > 0, relative, 1.0)
        return factors

    def merits(self, starts: Array) -> tuple[Array, Array]:
        """The starts with their linear unknowns at their best, and their merits."""
        points, values = self.solved(starts)
        values = (
            values
            * self.stiffness(points, tuning.STIFFNESS[0])
            * ~(self.system.one_sided & (values > 0))
        )
        return points, np.nan_to_num(
            np.einsum("bn,bn->b", values, values), nan=np.inf, posinf=np.inf
        )

    def run(self, starts: Array, steps: int) -> tuple[Array, Array]:
        """The ends and their merits, from the lowest up."""
        points = starts
        for ratio in tuning.STIFFNESS if self.system.conditions else (1.0,):
            points, merits = self._stage(points, self.stiffness(points, ratio), steps)
        order = np.argsort(merits)[: np.isfinite(merits).sum()]
        return points[order], merits[order]

    def onwards(self, end: Array, steps: int) -> Array:
        """More of the last stage, for one end."""
        return self._stage(end[None], self.stiffness(end[None], tuning.STIFFNESS[-1]), steps)[0][0]

    def _stage(self, starts: Array, stiffness: Array, steps: int) -> tuple[Array, Array]:
        state = self.state(starts, stiffness)
        damping, moving = np.full(len(starts), 1e-2), np.flatnonzero(np.isfinite(state.merits))
        for turn in range(steps):
            if not len(moving) or expired():
                break
            before, now = moving, State(*(array[moving] for array in state))
            step, gain = self._step(now, damping[moving])
            trial = self.state(now.points + step, stiffness[moving])
            better = trial.merits < now.merits
            for array, new in zip(state, trial):
                array[moving[better]] = new[better]
            good = now.merits - trial.merits > 0.25 * gain
            damping[moving] = np.maximum(damping[moving] * np.where(good, 0.2, 6.0), 1e-15)
            moving = moving[
                (gain > _SETTLED * now.merits) & (abs(step) > 1e-15 * abs(now.points)).any(axis=1)
            ]
            # A start that is far above one that has settled, and too slow to get there, is given
            # up.
            resting = np.delete(state.merits, moving).min(initial=np.inf)
            pace = np.where(better, now.merits - trial.merits, gain)[np.isin(before, moving)]
            moving = moving[
                (turn < _GRACE) | (state.merits[moving] - pace * (steps - turn) <= resting)
            ]
        return state.points, state.merits

    def _step(self, state: State, damping: Array) -> tuple[Array, Array]:
        """The step, and the gain that the linear model predicts."""
        gradient = (state.jacobian @ state.values[..., None])[..., 0]
        held = np.where(gradient > 0, state.points <= self.low, state.points >= self.high)
        lengths = norms(state.jacobian)
        inverse = np.where(held | ~(lengths > 1e-300), 0.0, 1 / lengths)
        columns = state.jacobian * inverse[..., None]
        gradient = (columns @ state.values[..., None])[..., 0]
        is_linear = np.isin(np.arange(self.system.size), self.system.linear)
        ridge = damping[:, None] * np.where(is_linear, 1e-4, 1.0) + 1e-15
        hessian = columns @ columns.swapaxes(1, 2) + ridge[..., None] * np.eye(self.system.size)
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        return step * inverse, (step * (ridge * step - gradient)).sum(axis=1)
