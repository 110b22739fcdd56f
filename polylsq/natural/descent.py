"""Levenberg and Marquardt's method from many starts at once.

Constraints are stiff rows, bounds are kept by projection, and the unknowns that enter linearly are
solved for at every point, which removes the longest valleys of a fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.deadline import expired
from polylsq.natural import tuning
from polylsq.natural.gradients import linearize
from polylsq.natural.models import orthonormalized
from polylsq.natural.system import System

_SETTLED = 1e-10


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

    def state(self, points: Array, stiffness: Array) -> State:
        system, linear = self.system, list(self.system.linear)
        points = np.clip(points, self.low, self.high)
        values, jacobian = linearize(system.tape, points)
        if linear:
            basis, axes = orthonormalized(jacobian[:, linear] * system.scales)
            change = (axes @ (basis @ (values * system.scales)[..., None]))[..., 0]
            solved = np.nan_to_num(points[:, linear] - change)
            inside = ((self.low[linear] <= solved) & (solved <= self.high[linear])).all(axis=1)
            points[:, linear] = np.where(inside[:, None], solved, points[:, linear])
            values, jacobian = linearize(system.tape, points)
        factors = stiffness * ~(system.one_sided & (values > 0))
        values, jacobian = values * factors, jacobian * factors[:, None]
        merits = np.einsum("bn,bn->b", values, values)
        finite = np.isfinite(merits + np.einsum("bkn,bkn->b", jacobian, jacobian))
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

    def best_of(self, starts: Array, count: int) -> Array:
        state = self.state(starts, self.stiffness(starts, tuning.STIFFNESS[0]))
        return state.points[np.argsort(state.merits)[:count]]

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
        for _ in range(steps):
            if not len(moving) or expired():
                break
            now = State(*(array[moving] for array in state))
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
        return state.points, state.merits

    def _step(self, state: State, damping: Array) -> tuple[Array, Array]:
        """The step, and the gain that the linear model predicts."""
        gradient = (state.jacobian @ state.values[..., None])[..., 0]
        held = np.where(gradient > 0, state.points <= self.low, state.points >= self.high)
        lengths = np.linalg.norm(state.jacobian, axis=2)
        inverse = np.where(held | ~(lengths > 1e-150), 0.0, 1 / lengths)
        columns, gradient = state.jacobian * inverse[..., None], gradient * inverse
        is_linear = np.isin(np.arange(self.system.size), self.system.linear)
        ridge = damping[:, None] * np.where(is_linear, 1e-4, 1.0) + 1e-15
        hessian = columns @ columns.swapaxes(1, 2) + ridge[..., None] * np.eye(self.system.size)
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        return step * inverse, (step * (ridge * step - gradient)).sum(axis=1)


def scatter(
    descent: Descent, count: int, random: np.random.Generator, around: Array | None
) -> Array:
    """Starts at the sizes that the numbers in the rows suggest, at any size, all over a box, and
    around a point."""
    system, low, high = descent
    shape, kind = (count, system.size), np.arange(count)[:, None] % 4
    lengths = np.array([random.choice(sizes, count) for sizes in system.lengths]).T.reshape(shape)
    spread = np.choose(kind, [0.3, 1.0, 2.5, 0.5]) * random.standard_normal(shape)
    points = lengths * 10**spread * random.standard_normal(shape)
    points = np.where(random.uniform(size=(count, 1)) < 0.3, abs(points), points)
    if around is not None:
        nearby = around + np.maximum(abs(around), 0.1 * lengths) * random.standard_normal(shape)
        points = np.where(kind == 3, nearby, points)
    points = np.where(
        points < low, low + abs(points), np.where(points > high, high - abs(points), points)
    )
    uniform = low + (high - low) * random.uniform(size=shape)
    anywhere = (points < low) | (points > high) | (np.arange(count)[:, None] % 8 == 2)
    return np.where(np.isfinite(uniform) & anywhere, uniform, points)
