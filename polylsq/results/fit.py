"""What `fit` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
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

_STRONG = 0.9
_MOST_CORRELATIONS = 6
_NOT_STORED = {"stored": False}


class Curve(Protocol):
    """The right side of "y ~ model", with the data that it was fitted to."""

    @property
    def inputs(self) -> dict[str, Array]: ...

    @property
    def response(self) -> tuple[str, Array]: ...

    def at(self, data: object, point: Array) -> tuple[Array, Array]:
        """Its values for some data, and their derivatives by unknown along the last axis."""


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
    """The problem that was solved, and that the certificate is about."""
    covariance: Array = field(default=None, compare=False, kw_only=True)
    """In the order of `x`."""
    degrees_of_freedom: int | None = field(default=None, kw_only=True)
    has_sigma: bool = field(default=False, kw_only=True)
    """Whether the errors rest on given standard deviations, rather than on the residuals."""
    curve: Curve | None = field(default=None, compare=False, kw_only=True, metadata=_NOT_STORED)

    @property
    def rms(self) -> float:
        """The root mean square of the unweighted residuals."""
        return math.nan if self.residuals is None else float(np.sqrt(np.mean(self.residuals**2)))

    def predict(self, data: object) -> Array:
        """The model's values for the columns in `data`, which may be whatever `fit` takes."""
        return self._curve().at(data, self._fitted())[0]

    def band(self, data: object, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper confidence limits of `predict`, by linearization."""
        values, slopes = self._curve().at(data, self._fitted())
        with np.errstate(invalid="ignore"):
            reach = self._quantile(level) * np.sqrt(
                ((slopes @ self.covariance) * slopes).sum(axis=-1).clip(0)
            )
        return values - reach, values + reach

    def intervals(self, level: float = 0.95) -> dict[sp.Expr, tuple[float, float]]:
        """Each unknown's confidence interval: by Student's t, or by the normal with `sigma`."""
        values, quantile = self._fitted().tolist(), self._quantile(level)
        errors = (self.standard_errors or {}).items()
        return Named(
            {name: (x - quantile * e, x + quantile * e) for (name, e), x in zip(errors, values)}
        )

    def to_frame(self, level: float = 0.95) -> Any:
        """A pandas frame with a row for each unknown: value, standard_error, low and high."""
        low, high = np.array(list(self.intervals(level).values())).T
        errors = list((self.standard_errors or {}).values())
        pandas = require("pandas", "frames")
        names = pandas.Index([name_of(unknown) for unknown in self.unknowns], name="unknown")
        return pandas.DataFrame(
            {"value": self.x, "standard_error": errors, "low": low, "high": high}, names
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
                "A fit that was read from a file no longer has it"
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
        stored = np.size(self.residuals) - len(self.unknowns)  # Version 1 did not store the count.
        count = stored if self.degrees_of_freedom is None else self.degrees_of_freedom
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
