"""NumPy's and SciPy's elementwise functions as formulas, where the two agree wherever NumPy's is
finite. `fmax` is not here, since it passes over a NaN."""

from __future__ import annotations

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import sympy as sp

from polylsq.algebra.numbers import as_expression
from polylsq.functions.function import REGISTRY
from polylsq.functions.raising import raised

Formula = Callable[..., sp.Expr]


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not exponent.is_Rational:
        return sp.Pow(base, exponent)
    short = Fraction(exponent.p, exponent.q).limit_denominator(100)
    if abs(short - float(exponent)) < 1e-15:
        return base ** as_expression(short)
    return raised(base, exponent)


def call(name: str, *arguments: sp.Expr) -> sp.Expr:
    function = REGISTRY[name]
    if function.exponent is None:
        return function.expression(*arguments)
    return arguments[0] ** as_expression(function.exponent)


_FORMULAS: dict[str, Formula] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "power": _power,
    "float_power": _power,
    "absolute": partial(call, "abs"),
    "fabs": partial(call, "abs"),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda x, y: sp.sqrt(x**2 + y**2),
    "exp2": lambda x: 2**x,
    "exp10": lambda x: 10**x,
    "logaddexp": lambda x, y: x + call("log", 1 + call("exp", y - x)),
    "expit": lambda x: 1 / (1 + call("exp", -x)),
    "logit": lambda x: call("log", x / (1 - x)),
    "ndtr": lambda x: call("erfc", -x / sp.sqrt(2)) / 2,
    "arctanh": lambda x: (call("log1p", x) - call("log1p", -x)) / 2,
    "deg2rad": lambda x: x * sp.pi / 180,
    "radians": lambda x: x * sp.pi / 180,
    "rad2deg": lambda x: x * 180 / sp.pi,
    "degrees": lambda x: x * 180 / sp.pi,
}


def formula_of(name: str) -> Formula | None:
    if name in _FORMULAS:
        return _FORMULAS[name]
    return partial(call, name) if name in REGISTRY and not REGISTRY[name].is_internal else None
