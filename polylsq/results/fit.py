"""What `fit` returns."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations
from typing import Any, Protocol

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.extras import require
from polylsq.modeling.problem import Problem
from polylsq.results.named import Named
from polylsq.results.result import Result, exactly, shown_name
from polylsq.results.tables import Table

_STRONG = 0.9
_MOST_CORRELATIONS = 6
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

    def deviations(
        self, data: object, point: Array, factor: Sequence[Sequence[Fraction]]
    ) -> Array: ...


class Profiles(Protocol):
    """The least objective as each unknown is held."""

    def intervals(
        self, unknowns: Sequence[sp.Expr], errors: Array, level: float, seconds: float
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
    problem: Problem | None = field(default=None, compare=False, metadata=_NOT_STORED)
    """The problem that was solved, and that the certificate is about. A robust loss, or a function
    that was called, has none."""
    covariance: Array = field(default=None, compare=False, kw_only=True)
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
    """F with covariance = FFᵀ, as fractions. Bands need more digits than the covariance has."""
    chi_square: float = field(default=math.nan, compare=False, kw_only=True)
    """The weighted sum of squares."""
    observations: int = field(default=0, compare=False, kw_only=True)
    r_squared: float = field(default=math.nan, compare=False, kw_only=True)
    """1 − Σ(y − fitted)²/Σ(y − mean)², unweighted."""
    profiler: Profiles | None = field(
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
        if method == "linear":
            return Intervals(
                {
                    v: (x - quantile * e, x + quantile * e)
                    for (v, e), x in zip(errors.items(), values)
                }
            )
        if method != "profile":
            raise ModelError(
                f'the method must be "linear" or "profile", not {shorten(repr(method))}'
            )
        seconds = math.inf if time_limit is None else time_limit
        found = self._profiler().intervals(
            self.unknowns, np.array([*errors.values()]), self._level(level), seconds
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
        if math.isnan(rise) or np.isnan(np.diag(self.covariance)).all():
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
        return self._summary()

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

    def _correlations(self) -> list[str]:
        if self.covariance is None:
            return []
        errors = np.sqrt(np.diag(self.covariance))
        known = np.flatnonzero((errors > 0) & np.isfinite(errors)).tolist()
        pairs = [
            (self.covariance[i, j] / errors[i] / errors[j], i, j) for i, j in combinations(known, 2)
        ]
        strong = sorted((p for p in pairs if abs(p[0]) >= _STRONG), key=lambda p: -abs(p[0]))
        names = [shown_name(unknown) for unknown in self.unknowns]
        shown = [
            f"{names[i]} and {names[j]}: {value:.4g}" for value, i, j in strong[:_MOST_CORRELATIONS]
        ]
        return shown + [f"{len(strong) - len(shown)} more"] * (len(strong) > len(shown))

    def _rows(self) -> list[tuple[str, str]]:
        count = "" if self.residuals is None else f" ({len(self.residuals):,} rows)"
        rows = [("unknowns", ", ".join(map(shown_name, self.unknowns)))]
        rows += [("columns", ", ".join(self.columns) + count), *super()._rows()]
        errors = self.standard_errors or {}
        if not all(map(math.isnan, errors.values())):
            rows.append(
                ("std. errors", ", ".join(f"{shown_name(k)} = {e:.3g}" for k, e in errors.items()))
            )
        if self.residuals is not None:
            freedom = self.degrees_of_freedom
            rows.append(
                (
                    "RMS residual",
                    f"{self.rms:.4g}"
                    + f", with {freedom or 0:,} degrees of freedom" * (freedom is not None),
                )
            )
        words = {
            "R²": self.r_squared,
            "reduced χ²": self.reduced_chi_square,
            "AIC": self.aic,
            "BIC": self.bic,
        }
        if figures := [
            f"{word} = {x:.{6 if word == 'R²' else 4}g}"
            for word, x in words.items()
            if math.isfinite(x)
        ]:
            rows.append(("quality", ", ".join(figures)))
        if correlations := self._correlations():
            rows.append(("correlations", "; ".join(correlations)))
        return rows

    def _table(self) -> tuple[list[str], list[list[str]]]:
        if self.point is None or not self.standard_errors:
            return super()._table()
        lines = zip(self.point.items(), self.standard_errors.values(), self.intervals().values())
        return ["unknown", "value", "std. error", "95% interval"], [
            [shown_name(name), exactly(value), f"{error:.3g}", f"{low:.6g} to {high:.6g}"]
            for (name, value), error, (low, high) in lines
        ]
