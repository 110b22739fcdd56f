"""Reading model files. docs/files.md describes the language."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import sympy as sp

from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import Table
from polylsq.algebra.symbolic import Reader
from polylsq.errors import ModelError, shorten
from polylsq.formats.expressions import Scope, indexed_name, name_text, reciprocal, refusal
from polylsq.formats.members import Member
from polylsq.formats.syntax import parse_text, tokens
from polylsq.formats.typed import PatternScope, base_of, typed_relation
from polylsq.modeling.compiling import compile_objective
from polylsq.modeling.constraints import FREE, PSD, Constraint, Interval, compile_constraint
from polylsq.modeling.objective import Objective, Residual, as_objective
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.modeling.variables import compile_bounds
from polylsq.rewriting.formulations import as_rule, script_of
from polylsq.rewriting.rule import Rule
from polylsq.size_limits import enforce
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula
from polylsq.typeset.reading import formula_of
from polylsq.typeset.styles import Style

_RELATIONS: dict[str, Callable[..., sp.Basic]] = {
    "EQUAL": sp.Eq,
    "AT_MOST": sp.Le,
    "AT_LEAST": sp.Ge,
}


_NUMBERED = re.compile(r"(.*[^0-9])(0|[1-9][0-9]{0,8})")
_VARIABLES = Table("", {}, holds_variables=True)

Factors = tuple[tuple[Any, Any], ...]
"""Each with the operator before it."""


def relations(node: Any, scope: Scope) -> list[object]:
    """What a comparison, a chain of them, or psd(…) says, as `Problem` takes it."""
    if node.data == "psd":
        return [PSD([[scope(entry) for entry in row.children] for row in node.children])]
    sides, signs = [scope(side) for side in node.children[::2]], node.children[1::2]
    if not signs:
        raise ModelError("a constraint needs a comparison; expected ==, <= or >=")
    if strict := [sign for sign in signs if sign.type == "STRICT"]:
        raise refusal(
            strict[0], f"a minimum needs a closed set; write ==, <= or >=, not {strict[0]}"
        )
    return [_RELATIONS[s.type](a, b, evaluate=False) for a, s, b in zip(sides, signs, sides[1:])]


class _Model:
    """Collects a model statement by statement. Each method is named for its rule of the grammar."""

    def __init__(self) -> None:
        self.symbols: dict[str, sp.Symbol] = {}
        self.stems: set[str] = set()
        self.scope, self.reader = Scope(self._lookup), Reader()
        self.data: dict[str, sp.Expr] = {}
        """The entries of indexed parameters, and x[1] for a variable x1."""
        self.parameters: dict[str, Formula] = {}
        self.tables: dict[sp.Expr, Table] = {}
        self.summands: list[Summand] = []
        self.constants: list[sp.Expr] = []
        self.typed: list[Formula | None] = []
        self.conditions: list[Constraint] = []
        self.intervals: dict[int, Interval] = {}
        self.script: Rule | None = None
        self.section = "declarations"
        self._varying: dict[int, bool] = {}

    def _outermost(self) -> Member:
        return Member(
            self.scope, PatternScope(self._lookup, self.scope.numbers), self.parameters, self.tables
        )

    def _lookup(self, name: str) -> sp.Expr:
        if name in self.symbols:
            return self.symbols[name]
        if name in self.data:
            return self.data[name]
        if name in ("pi", "π"):
            return sp.pi
        known = [*self.scope.numbers, *list(self.symbols)[:1000]]
        close = [other for other in known if other.lower() == name.lower()]
        close = close or difflib.get_close_matches(name[:100], known, 1)
        hint = f"did you mean {close[0]}?" if close else f"write: var {shorten(name)}"
        raise ModelError(f"{shorten(name)} is not declared; {hint}")

    def param(self, declared: Any, _: Any, *values: Any) -> None:
        token, *ranges = declared.children
        name, numbers, places = (
            name_text(token),
            [self.scope(v) for v in values],
            self._places(ranges, 0),
        )
        for number in numbers:
            if not number.is_number:
                raise ModelError(f"the parameter {name} must be a number, not {shorten(number)}")
        if name in self.stems or name in self.scope.numbers or base_of(name) in self.tables:
            raise ModelError(f"{name} is declared twice")
        if len(places) != len(numbers):
            raise ModelError(
                f"the parameter {name} has {len(places):,} entries, but {len(numbers):,} values"
            )
        if ranges:
            for indices, number in zip(places, numbers):
                self._enter(name, indices, number)
        else:
            self.parameters[name] = self._outermost().typed(values[0]) or formula_of(numbers[0])
            self.scope = replace(self.scope, numbers={**self.scope.numbers, name: numbers[0]})

    def _places(self, ranges: Sequence[Any], taken: int) -> list[tuple[int, ...]]:
        spans = [self.scope.span(ends) for ends in ranges]
        count = math.prod(length for _, length in spans)
        enforce("variables", taken + count, "the number of variables")
        return list(
            product(*(range(first, first + length * bool(count)) for first, length in spans))
        )

    def _enter(self, stem: str, indices: tuple[int, ...], entry: sp.Expr) -> None:
        """Make it the value of stem[indices], unless that is a variable of its own."""
        name, key = indexed_name(stem, indices), indices[0] if len(indices) == 1 else indices
        table = self.tables.setdefault(
            base_of(stem), Table(stem, {}, holds_variables=not entry.is_number)
        )
        if table.holds_variables == bool(entry.is_number):
            raise ModelError(f"{shorten(stem)} is declared twice")
        table.entries[key] = self.data[name] = self.symbols.get(name, entry)

    def var(self, *children: Any) -> None:
        *declarations, low, high = children
        symbols = [
            symbol for declared in declarations for symbol in self._declare(*declared.children)
        ]
        if low is not None:
            ends = self._end(low), self._end(high)
            intervals, irrational = compile_bounds(dict.fromkeys(symbols, ends), self.reader)
            self.intervals |= intervals
            self.conditions += irrational

    def _declare(self, token: Any, *ranges: Any) -> Iterator[sp.Symbol]:
        stem = name_text(token)
        self.stems.add(stem)
        for indices in self._places(ranges, len(self.symbols)):
            name = indexed_name(stem, indices)
            if name in self.symbols or stem in self.scope.numbers:
                raise ModelError(f"{shorten(name)} is declared twice")
            symbol = self.symbols[name] = sp.Symbol(name)
            self.reader.number(symbol)
            if indices:
                self._enter(stem, indices, symbol)
            elif (numbered := _NUMBERED.fullmatch(name)) and self.tables.get(
                base_of(numbered[1]), _VARIABLES
            ).holds_variables:
                self._enter(numbered[1], (int(numbered[2]),), symbol)
            yield symbol

    def _end(self, node: Any) -> object:
        """A bound, where inf is the open end."""
        *sign, last = tokens(node)
        if last.lower() in ("inf", "infinity") and last not in self.stems and len(sign) <= 1:
            return -math.inf if sign and sign[0].type == "MINUS" else math.inf
        return self.scope(node)

    def minimize(self, objective: Any) -> None:
        if self.summands or self.constants:
            raise ModelError("a model has one minimize line; join the objectives with +")
        self.section = "objective"
        self._extend(objective)

    def _extend(self, node: Any) -> None:
        member = self._outermost()
        self._add(node, member, sp.S.One, ())
        self.typed.append(member.typed(node))

    def _add(
        self, node: Any, member: Member, weight: sp.Expr, factors: Factors, depth: int = 0
    ) -> None:
        """Follow sums and weights in the text itself, so that each residual stays as it was
        typed. `factors` are the parts of the text that make up the weight."""
        try:
            enforce("nesting", depth // 4, "the depth of an expression")
            parts = self._parts(node, member)
            if parts is None:
                self._add_term(node, member, weight, factors)
            for part, inner, more in parts or ():
                deeper = depth + 1 + 3 * (node.data == "signed")
                self._add(
                    part, inner, weight * _weight(more, member.scope), (*factors, *more), deeper
                )
        except ModelError as error:
            raise refusal(node, error) from None

    def _parts(self, node: Any, member: Member) -> Iterable[tuple[Any, Member, Factors]] | None:
        children = node.children
        if node.data in ("sum", "signed", "bracket"):
            signed = children if node.data == "signed" else [None, *children]
            return (
                (part, member, ((None, None),) if sign and sign.type == "MINUS" else ())
                for sign, part in zip(signed[::2], signed[1::2])
            )
        if (
            node.data == "call"
            and children[0].lower() == "sum"
            and len(children) == 3
            and children[2]
        ):
            return ((children[1], inner, ()) for inner in member.each(children[2].children))
        if node.data != "product":
            return None
        pairs = list(zip([None, *children[1::2]], children[::2]))
        varying = [k for k, (_, factor) in enumerate(pairs) if self._varies(factor)] or [
            len(pairs) - 1
        ]
        operator, part = pairs.pop(varying[0])
        if len(varying) > 1 or (operator and operator.type == "OVER"):
            return None
        return [(part, member, tuple(pairs))]

    def _varies(self, node: Any) -> bool:
        if id(node) not in self._varying:
            names = (name_text(token) for token in tokens(node) if token.type in ("NAME", "QUOTED"))
            self._varying[id(node)] = any(name in self.stems for name in names) or any(
                self.tables[base].holds_variables
                for part in node.find_data("name")
                if len(part.children) > 1
                and (base := base_of(name_text(part.children[0]))) in self.tables
            )
        return self._varying[id(node)]

    def _add_term(self, node: Any, member: Member, weight: sp.Expr, factors: Factors) -> None:
        scope = member.scope
        if node.data == "power" and self._is_residual(node, scope, weight):
            base, exponent = (scope(child) for child in node.children)
            if not exponent.is_Integer or exponent <= 0 or exponent % 2:
                shown = f"({shorten(base)})"
                raise ModelError(
                    f"{shown}^{shorten(exponent)}: the exponent must be a positive even integer; "
                    f"write {shown}^2, or move the power inside the square"
                )
            inside = (
                node.children[0].children[0]
                if node.children[0].data == "bracket"
                else node.children[0]
            )
            source = member.source(
                base, id(node), lambda: member.pattern(inside), member.typed(inside)
            )
            (power,) = (Residual(base) ** exponent * weight).powers()
            shared = member.once(("weight", id(node)), lambda: _weight(factors, member.pattern))
            if source.family is not None and shared is not None and not shared.is_number:
                source = replace(source, weight=shared)
            term = Objective((replace(power, origin=source),))
        else:
            term = as_objective(scope(node)) * weight
        summands, constant = compile_objective(term, self.reader, first=len(self.summands) + 1)
        self.summands += summands
        self.constants += [constant.source.expression] * bool(constant)

    def _is_residual(self, power: Any, scope: Scope, weight: sp.Expr) -> bool:
        """(3)^2 is a constant residual, as `export` writes one; 3^2 and −(3)^2 are just numbers."""
        base, exponent = power.children
        if self._varies(base):
            return True
        value = scope(exponent)
        return base.data == "bracket" and bool(
            weight.is_nonnegative and value.is_even and value > 0
        )

    def subject_to(self, constraint: Any = None) -> None:
        self.section = "constraints"
        if constraint is not None:
            self.constraint(*constraint.children)

    def constraint(self, relation: Any, loops: Any) -> None:
        bare = relation.data == "comparison" and len(relation.children) == 1 and loops is None
        if (
            self.section == "objective"
            and bare
            and next(tokens(relation)).type in ("PLUS", "MINUS")
        ):
            self._extend(relation.children[0])
            return
        if self.section != "constraints":
            raise ModelError(
                "expected param, var, minimize or rewrite; constraints follow 'subject to'"
            )
        for member in self._outermost().each(loops.children if loops else []):
            for place, thing in enumerate(relations(relation, member.scope)):
                for constraint in compile_constraint(thing, self.reader):
                    self.conditions.append(_as_written(constraint, relation, place, member))

    def rewrite(self, *words: Any) -> None:
        if self.script is not None:
            raise ModelError("a model has one rewrite line; join the rules with >>")
        if words[0].type == "NUMBER":
            self.script = as_rule(
                int(words[0]) if words[0].isdigit() and len(words[0]) < 9 else str(words[0])
            )
        else:
            self.script = script_of(word.lower() for word in words)

    def problem(self) -> Problem:
        if not self.summands:
            raise ModelError(
                "the model is empty; write at least one term, as in: minimize (x - 1)^2"
            )
        constant: Polynomial = self.reader(sp.Add(*self.constants))
        intervals = [self.intervals.get(k, FREE) for k in range(len(self.symbols))]
        variables = list(self.symbols.values())
        problem = Problem._assemble(
            variables, self.summands, constant, self.conditions, intervals, self.script
        )
        parts = [
            p
            for typed in self.typed
            if typed
            for p in (typed.parts if typed.kind == "sum" else [typed])
        ]
        return (
            problem._replace(_typed=partial(_always, formulas.total(parts)))
            if all(self.typed)
            else problem
        )


def _always(formula: Formula, _: Style) -> Formula:
    return formula


def _weight(factors: Factors, scope: Scope) -> sp.Expr:
    """A factor without a node is a minus sign."""
    values = (
        (operator, sp.S.NegativeOne if node is None else scope(node)) for operator, node in factors
    )
    return sp.Mul(*(reciprocal(value) if o and o.type == "OVER" else value for o, value in values))


def _as_written(constraint: Constraint, relation: Any, place: int, member: Member) -> Constraint:
    """With the text of the comparison at this place in a chain, or of each entry of a matrix."""
    entries = []
    for i, j, function in constraint.matrix.entries:
        if relation.data == "psd":
            node = relation.children[i].children[j]
            typed, pattern = member.typed(node), partial(member.pattern, node)
        else:
            left, sign, right = relation.children[2 * place : 2 * place + 3]
            sides = member.typed(left), member.typed(right)
            typed = sides[0] and sides[1] and typed_relation(sign, sides[0], sides[1])
            pattern = partial(lambda scope: relations(relation, scope)[place], member.pattern)
        if function.source is not None and function.source.whole is None:
            function = function.shown_as(
                member.source(function.source.pattern, (place, i, j), pattern, typed)
            )
        entries.append((i, j, function))
    return replace(constraint, matrix=PolynomialMatrix(constraint.matrix.size, tuple(entries)))


def parse_model(text: str) -> Problem:
    model = _Model()
    for statement in parse_text(text, "model").children:
        assert not isinstance(statement, str)
        try:
            getattr(model, statement.data)(*statement.children)
        except ModelError as error:
            raise refusal(statement, error) from None
    return model.problem()
