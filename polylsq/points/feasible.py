"""Newton descent that stays on the equalities.

A penalty makes a curved constraint a narrow curved valley, along which steps must be short. Here a
step is taken in the tangent space, by the Hessian of the Lagrangian, and then projected back.
"""

from __future__ import annotations

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.points.damping import State, Step, Stepper, Trial, descend
from polylsq.points.expansion import Expansion
from polylsq.points.rows import PolynomialRows
from polylsq.points.tuning import SMALL_PROBLEM

_NORMAL_STIFFNESS = 1e5  # Keeps a step tangent, to one part in this many.
_MOST_PROJECTIONS = 60
_SHORTER = 0.3
_MOST_DAMPING = 1e8


def slides(rows: PolynomialRows) -> bool:
    """Small problems are faster with penalties, since many starts then share each step."""
    plain = not rows.one_sided.any() and not rows.matrices
    return rows.constrained and plain and rows.width > SMALL_PROBLEM


class _Tangent:
    """The equalities linearized at a point, in the variables that are not held at a bound."""

    def __init__(self, expansion: Expansion, point: Array, free: Array) -> None:
        self.terms, first = expansion.equalities, expansion.equalities.partials
        self.of, self.by, self.width = first.of, first.by, expansion.width
        entries = first.values(point) * free[first.by]
        norms = np.sqrt(np.bincount(first.of, entries**2, self.terms.count))
        self.units = 1 / np.where(norms > 0, norms, 1)
        self.entries = entries * self.units[first.of]
        self.solve = expansion.across.factor(self.entries, np.zeros(0), 1e-13)

    def pulled_back(self, values: Array) -> Array:
        """The shortest move that changes the rows by these values."""
        assert self.solve is not None
        return np.bincount(
            self.by, self.entries * self.solve(self.units * values)[self.of], self.width
        )

    def multipliers(self, gradient: Array) -> Array:
        """Those that leave the least of the gradient."""
        assert self.solve is not None
        pulls = np.bincount(self.of, self.entries * gradient[self.by], self.terms.count)
        return -self.units * self.solve(pulls)


def projected(expansion: Expansion, point: Array) -> Array | None:
    """The end of shortest Newton steps onto the equalities, if they get there."""
    terms, low, high = expansion.equalities, expansion.low[:, 0], expansion.high[:, 0]
    free, error = low < high, np.inf
    for turn in range(_MOST_PROJECTIONS):
        point = np.clip(point, low, high)
        values, sizes = terms(point), terms.magnitudes(abs(point))
        before, error = error, (abs(values) / np.maximum(sizes, 1e-300)).max()
        if error <= 8 * EPSILON or before <= error < 1e-10:
            return point
        tangent = _Tangent(expansion, point, free & ((low < point) & (point < high) | (turn < 1)))
        if tangent.solve is None or not np.isfinite(error):
            break
        point = point - tangent.pulled_back(values)
    return None


def slide(expansion: Expansion, start: Array, steps: int, precision: float) -> tuple[Array, float]:
    """Where descent from the start's projection ends, and the objective there."""
    if (point := projected(expansion, start)) is None:
        return start, np.inf
    state = descend(_Sliding(expansion, precision), point[None], steps)
    return state.points[0], float(state.values[0])


class _Sliding(Stepper):
    """For one start. A step that fails is tried once more at a shorter length, which costs no
    factorization."""

    first_damping = 1e-12

    def __init__(self, expansion: Expansion, precision: float) -> None:
        self.expansion = expansion
        self.precision = precision
        self.weights = np.zeros((expansion.terms.count, 1))
        self.weights[: expansion.rows.count, 0] = expansion.rows.weights
        self.was_shortened = False

    def evaluate(self, points: Array, starts: Array) -> State:
        return State(points, self.expansion.value(self.expansion.terms(points.T), self.weights))

    def step(self, state: State, damping: Array, starts: Array) -> Step:
        """No move at all, once there is nothing to gain."""
        found = _step(self.expansion, state.points[0], self.weights, damping[0])
        if found is None or (found[1] <= self.precision * state.values[0] and damping[0] < 1e-6):
            return Step(None)
        return Step(found[0][None])

    def after(self, state: State, step: Step, starts: Array) -> State:
        for share in () if step.moves is None else (1, _SHORTER):
            point = projected(self.expansion, state.points[0] + share * step.moves[0])
            trial = state if point is None else self.evaluate(point[None], starts)
            if trial.values[0] < state.values[0]:
                self.was_shortened = share < 1
                return trial
        return state

    def damping_after(self, trial: Trial, damping: Array) -> Array:
        if not trial.is_accepted[0]:
            return np.maximum(damping * 30, 1e-8)
        return damping if self.was_shortened else np.maximum(damping / 10, 1e-14)

    def goes_on(self, trial: Trial, damping: Array, everyone: State, turn: int) -> Array:
        return (damping <= _MOST_DAMPING) & (trial.step.moves is not None)


def _step(
    expansion: Expansion, point: Array, weights: Array, damping: float
) -> tuple[Array, float] | None:
    """The step, and the decrease that it promises."""
    first, (of, left, right, second) = expansion.terms.partials, expansion.second
    count, low, high = expansion.rows.count, expansion.low[:, 0], expansion.high[:, 0]
    slopes, bends = (a[:, 0] for a in expansion.slopes(expansion.terms(point[:, None]), weights))
    jacobian = first.values(point)
    tangent = _Tangent(expansion, point, (low < point) & (point < high))
    if tangent.solve is None:
        return None
    slopes[count:] = tangent.multipliers(expansion.by_variable @ (jacobian * slopes[first.of]))
    gradient = expansion.by_variable @ (jacobian * slopes[first.of])
    curvature = second(point) * slopes[of]
    diagonal = expansion.by_variable @ (jacobian**2 * bends[first.of])
    diagonal += abs(expansion.by_square @ curvature)
    blocked = ((point <= low) & (gradient >= 0)) | ((point >= high) & (gradient <= 0))
    units = np.where(blocked, 0, 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1)))
    jacobian = jacobian * units[first.by]
    bends[count:] = _NORMAL_STIFFNESS / np.maximum(expansion.by_row @ jacobian**2, 1e-300)[count:]
    jacobian, curvature = (
        jacobian * np.sqrt(bends)[first.of],
        curvature * units[left] * units[right],
    )
    shift = damping + blocked
    solve = expansion.normal.factor(jacobian, curvature, shift)
    solve = solve or expansion.normal.factor(jacobian, 0 * curvature, shift + 1e-10)
    if solve is None:
        return None
    move = -units * solve(units * gradient)
    return move, float(-move @ gradient)
