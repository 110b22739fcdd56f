"""The right side of "y ~ model", as a function of new data."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.fitting.data import load_columns
from polylsq.fitting.derived import evaluated
from polylsq.fitting.evaluation import linearized, polynomial_values, row_values
from polylsq.fitting.formulas import Law
from polylsq.fitting.layout import Layout
from polylsq.fitting.rows import Row
from polylsq.formats.model_writing import expression_text
from polylsq.formats.tables import TableOptions
from polylsq.modeling.objective import sum_of_squares
from polylsq.results.covariance import SparseFactor


def directed(laws: Sequence[Law], columns: Collection[sp.Expr]) -> list[Law]:
    """With the data on the left, if every law can be read so, either way round."""
    found = [
        next(
            (
                Law(a, b, True)
                for a, b in (law[:2], law[1::-1])
                if (held := variables_in(a)) and {*held} <= {*columns}
            ),
            None,
        )
        for law in laws
    ]
    return [law for law in found if law] if all(found) else []


@dataclass(frozen=True)
class FittedCurve:
    laws: Sequence[Law]
    layout: Layout
    table: Mapping[sp.Expr, Array]
    """The fitted data. A fit that was read from a file has columns without rows."""
    labels: Mapping[str, Array]
    options: TableOptions
    sigmas: Mapping[str, Array]
    """By column, where they were given."""

    @cached_property
    def _model(self) -> tuple[Row, Array]:
        """The right sides as if they were residuals, and for each 1 if it is real or else 2."""
        rows = [
            Row.of(sum_of_squares(law.right for law in laws), self.layout.unknowns, self.table)
            for laws in [self.laws, *zip(self.laws)][: 1 + len(self.laws) * (len(self.laws) > 1)]
        ]
        return rows[0], np.array([len(row.summands) for row in rows[1:] or rows])

    @property
    def _needed(self) -> list[sp.Expr]:
        return list(
            dict.fromkeys(
                v for law in self.laws for v in variables_in(law.right) if v in self.table
            )
        )

    @property
    def inputs(self) -> dict[str, Array]:
        return {name_of(column): self.table[column] for column in self._needed}

    @property
    def data(self) -> object:
        return {name_of(column): cells for column, cells in self.table.items()} | {**self.labels}

    def is_pointwise(self, point: Array) -> bool:
        return True

    @property
    def response(self) -> tuple[str, Array]:
        return str(self.laws[0].left), evaluated(self.laws[0].left, self.table, None)

    def at(self, data: object, point: Array) -> Array:
        places, columns = self._rows(data)
        return self._joined(row_values(self._model[0], point, places, columns))

    def fitted(self, point: Array, places: Array) -> Array:
        """As `at` its own data, whose rows use the unknowns at these places."""
        columns = self._model[0].columns_from(self.table, None)
        return self._joined(row_values(self._model[0], point, places, columns))

    def components(self, data: object, point: Array) -> dict[str, Array]:
        """With several formulas, each term's text starts with its left side."""
        terms = {
            f"{expression_text(law.left)}: " * (len(self.laws) > 1) + expression_text(term): term
            for law in self.laws
            for term in sp.Add.make_args(law.right)
        }
        apart = replace(self, laws=[self.laws[0]._replace(right=term) for term in terms.values()])
        values = apart.at(data, point).reshape(-1, len(terms))
        return {text: values[:, k].copy() for k, text in enumerate(terms)}

    def deviations(self, data: object, point: Array, factor: Any) -> Array:
        """‖Fᵀ·slopes‖ for the covariance FFᵀ. A polynomial's slopes are combined exactly, since far
        from the origin they cancel."""
        row, (places, columns) = self._model[0], self._rows(data)
        if isinstance(factor, SparseFactor):
            slopes = linearized(row, point[places], columns)[1].swapaxes(0, 1)
            return self._joined(np.column_stack([factor.deviations(places, own) for own in slopes]))
        if row.is_polynomial and not places.strides[0]:
            lines = list(zip(*(factor[k] for k in places[0].tolist())))
            combined = [
                Polynomial.sum(s.residual.derivative(k) * f for k, f in enumerate(line))
                for s in row.summands
                for line in lines
            ]
            parts = polynomial_values(combined, point[places[0]].tolist(), columns).reshape(
                len(places), len(row.summands), -1
            )
        else:
            slopes, lines_of = linearized(row, point[places], columns)[1], np.array(factor, float)
            parts = sum(
                (slopes[..., k, None] * lines_of[own, None] for k, own in enumerate(places.T)),
                np.zeros(1),
            )
        return self._joined(np.linalg.norm(parts, axis=2))

    def _joined(self, values: Array) -> Array:
        sizes = self._model[1]
        ends = np.cumsum(sizes) - 1
        if 2 in sizes:
            values = values[:, ends - sizes + 1] + 1j * values[:, ends] * (sizes - 1)
        return values[:, 0] if len(sizes) == 1 else values

    def _rows(self, data: Any) -> tuple[Array, list[Array]]:
        names = [*self.inputs, *dict.fromkeys(column for column, _ in self.layout.groups.values())]
        if isinstance(data, Mapping) and data and not any(map(np.size, data.values())):
            raise ModelError("the data has no rows; a fit that was read from a file needs new data")
        if _is_bare(data):
            if len(names) > 1:
                raise ModelError(
                    f"the model needs the columns {shorten(', '.join(names))}; give a dict or a "
                    "frame"
                )
            data = {(names or [""])[0]: data}
        if isinstance(data, Mapping):  # A single value serves for every row.
            count = max((len(v) for v in data.values() if np.ndim(v)), default=1)
            data = {
                name_of(k) if isinstance(k, sp.Basic) else k: v if np.ndim(v) else [v] * count
                for k, v in data.items()
            }
        if not names:  # A constant needs only the number of rows.
            count = len(next(iter(data.values()), [0]) if isinstance(data, Mapping) else data)
            return self.layout.places({}, count), [np.zeros(count)]
        found, reading = load_columns(data, names, True, self.options)
        if missing := [name for name in names if name not in found]:
            raise ModelError(
                f"the model needs the column {shorten(missing[0])}, which the data lacks"
            )
        columns = self._model[0].columns_from({c: found[name_of(c)] for c in self._needed}, None)
        return self.layout.places(found, len(reading.rows)), columns


def _is_bare(data: Any) -> bool:
    """Whether it is the values of one column, rather than a table."""
    if isinstance(data, list | tuple):
        return not any(isinstance(cell, Mapping) for cell in data[:1])
    is_array = hasattr(data, "dtype") and not getattr(data.dtype, "names", None)
    return is_array or isinstance(data, int | float | complex | range)
