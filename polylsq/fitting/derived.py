"""Parts of a residual that hold no unknown, such as log(t): each becomes one more column."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import as_expression
from polylsq.algebra.sources import instantiate, is_variable
from polylsq.errors import ModelError, shorten
from polylsq.functions.function import REGISTRY

_STEPS: dict[object, Any] = {
    sp.sign: np.sign,
    sp.floor: np.floor,
    sp.ceiling: np.ceil,
    sp.arg: np.angle,
}
_STEPS |= {sp.acosh: np.arccosh, sp.atanh: np.arctanh}
"""Functions for columns alone."""


def evaluated(part: sp.Expr, columns: Mapping[sp.Expr, Array], rows: Sequence[int] | None) -> Array:
    """In double precision. Given the rows' numbers, a value that is not finite is refused."""
    with np.errstate(all="ignore"):
        values = _values(part, columns)
    if rows is None:
        return values
    values = np.broadcast_to(values, len(rows))
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        cells = ", ".join(
            f"{name} = {column[k]}" for name, column in columns.items() if part.has(name)
        )
        raise ModelError(
            f"row {rows[k]}: {shorten(part)} is not a finite real number at {cells}; "
            "correct it, or remove the row"
        )
    return values


def _values(node: sp.Expr, columns: Mapping[sp.Expr, Array]) -> Any:
    if is_variable(node):
        return columns[node] * 1.0
    if node.is_number:
        return complex(node) if node.has(sp.I) else float(node)
    function = REGISTRY[node.func].on_columns if node.func in REGISTRY else _STEPS.get(node.func)
    if not (node.is_Add or node.is_Mul or node.is_Pow or function):
        return _by_row(node, columns)
    parts = [_values(part, columns) for part in node.args]
    if function and not node.is_Pow:
        return function(*parts)
    return reduce(np.add if node.is_Add else np.multiply if node.is_Mul else np.power, parts)


def _by_row(node: sp.Expr, columns: Mapping[sp.Expr, Array]) -> Array:
    """Any other function, by SymPy."""
    names = [name for name in columns if node.has(name)]
    values = []
    for cells in zip(*(columns[name].tolist() for name in names)):
        try:
            values.append(float(instantiate(node, dict(zip(names, map(as_expression, cells))))))
        except (TypeError, ValueError, OverflowError):
            values.append(np.nan)
    return np.array(values)
