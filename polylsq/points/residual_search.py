"""Local search on residuals as they were written."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.points.candidate import Candidate, Nature, as_it_stands, exactly, judge
from polylsq.points.local import STEPS, LocalSearch
from polylsq.points.marquardt import Descent
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.settling import kinks_near, settle
from polylsq.points.tree_rows import TreeRows
from polylsq.points.tuning import MANY_ROWS

_POLISHING_STEPS = 4 * STEPS
_STEPS_ON_ALL_ROWS = 6
"""From the end of a descent on some of them."""
_SHORT = 10**4
"""The largest denominator of a fraction that a degenerate minimizer is taken to be."""
_ROOT_MARGIN = 1e12
"""A descent may end this many times above the value that rounding leaves at a root."""


@dataclass(frozen=True, eq=False)
class ResidualSearch(LocalSearch):
    """With values and slopes alone."""

    rows: ResidualRows
    precision = 1e-9

    @cached_property
    def descent(self) -> Descent:
        """For exploring. Many rows are thinned."""
        residuals = self.rows.residuals
        if residuals.count > MANY_ROWS:
            residuals = residuals.thinned(MANY_ROWS // 4)
        return Descent(residuals, *self.rows.searched)

    @property
    def is_constrained(self) -> bool:
        return True  # A stretch where the model is undefined can part two minimizers.

    def explore(self, starts: Array, until_root: bool, is_first: bool) -> tuple[Array, Array]:
        ends, values = self.descent.run(starts.T, STEPS)
        if self.descent.residuals is not self.rows.residuals:
            distinct = np.flatnonzero(np.diff(values, prepend=-1.0) > 1e-6 * values)[:2]
            on_all = self.descent._replace(residuals=self.rows.residuals)
            ends, values = on_all.run(ends[distinct], _STEPS_ON_ALL_ROWS)
        return np.array([*map(self.rows.placed, ends)]).reshape(ends.shape).T, values

    def polish(self, end: Array, held: int | None = None) -> Candidate | None:
        rows = self.rows if held is None else self.rows.holding(held, end[held])
        # That an unknown is linear may be only a guess, so the last steps do not rest on it.
        for projects in (True, False) if rows.residuals.system else (False,):
            end = Descent(rows.residuals, *rows.searched, projects).onwards(end, _POLISHING_STEPS)
        return judge(rows, end, 0.0, Nature.FEASIBLE)

    def fallback(self, start: Array) -> Array:
        seen = self.rows.residuals.lowest_seen()
        return start if seen is None else seen

    def lengths(self, point: Array) -> Array:
        return self.rows.sizes_at(point)

    def distances(self, point: Array) -> tuple[Array, Array]:
        return np.where(self.rows.turning, 0.0, point), self.rows.typical

    def typical_value(self) -> float:
        values = self.rows.residuals.values(self.rows.samples[:9])
        values = values[(values > 0) & np.isfinite(values)]
        return float(np.median(values)) if len(values) else 0.0

    def root_value(self, point: Array) -> float:
        residuals = self.rows.residuals
        rows = (self._rounding(point) * residuals.scales)[: residuals.count]
        return _ROOT_MARGIN * float(rows @ rows)

    def _rounding(self, point: Array) -> Array:
        slopes = self.rows.residuals.linearize(point[None])[1][0]
        return np.nan_to_num(2 * EPSILON * abs(point) @ abs(slopes), posinf=0.0)

    def offset(self, one: Array, other: Array) -> Array:
        offset, angles = other - one, [*self.rows.angles]
        offset[angles] = (offset[angles] + math.pi) % math.tau - math.pi
        return offset


@dataclass(frozen=True, eq=False)
class TreeSearch(ResidualSearch):
    """With exact values and enclosures too, which can show a root or a minimizer."""

    rows: TreeRows

    def polish(self, end: Array, held: int | None = None) -> Candidate | None:
        rows = self.rows if held is None else self.rows.holding(held, end[held])
        end = rows.placed(Descent(rows.residuals, *rows.searched).onwards(end, _POLISHING_STEPS))
        may_be_root = rows.residuals.values(end[None])[0] <= self.root_value(end)
        for nature in [Nature.ROOT, Nature.MINIMIZER] if may_be_root else [Nature.MINIMIZER]:
            if found := judge(rows, end, 0.0, nature):
                return found
        others = filter(None, _degenerate(rows, end))
        return min(others, key=lambda found: found.precise_value, default=None)

    def _rounding(self, point: Array) -> Array:
        return self.rows.rounding(point)


def _degenerate(rows: TreeRows, end: Array) -> Iterator[Candidate | None]:
    """A minimum that Newton's method cannot show may lie at short fractions, on a kink or on an
    edge."""
    near, points = kinks_near(rows.system, end, rows.sizes_at(end)), [end]
    for kinks in [near & False, near] if near.any() else [near]:
        settled = settle(
            rows.system, end, rows.reach, rows.sizes_at, rows.active(end), rows.rounding(end), kinks
        )
        points += [settled.point] if settled else []
    short = rows.inside([Fraction(x).limit_denominator(_SHORT) for x in points[-1].tolist()])
    if np.allclose(np.array(short, float), points[-1], 1e-4, 1e-4):
        yield exactly(rows, short)
    for point in points:
        yield judge(rows, point, 0.0, Nature.FEASIBLE) or as_it_stands(rows, point)
