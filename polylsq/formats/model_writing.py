"""Writing a problem as a model file that reads back equal."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import chain, groupby
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.natural import NaturalFunction
from polylsq.algebra.numbers import as_expression
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import Source, Table, instantiate
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError
from polylsq.formats.model import parse_model
from polylsq.modeling.constraints import FREE, Constraint, Kind
from polylsq.modeling.grouping import Group, Item, grouped, shared
from polylsq.modeling.layout import constraint_key, term_key
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.rewriting.formulations import NAMED_RULES, as_scripted
from polylsq.rewriting.program import Program
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula, Loop, decimal_text
from polylsq.typeset.notations import TextStyle
from polylsq.typeset.reading import expanded

HEADER = "# polylsq model, version 3"
_PER_LINE = 8
_CONSTANTS = {"pi": "pi", "e": "exp(1)", "phi": "((1 + sqrt(5))/2)"}
_RESERVED = {
    "param",
    "var",
    "minimize",
    "minimise",
    "subject",
    "rewrite",
    "psd",
    "for",
    "in",
    "inf",
    "infinity",
}
_NAME = re.compile(
    r"([A-Za-z_][A-Za-z0-9_]*)(?:\[((?:0|-?[1-9][0-9]*)(?:, (?:0|-?[1-9][0-9]*))*)\])?"
)


def _spelled(name: str) -> str:
    plain = _NAME.fullmatch(name)
    return name if plain and plain[1].lower() not in _RESERVED else json.dumps(name)


class _FileStyle(TextStyle):
    """The text notation, as the grammar spells it."""

    signs: ClassVar[dict[str, str]] = TextStyle.signs | {"=": "==", ">=": ">=", "<=": "<="}

    def __init__(self, variables: Sequence[sp.Expr]) -> None:
        super().__init__(variables, True)
        self.data: dict[str, Table] = {}

    def name(self, name: str) -> str:
        return _spelled(name)

    def atom(self, formula: Formula) -> str:
        if formula.kind == "constant":
            is_free = formula.label == "pi" and self.names.is_taken("pi")
            return (
                "(4*atan(1))" if is_free else _CONSTANTS.get(formula.label) or super().atom(formula)
            )
        if formula.kind == "symbol" and formula.label in self._numbered:
            return _spelled(name_of(formula.label))
        return (
            super().atom(formula).strip('"').replace("#", "_")
            if formula.kind == "symbol"
            else super().atom(formula)
        )

    @cached_property
    def _numbered(self) -> set[sp.Expr]:
        return set(self.variables)

    def binding(self, formula: Formula) -> int:
        return super().binding(formulas.ONE if formula.kind == "over" else formula)

    def around(self, formula: Formula, is_broken: bool) -> list[str]:
        return (
            ["sum(", self.for_all(formula.label) + ")"]
            if formula.kind == "over"
            else super().around(formula, is_broken)
        )

    def for_all(self, loops: Sequence[Loop]) -> str:
        ranges = (
            f"{self.line(loop.indices)} in {'..'.join(map(self.line, loop.items))}"
            for loop in loops
        )
        return " for " + ", ".join(ranges)

    def text_of(self, members: Sequence[Polynomial]) -> str:
        """One function, or the pattern of a family's."""
        first = members[0]
        if len(members) > 1:
            return self.pattern_of([member.source for member in members])
        is_plain = first.exact and not isinstance(first, NaturalFunction)
        if first.source is not None and not (
            is_plain and (first.source.typed is None or first.source.family)
        ):
            is_typed = first.source.typed is not None and first.source.family is None
            return self.line(
                first.source.typed
                if is_typed
                else self.formula(instantiate(first.source.expression, {}))
            )
        return self.line(
            expanded(Polynomial(first.numerators, first.denominator), self.variables, math.inf)
        )

    def pattern_of(self, sources: Sequence[Source], node: sp.Basic | None = None) -> str:
        for base in (sources[0].pattern if node is None else node).atoms(sp.IndexedBase):
            table = sources[0].values.get(base)
            if table is not None and not table.holds_variables:
                self.data[self.names.stem(str(base))] = table
        return self.line(shared(self, sources, node))

    def parameters(self) -> Iterator[str]:
        arrays = {name: Table(name, array.tolist()) for array, name in self.names.tables.items()}
        for name, table in (self.data | arrays).items():
            if isinstance(table.entries, Mapping):
                places = sorted(key if isinstance(key, tuple) else (key,) for key in table.entries)
            else:
                places = [
                    tuple(k + table.first for k in place)
                    for place in np.ndindex(np.shape(table.entries))
                ]
            ranges = ", ".join(f"{min(axis)}..{max(axis)}" for axis in zip(*places))
            values = [self.line(self.datum(as_expression(table.at(place)))) for place in places]
            lines = (", ".join(values[k : k + _PER_LINE]) for k in range(0, len(values), _PER_LINE))
            yield f"param {name}[{ranges}] = " + ",\n    ".join(lines)


def expression_text(expression: sp.Expr) -> str:
    style = _FileStyle(variables_in(expression))
    return style.line(style.formula(expression))


def _number(value: Fraction) -> str:
    decimal = decimal_text(value)
    return str(value) if decimal is None or len(decimal) > len(str(value)) + 2 else decimal


def _runs(items: Sequence[Item], key_of: Callable[[Item], Any]) -> Iterator[Group[Item]]:
    """A family stays one if reading its loops gives its members in the same order."""
    for _, members in groupby(items, lambda item: (key := key_of(item)) and key[0].family):
        run = list(members)
        group, *others = grouped(run, key_of)
        in_order = all(a is b for a, b in zip(run, chain.from_iterable(zip(*group.patterns))))
        if (
            group.loops
            and not others
            and in_order
            and all(loop.relation == "range" for loop in group.loops)
        ):
            yield group
        else:
            yield from (Group((), [[item]]) for item in run)


def _term(style: _FileStyle, members: Sequence[Summand]) -> str:
    first, sources = members[0], [member.residual.source for member in members]
    weight = "" if first.weight == 1 else f"{_number(first.weight)}*"
    if len(members) > 1 and sources[0].weight is not None:
        weight = f"({style.pattern_of(sources, sources[0].weight)})*"
    return f"{weight}({style.text_of([member.residual for member in members])})^{first.exponent}"


def _declarations(problem: Problem, names: Sequence[str]) -> Iterator[str]:
    """One line for each run of variables with the same bounds, with x[1], x[2], … as x[1..n]."""
    for (low, high), run in groupby(zip(names, problem.intervals), key=lambda pair: pair[1]):
        spans: list[tuple[str, list[int], int]] = []
        for name, _ in run:
            match = _NAME.fullmatch(name)
            stem, indices = (
                (match[1], [*map(int, match[2].split(","))]) if match and match[2] else (name, [])
            )
            if (
                indices
                and spans
                and spans[-1][1]
                and (stem, indices) == (spans[-1][0], [*spans[-1][1][:-1], spans[-1][2] + 1])
            ):
                spans[-1] = (stem, spans[-1][1], indices[-1])
            else:
                spans.append((stem, indices, indices[-1] if indices else 0))
        declared = [
            stem
            + (
                f"[{''.join(f'{i}..{i}, ' for i in first[:-1])}{first[-1]}..{last}]"
                if first
                else ""
            )
            for stem, first, last in spans
        ]
        ends = ("-inf" if low is None else _number(low), "inf" if high is None else _number(high))
        yield (
            "var "
            + ", ".join(declared)
            + ("" if (low, high) == FREE else f" in [{', '.join(ends)}]")
        )


def _constraint(style: _FileStyle, members: Sequence[Constraint]) -> str:
    first = members[0]
    if first.kind is Kind.PSD:
        own = [member.matrix.rows for member in members]
        lines = range(first.matrix.size)
        rows = (
            ", ".join(
                style.text_of([m[i][j] for m in own])
                if own[0][i][j].source or own[0][i][j]
                else "0"
                for j in lines
            )
            for i in lines
        )
        return "psd([" + ", ".join(f"[{row}]" for row in rows) + "])"
    text = style.text_of([member.polynomial for member in members])
    is_whole = any(f" {sign} " in re.sub(r'"(\\.|[^"])*"', "", text) for sign in ("==", ">=", "<="))
    return text if is_whole else f"{text} {'==' if first.kind is Kind.ZERO else '>='} 0"


def model_text(model: Problem | Program) -> str:
    """The model file. It is read back before it is returned, so that nothing is silently lost."""
    program = as_scripted(model)
    problem, rules = program.problem, program.derivation.rules
    if unnamed := [rule for rule in rules if rule not in NAMED_RULES]:
        raise ModelError(
            f"a model file cannot hold the rule {unnamed[0]}; export the program's .problem"
        )
    style, terms, constraints = _FileStyle(problem.variables), [], []
    for group in _runs(problem.summands, term_key):
        body = " + ".join(_term(style, members) for members in group.patterns)
        terms.append(f"sum({body}{style.for_all(group.loops)})" if group.loops else body)
    terms += [f"({style.text_of([problem.constant])})"] * bool(problem.constant)
    for run in _runs(problem.conditions, constraint_key):
        constraints += _constraint_lines(style, run)
    names = [_spelled(name_of(variable)) for variable in problem.variables]
    lines = [
        *style.parameters(),
        *_declarations(problem, names),
        "minimize " + " +\n    ".join(terms),
    ]
    lines += ["subject to", *("    " + line for line in constraints)] if constraints else []
    if rules or problem.script is not None:
        lines.append(f"rewrite {program.formulation or ' >> '.join(rules) or 3}")
    text = "\n".join([HEADER, *lines]) + "\n"
    if parse_model(text) != problem:
        raise ModelError("a model file cannot hold one of this problem's constants exactly")
    return text


def _constraint_lines(style: _FileStyle, group: Group[Constraint]) -> list[str]:
    """A line holds one pattern, or a chain such as a <= x[i] <= b. Others are written out, since
    reading them line by line would change their order."""
    if not group.loops:
        return [_constraint(style, group.patterns[0])]
    first, *others = (_constraint(style, members) for members in group.patterns)
    for other in others:
        middle = re.split(" [<>=]= ", other)[0]
        if "psd(" in other or re.split(" [<>=]= ", first)[-1] != middle:
            return [
                _constraint(style, [member]) for turn in zip(*group.patterns) for member in turn
            ]
        first += other.removeprefix(middle)
    return [first + style.for_all(group.loops)]
