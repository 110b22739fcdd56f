"""The columns that a fit uses, from a path, a dict of arrays or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError, shorten
from polylsq.formats.cells import column_numbers
from polylsq.formats.tables import TableOptions, match_columns, read_columns


def as_column(name: str, values: Any, mark: str = ".") -> Array:
    """A one-dimensional array of finite integers or floats. Rows count from 1."""
    if np.ma.is_masked(values):
        values = values.tolist()  # What is masked becomes None, and so is reported as missing.
    array = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if array.ndim != 1:
        raise ModelError(f"column {name} must be a flat sequence of numbers, one for each row")
    if array.dtype == object and all(type(cell) is int and abs(cell) < 2**63 for cell in array):
        return array.astype(np.int64)
    if array.dtype.kind in "iub":
        return array.astype(np.int64) if array.dtype.kind == "b" else array
    if array.dtype.kind == "f" and np.isfinite(array).all():
        # A float32 0.1 was typed as 0.1, which its text still shows.
        return (
            array.astype(str).astype(float)
            if array.itemsize < 8
            else array.astype(float, copy=False)
        )
    cells = array.astype(str).tolist() if array.dtype.kind in "mM" else array.tolist()
    return column_numbers(name, cells, range(1, len(array) + 1), mark)


def load_columns(
    data: Any, names: Collection[str], sure: bool, options: TableOptions
) -> tuple[dict[str, Array], Sequence[int]]:
    """Those of the names that are columns, with their values, and the rows' numbers for
    messages."""
    if options.decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {options.decimal!r}")
    if isinstance(data, str | os.PathLike):
        columns, rows = read_columns(data, names, sure, options)
    else:
        keys = getattr(getattr(data, "dtype", None), "names", None) or getattr(
            data, "columns", None
        )
        if keys is None and not hasattr(data, "keys"):
            raise ModelError("data must be a dict of arrays, a DataFrame or a path")
        keys = list(data.keys() if keys is None else keys)
        places = match_columns(names, keys, sure)
        if not places:
            raise ModelError(
                f"none of the names {shorten(', '.join(names))} is a column; the columns are "
                + shorten(", ".join(map(str, keys)))
            )
        columns = {
            n: as_column(n, data[keys[k]], options.decimal or ".") for n, k in places.items()
        }
        rows = range(1, max(map(len, columns.values())) + 1)
    for name, column in columns.items():
        if len(column) != len(rows):
            raise ModelError(
                f"column {name} has {len(column):,} rows, but another has {len(rows):,}"
            )
    if not rows:
        raise ModelError("the data has no rows")
    return columns, rows
