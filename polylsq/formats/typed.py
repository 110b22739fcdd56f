"""What a text says, as it was typed: for printing, and as the pattern of a family."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy as sp

from polylsq.algebra.sources import Limit
from polylsq.formats.expressions import Scope, name_text
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula
from polylsq.typeset.reading import formula_of, loops_of

_SIGNS = {"EQUAL": "=", "AT_MOST": "<=", "AT_LEAST": ">="}


@dataclass(frozen=True)
class PatternScope(Scope):
    """A scope in which indices stay symbols."""

    def inside(self, loops: list[Any]) -> tuple[PatternScope, tuple[Limit, ...]]:
        scope, limits = self, []
        for name, ends in (loop.children for loop in loops):
            first, last = map(scope, ends.children)
            limits.append((index := index_symbol(name), first, last))
            scope = replace(scope, numbers={**scope.numbers, str(name): index})
        return scope, tuple(limits)

    def _name(self, children: list[Any], depth: int) -> sp.Expr:
        name, *indices = children
        places = [self(index, depth) for index in indices]
        if all(place.is_Integer for place in places):
            return super()._name(children, depth)
        return base_of(name_text(name))[tuple(places)]

    def _call(self, children: list[Any], depth: int) -> sp.Expr:
        name, body, *others, loops = children
        if name.lower() != "sum" or loops is None or others:
            return super()._call(children, depth)
        scope, limits = self.inside(loops.children)
        return sp.Sum(scope(body, depth), *reversed(limits))


def index_symbol(name: str) -> sp.Symbol:
    return sp.Symbol(str(name), integer=True)


@lru_cache(maxsize=256)
def base_of(stem: str) -> sp.IndexedBase:
    return sp.IndexedBase(sp.Symbol(stem))


def as_typed(node: Any, scope: PatternScope, parameters: Mapping[str, Formula]) -> Formula:
    """A parameter is shown as its value was typed."""
    kind, children = node.data, node.children

    def inner(child: Any) -> Formula:
        return as_typed(child, scope, parameters)

    if kind in ("number", "imaginary"):
        number = Formula("number", label=children[0].rstrip("jJ").replace("−", "-"))
        return number if kind == "number" else Formula("product", (number, formula_of(sp.I)))
    if (
        kind == "name"
        and len(children) == 1
        and children[0] in parameters
        and scope(node).is_number
    ):
        return parameters[children[0]]
    if kind in ("name", "raised"):
        return formula_of(scope(node))
    if kind == "bracket":
        return Formula("brackets", (inner(children[0]),))
    if kind == "power":
        base, exponent = map(inner, children)
        return Formula(
            "power", (base, exponent.parts[0] if exponent.kind == "brackets" else exponent)
        )
    if kind in ("sum", "signed"):
        signed = children if kind == "signed" else [None, *children]
        pairs = ((sign, inner(part)) for sign, part in zip(signed[::2], signed[1::2]))
        return formulas.total(
            formulas.negative(p) if s and s.type == "MINUS" else p for s, p in pairs
        )
    if kind == "product":
        return _product(children[1::2], [inner(child) for child in children[::2]])
    name, body, *others, loops = children
    if loops is None:
        return Formula("call", tuple(map(inner, (body, *others))), name.lower())
    scope, limits = scope.inside(loops.children)
    return formulas.over(loops_of(limits), inner(body))


def _product(operators: list[Any], factors: list[Formula]) -> Formula:
    is_negative = factors[0].kind == "negative"
    run = [factors[0].parts[0] if is_negative else factors[0]]
    for operator, factor in zip(operators, factors[1:]):
        if operator.type == "OVER":
            above = run[0] if len(run) == 1 else Formula("product", tuple(run))
            run = [Formula("quotient", (above, factor))]
        else:
            run.append(factor)
    whole = run[0] if len(run) == 1 else Formula("product", tuple(run))
    return formulas.negative(whole) if is_negative else whole


def typed_relation(sign: Any, left: Formula, right: Formula) -> Formula:
    return formulas.relation(_SIGNS[sign.type], left, right)
