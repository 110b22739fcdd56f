"""Local search: from many starts to rough minima, and from one of those to a candidate."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.collector import collector_paused
from polylsq.deadline import expired
from polylsq.modeling.terms import total_at
from polylsq.points import tuning
from polylsq.points.candidate import (
    Candidate,
    Nature,
    as_it_stands,
    exactly,
    judge,
)
from polylsq.points.descent import newton_descent
from polylsq.points.expansion import Expansion
from polylsq.points.feasible import slide, slides
from polylsq.points.rows import PolynomialRows

_REFLECTIONS = 12
_SIMPLE_DENOMINATOR = 20
_WORTH_RECENTRING = 0.9  # A descent that lowers the value less than this has lost no digits.


def explore(
    expansion: Expansion, starts: Array, steps: int, until_root: bool
) -> tuple[Array, Array]:
    """Rough local minima from the starts, best first, and their values."""
    rows = expansion.rows
    starts = np.clip(starts, rows.low[:, None], rows.high[:, None])
    if rows.matrices:
        starts = np.stack([rows.extended(start) for start in starts.T], axis=1)
    points, values = starts - expansion.centre[:, None], np.zeros(0)
    if slides(rows):
        ends = [slide(expansion, point, steps, 1e-9) for point in points.T if not expired()]
        if ends := [end for end in ends if end[1] < np.inf]:
            return _ranked(
                expansion, np.array([p for p, _ in ends]).T, np.array([m for _, m in ends])
            )
    # Soft penalties let a start cross infeasible ground, but may strand it there. So every other
    # start becomes feasible first, and is held more firmly.
    firm = np.arange(points.shape[1]) % 2 == 0
    # Projection leaves a start on the edge, where symmetry can trap it. Reflection takes it inside.
    for _ in range(_REFLECTIONS if rows.one_sided[rows.count :].all() and rows.constrained else 0):
        points[:, ::4] += 2 * (restored(expansion, points[:, ::4], 1) - points[:, ::4])
    if rows.constrained:
        points[:, firm] = restored(expansion, points[:, firm])
    for stiffness in tuning.ROUGH_STIFFNESS if rows.constrained else (0.0,):
        weights = expansion.weights(points, stiffness * np.where(firm, 100, 1))
        points, values = newton_descent(
            expansion, points, weights, steps, precision=1e-7, until_root=until_root
        )
    if rows.constrained:  # The penalties differ between starts, so rank by one stiff value.
        points = restored(expansion, points)
        weights = expansion.weights(points, tuning.FINE_STIFFNESS[-1])
        values = np.nan_to_num(expansion.value(expansion.violations(points), weights), nan=np.inf)
    return _ranked(expansion, points, values)


def _ranked(expansion: Expansion, points: Array, values: Array) -> tuple[Array, Array]:
    order = np.argsort(values, kind="stable")[: np.count_nonzero(np.isfinite(values))]
    return (expansion.centre[:, None] + points)[:, order], values[order]


def restored(expansion: Expansion, points: Array, steps: int = 40) -> Array:
    """The nearest feasible points: descent with the objective left out."""
    weights = expansion.weights(points, 1.0)
    weights[: expansion.rows.count] = 0
    return newton_descent(expansion, points, weights, steps, damping=1e-10)[0]


@collector_paused()
def polish(rows: PolynomialRows, point: Array) -> Candidate | None:
    """Descend to full precision from a rough minimum, and judge where that ends.

    Recentring exactly before each descent removes the cancellation that limited the last one.
    """
    if short := _short_root(rows, point[: rows.size]):
        return short
    # On a large problem recentring is dear, and a rough minimum is often near enough to refine.
    if slides(rows) and (found := judge(rows, point, 0 * point, Nature.MINIMIZER)):
        return _tidied(rows, found)
    best = None
    for _ in range(tuning.RECENTRINGS):
        expansion, offset = Expansion(rows, point), np.zeros((rows.width, 1))
        if slides(rows):
            offset = slide(expansion, offset[:, 0], 200, 1e-15)[0][:, None]
        for stiffness in tuning.FINE_STIFFNESS[2 * slides(rows) :] if rows.constrained else (0.0,):
            weights = expansion.weights(offset, stiffness)
            offset, (value,) = newton_descent(expansion, offset, weights, 100, damping=1e-9)
        if not np.isfinite(moved := expansion.centre + offset[:, 0]).all():
            break
        best = _judged(expansion, offset) or best
        point, (before,) = moved, expansion.value(expansion.violations(0 * offset), weights)
        if (best and best.at_rest) or expired() or value >= _WORTH_RECENTRING * before:
            break
    if best is None or not best.at_rest:
        best = _simple_point(rows, point[: rows.size], best)
    return best and _tidied(rows, best)


def _judged(expansion: Expansion, offset: Array) -> Candidate | None:
    """The most that can be shown near the end of a descent."""
    rows, centre = expansion.rows, expansion.centre
    reach = abs(offset) + 1e-3 * abs(centre[:, None] + offset).max(initial=0)
    varying = expansion.terms.select(expansion.terms.degrees > 0).magnitudes(reach)
    may_be_root = (abs(expansion.terms(offset)) <= varying)[: rows.count].all()
    for nature in (Nature.ROOT, Nature.MINIMIZER)[not may_be_root :]:
        if found := judge(rows, centre, offset[:, 0], nature):
            return found
    offset = restored(expansion, offset) if rows.constrained else offset
    return as_it_stands(rows, (centre + offset[:, 0])[: rows.size]) or judge(
        rows, centre, offset[:, 0], Nature.FEASIBLE
    )


def _short_root(rows: PolynomialRows, point: Array) -> Candidate | None:
    """Many roots are short decimals, and then one exact evaluation replaces all the work."""
    short = np.round(point, 2) + 0.0
    found = as_it_stands(rows, short) if (abs(short - point) <= 1e-6).all() else None
    return found if found and found.root else None


def _tidied(rows: PolynomialRows, found: Candidate) -> Candidate:
    """Newton's method never quite reaches 0, so a coordinate that is all but 0 is set to it."""
    tiny = abs(found.point) < 1e-20
    if not found.point[tiny].any():
        return found
    point = np.where(tiny, 0.0, found.point)
    value = total_at(rows.summands, point.tolist())
    harmless = value <= found.value * (1 + Fraction(EPSILON)) and _keeps_constraints(
        rows, found.point, point
    )
    return replace(found, point=point, value=value) if harmless else found


def _keeps_constraints(rows: PolynomialRows, old: Array, new: Array) -> bool:
    """Whether no constraint is further from 0 than before, beyond its own last place."""
    before, after = old.tolist(), new.tolist()
    entries = (p for condition in rows.conditions for p in condition.matrix.polynomials)
    inside = ((rows.low <= new) & (new <= rows.high)).all()
    return bool(inside) and all(
        abs(p(after)) <= abs(p(before)) * Fraction(1 + 1e-3) for p in entries
    )


def _simple_point(rows: PolynomialRows, point: Array, found: Candidate | None) -> Candidate | None:
    """Where the constraints leave no interior, or the minimizer is degenerate, Newton's method may
    fail. Such points are often simple fractions, which can be tried exactly."""
    if rows.size > tuning.SMALL_PROBLEM or not np.isfinite(point).all():
        return found
    values = [Fraction(value) for value in point.tolist()]
    simple = [value.limit_denominator(_SIMPLE_DENOMINATOR) for value in values]
    for reach in (1e-8, 1e-5, 1e-2):
        exact = [s if abs(s - v) <= reach else v for s, v in zip(simple, values)]
        other = exactly(rows, exact) if exact != values else None
        if other and (found is None or other.precise_value <= found.precise_value):
            start = rows.extended(other.point)
            found = judge(rows, start, 0 * start, Nature.MINIMIZER) or other
    return found
