"""Reading model files. docs/model-files.md describes the language."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import sympy as sp

from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import Reader
from polylsq.errors import ModelError, shorten
from polylsq.formats.expressions import Scope, indexed_name, name_text, reciprocal, refusal
from polylsq.formats.syntax import parse_text, tokens
from polylsq.modeling.angles import check_turns
from polylsq.modeling.constraints import FREE, PSD, Constraint, Interval, compile_constraint
from polylsq.modeling.objective import Objective, Residual, as_objective
from polylsq.modeling.problem import Problem, compile_objective
from polylsq.modeling.terms import Summand
from polylsq.modeling.variables import compile_bounds
from polylsq.rewriting.formulations import as_rule, script_of
from polylsq.rewriting.rule import Rule
from polylsq.size_limits import enforce

_RELATIONS: dict[str, Callable[..., sp.Basic]] = {
    "EQUAL": sp.Eq,
    "AT_MOST": sp.Le,
    "AT_LEAST": sp.Ge,
}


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
        self.summands: list[Summand] = []
        self.constants: list[sp.Expr] = []
        self.conditions: list[Constraint] = []
        self.intervals: dict[int, Interval] = {}
        self.script: Rule | None = None
        self.section = "declarations"
        self._varying: dict[int, bool] = {}

    def _lookup(self, name: str) -> sp.Expr:
        if name in self.symbols:
            return self.symbols[name]
        if name in ("pi", "π"):
            return sp.pi
        known = [*self.scope.numbers, *list(self.symbols)[:1000]]
        close = [other for other in known if other.lower() == name.lower()]
        close = close or difflib.get_close_matches(name[:100], known, 1)
        hint = f"did you mean {close[0]}?" if close else f"write: var {shorten(name)}"
        raise ModelError(f"{shorten(name)} is not declared; {hint}")

    def param(self, name: Any, _: Any, value: Any) -> None:
        number = self.scope(value)
        if not number.is_number:
            raise ModelError(f"the parameter {name} must be a number, not {shorten(number)}")
        if name in self.stems or name in self.scope.numbers:
            raise ModelError(f"{name} is declared twice")
        self.scope = replace(self.scope, numbers={**self.scope.numbers, str(name): number})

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
        stem, spans = name_text(token), [self.scope.span(ends) for ends in ranges]
        count = math.prod(length for _, length in spans)
        enforce("variables", len(self.symbols) + count, "the number of variables")
        self.stems.add(stem)
        for indices in product(
            *(range(first, first + length * bool(count)) for first, length in spans)
        ):
            name = indexed_name(stem, indices)
            if name in self.symbols or stem in self.scope.numbers:
                raise ModelError(f"{shorten(name)} is declared twice")
            self.symbols[name] = sp.Symbol(name)
            self.reader.number(self.symbols[name])
            yield self.symbols[name]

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
        self._add(objective, self.scope, sp.S.One)

    def _add(self, node: Any, scope: Scope, weight: sp.Expr, depth: int = 0) -> None:
        """Follow sums and weights in the text itself, so that each residual stays as it was
        typed."""
        try:
            enforce("nesting", depth // 4, "the depth of an expression")
            parts = self._parts(node, scope)
            if parts is None:
                self._add_term(node, scope, weight)
            for part, inner, factor in parts or ():
                self._add(part, inner, weight * factor, depth + 1 + 3 * (node.data == "signed"))
        except ModelError as error:
            raise refusal(node, error) from None

    def _parts(self, node: Any, scope: Scope) -> Iterator[tuple[Any, Scope, sp.Expr]] | None:
        children = node.children
        if node.data in ("sum", "signed", "bracket"):
            signed = children if node.data == "signed" else [None, *children]
            return (
                (part, scope, -1 if sign and sign.type == "MINUS" else 1)
                for sign, part in zip(signed[::2], signed[1::2])
            )
        if node.data == "call" and children[0].lower() == "sum" and children[2] is not None:
            return ((children[1], inner, 1) for inner in scope.each(children[2].children))
        if node.data != "product":
            return None
        pairs = list(zip([None, *children[1::2]], children[::2]))
        varying = [k for k, (_, factor) in enumerate(pairs) if self._varies(factor)] or [
            len(pairs) - 1
        ]
        operator, part = pairs.pop(varying[0])
        if len(varying) > 1 or (operator and operator.type == "OVER"):
            return None
        factors = (reciprocal(scope(f)) if o and o.type == "OVER" else scope(f) for o, f in pairs)
        return iter([(part, scope, sp.Mul(*factors))])

    def _varies(self, node: Any) -> bool:
        if id(node) not in self._varying:
            self._varying[id(node)] = any(name_text(token) in self.stems for token in tokens(node))
        return self._varying[id(node)]

    def _add_term(self, node: Any, scope: Scope, weight: sp.Expr) -> None:
        term: Objective | None = None
        if node.data == "power" and self._is_residual(node, scope, weight):
            base, exponent = (scope(child) for child in node.children)
            if not exponent.is_Integer or exponent <= 0 or exponent % 2:
                shown = f"({shorten(base)})"
                raise ModelError(
                    f"{shown}^{shorten(exponent)}: the exponent must be a positive even integer; "
                    f"write {shown}^2, or move the power inside the square"
                )
            term = Residual(base) ** exponent
        term = (term or as_objective(scope(node))) * weight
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
            self._add(relation.children[0], self.scope, sp.S.One)
            return
        if self.section != "constraints":
            raise ModelError(
                "expected param, var, minimize or rewrite; constraints follow 'subject to'"
            )
        for scope in self.scope.each(loops.children if loops else []):
            for thing in relations(relation, scope):
                self.conditions += compile_constraint(thing, self.reader)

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
        check_turns(variables, self.summands, self.conditions)
        return Problem._assemble(
            variables, self.summands, constant, self.conditions, intervals, self.script
        )


def parse_model(text: str) -> Problem:
    model = _Model()
    for statement in parse_text(text, "model").children:
        assert not isinstance(statement, str)
        try:
            getattr(model, statement.data)(*statement.children)
        except ModelError as error:
            raise refusal(statement, error) from None
    return model.problem()
