"""A problem's variables: their order, their SymPy assumptions and their bounds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import as_expression, as_rational, entries_of
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import is_variable
from polylsq.algebra.symbolic import Reader, name_of, natural_order
from polylsq.errors import ModelError, located, shorten
from polylsq.modeling.constraints import FREE, Constraint, Interval, compile_constraint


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
    for variable in (key for key, pair in bounds.items() if _is_free(key, pair)):
        intervals[reader.number(variable)] = FREE
    others = {key: pair for key, pair in bounds.items() if not _is_free(key, pair)}
    for variable, pair in _each_variable(others, reader):
        with located(_bounds_of(variable)):
            if not is_variable(variable) or reader.is_known(variable):
                raise ModelError("the key is not a variable; write bounds={symbol: (low, high)}")
            low, high = _end(pair[0], -math.inf, reader), _end(pair[1], math.inf, reader)
            if (
                low is not None
                and high is not None
                and _is_number(low)
                and _is_number(high)
                and (high - low).coefficient() < 0
            ):
                raise ModelError(f"{pair[0]} is above {pair[1]}; write the low end first")
            if low is not None and _rational(low) is None:
                constraints += compile_constraint(sp.Ge(variable, pair[0], evaluate=False), reader)
            if high is not None and _rational(high) is None:
                constraints += compile_constraint(sp.Le(variable, pair[1], evaluate=False), reader)
            earlier = intervals.get(reader.number(variable), FREE)
            intervals[reader.number(variable)] = _common(earlier, (_rational(low), _rational(high)))
    return intervals, constraints


def _is_free(key: object, pair: object) -> bool:
    """Such an entry only declares a variable, as a fit's does for each of its groups."""
    return pair is FREE and isinstance(key, sp.Symbol)


def _bounds_of(key: object) -> str:
    """SymPy prints slowly, and a fit may have tens of thousands of unknowns."""
    return f"the bounds of {shorten(key.name if isinstance(key, sp.Symbol) else key)}"


def _each_variable(
    bounds: Mapping[Any, Any], reader: Reader
) -> Iterator[tuple[Any, Sequence[Any]]]:
    """A matrix, a tuple or an indexed base gives its bounds to each variable in it."""
    for key, pair in bounds.items():
        with located(_bounds_of(key)):
            if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise ModelError("write a pair (low, high), with None for an open side")
            members = flattened([key])
            if isinstance(key, str):
                members = [v for v in reader.numbers if name_of(v) == key] or members
            if isinstance(key, sp.IndexedBase):
                members = sorted(
                    (v for v in reader.numbers if v.args[:1] == (key,)), key=natural_order
                )
                if not members:
                    raise ModelError("the model has no such variable")
            ends = [flattened([end]) for end in pair]
            if not {len(side) for side in ends} <= {1, len(members)}:
                raise ModelError(
                    f"each end must be one number, or one for each of {len(members):,} variables"
                )
        for k, member in enumerate(members):
            yield member, [side[k % len(side)] for side in ends]


def flattened(things: Any) -> list[Any]:
    """With the entries of each matrix, array or list in its place."""
    if (entries := entries_of(things)) is not None:
        return entries
    if not isinstance(things, Iterable) or isinstance(things, str | sp.Basic):
        return [things]
    return [entry for thing in things for entry in flattened(thing)]


def _common(one: Interval, other: Interval) -> Interval:
    lows, highs = ([end for end in side if end is not None] for side in zip(one, other))
    return max(lows, default=None), min(highs, default=None)


def within_box(intervals: Sequence[Interval], box: object) -> list[Interval]:
    """The bounds, narrowed by one (low, high) for every variable."""
    symbol = sp.Symbol("every variable")
    found, irrational = compile_bounds({symbol: box}, Reader())
    if irrational:
        raise ModelError("the box has an irrational end; write a rational one")
    return [_common(interval, found[0]) for interval in intervals]


def _end(end: object, open_end: float, reader: Reader) -> Polynomial | None:
    if end is None or end == open_end:
        return None
    if not all(map(reader.is_known, variables_in(as_expression(end)))):
        raise ModelError(f"{shorten(end)} is not a number; write it as a constraint instead")
    return reader(end)


def _rational(end: Polynomial | None) -> Fraction | None:
    return end.coefficient() if end is not None and end.exact and not end.degree else None


def _is_number(end: Polynomial) -> bool:
    return not end.degree


def point_values(
    point: object, variables: Sequence[sp.Expr], what: str = "the point"
) -> list[float]:
    """The coordinates of a point given by symbol, by name, or as a sequence."""
    if isinstance(point, Mapping):
        pairs = (pair for key, value in point.items() for pair in _entry_pairs(key, value, what))
        named = {name_of(key) if is_variable(key) else key: value for key, value in pairs}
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


def start_values(start: object, variables: Sequence[sp.Expr]) -> list[float]:
    """A start by name may leave variables out. Those are NaN."""
    if not isinstance(start, Mapping):
        return point_values(start, variables, "start")
    pairs = (pair for key, value in start.items() for pair in _entry_pairs(key, value, "start"))
    named = {name_of(key) if is_variable(key) else str(key): value for key, value in pairs}
    given = [variable for variable in variables if name_of(variable) in named]
    if len(given) < min(len(named), len(variables)):
        stray = min(named.keys() - map(name_of, given))
        raise ModelError(f"start has a value for {shorten(stray)}, which is not a variable")
    values = dict(zip(given, point_values(named, given, "start")))
    return [values.get(variable, math.nan) for variable in variables]


def _entry_pairs(key: object, value: object, what: str) -> Iterable[tuple[object, object]]:
    if (keys := entries_of(key)) is None:
        return [(key, value)]
    if len(values := flattened(value)) != len(keys):
        raise ModelError(f"{what} must hold {len(keys):,} numbers for {shorten(key)}")
    return zip(keys, values)


def intervals_of(low: Iterable[float], high: Iterable[float]) -> list[Interval]:
    """From doubles, which are infinite on an open side."""
    return [
        (None if math.isinf(a) else as_rational(a), None if math.isinf(b) else as_rational(b))
        for a, b in zip(low, high)
    ]
