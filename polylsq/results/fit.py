"""What `fit` returns."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.extras import require
from polylsq.modeling.problem import Problem
from polylsq.results.deferred import may_be_deferred
from polylsq.results.fit_report import correlations, unknowns_table
from polylsq.results.named import Named
from polylsq.results.result import Result
from polylsq.results.tables import Table

_MOST_CORRELATED = 200
"""Unknowns. For more, printing does not write the covariance out."""
_NOT_STORED = {"stored": False}


class Curve(Protocol):
    """The right side of "y ~ model", with the data that it was fitted to."""

    @property
    def inputs(self) -> dict[str, Array]: ...

    @property
    def data(self) -> object:
        """What it was fitted to, in a form that `at` takes."""

    def is_pointwise(self, point: Array) -> bool:
        """Whether each value depends on its own row alone, so any grid gives the same curve."""

    @property
    def response(self) -> tuple[str, Array]: ...

    @property
    def labels(self) -> Mapping[str, Array]: ...

    @property
    def sigmas(self) -> Mapping[str, Array]: ...

    def at(self, data: object, point: Array) -> Array: ...

    def components(self, data: object, point: Array) -> dict[str, Array]: ...

    def deviations(self, data: object, point: Array, factor: Any) -> Array: ...


class Profiles(Protocol):
    """The least objective as each unknown is held."""

    def intervals(
        self, linear: Intervals, errors: Array, level: float, seconds: float
    ) -> Intervals: ...

    def bounds(self, unknown: int) -> tuple[float, float]: ...

    def scan(self, unknown: int, places: Array, seeds: Array) -> Array: ...


class Intervals(Named[tuple[float, float]]):
    """(low, high) for each unknown."""

    notes: tuple[str, ...] = ()
    """Whether the region is in several pieces, and which ends are not shown."""
    _seeds: Array = None

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.notes])


@dataclass(frozen=True, repr=False)
class Fit(Result):
    """A result, with what a fit adds to it."""

    unknowns: tuple[sp.Expr, ...] = field(default=(), compare=False)
    """The names that were not columns."""
    columns: tuple[str, ...] = ()
    residuals: Array = field(default=None, compare=False)
    """Each row's residual at `point`, unweighted; a row of them if the fit has several."""
    standard_errors: dict[sp.Expr, float] | None = None
    """From the linearization at `point`, along the equalities. NaN unless every power is 2."""
    problem: Problem | None = field(default=may_be_deferred(), compare=False, metadata=_NOT_STORED)
    """The problem that was solved, and that the certificate is about. A robust loss, or a function
    that was called, has none."""
    covariance: Array = field(default=may_be_deferred(), compare=False, kw_only=True)
    """In the order of `x`."""
    degrees_of_freedom: int | None = field(default=None, kw_only=True)
    has_sigma: bool = field(default=False, kw_only=True)
    """Whether the errors rest on given standard deviations, rather than on the residuals."""
    curve: Curve | None = field(default=None, compare=False, kw_only=True, metadata=_NOT_STORED)
    groups: dict[str, tuple[str, tuple[Any, ...]]] = field(
        default_factory=dict, kw_only=True, compare=False
    )
    """For A[run]: A, the column run, and its labels."""
    model: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
    """The formulas as text, if they have the form "y ~ model"."""
    fitted: Array = field(default=None, compare=False, kw_only=True)
    covariance_factor: Any = field(default=None, compare=False, kw_only=True)
    """F with covariance = FFᵀ, as fractions, for bands need more digits than the covariance
    has. For many groups it is a `SparseFactor`."""
    chi_square: float = field(default=math.nan, compare=False, kw_only=True)
    """The weighted sum of squares."""
    observations: int = field(default=0, compare=False, kw_only=True)
    r_squared: float = field(default=math.nan, compare=False, kw_only=True)
    """1 − Σ(y − fitted)²/Σ(y − mean)², unweighted."""
    profiler: Profiles | None = field(
        default=None, compare=False, kw_only=True, metadata=_NOT_STORED
    )
    at_bounds: tuple[str, ...] = field(default=(), compare=False, kw_only=True)
    """The names of the unknowns whose bound is active."""
    estimator: Callable[[Fit, object], Any] | None = field(
        default=None, compare=False, kw_only=True, metadata=_NOT_STORED
    )

    def __getitem__(self, key: object) -> Any:
        """As for a result. For A[run], "A" gives a value for each label."""
        if (stem := str(key)) in self.groups and self.point is not None and key not in self.point:
            return {label: self[f"{stem}[{label}]"] for label in self.groups[stem][1]}
        return super().__getitem__(key)

    @property
    def reduced_chi_square(self) -> float:
        return self.chi_square / self._freedom if self._freedom > 0 else math.nan

    @property
    def aic(self) -> float:
        """Akaike's criterion n·ln(χ²/n) + 2k, for n observations and k free unknowns."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """The Bayesian criterion n·ln(χ²/n) + k·ln n."""
        return self._criterion(math.log(max(self.observations, 1)))

    def _criterion(self, penalty: float) -> float:
        count = self.observations
        fit = count * math.log(max(self.chi_square / count, 1e-250)) if count else math.nan
        return fit + penalty * (count - self._freedom)

    @property
    def _freedom(self) -> int:
        stored = self.observations - len(self.unknowns)  # Version 1 did not store the count.
        return stored if self.degrees_of_freedom is None else self.degrees_of_freedom

    @property
    def rms(self) -> float:
        """The root mean square of the unweighted residuals."""
        return math.nan if self.residuals is None else float(np.sqrt(np.mean(self.residuals**2)))

    def predict(self, data: object = None) -> Array:
        """The model's values for the columns in `data`, which may be whatever `fit` takes, or a
        bare array if there is one column. Without data, the fitted values. NaN where it is
        undefined."""
        if data is None and self.fitted is not None:
            return self.fitted.copy()
        return self._curve().at(data, self._fitted())

    def components(self, data: object = None) -> dict[str, Array]:
        """Each top-level term of the model, as text, with its values. They add up to `predict`."""
        curve = self._curve()
        return curve.components(curve.data if data is None else data, self._fitted())

    def estimate(self, formula: object) -> Any:
        """The value and the standard error of a formula in the unknowns, as text or in SymPy.

        A formula with A[run] gives a dict with such a pair for each label.
        """
        self._fitted()
        if self.estimator is None:
            raise ModelError("estimates need a fit from fit, curve_fit or read_result")
        return self.estimator(self, formula)

    def band(self, data: object = None, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper confidence limits of `predict`, by linearization. The parts of a
        complex value each have their own."""
        curve = self._curve()
        data = curve.data if data is None else data
        values, quantile = curve.at(data, self._fitted()), self._quantile(level)
        if self.covariance_factor is None:
            return values + math.nan, values + math.nan
        reach = quantile * curve.deviations(data, self.x, self.covariance_factor)
        return values - reach, values + reach

    def intervals(
        self, level: float = 0.95, *, method: str = "linear", time_limit: float | None = 60.0
    ) -> Intervals:
        """Each unknown's confidence interval.

        "linear" takes the standard errors, with Student's t or, given `sigma`, the normal.
        "profile" gives the least and greatest value over all points whose objective is under the F
        or χ² level. What it has to say is in its `notes`, and in a warning.
        """
        values, quantile = self._fitted().tolist(), self._quantile(level)
        errors = self.standard_errors or {}
        pairs = zip(errors.items(), values)
        linear = Intervals({v: (x - quantile * e, x + quantile * e) for (v, e), x in pairs})
        if method == "linear":
            return linear
        if method != "profile":
            raise ModelError(
                f'the method must be "linear" or "profile", not {shorten(repr(method))}'
            )
        seconds = math.inf if time_limit is None else time_limit
        found = self._profiler().intervals(
            linear, np.array([*errors.values()]), self._level(level), seconds
        )
        for note in found.notes:
            warnings.warn(note, stacklevel=2)
        return found

    def _profiler(self) -> Profiles:
        if self.profiler is None:
            raise ModelError(
                "a profile needs the data, which a fit that was read from a file lacks"
            )
        return self.profiler

    def _level(self, level: float) -> float:
        """The objective at the edge of the confidence region for one unknown."""
        assert self.value is not None
        rise = self._quantile(level) ** 2 * (1.0 if self.has_sigma else self.reduced_chi_square)
        if math.isnan(rise) or all(map(math.isnan, (self.standard_errors or {}).values())):
            raise ModelError(
                "a profile needs squared residuals, and sigma or more rows than unknowns"
            )
        return self.value + rise

    def _summary(self, level: float = 0.95) -> Table:
        lines = zip(
            self.unknowns,
            self._fitted().tolist(),
            (self.standard_errors or {}).values(),
            self.intervals(level).values(),
        )
        header = ["unknown", "value", "standard_error", "low", "high"]
        return Table(header, [[name_of(v), x, error, *ends] for v, x, error, ends in lines])

    def _shown(self) -> Table:
        self._fitted()
        point, errors = self.point or {}, self.standard_errors or {}
        return unknowns_table(point, errors, self.groups, set(self.at_bounds))

    def to_frame(self, level: float = 0.95) -> Any:
        """A pandas frame with a row for each unknown: value, standard_error, low and high."""
        (first, *header), rows = self._summary(level)
        pandas = require("pandas", "frames")
        return pandas.DataFrame(
            [row[1:] for row in rows], pandas.Index([row[0] for row in rows], name=first), header
        )

    def summary(self) -> str:
        """The text that printing the fit gives."""
        return repr(self)

    def _fitted(self) -> Array:
        if self.point is None:
            raise ModelError(f"this fit is {self.status}, and has no point")
        return self.x

    def _curve(self) -> Curve:
        if self.curve is None:
            raise ModelError(
                'predicting needs the model: fit with the form "y ~ model" or "y = model". '
                "A file holds it only from version 3 on, and never holds a Python function"
            )
        return self.curve

    def _quantile(self, level: float) -> float:
        from scipy import special  # Reading a result should not need SciPy.

        if not (isinstance(level, int | float) and 0 < level < 1):
            raise ModelError(
                f"the level must be between 0 and 1, as in 0.95, not {shorten(repr(level))}"
            )
        if self.has_sigma:
            return float(special.ndtri((1 + level) / 2))
        count = self._freedom
        return float(special.stdtrit(count, (1 + level) / 2)) if count > 0 else math.nan

    def _rows(self) -> list[tuple[str, str]]:
        count = "" if self.residuals is None else f" ({len(self.residuals):,} rows)"
        rows = [row for row in super()._rows() if row[0] != "point"]
        return [("columns", ", ".join(self.columns) + count), *rows, *self._quality()]

    def _quality(self) -> Iterator[tuple[str, str]]:
        if self.residuals is not None:
            freedom = self.degrees_of_freedom
            tail = "" if freedom is None else f", with {freedom:,} degrees of freedom"
            yield "RMS residual", f"{self.rms:.4g}{tail}"
        figures = [
            ("R²", self.r_squared, 6),
            ("reduced χ²", self.reduced_chi_square, 4),
            ("AIC", self.aic, 4),
            ("BIC", self.bic, 4),
        ]
        if known := [f"{word} = {x:.{digits}g}" for word, x, digits in figures if math.isfinite(x)]:
            yield "quality", ", ".join(known)
        is_small = len(self.unknowns) <= _MOST_CORRELATED and self.covariance is not None
        if is_small and (pairs := correlations(self.unknowns, self.covariance)):
            yield "correlations", "; ".join(pairs)

    def _lines(self) -> list[str]:
        if self.point is None:
            return super()._lines()
        table = self._shown()
        lines = [table.header, *table.as_text()]
        names, values = (max(len(line[k]) for line in lines) for k in (0, 1))
        shown = (f"  {a:<{max(names, 12)}} {b:<{values}}  {c}".rstrip() for a, b, c in lines)
        return [*shown, "", *super()._lines()]

    def _table(self) -> tuple[list[str], list[list[str]]]:
        if self.point is None:
            return super()._table()
        table = self._shown()
        return list(table.header), table.as_text()
