"""Among equally good points, the one that a person expects: the nearest to the start, or else the
one with positive widths and amplitudes, the lowest frequency, and twin terms in rising order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import numpy as np
import scipy.optimize

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.evaluation.terms import Term, parts_of
from polylsq.points.incumbents import Incumbents
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.residual_search import ResidualSearch

_MOST_UNKNOWNS = 64
_MOST_IN_TWINS = 2 * _MOST_UNKNOWNS
"""Nonlinear unknowns. Comparing their terms takes the square of that, and no limit stops it."""
_ROUNDS = 8
_STEPS = 6
"""An alias is equally good only after a few steps, unless the rows are exactly even."""


Twins = list[tuple[list[int], list[int]]]


def twins_of(rows: ResidualRows) -> Twins:
    """The unknowns of each two terms that can swap, with their amplitudes' last."""
    system = rows.residuals.system
    if system is None or not 2 <= system.size - len(system.linear) <= _MOST_IN_TWINS:
        return []
    if twins_of not in system.derived:
        parts = parts_of(system, system.linear)
        system.derived[twins_of] = [pair for part in parts for pair in _twins_among(part.terms)]
    twins: Twins = system.derived[twins_of]
    return twins


def _own(term: Term) -> list[int]:
    return [*term.axes, *sorted(trees.variables(term.amplitude) - {*term.axes})]


def _twins_among(terms: Sequence[Term]) -> Twins:
    patterns = [(term, term.pattern) for term in terms]
    pairs = combinations(patterns, 2)
    return [
        (_own(a), _own(b)) for (a, one), (b, other) in pairs if one == other and _can_swap(a, b)
    ]


def _can_swap(a: Term, b: Term) -> bool:
    """They may share some unknowns, such as a width, in the same places."""
    one, other = _own(a), _own(b)
    if len(one) != len(other) or a.axes == b.axes or len(a.axes) != len(b.axes):
        return False
    return all(k == m or k not in other for k, m in zip(one, other))


def _in_order(rows: ResidualRows, twins: Twins, point: Array) -> Array:
    """With all like terms matched to the start's at once, or else in rising order."""
    graph = nx.Graph((tuple(one), tuple(other)) for one, other in twins)
    found = point.copy()
    for like in nx.connected_components(graph):
        slots = np.array(sorted(like))
        own = np.flatnonzero(slots[0] != slots[1])
        order = np.argsort(point[slots[:, own[np.argmin(slots[0, own])]]])
        if rows.start is not None and np.isfinite(rows.start[slots]).all():
            offsets = (abs(point[slots]) - abs(rows.start[slots])[:, None]) / _units(rows)[slots][
                :, None
            ]
            order = scipy.optimize.linear_sum_assignment((offsets**2).sum(axis=2))[1]
        found[slots] = point[slots[order]]
    return found


def _units(rows: ResidualRows) -> Array:
    return rows.typical if rows.start is None else np.fmax(abs(rows.start), rows.typical)


def is_relabelled(rows: ResidualRows, one: Array, other: Array) -> bool:
    """Whether one point is the other with twin terms swapped, or with signs of no consequence."""
    system = rows.residuals.system
    if system is not None and all(function.name in ("^", "abs") for function, *_ in system.calls):
        return False
    phases = _phases(rows)
    if phases and np.delete(np.isclose(abs(one), abs(other), 1e-5, 0), phases).all():
        return True
    moved = np.flatnonzero(~np.isclose(abs(one), abs(other), 1e-5, 0))
    swappable = {k for pair in twins_of(rows) for side in pair for k in side}
    return {*moved} <= swappable and np.allclose(np.sort(abs(one)), np.sort(abs(other)), 1e-5, 0)


def _phases(rows: ResidualRows) -> list[int]:
    return sorted(rows.angles - {frequency.unknown for frequency in rows.frequencies})


def _rank(rows: ResidualRows, twins: Twins, point: Array) -> tuple[float, ...]:
    if rows.start is not None and np.isfinite(rows.start).any():
        offsets = np.nan_to_num(point - rows.start) / _units(rows)
        return (round(float(np.linalg.norm(offsets)), 5),)
    is_linear = np.isin(range(rows.size), rows.residuals.linear)
    negative = (point < 0) & ~np.isin(range(rows.size), _phases(rows))
    pitch = sum(math.log(abs(point[f.unknown]) + 1e-300) * f.power for f in rows.frequencies)
    falling = int(np.count_nonzero(_in_order(rows, twins, point) != point))
    return round(pitch, 3), negative[~is_linear].sum(), negative[is_linear].sum(), falling


def _images(rows: ResidualRows, twins: Twins, point: Array) -> Iterator[Array]:
    each, linear, phases = np.arange(rows.size), rows.residuals.linear, _phases(rows)
    signed = [k for k in each if k not in linear]
    for group in [*combinations(signed, 1), *combinations(signed[:8], 2)]:
        yield np.where(np.isin(each, group), -point, point)
    wanted = np.ones(rows.size) if rows.start is None else np.nan_to_num(rows.start, nan=1.0)
    yield np.where(np.isin(each, signed), np.copysign(point, wanted), point)
    for k, quarters in product(
        phases, (1, 2, 3)
    ):  # Half a turn negates a wave, a quarter its square.
        yield np.where(each == k, point + quarters * math.pi / 2, point)
    if twins:
        yield _in_order(rows, twins, point)
    for frequency in (f for f in rows.frequencies if f.power > 0):
        alias = abs(math.remainder(point[frequency.unknown], 2 * frequency.highest))
        for turn in (
            np.arange(4) * math.pi / 2 if alias < abs(point[frequency.unknown]) * 0.999 else ()
        ):
            yield np.where(each == frequency.unknown, alias, point + turn * np.isin(each, phases))


def preferred(points: Incumbents) -> Incumbents:
    """The same incumbents, or with an equally good point first."""
    local, best = points.local, points.best
    if not isinstance(local, ResidualSearch) or best is None or local.rows.size > _MOST_UNKNOWNS:
        return points
    rows, highest = (
        local.rows,
        to_float(best.precise_value) * (1 + 1e-9) + 1e-10 * local.root_value(best.point),
    )
    twins, descent = twins_of(rows), local.descent._replace(residuals=rows.residuals)
    point = min((tie.point for tie in points.ties), key=lambda p: _rank(rows, twins, p))
    for _ in range(_ROUNDS):
        rank = _rank(rows, twins, point)
        images = [p for p in _images(rows, twins, point) if _rank(rows, twins, p) < rank]
        if not images:
            break
        ends, values = descent.run(np.array(images), _STEPS * bool(rows.frequencies))
        point = min(
            [point, *map(rows.placed, ends[values <= highest])], key=lambda p: _rank(rows, twins, p)
        )
        if _rank(rows, twins, point) == rank:
            break
    found = next((tie for tie in points.ties if tie.point is point), None) or local.polish(point)
    if (
        found is None
        or found is best
        or not (found.nature is best.nature and to_float(found.precise_value) <= highest)
    ):
        return points
    others = (tie for tie in points.ties if not points.is_close(tie.point, found.point, 1e-6))
    return replace(points, ties=(found, *others), rough=found.point)
