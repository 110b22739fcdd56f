"""From an assembled fit to a `Fit`: the solve, its statistics and its notes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.algebra.symbolic import name_of
from polylsq.deadline import GRACE, now
from polylsq.errors import ModelError, shorten
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.losses import Loss
from polylsq.evaluation.system import System
from polylsq.fitting.assembly import Assembly
from polylsq.fitting.curves import FittedCurve, directed
from polylsq.fitting.estimates import estimate
from polylsq.fitting.evaluation import linearized, row_values
from polylsq.fitting.layout import member
from polylsq.fitting.many_groups import ManyGroups, SharedProfiler
from polylsq.fitting.profiles import Profiler
from polylsq.fitting.rows import Row
from polylsq.fitting.statistics import (
    Spread,
    caveats,
    errors_of,
    names_at_bounds,
    r_squared,
    spread_at,
    unknown_spread,
)
from polylsq.fitting.timing import time_left
from polylsq.formats.tables import TableOptions
from polylsq.modeling.constraints import within_limits
from polylsq.modeling.variables import point_values
from polylsq.models.model import Model
from polylsq.models.problems import model_of, values_model
from polylsq.points.tuning import MOST_FOR_TREES, MOST_SLOPES
from polylsq.results.deferred import Deferred
from polylsq.results.fit import Fit
from polylsq.results.result import Result, coordinates
from polylsq.rewriting.lifting import is_liftable
from polylsq.search.rivals import rivals_of
from polylsq.search.solving import solve

_SECONDS_FOR_RIVALS = 2.0
_UNLIKELY = 1e-3
_SECONDS_PER_PRODUCT = 3e-10
"""Of a singular value decomposition, for each row times the square of the unknowns."""
_SECONDS_PER_CUBE = 4e-8
"""Of the unknowns, for the dense steps that a root, or a bound with `column_sigma`, needs."""
_MOST_FROM_A_START = 4 * MOST_SLOPES
"""Entries of a dense Jacobian, of which only a few are then held."""
_NO_PROOF = "The bound on this many groups has no exact form, so it is checked but not proved."
_NO_ERRORS = "There was no time for the standard errors of this many unknowns; raise time_limit."


@dataclass(frozen=True)
class Job:
    """One fit that is ready to run, here or on a worker."""

    assembly: Assembly
    texts: tuple[str, ...]
    has_sigma: bool
    reading: TableOptions
    loss: Loss
    options: Mapping[str, Any]

    def __call__(self, began: float | None = None) -> Fit:
        """The time limit runs from `began`."""
        began, assembly = now() if began is None else began, self.assembly
        options, curve = {**self.options, "start": self._start()}, self._curve()
        many = ManyGroups.of(assembly, self.loss)
        result, searched = self._solved(many, options, began)
        found = {field.name: getattr(result, field.name) for field in fields(result)}
        groups = assembly.layout.groups.items()
        problem = Deferred(partial(getattr, assembly, "problem"))
        found |= {
            "unknowns": assembly.shell.variables,
            "columns": assembly.sample.columns,
            "problem": None if self.loss.is_robust else problem,
            "has_sigma": self.has_sigma,
            "groups": {stem: (column, tuple(labels)) for stem, (column, labels) in groups},
            "curve": curve,
            "model": self.texts if curve else (),
            "estimator": estimate,
        }
        notes = [*assembly.sample.notes, *_derived_note(assembly.row), *self.loss.notes]
        notes += found.pop("notes")
        if result.value is None:
            return Fit(**found, notes=tuple(notes))
        spread = self._spread(searched or many, result.x, began)
        if spread is None:
            notes.append(_NO_ERRORS)
        found |= self._statistics(result, curve, spread) | self._users_points(result)
        notes += self._caveats(found)
        if searched is not None:
            shared = Profiler(searched.model, result.x[searched.shared], result.value)
            found["profiler"] = SharedProfiler(shared, searched.shared.tolist())
        else:
            found["profiler"] = Profiler(model := self._model(), result.x, result.value)
            is_determined = math.inf not in found["standard_errors"].values()
            if is_determined and model.has(Capability.ENCLOSURES):
                notes += self._rival_note(result, began)
        return Fit(**found, notes=tuple(notes))

    def _solved(
        self, many: ManyGroups | None, options: dict[str, Any], began: float
    ) -> tuple[Result, ManyGroups | None]:
        """With the groups, if only their shared unknowns were searched.

        The problem is then still written out where that may close the gap, and there is time."""
        assembly = self.assembly
        size = len(assembly.shell.variables) + len(assembly.true_values)
        if many is not None and many.suits(options):
            many, result = many.solved(time_left(options, began))
            is_wanted = options.get("effort") != "point" and result.stopped == "exhausted"
            has_hope = bool(assembly.true_values) or many.is_near_a_root(result)
            is_in_time = _SECONDS_PER_CUBE * size**3 < self._seconds_left(began)
            is_small = size * many.groups.rows.roots.size <= _MOST_FROM_A_START
            if not (is_wanted and has_hope and is_in_time and is_small):
                notes = (*result.notes, _NO_PROOF) if options.get("prove") else result.notes
                return result._with(notes=notes), many
            options = options | {"start": result.point}
        elif size > MOST_FOR_TREES and not assembly.row.is_algebraic:
            _check_dense(size, len(assembly.places) * len(assembly.row.summands))
        model = self._model() if self.loss.is_robust else assembly.problem
        return solve(model, **time_left(options, began)), None

    def _seconds_left(self, began: float) -> float:
        limit = self.options.get("time_limit", 60.0)
        return math.inf if limit is None else float(limit - (now() - began))

    def _caveats(self, found: Mapping[str, Any]) -> Iterator[str]:
        point, errors = (np.array([*found[k].values()]) for k in ("point", "standard_errors"))
        yield from caveats(self.assembly.shell, point, errors)
        if self.has_sigma and not self.loss.is_robust:
            yield from sigma_note(found["chi_square"], found["degrees_of_freedom"])

    def _model(self) -> Model:
        problem = self.assembly.problem
        if not self.loss.is_robust:
            return model_of(problem)
        obstacle = "There is no bound but 0 for a robust loss."
        return values_model(problem, self.loss, obstacle, self.assembly.constant.coefficient())

    def _rival_note(self, result: Result, began: float) -> Iterator[str]:
        problem, left = self.assembly.problem, self._seconds_left(began)
        if result.stopped == "interrupted" or left <= 0:
            return
        others = [list(point.values()) for point in result.minimizers[1:]]
        # A closed tree on a transcendental model has met its rivals already.
        is_searched = result.status == "optimal" and not is_liftable(problem)
        effort = self.options.get("effort", "auto")
        is_hurried = effort == "point" or (effort == "auto" and result.status != "optimal")
        if not (others or is_searched or is_hurried):
            tolerance = self.options.get("tolerance", 1e-6)
            rivals = rivals_of(problem, result.x, tolerance, min(left, _SECONDS_FOR_RIVALS))
            others = [point.tolist() for point in rivals]
        if others:
            count = f"{len(others)} other parameter sets fit"
            count = "Another parameter set fits" if len(others) == 1 else count
            yield (
                f"{count} equally well: {coordinates(dict(zip(problem.variables, others[0])))}. "
                "The data cannot tell them apart; bounds can choose one."
            )

    def _start(self) -> object:
        """A value for A holds for each of A[run]. True values start at the measured ones."""
        start, assembly = self.options.get("start"), self.assembly
        if assembly.true_values and start is not None and not isinstance(start, Mapping):
            start = dict(
                zip(
                    assembly.shell.variables, point_values(start, assembly.shell.variables, "start")
                )
            )
        start = {} if start is None and assembly.true_values else start
        if not isinstance(start, Mapping):
            return start
        measured = (
            cell
            for column in assembly.sample.column_weights
            for cell in assembly.sample.table[column]
        )
        named: dict[Any, Any] = dict(zip(assembly.true_values, measured))
        for key, value in start.items():
            if isinstance(key, str) and key in assembly.layout.groups:
                each = (
                    value
                    if isinstance(value, Mapping)
                    else dict.fromkeys(assembly.layout.groups[key][1], value)
                )
                named |= {member(key, label): own for label, own in each.items()}
            else:
                named[key] = value
        return named

    def _users_points(self, result: Result) -> dict[str, Any]:
        def own(point: Any) -> Any:
            return point and {v: point[v] for v in self.assembly.shell.variables}

        return {
            "point": own(result.point),
            "exact_point": own(result.exact_point),
            "minimizers": tuple(map(own, result.minimizers)),
        }

    def _curve(self) -> FittedCurve | None:
        sample = self.assembly.sample
        if not (laws := directed(sample.formulas.laws, sample.table)):
            return None
        weights = {name_of(column): own for column, own in sample.column_weights.items()}
        weights |= {str(laws[0].left): sample.weights} if self.has_sigma else {}
        reading = self.reading._replace(
            names=None, skip_missing=True, skip_rows=0, labels=[*sample.stems.values()]
        )
        return FittedCurve(
            laws,
            self.assembly.layout,
            sample.table,
            sample.labels,
            reading,
            {n: w**-0.5 for n, w in weights.items()},
        )

    def _statistics(
        self, result: Result, curve: FittedCurve | None, spread: Spread | None
    ) -> dict[str, Any]:
        assembly, sample, row = self.assembly, self.assembly.sample, self.assembly.row
        point = result.x[: len(assembly.shell.variables)]
        residuals = row_values(row, result.x, assembly.places, assembly.columns)
        if spread is None:
            spread = unknown_spread(len(point))
        elif not row.is_squared:
            spread = Spread(spread.covariance + math.nan, spread.freedom)
        rows = len(sample.rows) if sample.weights is None else np.count_nonzero(sample.weights)
        assert result.value is not None
        least = result.value if result.exact_point is None else result.lower_bound
        squares = max(least - to_float(assembly.constant.coefficient()), 0.0)
        count = len(row.summands) * int(rows)
        found = errors_of(spread, assembly.shell.variables, squares, count, self.has_sigma)
        ends = within_limits(assembly.shell.intervals, assembly.shell.conditions)
        found["at_bounds"] = names_at_bounds(assembly.shell.variables, ends, point)
        found["residuals"] = residuals[:, 0] if len(row.summands) == 1 else residuals
        if curve is not None:
            is_grouped = sample.stems and not assembly.true_values
            fitted = (
                curve.fitted(point, assembly.places)
                if is_grouped and curve.inputs
                else curve.at(curve.data, point)
            )
            found["fitted"] = fitted
            if fitted.ndim == 1:
                found["r_squared"] = r_squared(curve.response[1], fitted)
        return found

    def _spread(self, many: ManyGroups | None, point: Array, began: float) -> Spread | None:
        """None if the dense factorization would run far past the time limit."""
        assembly, shell = self.assembly, self.assembly.shell
        if many is not None and not assembly.true_values:
            return many.spread(point)
        size, count = len(shell.variables), len(assembly.places) * len(assembly.row.summands)
        seconds = _SECONDS_PER_PRODUCT * size**2 * (count + 10 * size)
        if size > policy.MOST_BRANCHED and seconds > max(self._seconds_left(began), 0) + GRACE:
            return None
        if assembly.true_values:
            own = point[: len(shell.variables)]
            return spread_at(shell, own, _reduced_jacobian(assembly, point))
        if not self.loss.is_robust:
            return spread_at(assembly.problem, point)
        system = System.of(assembly.problem, uncompressed=True)
        with np.errstate(all="ignore"):
            rows, slopes = (
                array[0] * system.scales for array in linearize(system.tape, point[None])
            )
            jacobian = (slopes * self.loss.root_curvatures(rows)).T[: system.count]
        return spread_at(shell, point, jacobian)


def _check_dense(size: int, count: int) -> None:
    if size * count > MOST_SLOPES:
        raise ModelError(
            f"{size:,} unknowns in {count:,} residuals are too many, unless they fall into groups "
            f"that share at most {policy.MOST_BRANCHED} unknowns and that no constraint ties "
            "together; write bounds in place of constraints, or fit fewer groups"
        )


def _reduced_jacobian(assembly: Assembly, point: Array) -> Array:
    """Each row's slopes in the user's unknowns, less what its own true values can take up."""
    sample, places, own = assembly.sample, assembly.places, len(assembly.sample.column_weights)
    slopes = linearized(assembly.row, point[places], assembly.columns)[1]
    weights = np.array([float(summand.weight) for summand in assembly.row.summands])
    slopes *= np.sqrt(
        np.outer(np.ones(len(places)) if sample.weights is None else sample.weights, weights)
    )[..., None]
    across = slopes[..., -own:] / np.sqrt(np.array([*sample.column_weights.values()])).T[:, None]
    spread = np.linalg.cholesky(
        np.eye(len(weights)) + np.nan_to_num(across @ across.swapaxes(1, 2))
    )
    reduced = np.linalg.solve(spread, slopes[..., :-own])
    jacobian = np.zeros((len(places), len(weights), len(assembly.shell.variables)))
    np.put_along_axis(
        jacobian, np.broadcast_to(places[:, None, :-own], reduced.shape), reduced, axis=2
    )
    return jacobian.reshape(-1, jacobian.shape[2])


def sigma_note(chi_square: float, freedom: int) -> list[str]:
    from scipy import special

    share = float(special.chdtr(freedom, chi_square)) if freedom else 0.5
    if _UNLIKELY < share < 1 - _UNLIKELY:
        return []
    cause = (
        "the model misses something, or sigma is too small"
        if share > 0.5
        else "sigma may be too large"
    )
    return [
        f"χ² is {chi_square:,.5g} on {freedom:,} degrees of freedom, far from what sigma implies: "
        f"{cause}. The standard errors rest on sigma; the scatter is "
        f"{math.sqrt(chi_square / freedom):.3g} times it."
    ]


def _derived_note(row: Row) -> Iterator[str]:
    if row.derived:
        parts = ", ".join(shorten(part, 40) for part in row.derived)
        yield (
            f"Each row's {parts} was rounded to a double; the value and the bound refer to "
            "those numbers."
        )
