"""From an assembled fit to a `Fit`: the solve, its statistics and its notes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.algebra.symbolic import name_of
from polylsq.deadline import now
from polylsq.errors import shorten
from polylsq.fitting.assembly import Assembly
from polylsq.fitting.curves import FittedCurve, directed
from polylsq.fitting.evaluation import linearized, row_values
from polylsq.fitting.layout import member
from polylsq.fitting.profiles import Profiler
from polylsq.fitting.rows import Row
from polylsq.fitting.statistics import caveats, spread_at
from polylsq.formats.tables import TableOptions
from polylsq.modeling.problem import Problem
from polylsq.modeling.variables import point_values
from polylsq.results.fit import Fit
from polylsq.results.result import Result, coordinates
from polylsq.rewriting.lifting import is_liftable
from polylsq.search.rivals import rivals_of
from polylsq.search.solving import solve

_SECONDS_FOR_RIVALS = 2.0
_UNLIKELY = 1e-3


@dataclass(frozen=True)
class Job:
    """One fit that is ready to run, here or on a worker."""

    assembly: Assembly
    texts: tuple[str, ...]
    has_sigma: bool
    reading: TableOptions
    options: Mapping[str, Any]

    def __call__(self, began: float | None = None) -> Fit:
        """The time limit runs from `began`."""
        began, options, assembly = (
            now() if began is None else began,
            dict(self.options),
            self.assembly,
        )
        problem, limit = assembly.problem, options.get("time_limit", 60.0)
        if isinstance(limit, int | float) and limit > 0:
            options["time_limit"] = max(limit - (now() - began), limit / 4)
        options["start"] = self._start()
        result = solve(problem, **options)
        found = {field.name: getattr(result, field.name) for field in fields(result)}
        found |= {
            "unknowns": assembly.shell.variables,
            "columns": assembly.sample.columns,
            "problem": problem,
            "has_sigma": self.has_sigma,
            "groups": {
                stem: (column, tuple(labels))
                for stem, (column, labels) in assembly.layout.groups.items()
            },
            "curve": (curve := self._curve()),
            "model": self.texts if curve else (),
        }
        notes = [*assembly.sample.notes, *_derived_note(assembly.row), *result.notes]
        if result.point is not None:
            found |= self._statistics(result, curve) | self._users_points(result)
            left = math.inf if limit is None else limit - (now() - began)
            notes += caveats(
                assembly.shell, result.x[: len(assembly.shell.variables)], found["covariance"]
            )
            notes += _sigma_note(found["chi_square"], found["degrees_of_freedom"]) * self.has_sigma
            if (
                not np.isinf(found["covariance"]).any()
                and result.stopped != "interrupted"
                and left > 0
            ):
                notes += _rival_note(problem, result, options.get("tolerance", 1e-6), left)
        found["notes"] = tuple(notes)
        return Fit(**found)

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

    def _statistics(self, result: Result, curve: FittedCurve | None) -> dict[str, Any]:
        assembly, sample, row = self.assembly, self.assembly.sample, self.assembly.row
        point, problem = result.x[: len(assembly.shell.variables)], assembly.problem
        residuals = row_values(row, result.x, assembly.places, assembly.columns)
        covariance, directions, factor = (
            spread_at(assembly.shell, point, _reduced_jacobian(assembly, result.x))
            if assembly.true_values
            else spread_at(problem, point)
        )
        count = len(row.summands) * int(
            len(sample.rows) if sample.weights is None else np.count_nonzero(sample.weights)
        )
        assert result.value is not None
        least = result.value if result.exact_point is None else result.lower_bound
        squares, freedom = (
            max(least - to_float(assembly.constant.coefficient()), 0.0),
            count - directions,
        )
        if any(summand.exponent != 2 for summand in row.summands) or not (
            self.has_sigma or freedom > 0
        ):
            covariance, factor = covariance + math.nan, None
        elif not self.has_sigma:
            scaled = np.nan_to_num(covariance, nan=math.nan, posinf=0) * (squares / freedom)
            covariance = np.where(np.isinf(covariance), covariance, scaled)
            factor = None if factor is None else factor * Fraction(math.sqrt(squares / freedom))
        found = {
            "residuals": residuals[:, 0] if len(row.summands) == 1 else residuals,
            "standard_errors": dict(
                zip(assembly.shell.variables, np.sqrt(np.diag(covariance)).tolist())
            ),
            "covariance": covariance,
            "covariance_factor": None if factor is None else tuple(map(tuple, factor)),
            "degrees_of_freedom": max(freedom, 0),
            "chi_square": squares,
            "observations": count,
            "profiler": Profiler(problem, result.x),
        }
        if curve is not None:
            data = {name_of(column): cells for column, cells in sample.table.items()} | dict(
                sample.labels
            )
            fitted, measured = curve.at(data, point), curve.response[1]
            found["fitted"] = fitted
            if fitted.ndim == 1:
                total, missed = (
                    float((abs(part) ** 2).sum())
                    for part in (measured - measured.mean(), measured - fitted)
                )
                found["r_squared"] = 1 - missed / total if total else math.nan
        return found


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


def _sigma_note(chi_square: float, freedom: int) -> list[str]:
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


def _rival_note(
    problem: Problem, result: Result, tolerance: float, seconds: float
) -> Iterator[str]:
    others = [list(point.values()) for point in result.minimizers[1:]]
    # A closed tree on a transcendental model has met its rivals already.
    is_searched = result.status == "optimal" and not is_liftable(problem)
    if not (others or is_searched):
        rivals = rivals_of(problem, result.x, tolerance, min(seconds, _SECONDS_FOR_RIVALS))
        others = [point.tolist() for point in rivals]
    if others:
        count = (
            "Another parameter set fits"
            if len(others) == 1
            else f"{len(others)} other parameter sets fit"
        )
        yield (
            f"{count} equally well: {coordinates(dict(zip(problem.variables, others[0])))}. "
            "The data cannot tell them apart; bounds can choose one."
        )
