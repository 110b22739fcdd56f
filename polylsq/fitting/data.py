"""The columns that a fit uses: from a file, a dict, an array, or a frame of pandas, polars or
Arrow."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError, shorten
from polylsq.formats.cells import column_labels, column_numbers
from polylsq.formats.headers import match_columns
from polylsq.formats.tables import Reading, TableOptions, read_columns, reading_of


def as_column(name: str, values: Any, options: TableOptions) -> Array:
    """A flat array of integers, floats or complex numbers. Rows count from 1."""
    if np.ma.is_masked(values):
        values = values.tolist()  # What is masked becomes None, and so is reported as missing.
    array = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if array.ndim != 1:
        raise ModelError(f"column {name} must be a flat sequence of numbers, one for each row")
    if array.dtype == object and all(type(cell) is int and abs(cell) < 2**63 for cell in array):
        return array.astype(np.int64)
    if array.dtype.kind in "iub":
        return array.astype(np.int64) if array.dtype.kind == "b" else array
    if array.dtype.kind == "c" or (
        array.dtype == object and any(isinstance(c, complex) for c in array)
    ):
        parts = (
            [getattr(cell, part, cell) for cell in array.tolist()] for part in ("real", "imag")
        )
        real, imaginary = (as_column(name, part, options) for part in parts)
        return real + 1j * imaginary
    if (
        array.dtype.kind == "f" and array.itemsize < 8
    ):  # Its text still shows the 0.1 that was typed.
        array = array.astype(str).astype(float)
    if array.dtype.kind == "f" and np.isfinite(array).all():
        return array.astype(float, copy=False)
    cells = list(array) if array.dtype.kind in "mM" else array.tolist()
    return column_numbers(
        name, cells, range(1, len(array) + 1), options.decimal or ".", options.skip_missing
    )


def _as_labels(name: str, values: Any, options: TableOptions) -> Array:
    cells = next(
        (
            getattr(values, way)()
            for way in ("to_pylist", "to_list", "tolist")
            if hasattr(values, way)
        ),
        values,
    )
    if isinstance(cells, str) or not isinstance(cells, Sized):
        raise ModelError(f"column {name} must be a flat sequence of labels, one for each row")
    return column_labels(name, list(cells), range(1, len(cells) + 1), options.skip_missing)  # type: ignore[call-overload]


def load_columns(
    data: Any, names: Collection[str], sure: bool, options: TableOptions
) -> tuple[dict[str, Array], Reading]:
    """Those of the names that are columns, with their values."""
    if options.decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {options.decimal!r}")
    if not isinstance(options.skip_rows, int) or options.skip_rows < 0:
        raise ModelError(f"skip_rows must be a whole number, at least 0, not {options.skip_rows!r}")
    if isinstance(data, str | os.PathLike) or (
        hasattr(data, "readline") and not hasattr(data, "columns")
    ):
        columns, reading = read_columns(data, names, sure, options)
        labels = [*columns, *reading.unused]
    else:
        labels, column_at = _columns_of(data, options.names)
        places = match_columns(names, labels, sure)
        given = {name: column_at(k) for name, k in places.items()}
        if isinstance(data, Mapping):
            given = {name: aligned(name, values, data) for name, values in given.items()}
        columns = {
            name: (_as_labels if name in options.labels else as_column)(name, values, options)
            for name, values in given.items()
        }
        reading = reading_of(
            labels, places, range(1, max(map(len, columns.values()), default=0) + 1)
        )
    if not columns:
        raise ModelError(
            f"none of the names {shorten(', '.join(names))} is a column; the columns are "
            + shorten(", ".join(map(str, labels)))
        )
    for name, column in columns.items():
        if len(column) != len(reading.rows):
            raise ModelError(
                f"column {name} has {len(column):,} rows, but another has {len(reading.rows):,}"
            )
    if not reading.rows:
        raise ModelError("the data has no rows")
    return columns, reading


def _columns_of(data: Any, names: Sequence[str] | None) -> tuple[list[Any], Callable[[int], Any]]:
    """The labels, and the column at each place."""
    data = data.collect() if hasattr(type(data), "collect") else data  # A lazy frame.
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        data = {
            key: [row.get(key) for row in data]
            for key in dict.fromkeys(k for row in data for k in row)
        }
    if hasattr(data, "iloc") and hasattr(
        data, "columns"
    ):  # A named level of the index is a column.
        levels = [
            n for n in data.index.names if n is not None and n not in data.columns and names is None
        ]
        data = data.reset_index(levels) if levels else data
        return _renamed(list(data.columns), names), lambda k: data.iloc[:, k]
    fields = getattr(getattr(data, "dtype", None), "names", None)
    ways = (getattr(data, way, None) for way in ("column_names", "columns", "keys"))
    if (keys := fields or next((way for way in ways if way is not None), None)) is not None:
        labels = list(keys() if callable(keys) else keys)
        return _renamed(labels, names), lambda k: data[labels[k]]
    if names is not None and isinstance(data, np.ndarray | list | tuple):
        table = np.asarray(data, None if isinstance(data, np.ndarray) else object)
        if table.ndim == 2:
            return _renamed(list(table.T), names), lambda k: table[:, k]
    raise ModelError(
        "data must be a dict of arrays, a DataFrame or a path; or rows, with names= for "
        "their columns"
    )


def _renamed(labels: list[Any], names: Sequence[str] | None) -> list[Any]:
    if names is not None and len(names) != len(labels):
        raise ModelError(f"names= lists {len(names)} columns, but the data has {len(labels)}")
    return labels if names is None else list(names)


def aligned(name: str, values: Any, data: Any) -> Any:
    """A pandas series in the order of the data's index, as assigning it to a column would put
    it."""
    indexed = [
        part
        for part in (data.values() if isinstance(data, Mapping) else [data])
        if hasattr(part, "iloc")
    ]
    if not (indexed and hasattr(values, "iloc")) or values.index.equals(index := indexed[0].index):
        return values
    if not (
        values.index.is_unique and len(index) == len(values) and index.isin(values.index).all()
    ):
        raise ModelError(
            f"the index of {name} differs from that of the data; align them, or give an "
            "array to pair the rows by position"
        )
    return values.reindex(index)
