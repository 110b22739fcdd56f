"""A fit's residuals and constraints, which may be given as text."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from polylsq.algebra.numbers import as_expression
from polylsq.algebra.sources import Source
from polylsq.errors import ModelError, located, shorten
from polylsq.formats.decoding import plain_lines
from polylsq.formats.expressions import Scope, name_text
from polylsq.formats.model import relations
from polylsq.formats.model_writing import expression_text
from polylsq.formats.syntax import parse_text, tokens
from polylsq.formats.typed import base_of
from polylsq.modeling.objective import Objective, Residual, as_objective

_CONSTANTS = {"pi": sp.pi, "π": sp.pi}


class Law(NamedTuple):
    """left = right, whose residual is left − right."""

    left: sp.Expr
    right: sp.Expr
    is_directed: bool
    """Whether it was written with ~, so that the left side must be data."""


class Formulas(NamedTuple):
    objective: Objective
    """What one row costs."""
    laws: list[Law]


class _GroupScope(Scope):
    """A[run] is one unknown for each label of the column run."""

    def _name(self, children: list[Any], depth: int) -> sp.Expr:
        name, *indices = children
        if (
            len(indices) == 1
            and indices[0].data == "name"
            and (column := self(indices[0], depth)).is_Symbol
        ):
            return base_of(name_text(name))[column]
        return super()._name(children, depth)


def _scope(symbols: Mapping[str, sp.Expr], constants: Collection[str]) -> Scope:
    return _GroupScope(
        lambda name: symbols.get(name, _CONSTANTS[name] if name in constants else sp.Symbol(name))
    )


def _several(things: Any) -> list[Any]:
    is_many = isinstance(things, Iterable | sp.MatrixBase) and not isinstance(things, str)
    return list(things) if is_many else [things]


def read_formulas(residual: object, power: int) -> Callable[[Collection[str]], Formulas]:
    """The formulas, once it is known which names are taken: `pi` is the constant unless it is."""
    things = _several(residual)

    def read(taken: Collection[str] = tuple(_CONSTANTS)) -> Formulas:
        scope, terms, laws = _scope({}, _CONSTANTS.keys() - set(taken)), [], []
        for thing in things:
            if isinstance(thing, str):
                with located(f"the residual {shorten(thing, 40)!r}"):
                    first, sign, second = parse_text(plain_lines(thing), "law").children
                    thing = Law(scope(first), scope(second), sign == "~") if sign else scope(first)
            if isinstance(thing, sp.Eq):
                thing = Law(thing.lhs, thing.rhs, False)
            if isinstance(thing, Law):
                laws.append(thing)
                thing = Source(sp.Eq(thing.left, thing.right, evaluate=False)).expression
            is_term = isinstance(thing, Objective | Residual)
            terms.append(as_objective(thing) if is_term else Residual(thing) ** power)
        return Formulas(Objective(tuple(terms)), laws)

    return read


def read_quantity(formula: object, taken: Collection[str]) -> sp.Expr:
    if not isinstance(formula, str):
        return as_expression(formula)
    first, sign, _ = parse_text(plain_lines(formula), "law").children
    if sign:
        raise ModelError(f"write only an expression, without {sign}")
    return _scope({}, _CONSTANTS.keys() - set(taken))(first)


def law_texts(residual: object, laws: Sequence[Law]) -> tuple[str, ...]:
    """The formulas as text, for a result's file."""
    things = _several(residual)
    if all(isinstance(thing, str) for thing in things):
        return tuple(things)
    return tuple(f"{expression_text(law.left)} = {expression_text(law.right)}" for law in laws)


def doubtful_constants(residual: object) -> set[str]:
    """The names in text that are constants unless the data has such a column."""
    texts = [thing for thing in _several(residual) if isinstance(thing, str)]
    return {
        name_text(token) for text in texts for token in tokens(parse_text(plain_lines(text), "law"))
    } & {*_CONSTANTS}


def conditions(constraints: object, symbols: Mapping[str, sp.Expr]) -> list[object]:
    found: list[object] = []
    for thing in (
        [constraints] if isinstance(constraints, sp.Basic | bool) else _several(constraints or ())
    ):
        if isinstance(thing, str):
            with located(f"the constraint {shorten(thing, 40)!r}"):
                node = parse_text(plain_lines(thing), "condition").children[0]
                found += relations(node, _scope(symbols, _CONSTANTS))
        else:
            found.append(thing)
    return found
