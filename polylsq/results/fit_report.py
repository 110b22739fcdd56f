"""What a fit prints: a line for each unknown, and the strong correlations."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.results.result import shown_name
from polylsq.results.rounding import rounded
from polylsq.results.tables import Table

_MOST_LINES = 40
"""About one screen. Beyond it, the unknowns of groups get one line for each stem."""
_STRONG = 0.9
_MOST_CORRELATIONS = 6


def unknowns_table(
    point: Mapping[Any, float],
    errors: Mapping[Any, float],
    groups: Mapping[str, tuple[str, Sequence[Any]]],
    at_bounds: set[str],
) -> Table:
    groups = groups if len(point) > _MOST_LINES else {}
    members = {
        f"{stem}[{column}]": [f"{stem}[{label}]" for label in labels]
        for stem, (column, labels) in groups.items()
    }
    summarized = {name for names in members.values() for name in names}
    lines: list[list[Any]] = []
    for unknown, value in point.items():
        if (name := name_of(unknown)) not in summarized:
            mark = "at bound" if name in at_bounds else ""
            lines.append([shown_name(unknown), rounded(value, errors.get(unknown, math.nan)), mark])
    for stem, names in members.items():
        lines.append([stem, *_summary(names, point, errors, at_bounds)])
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


def correlations(unknowns: Sequence[Any], covariance: Array) -> list[str]:
    """The strongest few."""
    errors = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        matrix = np.triu(np.nan_to_num(covariance / errors / errors[:, None], posinf=0.0), 1)
    strong = np.argwhere(abs(matrix) >= _STRONG).tolist()
    strong.sort(key=lambda pair: -abs(matrix[*pair]))
    shown = [
        f"{shown_name(unknowns[i])} and {shown_name(unknowns[j])}: {matrix[i, j]:.4g}"
        for i, j in strong[:_MOST_CORRELATIONS]
    ]
    if len(strong) > len(shown):
        shown.append(f"{len(strong) - len(shown)} more")
    return shown
