"""Stand-ins for a function's parameters, which build a formula as the function works on them.

The data stay real arrays, so whatever the function does with them alone just runs. Each array that
meets a stand-in becomes a column.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
import sympy as sp
from numpy.lib.mixins import NDArrayOperatorsMixin

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import as_expression
from polylsq.errors import ModelError
from polylsq.fitting.ufuncs import Formula, call, formula_of

_MOST_OPERATIONS = 3000
"""A function that needs more works row by row or step by step, and is quicker to call."""
_MOST_NODES = 20_000
"""Of a formula, with each repeat counted. A recurrence doubles them with every step."""
_MOST_PIECES = 32
"""Of an array that is joined from several. Each is evaluated in every row."""

_COMPARISONS = "less less_equal greater greater_equal equal not_equal sign heaviside".split()
_SHAPING = {np.ravel, np.reshape, np.transpose, np.squeeze, np.atleast_1d, np.copy, np.real}
_SHAPING |= {np.flip, np.tile, np.repeat, np.expand_dims, np.broadcast_to}
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack}
_OF_SHAPE = {np.zeros_like, np.ones_like, np.empty_like, np.shape, np.ndim, np.size}
_TRIMMING = {"trim_zeros", "trimseq"}
"""NumPy's polynomials drop leading zeros in these, which changes no value."""


class Untraceable(ModelError):
    """The function does something with a parameter that is no formula."""


@dataclass
class Record:
    """Of one trace."""

    operations: int = 0
    columns: int = 0
    comparison: Untraceable | None = None
    """It is kept, since the function may catch it and go on."""


RECORD: ContextVar[Record] = ContextVar("trace")


def _new_column() -> sp.Symbol:
    """The same names in every trace let SymPy's cache serve a loop. No parameter has one."""
    record = RECORD.get()
    record.columns += 1
    return sp.Symbol(f"column {record.columns:06}")


class Traced(NDArrayOperatorsMixin):
    """An expression in the parameters and in some arrays, all of this shape."""

    dtype = np.dtype(float)
    __pandas_priority__ = 5000  # Above a frame's, so that pandas leaves the operation to us.

    def __init__(
        self,
        expression: sp.Expr,
        columns: dict[sp.Expr, Array],
        shape: tuple[int, ...],
        nodes: int = 1,
    ) -> None:
        self.expression = expression
        self.columns = columns
        self.shape = shape
        self.nodes = nodes

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @staticmethod
    def of(thing: Any) -> Traced:
        if isinstance(thing := held(thing), Traced):
            return thing
        array = np.asarray(thing)
        if array.dtype == object:
            return _of_objects(array)
        if array.dtype.kind not in "biuf":
            raise Untraceable("it uses values that are not real numbers")
        array = array.astype(float)
        if array.size and np.isfinite(array.flat[0]) and (array == array.flat[0]).all():
            return Traced(as_expression(array.flat[0].item()), {}, array.shape)
        return Traced(symbol := _new_column(), {symbol: array}, array.shape)

    @staticmethod
    def applied(formula: Formula, *things: Any) -> Traced:
        parts = [Traced.of(thing) for thing in things]
        nodes = 1 + sum(part.nodes for part in parts)
        record = RECORD.get()
        record.operations += 1
        if record.operations > _MOST_OPERATIONS or nodes > _MOST_NODES:
            raise Untraceable("it takes too many steps, as a loop over rows or over time does")
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        columns = {
            symbol: cells if cells.shape == shape else np.broadcast_to(cells, shape)
            for part in parts
            for symbol, cells in part.columns.items()
        }
        return Traced(formula(*(part.expression for part in parts)), columns, shape, nodes)

    def shaped(self, change: Callable[[Array], Array]) -> Traced:
        shape = np.shape(change(np.broadcast_to(0.0, self.shape)))
        names = {old: _new_column() for old in self.columns}
        columns = {names[old]: np.asarray(change(cells)) for old, cells in self.columns.items()}
        return Traced(self.expression.xreplace(names), columns, shape, self.nodes)

    def become(self, other: Traced) -> Traced:
        """Change in place, as an array does. A scalar does not."""
        if not self.shape:
            return other
        vars(self).update(vars(other))
        return self

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return traced_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return traced_function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        """NumPy calls a method of a function's name on the members of an array of objects."""
        if name in ("ravel", "flatten", "reshape", "squeeze", "copy", "transpose"):
            return lambda *how, **more: self.shaped(lambda a: getattr(a, name)(*how, **more))
        if name in ("T", "real"):
            return self.shaped(lambda array: getattr(array, name))
        if name in ("clip", "sum", "dot"):
            return partial(getattr(np, name), self)
        if name == "values":
            return self
        if name == "to_numpy":
            return lambda: self
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return partial(ufunc, self)
        raise AttributeError(f"a parameter's stand-in has no {name}")

    def astype(self, kind: Any, **options: Any) -> Traced:
        if np.dtype(kind) != float:
            raise Untraceable(f"it turns a parameter into {np.dtype(kind)}")
        return self.shaped(np.copy)

    def __getitem__(self, key: Any) -> Traced:
        return self.shaped(lambda array: array[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self.become(assigned(self, key, value))

    def __bool__(self) -> bool:
        return _compared()

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "it turns a parameter into a plain number, as the math module, an interpolation or an "
            "ODE solver does"
        )

    __int__ = __index__ = __complex__ = __float__


def held(thing: Any) -> Any:
    """What has been assigned into an array of data, if anything has."""
    formula = getattr(thing, "assigned", None) if isinstance(thing, np.ndarray) else None
    return thing if formula is None else formula


def _compared() -> bool:
    """A parameter counts as not 0 where that cannot matter. No other comparison has an answer."""
    frame = inspect.currentframe()
    while frame is not None:
        is_numpy = frame.f_globals.get("__name__", "").startswith("numpy")
        if is_numpy and frame.f_code.co_name in _TRIMMING:
            return True
        frame = frame.f_back
    error = Untraceable("it compares a parameter, as an if, max or np.where does")
    RECORD.get().comparison = error
    raise error


def traced_ufunc(ufunc: Any, method: str, inputs: Sequence[Any], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    if name in _COMPARISONS:
        return _compared() == (name == "not_equal")
    formula = formula_of(name)
    is_plain = method == "__call__" and not options.keys() - {"out"}
    if is_plain and name == "matmul":
        found = _matrix_product(*inputs)
    elif is_plain and name == "clip":
        found = _clipped(*inputs)
    elif is_plain and formula is not None:
        found = Traced.applied(formula, *inputs)
    else:
        called = name if method == "__call__" else f"{name}.{method}"
        raise Untraceable(f"it applies {called} to a parameter")
    (target,) = options.get("out", (None,))
    return target.become(found) if hasattr(target, "become") else found


def traced_function(function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    first, *others = arguments
    if function in _SHAPING:
        return Traced.of(first).shaped(lambda array: function(array, *others, **options))
    if function in _OF_SHAPE:
        found = function(np.zeros(Traced.of(first).shape), *others, **options)
        return Traced.of(np.nan_to_num(found)) if isinstance(found, np.ndarray) else found
    if function in _JOINING:
        return _joined(lambda arrays: function(arrays, *others, **options), first)
    if function is np.append:
        return _joined(lambda arrays: function(*arrays, *others[1:], **options), arguments[:2])
    if function is np.where and not isinstance(held(first), Traced):
        return _joined(lambda arrays: np.where(np.asarray(first), *arrays), others)
    if function in _REWRITTEN and "out" not in options:
        return _REWRITTEN[function](*arguments, **options)
    raise Untraceable(f"it passes a parameter to {function.__name__}")


def _clipped(x: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Any:
    low, high = ends.get("min", a_min), ends.get("max", a_max)
    for name, end, nothing in (("max", low, -np.inf), ("min", high, np.inf)):
        if isinstance(end, Traced) or not (end is None or np.all(np.equal(end, nothing))):
            x = Traced.applied(partial(call, name), x, end)
    return x


def _horner(coefficients: Any, x: Any) -> Any:
    own = Traced.of(coefficients) if isinstance(coefficients, Traced) else coefficients
    return reduce(lambda total, coefficient: total * x + coefficient, own)


def _summed(thing: Any, axis: int | None = None) -> Traced:
    whole = Traced.of(thing)
    if axis is None or whole.shape[axis] > _MOST_PIECES:
        raise Untraceable("it sums over the rows")
    parts = [whole.shaped(partial(np.take, indices=k, axis=axis)) for k in range(whole.shape[axis])]
    return Traced.applied(sp.Add, *map(_without_constant_columns, parts))


def _without_constant_columns(traced: Traced) -> Traced:
    """Then a piece that is 0 in every row drops out."""
    own = {symbol: Traced.of(cells) for symbol, cells in traced.columns.items()}
    numbers = {symbol: cells.expression for symbol, cells in own.items() if not cells.columns}
    columns = {symbol: c for symbol, c in traced.columns.items() if symbol not in numbers}
    return Traced(traced.expression.xreplace(numbers), columns, traced.shape, traced.nodes)


def _matrix_product(left: Any, right: Any) -> Traced:
    a, b = Traced.of(left), Traced.of(right)
    if not (a.shape and b.shape):
        return Traced.applied(sp.Mul, a, b)
    if b.ndim == 1:
        return _summed(Traced.applied(sp.Mul, a, b), -1)
    return _summed(Traced.applied(sp.Mul, a[..., None], b), -2)


_REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.clip: _clipped,
    np.polyval: _horner,
    np.dot: _matrix_product,
    np.sum: _summed,
    np.outer: lambda a, b: Traced.applied(sp.Mul, Traced.of(a).ravel()[:, None], b),
    np.sinc: lambda x: Traced.applied(lambda u: call("sinc", sp.pi * u), x),
}


def assigned(target: Any, key: Any, value: Any) -> Traced:
    """The target after target[key] = value."""

    def put(arrays: Sequence[Array]) -> Array:
        whole, part = arrays[0].copy(), arrays[1]
        whole[key] = part
        return whole

    return _joined(put, [target, value])


def _joined(arrange: Callable[[Sequence[Array]], Array], things: Sequence[Any]) -> Traced:
    """Σ mask·piece, for any way to arrange the cells of some pieces. In the rows of the others, a
    piece takes the data of its first row, so that it is defined wherever that one is."""
    pieces = [Traced.of(thing) for thing in things]
    if len(pieces) > _MOST_PIECES:
        raise Untraceable("it works row by row")
    firsts = np.cumsum([0, *(piece.size for piece in pieces)])
    numbered = [np.arange(k, k + p.size).reshape(p.shape) for k, p in zip(firsts, pieces)]
    sources = np.asarray(arrange(numbered))
    terms = []
    for first, piece in zip(firsts, pieces):
        mask = (first <= sources) & (sources < first + piece.size)
        if mask.any():
            cells = np.where(mask, sources, sources[mask][0]) - first
            spread = piece.shaped(partial(np.take, indices=cells))
            terms.append(Traced.applied(sp.Mul, _without_constant_columns(spread), mask))
    return Traced.applied(sp.Add, *terms)


def _of_objects(array: Array) -> Traced:
    """Scalars that share a few terms, as a matrix times parameters gives, are Σ column·term."""
    entries = [
        entry if isinstance(entry, Traced) else Traced.of(float(entry)) for entry in array.flat
    ]
    if any(entry.shape or entry.columns for entry in entries):
        if array.size == 1:
            return entries[0]
        return _joined(lambda arrays: np.reshape(arrays, array.shape + entries[0].shape), entries)
    factors: dict[sp.Expr, Array] = {}
    for place, entry in enumerate(entries):
        for term, factor in entry.expression.as_coefficients_dict().items():
            factors.setdefault(term, np.zeros(array.size))[place] = float(factor)
        if len(factors) > _MOST_PIECES:
            raise Untraceable("it works row by row")
    terms = (
        Traced.applied(sp.Mul, Traced(term, {}, ()), cells.reshape(array.shape))
        for term, cells in factors.items()
    )
    return Traced.applied(sp.Add, *terms)
