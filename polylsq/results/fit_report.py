"""What a fit prints: a line for each unknown, and the figures of its quality."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from polylsq.algebra.symbolic import name_of
from polylsq.results.result import shown_name
from polylsq.results.rounding import rounded
from polylsq.results.tables import Table

if TYPE_CHECKING:
    from polylsq.results.fit import Fit

_MOST_LINES = 40
"""About one screen. Beyond it, the unknowns of groups get one line for each stem."""
_STRONG = 0.9
_MOST_CORRELATIONS = 6
_MOST_CORRELATED = 400
"""Unknowns. For more, the covariance is not written out."""


def unknowns_table(fit: Fit) -> Table:
    assert fit.point is not None
    errors, at_bounds = fit.standard_errors or {}, set(fit.at_bounds)
    groups = fit.groups if len(fit.point) > _MOST_LINES else {}
    members = {
        f"{stem}[{column}]": [f"{stem}[{label}]" for label in labels]
        for stem, (column, labels) in groups.items()
    }
    summarized = {name for names in members.values() for name in names}
    lines: list[list[Any]] = []
    for unknown, value in fit.point.items():
        if (name := name_of(unknown)) not in summarized:
            mark = "at bound" if name in at_bounds else ""
            lines.append([shown_name(unknown), rounded(value, errors.get(unknown, math.nan)), mark])
    for stem, names in members.items():
        lines.append([stem, *_summary(names, fit.point, errors, at_bounds)])
    return Table(["unknown", "value ± error", ""], lines)


def _summary(
    names: Sequence[str], point: Mapping[Any, float], errors: Mapping[Any, float], held: set[str]
) -> tuple[str, str]:
    values = [point[name] for name in names]
    error = float(np.median([errors.get(name, math.nan) for name in names]))
    least, most = rounded(min(values), error), rounded(max(values), error)
    count = len(held.intersection(names))
    remarks = [f"{len(names):,} labels", "the error is the median"]
    remarks += [f"{count:,} at bound"] if count else []
    return f"{least} to {most}", "; ".join(remarks)


def quality_rows(fit: Fit) -> Iterator[tuple[str, str]]:
    if fit.residuals is not None:
        freedom = fit.degrees_of_freedom
        tail = "" if freedom is None else f", with {freedom:,} degrees of freedom"
        yield "RMS residual", f"{fit.rms:.4g}{tail}"
    figures = [
        ("R²", fit.r_squared, 6),
        ("reduced χ²", fit.reduced_chi_square, 4),
        ("AIC", fit.aic, 4),
        ("BIC", fit.bic, 4),
    ]
    if known := [f"{word} = {x:.{digits}g}" for word, x, digits in figures if math.isfinite(x)]:
        yield "quality", ", ".join(known)
    if len(fit.unknowns) <= _MOST_CORRELATED and (pairs := _correlations(fit)):
        yield "correlations", "; ".join(pairs)


def _correlations(fit: Fit) -> list[str]:
    if fit.covariance is None:
        return []
    errors = np.sqrt(np.diag(fit.covariance))
    with np.errstate(all="ignore"):
        matrix = np.triu(np.nan_to_num(fit.covariance / errors / errors[:, None], posinf=0.0), 1)
    strong = np.argwhere(abs(matrix) >= _STRONG).tolist()
    strong.sort(key=lambda pair: -abs(matrix[*pair]))
    shown = [
        f"{shown_name(fit.unknowns[i])} and {shown_name(fit.unknowns[j])}: {matrix[i, j]:.4g}"
        for i, j in strong[:_MOST_CORRELATIONS]
    ]
    if len(strong) > len(shown):
        shown.append(f"{len(strong) - len(shown)} more")
    return shown
