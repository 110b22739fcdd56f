"""A formula from a Python function, by calling it with stand-ins for its parameters.

The data stay real arrays, so whatever the function does with them alone just runs. Each array that
meets a stand-in becomes a column.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
import sympy as sp
from numpy.lib.mixins import NDArrayOperatorsMixin

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import as_expression
from polylsq.errors import ModelError
from polylsq.functions.function import REGISTRY
from polylsq.functions.raising import raised


class Untraceable(ModelError):
    """The function does something with a parameter that is no formula."""


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not exponent.is_Rational:
        return sp.Pow(base, exponent)
    short = Fraction(exponent.p, exponent.q).limit_denominator(100)
    return (
        base ** as_expression(short)
        if abs(short - float(exponent)) < 1e-15
        else raised(base, exponent)
    )


def _call(name: str, *arguments: sp.Expr) -> sp.Expr:
    function = REGISTRY[name]
    return (
        function.expression(*arguments)
        if function.exponent is None
        else arguments[0] ** as_expression(function.exponent)
    )


_exp, _log = partial(_call, "exp"), partial(_call, "log")
_UFUNCS: dict[str, Callable[..., sp.Expr]] = {
    **{
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": operator.truediv,
    },
    **{"negative": operator.neg, "positive": operator.pos, "power": _power, "float_power": _power},
    **dict.fromkeys(("absolute", "fabs"), partial(_call, "abs")),
    **{"fmax": partial(_call, "max"), "fmin": partial(_call, "min")},
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda x, y: sp.sqrt(x**2 + y**2),
    "exp2": lambda x: 2**x,
    "exp10": lambda x: 10**x,
    "expm1": lambda x: _exp(x) - 1,
    "log1p": lambda x: _log(1 + x),
    "logaddexp": lambda x, y: x + _log(1 + _exp(y - x)),
    "expit": lambda x: 1 / (1 + _exp(-x)),
    "logit": lambda x: _log(x / (1 - x)),
    "ndtr": lambda x: (1 + _call("erf", x / sp.sqrt(2))) / 2,
    "erfcx": lambda x: _exp(x**2) * _call("erfc", x),
    "arcsinh": lambda x: _log(x + sp.sqrt(x**2 + 1)),
    "arctanh": lambda x: _log((1 + x) / (1 - x)) / 2,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * sp.pi / 180),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * 180 / sp.pi),
}
_COMPARISONS = "less less_equal greater greater_equal equal not_equal sign heaviside".split()
_SHAPING = {np.ravel, np.reshape, np.transpose, np.squeeze, np.atleast_1d, np.copy, np.real}


class Traced(NDArrayOperatorsMixin):
    """An expression in the parameters and in some arrays, all of this shape."""

    dtype = np.dtype(float)

    def __init__(
        self, expression: sp.Expr, columns: dict[sp.Expr, Array], shape: tuple[int, ...]
    ) -> None:
        self.expression, self.columns, self.shape = expression, columns, shape

    @staticmethod
    def of(thing: Any) -> Traced:
        if isinstance(thing, Traced):
            return thing
        if (array := np.asarray(thing)).dtype == object and array.size == 1:
            return Traced.of(array.item())
        if array.dtype.kind not in "biuf":
            raise Untraceable(
                "it puts parameters into an array, or uses values that are not real numbers; write "
                "the terms out, with the arrays of data whole"
            )
        array = array.astype(float)
        if np.isfinite(array).all() and np.ptp(array) == 0:
            return Traced(as_expression(array.flat[0].item()), {}, array.shape)
        return Traced(symbol := sp.Dummy(), {symbol: array}, array.shape)

    @staticmethod
    def applied(function: Callable[..., sp.Expr], *things: Any) -> Traced:
        parts = [Traced.of(thing) for thing in things]
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        columns = {k: np.broadcast_to(c, shape) for part in parts for k, c in part.columns.items()}
        return Traced(function(*(part.expression for part in parts)), columns, shape)

    def shaped(self, change: Callable[[Array], Array]) -> Traced:
        shape = np.shape(change(np.broadcast_to(0.0, self.shape)))
        names = {old: sp.Dummy() for old in self.columns}
        return Traced(
            self.expression.xreplace(names),
            {names[k]: change(c) for k, c in self.columns.items()},
            shape,
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Traced:
        name = ufunc.__name__
        if name in _COMPARISONS:
            self.__bool__()
        known = _UFUNCS.get(name) or (partial(_call, name) if name in REGISTRY else None)
        if known is None or method != "__call__" or options.keys() - {"out"}:
            raise Untraceable(
                f"it applies {name}{'' if method == '__call__' else '.' + method} to a parameter, "
                "and polylsq has no bounds for that"
            )
        return Traced.applied(known, *inputs)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function in _SHAPING:
            return arguments[0].shaped(lambda array: function(array, *arguments[1:], **options))
        if function in (np.zeros_like, np.ones_like, np.shape, np.ndim, np.size):
            return function(np.zeros(self.shape), *arguments[1:], **options)
        if function is np.where and not isinstance(arguments[0], Traced):
            mask = np.asarray(arguments[0], bool)
            return _masked(arguments[1], mask) + _masked(arguments[2], ~mask)
        if function is np.clip and not options:
            limited = zip((np.maximum, np.minimum), arguments[1:])
            return reduce(
                lambda x, pair: x if pair[1] is None else pair[0](x, pair[1]), limited, arguments[0]
            )
        if function is np.polyval:
            return reduce(
                lambda total, coefficient: total * arguments[1] + coefficient, arguments[0]
            )
        raise Untraceable(
            f"it passes a parameter to {function.__name__}, and polylsq has no bounds for that"
        )

    def __getattr__(self, name: str) -> Any:
        """NumPy calls a method of a function's name on the members of an array of objects."""
        if name in ("ravel", "flatten", "reshape", "squeeze", "copy", "transpose", "astype"):
            return lambda *how, **more: self.shaped(
                lambda array: getattr(array, name)(*how, **more)
            )
        if name in ("T", "real"):
            return self.shaped(lambda array: getattr(array, name))
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return partial(ufunc, self)
        raise AttributeError(f"a parameter's stand-in has no {name}")

    def __getitem__(self, key: Any) -> Traced:
        return self.shaped(lambda array: array[key])

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "it compares a parameter, as an if or a np.where does, so it is a different formula "
            "for different values; write np.maximum, np.minimum or np.abs, or give bounds in "
            "place of a guard"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "it turns a parameter into a plain number, as the math module, an assignment into an "
            "array, an interpolation or an ODE solver does; write a formula with NumPy's functions"
        )

    __int__ = __index__ = __complex__ = __float__


def _masked(thing: Any, mask: Array) -> Any:
    """It where the mask holds, and else 0. Those rows take another row's data, so that they are
    defined wherever that one is."""
    if not mask.any():
        return np.zeros(mask.shape)
    whole = Traced.applied(lambda x, _: x, thing, np.zeros(mask.shape))
    mask = np.broadcast_to(mask, whole.shape)
    return whole.shaped(lambda array: np.where(mask, array, array[mask][0])) * mask


def trace(
    function: Callable[..., Any], data: Any, parameters: list[sp.Symbol], shape: tuple[int, ...]
) -> tuple[sp.Expr, dict[str, Array]]:
    """The formula, and its flat columns by name."""
    try:
        with np.errstate(all="ignore"):
            value = Traced.of(function(data, *(Traced(p, {}, ()) for p in parameters)))
    except Exception as error:
        cause = next(
            (e for e in (error, error.__cause__, error.__context__) if isinstance(e, Untraceable)),
            None,
        )
        why = (
            cause or f"with stand-ins for its parameters it raises {type(error).__name__}: {error}"
        )
        raise ModelError(
            f"{getattr(function, '__name__', 'the function')} cannot be traced: {why}"
        ) from error
    try:
        np.broadcast_to(np.zeros(value.shape), shape)
    except ValueError:
        raise ModelError(
            f"the function gives the shape {value.shape}, but ydata has {shape}"
        ) from None
    columns: dict[str, Array] = {}
    names, taken = {}, {parameter.name for parameter in parameters}
    for symbol in sorted(
        value.expression.free_symbols & value.columns.keys(), key=lambda s: s.dummy_index
    ):
        cells = np.broadcast_to(value.columns[symbol], shape).ravel()
        alike = (
            (n, s) for n, c in columns.items() for s in (1, -1) if np.array_equal(s * c, cells)
        )
        name, sign = next(alike, (fresh(f"x{len(columns) + 1}", taken), 1))
        columns.setdefault(name, cells)
        names[symbol] = sign * sp.Symbol(name)
    return value.expression.xreplace(names), columns


def fresh(name: str, taken: set[str]) -> str:
    return fresh(name + "_", taken) if name in taken else name
