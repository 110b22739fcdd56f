"""The "minimize … subject to …" form that problems and programs share."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import groupby, product
from typing import Any

import sympy as sp

from polylsq.algebra.numbers import as_expression
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import Source, Table, instantiate
from polylsq.algebra.symbolic import name_of
from polylsq.modeling.constraints import FREE, Constraint, Interval, Kind
from polylsq.modeling.grouping import Group, grouped, shared
from polylsq.modeling.terms import Summand
from polylsq.modeling.variables import flattened
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula, Loop
from polylsq.typeset.matrices import matrix_lines
from polylsq.typeset.naming import stem_of
from polylsq.typeset.reading import expanded, formula_of
from polylsq.typeset.styles import Style

Rows = list[tuple[str, str]]

_MOST_TERMS, _MOST_CONSTRAINTS, _MOST_BOUNDS = 12, 12, 6
_SHORTEST_RUN = 4


def model_rows(
    style: Style,
    summands: Sequence[Summand],
    constant: Polynomial,
    constraints: Sequence[Constraint],
    bounds: Sequence[Interval],
    typed: Callable[[Style], Formula] | None = None,
    meanings: Sequence[Source] = (),
    changes: Sequence[tuple[sp.Expr, Polynomial, Sequence[sp.Expr]]] = (),
) -> Rows:
    """The lines of a model, each a keyword and a formula. `changes` holds each new variable, with
    what it is in the old ones."""
    objective = typed(style) if typed else objective_formula(style, summands, constant)
    shown = [c for c in constraints if not _is_imaginary(c.polynomial)]
    conditions = style.some(
        grouped(shown, constraint_key),
        _MOST_CONSTRAINTS,
        "constraints",
        lambda g: _constraints(style, g),
    )
    conditions += style.some(
        list(_runs(style, bounds)), _MOST_BOUNDS, "bounds", lambda run: _written(style, *run)
    )
    notes = style.some(
        grouped(meanings, lambda s: (s, s.pattern)),
        _MOST_BOUNDS,
        "definitions",
        lambda g: _meanings(style, g),
    )
    notes += style.some(changes, _MOST_BOUNDS, "variables", lambda own: _change(style, *own))
    rows = _headed("minimize", _written(style, objective)) + _headed(
        "subject to", _flat(style, conditions)
    )
    rows += _headed("where", [*_flat(style, notes), *_data(style)])
    return rows + style.last_rows()


def given_rows(style: Style, values: Mapping[Any, Any]) -> Rows:
    """The parameters that have values, while others have none yet."""
    lines = []
    for parameter, value in values.items():
        if isinstance(value, Table):
            cells = (
                list(value.entries.values())
                if isinstance(value.entries, Mapping)
                else flattened(value.entries)
            )
            shown = [formula_of(as_expression(cell)) for cell in cells[:_MOST_TERMS]]
            right = Formula("tuple", (*shown, *[formulas.DOTS] * (len(cells) > _MOST_TERMS)))
        else:
            right = formula_of(as_expression(value))
        left = formulas.symbol(sp.Symbol(value.name) if isinstance(value, Table) else parameter)
        lines.append(style.line(formulas.relation("=", left, right)))
    return _headed("where", lines)


def _headed(keyword: str, lines: list[str]) -> Rows:
    return [("" if k else keyword, line) for k, line in enumerate(lines)]


def _flat(style: Style, blocks: list[list[str] | Formula]) -> list[str]:
    return [line for b in blocks for line in ([style.line(b)] if isinstance(b, Formula) else b)]


def _written(
    style: Style, formula: Formula, loops: Sequence[Loop] = (), after: str = ""
) -> list[str]:
    *chunks, last = style.chunks(formula)
    return style.lines([*chunks, last + after], style.for_all(loops))


def _is_imaginary(function: Polynomial) -> bool:
    """Then it is printed with its real part."""
    return function.source is not None and function.source.part == "imaginary"


def _function(
    style: Style, members: Sequence[Polynomial], as_pattern: bool, is_whole: bool = True
) -> Formula:
    """Of one function, or of the members of a family. A part of a complex one names the whole."""
    source = members[0].source
    if source is None:
        return style.function(members[0])
    sources = [member.source.whole or member.source for member in members]
    formula = (
        shared(style, sources) if as_pattern and sources[0].family else style.written(sources[0])
    )
    if source.part in ("real", "imaginary") and not (is_whole or formula.kind == "relation"):
        return Formula("call", (formula,), source.part[:2])
    if not source.part or formula.kind == "relation":
        return formula
    modulus = Formula("call", formula.parts if formula.kind == "brackets" else (formula,), "abs")
    return formulas.term(modulus, 2) if source.part == "square" else modulus


def _entry_key(entry: Polynomial) -> tuple[Source, Hashable] | None:
    return entry.source and (entry.source, entry.source.pattern)


def vector_formula(style: Style, entries: Sequence[Polynomial]) -> Formula:
    def show(group: Group[Polynomial]) -> Formula:
        parts = tuple(
            _function(style, members, bool(group.loops), False) for members in group.patterns
        )
        return Formula("each", parts, tuple(group.loops)) if group.loops else parts[0]

    parts = style.some(grouped(entries, _entry_key), _MOST_TERMS, "entries", show)
    return parts[0] if [part.kind for part in parts] == ["each"] else Formula("tuple", tuple(parts))


def term_key(summand: Summand) -> tuple[Source, Hashable] | None:
    source: Source | None = summand.vector[0].source if len(summand.vector) == 1 else None
    if source is None:
        return None
    return source, (
        source.pattern,
        summand.exponent,
        summand.weight if source.weight is None else source.weight,
    )


def objective_formula(style: Style, summands: Sequence[Summand], constant: Polynomial) -> Formula:
    def show(group: Group[Summand]) -> Formula:
        body = formulas.total(
            term_formula(style, members, bool(group.loops), pairs) for members in group.patterns
        )
        return formulas.over(group.loops, body) if group.loops else body

    real = {
        id(s.vector[0].source.whole): s
        for s in summands
        if s.vector[0].source and s.vector[0].source.part == "real" and len(s.vector) == 1
    }
    twins = [
        s
        for s in summands
        if len(s.vector) == 1 and _is_imaginary(s.residual) and id(s.residual.source.whole) in real
    ]
    pairs, hidden = {id(s.residual.source.whole) for s in twins}, {*map(id, twins)}
    terms = style.some(
        grouped([s for s in summands if id(s) not in hidden], term_key), _MOST_TERMS, "terms", show
    )
    return formulas.total([*terms, *([style.function(constant)] if constant else [])])


def term_formula(
    style: Style, members: Sequence[Summand], as_pattern: bool, pairs: set[int] | None = None
) -> Formula:
    """`pairs` holds the complex residuals whose two parts print as one term."""
    first = members[0]
    source = first.vector[0].source if len(first.vector) == 1 else None
    if len(first.vector) > 1:
        base = Formula("norm", (vector_formula(style, first.vector),))
    else:
        is_whole = pairs is None or (source is not None and id(source.whole) in pairs)
        base = _function(style, [member.residual for member in members], as_pattern, is_whole)
    weight = style.number(first.weight)
    if source is not None and source.weight is not None:
        own = [member.residual.source for member in members]
        alone = instantiate(source.weight, source.values) if not as_pattern else None
        weight = shared(style, own, source.weight) if alone is None else style.formula(alone)
    return formulas.times(weight, formulas.term(base, first.exponent))


def constraint_key(constraint: Constraint) -> tuple[Source, Hashable] | None:
    sources = [p.source for p in constraint.matrix.polynomials if p.source is not None]
    if not sources or any(source.family is not sources[0].family for source in sources):
        return None
    if any(s.family and s.family.place_of(s) != s.family.place_of(sources[0]) for s in sources[1:]):
        return None
    entries = tuple(
        (i, j, p if p.source is None else p.source.pattern) for i, j, p in constraint.matrix.entries
    )
    return sources[0], (constraint.kind, constraint.matrix.size, entries)


def _constraints(style: Style, group: Group[Constraint]) -> list[str]:
    return [line for members in group.patterns for line in _constraint(style, members, group.loops)]


def _constraint(style: Style, members: Sequence[Constraint], loops: Sequence[Loop]) -> list[str]:
    first = members[0]

    def entry(k: int) -> Formula:
        return _function(
            style, [member.matrix.entries[k][2] for member in members], bool(loops), False
        )

    def border() -> Formula:
        if not loops:
            return vector_formula(style, first.border)
        return Formula(
            "tuple", tuple(entry(k) for k, (i, j, _) in enumerate(first.matrix.entries) if i != j)
        )

    if first.kind is Kind.PSD:
        return matrix_lines(style, first.matrix, entry, border, loops)
    if first.kind is Kind.CONE:
        rest = border()
        cone = Formula("tuple", (entry(-1), *(rest.parts if rest.kind == "tuple" else [rest])))
        return _written(
            style, cone, loops, style.signs["cone"].replace("#", str(first.matrix.size))
        )
    function, sign = first.polynomial, "=" if first.kind is Kind.ZERO else ">="
    if function.source is not None:
        formula = entry(0)
        return _written(
            style,
            formula
            if formula.kind == "relation"
            else formulas.relation(sign, formula, formulas.number(0)),
            loops,
        )
    if function.degree and function.coefficient(function.leading_monomial()) < 0 and sign == ">=":
        function, sign = -function, "<="
    right = Polynomial.of({(): -function.coefficient() * bool(function.degree)}, function.exact)
    return _written(
        style, formulas.relation(sign, style.function(function + right), style.function(right))
    )


def _meanings(style: Style, group: Group[Source]) -> list[str]:
    shown = (shared(style, own) if group.loops else style.written(own[0]) for own in group.patterns)
    chunks = [
        (style.signs["comma"] if k else "") + style.line(formula) for k, formula in enumerate(shown)
    ]
    return style.lines(chunks, style.for_all(group.loops))


def _change(style: Style, new: sp.Expr, meaning: Polynomial, old: Sequence[sp.Expr]) -> list[str]:
    return _written(
        style, formulas.relation("=", formulas.symbol(new), expanded(meaning, old, math.inf))
    )


def _runs(style: Style, bounds: Sequence[Interval]) -> Iterator[tuple[Formula, list[Loop]]]:
    """Numbered variables in a row with the same bounds are one line."""
    named = [(name_of(v), v, ends) for v, ends in zip(style.variables, bounds) if ends != FREE]
    for (stem, ends), run in groupby(named, lambda item: (stem_of(item[0]), item[2])):
        names, variables, _ = zip(*run)
        places = [tuple(map(int, re.findall("-?[0-9]+", name[len(stem) :]))) for name in names]
        axes = [range(min(values), max(values) + 1) for values in zip(*places)]
        is_regular = stem not in style.names.irregular and math.prod(map(len, axes)) == len(places)
        if len(places) >= _SHORTEST_RUN and is_regular and places == list(product(*axes)):
            indices = [Formula("words", label=name) for name in style.indices(len(axes))]
            loops = [
                Loop(i, "range", (formulas.number(a[0]), formulas.number(a[-1])))
                for i, a in zip(indices, axes)
            ]
            yield (
                _between(style, Formula("indexed", tuple(indices), stem.removesuffix("_")), ends),
                loops,
            )
        else:
            yield from ((_between(style, formulas.symbol(v), ends), []) for v in variables)


def _between(style: Style, variable: Formula, ends: Interval) -> Formula:
    low, high = (None if end is None else style.number(end) for end in ends)
    if low == high and low is not None:
        return formulas.relation("=", variable, low)
    if high is None and low is not None:
        return formulas.relation(">=", variable, low)
    return formulas.relation("<=", *(side for side in (low, variable, high) if side is not None))


def _data(style: Style) -> Iterator[str]:
    """The arrays that the formulas look up, from index 0."""

    def listed(entries: object) -> Formula:
        if not isinstance(entries, list):
            return style.datum(entries)
        return Formula("tuple", tuple(style.some(entries, 6, "entries", listed)))

    for array, letter in list(style.names.tables.items()):
        yield from _written(
            style, formulas.relation("=", Formula("words", label=letter), listed(array.tolist()))
        )
