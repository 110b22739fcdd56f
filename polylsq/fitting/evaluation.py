"""A row's residuals, and their derivatives, for every row of a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.evaluation.system import System, defined_values
from polylsq.fitting.data import load_columns
from polylsq.fitting.rows import Row
from polylsq.formats.tables import TableOptions
from polylsq.modeling.problem import Problem
from polylsq.modeling.tables import Tabulated

_CHUNK = 1 << 14


def row_values(row: Row, point: Array, columns: Sequence[Array]) -> Array:
    """By row and residual. Where one is not defined it is NaN or infinite."""
    if row.is_polynomial:
        return _polynomials([s.residual for s in row.summands], point.tolist(), columns)
    return _trees(row, point, columns)[0]


def _trees(row: Row, point: Array, columns: Sequence[Array]) -> tuple[Array, Array]:
    """Values by row and residual, and slopes by those and unknown."""
    repeats = [repeat._replace(exponent=2) for repeat in row.repeats(columns, None)]
    system = System.of(
        Problem._assemble(row.unknowns, ())._replace(_table=Tabulated(repeats, None))
    )
    values, slopes = (array[0] for array in defined_values(system, point[None], None))
    return values.reshape(-1, len(repeats)), slopes.T.reshape(-1, len(repeats), len(point))


def check_rows(
    row: Row, columns: Sequence[Array], weights: Array | None, rows: Sequence[int]
) -> None:
    """Refuse a row that is undefined whatever the unknowns are. Writing it out shows that."""
    values = row_values(row, np.random.default_rng(0).uniform(0.5, 1, len(row.unknowns)), columns)
    doubtful = np.flatnonzero(~np.isfinite(values).all(axis=1))[:20]
    if len(doubtful):
        some = (
            [column[doubtful] for column in columns],
            None if weights is None else weights[doubtful],
        )
        list(row.written_out(*some, [rows[k] for k in doubtful]))


def _polynomials(
    residuals: Sequence[Polynomial], point: list[float], columns: Sequence[Array]
) -> Array:
    """Expanded around a typical row, so that large offsets cancel exactly."""
    middle = [np.partition(column, len(column) // 2)[len(column) // 2] for column in columns]
    terms = Terms.of([p.shifted([*point, *(m.item() for m in middle)]) for p in residuals])
    terms = terms.select(((terms.monomials < 0) | (terms.monomials >= len(point))).all(axis=1))
    values = np.empty((len(columns[0]), len(residuals)))
    for start in range(0, len(values), _CHUNK):
        offsets = np.array(
            [c[start : start + _CHUNK].astype(float) - float(m) for c, m in zip(columns, middle)]
        )
        values[start : start + _CHUNK] = terms(
            np.vstack([np.zeros((len(point), offsets.shape[1])), offsets])
        ).T
    return values


@dataclass(frozen=True)
class FittedCurve:
    model: Row
    """The right sides, as if they were residuals."""
    sizes: Sequence[int]
    """For each, 1 if it is real and 2 if it is complex."""
    table: Mapping[sp.Expr, Array]
    response: tuple[str, Array]
    options: TableOptions

    @property
    def _needed(self) -> list[sp.Expr]:
        return list(
            dict.fromkeys(v for part in self.model.inputs.values() for v in variables_in(part))
        )

    @property
    def inputs(self) -> dict[str, Array]:
        return {name_of(column): self.table[column] for column in self._needed}

    def at(self, data: object, point: Array) -> tuple[Array, Array]:
        if isinstance(data, Mapping):  # A single value serves for every row.
            count = max((len(v) for v in data.values() if np.ndim(v)), default=1)
            data = {
                name_of(k) if isinstance(k, sp.Basic) else k: v if np.ndim(v) else [v] * count
                for k, v in data.items()
            }
        columns = self._columns(data)
        values, slopes = (
            row_values(self.model, point, columns),
            _trees(self.model, point, columns)[1],
        )
        ends = np.cumsum(self.sizes) - 1
        if 2 in self.sizes:
            values = values[:, ends - self.sizes + 1] + 1j * values[:, ends] * (
                np.array(self.sizes) - 1
            )
        return (values[:, 0], slopes[:, 0]) if len(ends) == 1 else (values, slopes[:, ends])

    def _columns(self, data: Any) -> list[Array]:
        if not self.inputs:  # A constant needs only the number of rows.
            return [
                np.zeros(len(next(iter(data.values()), [0]) if isinstance(data, Mapping) else data))
            ]
        found, reading = load_columns(data, list(self.inputs), True, self.options)
        if missing := [name for name in self.inputs if name not in found]:
            raise ModelError(
                f"the model needs the column {shorten(missing[0])}, which the data lacks"
            )
        return self.model.columns_from({c: found[name_of(c)] for c in self._needed}, reading.rows)
