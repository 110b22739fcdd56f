"""A fit with so many groups that only its shared unknowns are searched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from polylsq import policy
from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.deadline import OutOfTime, now, until
from polylsq.errors import ModelError
from polylsq.evaluation.groups import GroupedRows, tape_of
from polylsq.evaluation.losses import Loss
from polylsq.fitting.arrow import arrow_spread
from polylsq.fitting.assembly import Assembly
from polylsq.fitting.powers import with_positive_bases
from polylsq.fitting.profiles import Profiler
from polylsq.fitting.statistics import Spread
from polylsq.fitting.timing import time_left
from polylsq.modeling.constraints import FREE, Interval
from polylsq.modeling.variables import start_values
from polylsq.models.groups import GroupsModel
from polylsq.models.model import ValuesModel
from polylsq.points.projection import Groups, ProjectedResiduals
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.tree_rows import exact_intervals
from polylsq.points.tuning import MOST_FOR_TREES
from polylsq.results.fit import Intervals
from polylsq.results.result import Result
from polylsq.search.solving import solve

_OWN_GUESSES = 8
"""Starts for each group's nonlinear unknowns, besides the values that the sample's groups got."""
_MOST_EXACT = 1000
"""Unknowns of a linear fit that is still solved in exact arithmetic, within a second."""
_ROUNDING = 1e-10
"""What a descent leaves of a root, relatively."""
_SECONDS_PER_RESIDUAL = 4e-6
"""For the own unknowns and the statistics, once the search is over."""
_SAMPLE_SHARE = 0.25
"""Of the time limit, for the fit of a few groups that gives the start."""


@dataclass(frozen=True, eq=False)
class ManyGroups:
    assembly: Assembly
    groups: Groups
    shared: Array
    own: Array
    """The numbers of the shared unknowns among all, and those of each group's own."""
    intervals: Sequence[Interval]

    @staticmethod
    def of(assembly: Assembly, loss: Loss) -> ManyGroups | None:
        """None if there are few groups, or constraints tie them together."""
        shell, row = assembly.shell, assembly.row
        intervals = [*exact_intervals(shell), *[FREE] * len(assembly.true_values)]
        is_plain = all(condition.limited is not None for condition in shell.conditions)
        if len(intervals) <= policy.MOST_BRANCHED or not (is_plain and row.is_squared):
            return None
        if not (is_own := _own_slots(assembly)).any():
            return None
        terms, cells, weights = _terms(assembly)
        places, used = assembly.places, np.flatnonzero(weights.any(axis=1))
        used = used[np.argsort(places[used, is_own.argmax()], kind="stable")]
        own, lengths = np.unique(places[used][:, is_own], axis=0, return_counts=True)
        shared = np.setdiff1d(np.arange(len(intervals)), own)
        if len(shared) > policy.MOST_BRANCHED:
            return None
        slots = np.argsort(is_own, kind="stable")
        cells = [column[used] for column in cells]
        numbers = [*np.argsort(slots).tolist(), *range(len(slots), len(slots) + len(cells))]
        ends = [_hull([intervals[k] for k in np.unique(places[:, slot])]) for slot in slots]
        renumber = partial(Polynomial.renumbered, numbers=numbers)
        terms = [with_positive_bases(trees.mapped(t, renumber), ends, cells) for t in terms]
        across = np.searchsorted(shared, places[used][:, ~is_own])
        sizes, roots = (len(shared), own.shape[1]), np.sqrt(weights[used])
        rows = GroupedRows(terms, tape_of(terms), *sizes, cells, roots, across, lengths)
        box = ResidualRows(len(intervals), intervals)
        groups = Groups(rows, loss, box.low[own], box.high[own], np.zeros(own.shape))
        return ManyGroups(assembly, groups, shared, own, intervals)

    @cached_property
    def variables(self) -> list[sp.Expr]:
        return [*self.assembly.shell.variables, *self.assembly.true_values]

    def suits(self, options: Mapping[str, Any]) -> bool:
        """Written out, a problem has relaxations and proofs, and may close without a bound here."""
        rows, size = self.groups.rows, len(self.intervals)
        if options.get("formulation") or options.get("order"):
            return False
        if self.assembly.true_values:
            return not self.assembly.row.is_algebraic and size > MOST_FOR_TREES
        if self.groups.loss.is_robust or not self.assembly.row.is_algebraic:
            return True
        if self._obstacle or options.get("prove") or options.get("all_minimizers"):
            return False
        split = len(self.shared) - len(rows.linear or ())
        return split <= policy.MOST_SPLIT_FOR_GROUPS if split else size > _MOST_EXACT

    @cached_property
    def _obstacle(self) -> str:
        rows = self.groups.rows
        functions = (function for term in rows.terms for function, _ in trees.calls(term))
        if self.groups.loss.is_robust:
            return "There is no bound but 0 for a robust loss."
        if names := sorted(function.name for function in functions if not function.has_enclosures):
            return f"There is no bound but 0, since polylsq cannot bound {names[0]}."
        if self.assembly.true_values:
            return "With column_sigma on this many rows, a bound needs a longer time_limit."
        if rows.linear is None or not rows.is_uniform:
            return (
                "With this many groups there is a bound only if the groups' own unknowns are "
                "linear, and all follow one column of labels."
            )
        return ""

    @property
    def model(self) -> GroupsModel:
        variables, constant = self.variables, self.assembly.constant.coefficient()
        return GroupsModel(
            [variables[k] for k in self.shared],
            [self.intervals[k] for k in self.shared],
            ProjectedResiduals(self.groups),
            self._obstacle,
            constant,
        )

    def solved(self, options: Mapping[str, Any]) -> tuple[ManyGroups, Result]:
        """The result is in all the unknowns."""
        began = now()
        start = np.full(len(self.intervals), np.nan)
        if options.get("start") is not None:
            start[:] = start_values(options["start"], self.variables)
        started, first = self._started(start, options)
        afterwards = _SECONDS_PER_RESIDUAL * self.groups.rows.roots.size
        result = solve(started.model, **time_left({**options, "start": first}, began - afterwards))
        return started, started._whole(result)

    def _started(self, start: Array, options: Mapping[str, Any]) -> tuple[ManyGroups, Array]:
        """A few groups, fitted as any model is, give starts for all."""
        groups, size = self.groups, len(self.shared)
        sampled = ProjectedResiduals(groups).sampled
        numbers = np.append(self.shared, self.own[groups.sample])
        names = [self.variables[k] for k in numbers]
        model = ValuesModel(names, [self.intervals[k] for k in numbers], sampled, "")
        given = {name: x for name, x in zip(names, start[numbers].tolist()) if not np.isnan(x)}
        limit = options.get("time_limit", 60.0)
        seconds = limit * _SAMPLE_SHARE if isinstance(limit, int | float) else limit
        kept = {"start": given or None, "time_limit": seconds, "seed": options.get("seed", 0)}
        found = solve(model, effort="point", progress=False, **kept)
        if found.stopped == "interrupted":
            raise KeyboardInterrupt
        if self.assembly.true_values:
            groups = replace(groups, starts=start[self.own])
        if found.point is None or groups.rows.linear is not None or self.assembly.true_values:
            return replace(self, groups=groups), found.point and found.x[:size]
        box, random = model.written_rows(None), np.random.default_rng(kept["seed"])
        own = found.x[size:].reshape(-1, groups.rows.own)
        candidates = [np.where(np.isnan(start[self.own]), np.median(own, axis=0), start[self.own])]
        groups = replace(groups, starts=candidates[0])
        with np.errstate(all="ignore"), until(now() + (seconds or np.inf)), suppress(OutOfTime):
            guesses = sampled.guesses(box.low, box.high, _OWN_GUESSES, random)
            candidates += [*own, *guesses[:, size : size + groups.rows.own]]
            groups = groups.started_at_best(found.x[:size], candidates)
        return replace(self, groups=groups), found.x[:size]

    def _whole(self, result: Result) -> Result:
        if result.point is None:
            return result
        variables, points, values = self.variables, [], []
        for shared in result.minimizers or [result.point]:
            point = np.zeros(len(variables))
            point[self.shared] = list(shared.values())
            seconds = policy.AFTERWARDS if result.stopped in ("time", "interrupted") else np.inf
            with np.errstate(all="ignore"), until(now() + seconds):
                point[self.own], costs, _ = self.groups.best(point[self.shared])
            points.append(dict(zip(variables, point.tolist())))
            values.append(float(costs.sum()) + to_float(self.assembly.constant.coefficient()))
        return replace(
            result,
            point=points[0],
            value=values[0],
            lower_bound=min(result.lower_bound, values[0]),
            minimizers=tuple(points[: len(result.minimizers)]),
        )

    def is_near_a_root(self, result: Result) -> bool:
        """Whether its residuals are only the rounding of the groups' own unknowns."""
        if result.value is None:
            return False
        rows, shared, own = self.groups.rows, result.x[self.shared], result.x[self.own]
        with np.errstate(all="ignore"):
            terms, slopes = rows.linearize(shared, own, rows.own_slots)
            sizes = abs(slopes * rows.spread(own)[..., None]).sum(axis=1)
            return bool(np.linalg.norm(terms) <= _ROUNDING * np.linalg.norm(sizes))

    def spread(self, point: Array) -> Spread:
        ends = [self.intervals[k] for k in self.shared]
        fixed = np.array([low is not None and low == high for low, high in ends], bool)
        order = np.append(self.shared, self.own)
        with np.errstate(all="ignore"):
            return arrow_spread(self.groups, point[self.shared], point[self.own], fixed, order)


def _own_slots(assembly: Assembly) -> Array:
    """Among a row's unknowns: its true values, or else those of the column with the most labels."""
    layout, measured = assembly.layout, len(assembly.sample.column_weights)
    if measured or not layout.groups:
        return np.array([False] * len(layout.unknowns) + [True] * measured)
    column, _ = max(layout.groups.values(), key=lambda group: len(group[1]))
    stems = (layout.placeholders.get(unknown) for unknown in layout.unknowns)
    return np.array([stem is not None and layout.groups[stem][0] == column for stem in stems])


def _terms(assembly: Assembly) -> tuple[list[trees.Tree], list[Array], Array]:
    """A row's terms, with one more for each true value; their columns; and their weights."""
    sample, row = assembly.sample, assembly.row
    terms, cells = list(row.trees), list(assembly.columns)
    factors = np.ones(len(sample.rows)) if sample.weights is None else sample.weights
    weights = [factors * to_float(summand.weight) for summand in row.summands]
    for k, (column, own) in enumerate(sample.column_weights.items(), len(assembly.layout.unknowns)):
        terms.append(Polynomial.variable(k) - Polynomial.variable(len(row.unknowns) + len(cells)))
        cells.append(sample.table[column])
        weights.append(own)
    return terms, cells, np.column_stack(weights)


def _hull(intervals: Sequence[Interval]) -> Interval:
    lows, highs = zip(*intervals)
    return None if None in lows else min(lows), None if None in highs else max(highs)


@dataclass(frozen=True)
class SharedProfiler:
    """Profiles of the shared unknowns. Those of thousands of groups would take hours."""

    profiler: Profiler
    shared: Sequence[int]

    def intervals(
        self, linear: Intervals, errors: Array, level: float, seconds: float
    ) -> Intervals:
        unknowns: list[sp.Expr] = list(linear)
        own = Intervals({unknowns[k]: linear[unknowns[k]] for k in self.shared})
        found = self.profiler.intervals(own, errors[self.shared], level, seconds)
        whole = Intervals(linear | found)
        whole.notes = (*found.notes, "The intervals of the groups' own unknowns are linear ones.")
        whole._seeds = np.zeros((len(found._seeds), len(unknowns)))
        whole._seeds[:, self.shared] = found._seeds
        return whole

    def bounds(self, unknown: int) -> tuple[float, float]:
        return self.profiler.bounds(self._place(unknown))

    def scan(self, unknown: int, places: Array, seeds: Array) -> Array:
        return self.profiler.scan(self._place(unknown), places, seeds[:, self.shared])

    def _place(self, unknown: int) -> int:
        if unknown not in self.shared:
            raise ModelError("with this many groups only shared unknowns have a profile; name them")
        return self.shared.index(unknown)
