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

_NUMPY = {"Abs": "abs", "re": "real", "im": "imag", "ceiling": "ceil", "arg": "angle"} | {
    name: name.replace("a", "arc", 1) if name.startswith("a") else name
    for name in (
        "exp log sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh sign floor "
        "conjugate"
    ).split()
}


def evaluated(part: sp.Expr, columns: Mapping[sp.Expr, Array], rows: Sequence[int]) -> Array:
    """In double precision. A value that is not finite is refused, by row."""
    with np.errstate(all="ignore"):
        values = np.broadcast_to(_values(part, columns), len(rows))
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
    name = node.func.__name__
    if not (node.is_Add or node.is_Mul or node.is_Pow or name in _NUMPY):
        return _by_row(node, columns)
    parts = [_values(part, columns) for part in node.args]
    if name == "log" and len(parts) == 2:
        return np.log(parts[0]) / np.log(parts[1])
    if name in _NUMPY:
        return getattr(np, _NUMPY[name])(*parts)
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
