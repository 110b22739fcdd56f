"""Local search: from many starts to a few polished and checked points."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array, power_of_two
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import to_float
from polylsq.collector import collector_paused
from polylsq.points.descent import descend
from polylsq.points.expansion import Expansion, Rows
from polylsq.points.judging import Candidate, Inspection, excess_at, feasibility, is_stationary

_STIFFNESS = (1e1, 1e3, 1e5, 1e7, 1e9)
_RECENTRINGS = 4


def scatter(landscape: Expansion, count: int, spread: float, random: np.random.Generator) -> Array:
    """Starts at several distances from the centre, and, in a box, all over it.

    Each coordinate's distance varies by up to `spread` powers of ten.
    """
    terrain = landscape.terrain
    shape = (terrain.size, count)
    powers = random.uniform(-0.7, 0.7, count) + spread * random.uniform(-1, 1, shape)
    offsets = landscape.lengths[:, None] * random.standard_normal(shape) * 10**powers
    points, low, high = (
        landscape.centre[: terrain.size, None] + offsets,
        terrain.low[:, None],
        terrain.high[:, None],
    )
    with np.errstate(invalid="ignore"):
        uniform = low + (high - low) * random.uniform(size=shape)
        mirrored = np.where(
            points < low, 2 * low - points, np.where(points > high, 2 * high - points, points)
        )
    outside = (mirrored < low) | (mirrored > high)
    return np.where(
        np.isfinite(uniform) & (outside | (np.arange(count) % 3 == 2)), uniform, mirrored
    )


def explore(
    landscape: Expansion, starts: Array, steps: int, deadline: float, until_root: bool
) -> tuple[Array, Array]:
    """Rough local minima from the starts, best first, and their merits."""
    terrain = landscape.terrain
    starts = np.clip(starts, terrain.low[:, None], terrain.high[:, None])
    if terrain.matrices:
        starts = np.stack([terrain.extended(start) for start in starts.T], axis=1)
    points, merits = starts - landscape.centre[:, None], np.zeros(0)
    constrained = terrain.count < len(terrain.rows)
    # Soft penalties let a start cross infeasible ground, but may strand it there. So every other
    # start becomes feasible first, and is held more firmly.
    firm = np.arange(points.shape[1]) % 2 == 0
    if constrained:
        points[:, firm] = _restored(landscape, points[:, firm], deadline)
    for stiffness in _STIFFNESS[:3] if constrained else (0.0,):
        weights = landscape.weights(points, stiffness * np.where(firm, 100, 1))
        points, merits = descend(
            landscape,
            points,
            weights,
            steps,
            precision=1e-7,
            deadline=deadline,
            until_root=until_root,
        )
    if constrained:  # The penalties differ between starts, so rank by feasibility and objective.
        points = _restored(landscape, points, deadline)
        values = landscape.violations(points)
        weights = landscape.weights(points, 1e9)
        merits = np.nan_to_num(landscape.merit(values, weights), nan=np.inf)
    order = np.argsort(merits, kind="stable")[: np.count_nonzero(np.isfinite(merits))]
    return (landscape.centre[:, None] + points)[:, order], merits[order]


def _restored(landscape: Expansion, points: Array, deadline: float) -> Array:
    """The nearest feasible points: descent with the objective left out."""
    weights = landscape.weights(points, 1.0)
    weights[: landscape.terrain.count] = 0
    return descend(landscape, points, weights, 40, damping=1e-10, deadline=deadline)[0]


@collector_paused()
def polish(terrain: Rows, point: Array, deadline: float) -> Candidate | None:
    """Descend to full precision from a rough minimum, and check the result."""
    if exact := _exact_root(terrain, point[: terrain.size]):
        return exact
    best, small = _settle(terrain, point, deadline)
    if best is None or best.root or not small.any() or (best.settled and not small.all()):
        return best
    # Descent is slow to finish a residual with a high power or a small weight. Where it vanishes
    # depends on neither, so the small residuals get square powers and even weights.
    point = terrain.extended(best.point)
    first, count = Terms.of(terrain.rows).partials, terrain.count
    gradients = np.bincount(first.of, first.values(point) ** 2, count)[:count]
    size = 1.0 if small.all() else to_float(best.excess)
    found, _ = _settle(terrain.with_squares(small, power_of_two(size / gradients)), point, deadline)
    if found is None or not found.settled:
        return best
    found = replace(found, excess=excess_at(terrain, found.point))
    return found if found.root or found.excess <= best.excess * Fraction(1 + 1e-10) else best


def _settle(terrain: Rows, point: Array, deadline: float) -> tuple[Candidate | None, Array]:
    """The checked end of a descent, and which residuals are small enough to suggest a root.

    Recentring exactly before each descent removes the cancellation that limited the last one.
    """
    size, constrained = terrain.size, terrain.count < len(terrain.rows)
    best, small, landscape = None, np.zeros(terrain.count, bool), Expansion(terrain, point)
    for attempt in range(_RECENTRINGS):
        offset = np.zeros((terrain.width, 1))
        for stiffness in _STIFFNESS[2:] if constrained else (0.0,):
            weights = landscape.weights(offset, stiffness)
            offset, _ = descend(landscape, offset, weights, 100, damping=1e-9, deadline=deadline)
        settled = is_stationary(landscape, offset, weights)
        if constrained:
            offset = _restored(landscape, offset, deadline)
        point = landscape.centre + offset[:, 0]
        point[:size] = np.clip(point[:size], terrain.low, terrain.high)
        found, small = _best_rounding(terrain, point[:size], settled), _are_small(landscape, offset)
        if found is not None:
            if not found.settled and not np.array_equal(found.point, point[:size]):
                found = replace(found, settled=_rests(terrain, found.point))
            best, point[:size] = found, found.point
            if best.root or (best.settled and not small.all()):
                break
        landscape = Expansion(terrain, point)
        if found is not None and small.all() and Inspection(landscape).is_root():
            return replace(found, root=True, settled=True), small
        if time.monotonic() > deadline or (found and found.settled and attempt > 1):
            break
    return best, small


def _are_small(landscape: Expansion, offset: Array) -> Array:
    """Which residuals a short move could account for."""
    reach = abs(offset) + 1e-3 * abs(landscape.centre[:, None] + offset).max(initial=0)
    varying = landscape.rows.select(landscape.rows.degrees > 0).magnitudes(reach)
    return (abs(landscape.rows(offset)) <= varying)[: landscape.terrain.count, 0]


def _rests(terrain: Rows, point: Array) -> bool:
    landscape = Expansion(terrain, terrain.extended(point))
    origin = np.zeros((terrain.width, 1))
    weights = landscape.weights(origin, _STIFFNESS[-1])
    if terrain.count < len(terrain.rows):
        origin, _ = descend(landscape, origin, weights, 20, damping=1e-9)
    return is_stationary(landscape, origin, weights)


def _roundings(point: Array, reaches: tuple[float, ...]) -> Iterator[Array]:
    """The point with coordinates moved onto short decimals nearby, where that changes it."""
    short, last = np.round(point, 2) + 0.0, point
    for reach in reaches:
        near = abs(short - point) <= reach * np.maximum(1, abs(point))
        if not np.array_equal(rounded := np.where(near, short, point), last):
            yield (last := rounded)


def _exact_root(terrain: Rows, point: Array) -> Candidate | None:
    short = np.round(point, 2) + 0.0
    if (abs(short - point) <= 1e-6).all() and not excess_at(terrain, short):
        return Candidate(short, Fraction(), True, True) if feasibility(terrain, short) else None
    return None


def _best_rounding(terrain: Rows, point: Array, settled: bool) -> Candidate | None:
    """The point or a rounding of it. Descent never quite reaches 0, nor a lone feasible point."""
    best, best_grade = None, 0
    coarse = terrain.size <= 30 or not settled
    for trial in [point, *_roundings(point, (1e-13, 1e-8, 1e-4) if coarse else (1e-13,))]:
        if not np.isfinite(trial).all() or not (grade := feasibility(terrain, trial)):
            continue
        excess = excess_at(terrain, trial)
        slack = Fraction(1e-5 if grade > best_grade else EPSILON if grade == best_grade else -1e-5)
        if best is None or excess <= best.excess * (1 + slack):
            best, best_grade = (
                Candidate(trial.copy(), excess, not excess, settled or not excess),
                grade,
            )
    return best
