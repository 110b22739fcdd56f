"""A fit's residuals and constraints, which may be given as text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from polylsq.errors import located, shorten
from polylsq.formats.decoding import plain_lines
from polylsq.formats.expressions import Scope
from polylsq.formats.model import relations
from polylsq.formats.syntax import parse_text
from polylsq.modeling.objective import Objective, Residual, as_objective


def _scope(symbols: Mapping[str, sp.Expr]) -> Scope:
    return Scope(lambda name: symbols.get(name, sp.pi if name in ("pi", "π") else sp.Symbol(name)))


def _several(things: Any) -> list[Any]:
    return (
        list(things)
        if isinstance(things, Iterable | sp.MatrixBase) and not isinstance(things, str)
        else [things]
    )


def row_objective(residual: object, power: int) -> Objective:
    """What one row costs. A plain residual is raised to `power`."""
    terms = []
    for thing in _several(residual):
        if isinstance(thing, str):
            with located(f"the residual {shorten(thing, 40)!r}"):
                thing = _scope({})(parse_text(plain_lines(thing), "formula").children[0])
        terms.append(
            as_objective(thing)
            if isinstance(thing, Objective | Residual)
            else Residual(thing) ** power
        )
    return Objective(tuple(terms))


def conditions(constraints: object, symbols: Mapping[str, sp.Expr]) -> list[object]:
    found: list[object] = []
    for thing in (
        _several(constraints or ())
        if not isinstance(constraints, sp.Basic | bool)
        else [constraints]
    ):
        if isinstance(thing, str):
            with located(f"the constraint {shorten(thing, 40)!r}"):
                found += relations(
                    parse_text(plain_lines(thing), "condition").children[0], _scope(symbols)
                )
        else:
            found.append(thing)
    return found
