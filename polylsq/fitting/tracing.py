"""A formula from a Python function, by calling it with stand-ins for its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.errors import shorten
from polylsq.fitting.calls import fresh
from polylsq.fitting.stand_ins import (
    RECORD,
    Record,
    Traced,
    Untraceable,
    assigned,
    held,
    traced_function,
    traced_ufunc,
)


class Data(np.ndarray[Any, Any]):
    """An array of data, or one made from it, into which a stand-in can be assigned.

    It then stands for a formula. Its own cells become NaN, so that a use which bypasses these
    methods cannot pass for a true trace.
    """

    assigned: Traced | None = None

    def become(self, formula: Traced) -> Data:
        self.assigned = formula
        self.view(np.ndarray)[...] = np.nan
        return self

    def __setitem__(self, key: Any, value: Any) -> None:
        if _has_stand_ins([self, value]):
            self.become(assigned(self, key, value))
        else:
            super().__setitem__(key, value)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if self.assigned is None else self.assigned[key]

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if _has_stand_ins(inputs):
            return traced_ufunc(ufunc, method, inputs, options)
        plain = {name: _plain(value) for name, value in options.items()}
        return _as_data(getattr(ufunc, method)(*_plain(inputs), **plain))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if _has_stand_ins(arguments):
            return traced_function(function, arguments, options)
        return _as_data(super().__array_function__(function, types, arguments, options))

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)


def _has_stand_ins(things: Any) -> bool:
    if isinstance(things, list | tuple):
        return any(map(_has_stand_ins, things))
    is_objects = isinstance(things, np.ndarray) and things.dtype == object
    return is_objects or isinstance(held(things), Traced)


def _plain(thing: Any) -> Any:
    if isinstance(thing, tuple):
        return tuple(map(_plain, thing))
    return thing.view(np.ndarray) if isinstance(thing, Data) else thing


def _as_data(thing: Any) -> Any:
    return thing.view(Data) if type(thing) is np.ndarray and thing.dtype == float else thing


def trace(
    function: Callable[..., Any],
    data: Any,
    parameters: list[sp.Symbol],
    shape: tuple[int, ...],
    inputs: Mapping[str, Array],
) -> tuple[sp.Expr, dict[str, Array]]:
    """The formula, and its flat columns by name. One that is among the `inputs` keeps that name."""
    value = _traced(function, data, parameters)
    try:
        np.broadcast_to(np.broadcast_to(0.0, value.shape), shape)
    except ValueError:
        raise Untraceable(f"it gives the shape {value.shape}, but ydata has {shape}") from None
    columns, names = dict(inputs), {}
    taken = {parameter.name for parameter in parameters}
    used = value.expression.free_symbols & value.columns.keys()
    for symbol in sorted(used, key=lambda symbol: symbol.name):
        cells = np.broadcast_to(value.columns[symbol], shape).ravel()
        alike = (
            (name, sign)
            for name, column in columns.items()
            for sign in (1, -1)
            if np.array_equal(sign * column, cells)
        )
        name, sign = next(alike, (fresh(f"x{len(columns) + 1}", taken), 1))
        columns.setdefault(name, np.array(cells))
        names[symbol] = sign * sp.Symbol(name)
    formula = value.expression.xreplace(names)
    kept = {symbol.name for symbol in formula.free_symbols}
    return formula, {name: cells for name, cells in columns.items() if name in kept}


def _traced(function: Callable[..., Any], data: Any, parameters: list[sp.Symbol]) -> Traced:
    token = RECORD.set(record := Record())
    own = data.copy().view(Data) if type(data) is np.ndarray else data
    try:
        with np.errstate(all="ignore"):
            value = Traced.of(function(own, *(Traced(p, {}, ()) for p in parameters)))
    except Exception as error:
        for cause in (record.comparison, error, error.__cause__, error.__context__):
            if isinstance(cause, Untraceable):
                raise cause from None
        raise Untraceable(
            f"with stand-ins for its parameters it raises {type(error).__name__}: "
            f"{shorten(error, 120).rstrip('.')}"
        ) from None
    finally:
        RECORD.reset(token)
    if record.comparison is not None:
        raise record.comparison
    return value
