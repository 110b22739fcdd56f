"""A problem's variables: their order, their SymPy assumptions and their bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy as sp

from polylsq.algebra.numbers import as_expression
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import is_variable
from polylsq.algebra.symbolic import Reader, name_of
from polylsq.errors import ModelError, located, shorten
from polylsq.modeling.constraints import Constraint, Interval, compile_constraint


def check_variables(variables: Sequence[sp.Expr]) -> None:
    """Refuse variables that are not continuous and real, or that share a name."""
    names: set[str] = set()
    for variable in variables:
        if not is_variable(variable):
            raise ModelError(f"{shorten(repr(variable))} is not a variable; write a SymPy symbol")
        name = name_of(variable)
        if name in names:
            raise ModelError(
                f"two variables are called {name}, which SymPy tells apart if their assumptions "
                "differ; create the symbol once and use it everywhere"
            )
        names.add(name)
        assumed = variable.assumptions0
        if assumed.get("integer") or assumed.get("rational"):
            raise ModelError(
                f"{name} is assumed to be an integer or rational, but variables are continuous; "
                f"drop the assumption and write, for example, sympy.Eq({name}*({name} - 1), 0)"
            )
        if False in (assumed.get("real"), assumed.get("commutative")):
            raise ModelError(f"{name} is assumed not to be real; write a real variable")


def assumed_interval(variable: sp.Expr, given: Interval) -> Interval:
    """The given bounds, narrowed by the sign that the symbol is assumed to have."""
    low, high = given
    assumed = variable.assumptions0
    if assumed.get("nonnegative"):
        low = max(low or Fraction(), Fraction())
    if assumed.get("nonpositive"):
        high = min(high or Fraction(), Fraction())
    return low, high


def compile_bounds(bounds: object, reader: Reader) -> tuple[dict[int, Interval], list[Constraint]]:
    """Rational bounds by variable number, and constraints for the irrational ones."""
    if not isinstance(bounds, Mapping):
        raise ModelError("bounds must be a dict; write bounds={x: (low, high)}")
    intervals: dict[int, Interval] = {}
    constraints: list[Constraint] = []
    for variable, pair in bounds.items():
        with located(f"the bounds of {shorten(variable)}"):
            if not is_variable(variable):
                raise ModelError("the key is not a variable; write bounds={symbol: (low, high)}")
            if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise ModelError("write a pair (low, high), with None for an open side")
            low, high = _end(pair[0], -math.inf, reader), _end(pair[1], math.inf, reader)
            if low is not None and high is not None and (high - low).coefficient() < 0:
                raise ModelError(f"{pair[0]} is above {pair[1]}; write the low end first")
            if low is not None and not low.exact:
                constraints += compile_constraint(sp.Ge(variable, pair[0], evaluate=False), reader)
            if high is not None and not high.exact:
                constraints += compile_constraint(sp.Le(variable, pair[1], evaluate=False), reader)
            intervals[reader.number(variable)] = (_rational(low), _rational(high))
    return intervals, constraints


def within_box(intervals: Sequence[Interval], box: object) -> list[Interval]:
    """The bounds, narrowed by one (low, high) for every variable."""
    symbol = sp.Symbol("every variable")
    found, irrational = compile_bounds({symbol: box}, Reader())
    if irrational:
        raise ModelError("the box has an irrational end; write a rational one")
    low, high = found[0]
    return [
        (
            max((end for end in (a, low) if end is not None), default=None),
            min((end for end in (b, high) if end is not None), default=None),
        )
        for a, b in intervals
    ]


def _end(end: object, open_end: float, reader: Reader) -> Polynomial | None:
    if end is None or end == open_end:
        return None
    if not as_expression(end).is_number:
        raise ModelError(f"{shorten(end)} is not a number; write it as a constraint instead")
    return reader(end)


def _rational(end: Polynomial | None) -> Fraction | None:
    return end.coefficient() if end is not None and end.exact else None


def point_values(
    point: object, variables: Sequence[sp.Expr], what: str = "the point"
) -> list[float]:
    """The coordinates of a point given by symbol, by name, or as a sequence."""
    if isinstance(point, Mapping):
        named = {name_of(key) if is_variable(key) else key: value for key, value in point.items()}
        names = [name_of(variable) for variable in variables]
        if missing := [name for name in names if name not in named]:
            raise ModelError(f"{what} has no value for {shorten(', '.join(missing))}")
        point = [named[name] for name in names]
    try:
        values = [float(value) for value in point]  # type: ignore[attr-defined]
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} must hold a real number for each variable") from None
    if len(values) != len(variables) or not all(map(math.isfinite, values)):
        raise ModelError(f"{what} must hold a finite number for each of {len(variables)} variables")
    return values
