"""Writing a problem as a model file that reads back equal."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby

import sympy as sp

from polylsq.algebra.natural import NaturalFunction
from polylsq.algebra.polynomial import Polynomial, graded
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError
from polylsq.formats.model import parse_model
from polylsq.modeling.constraints import FREE, Constraint, Kind
from polylsq.modeling.problem import Problem
from polylsq.rewriting.formulations import NAMED_RULES, as_scripted
from polylsq.rewriting.program import Program
from polylsq.typeset.printers import TextPrinter, decimal_text

HEADER = "# polylsq model, version 1"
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


class _Printer(TextPrinter):
    def _print_Symbol(self, symbol: sp.Expr) -> str:
        return _spelled(name_of(symbol))

    _print_Indexed = _print_Dummy = _print_Symbol

    def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
        return "1j"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def _number(value: Fraction) -> str:
    decimal = decimal_text(value)
    return str(value) if decimal is None or len(decimal) > len(str(value)) + 2 else decimal


def _polynomial(polynomial: Polynomial, names: Sequence[str]) -> str:
    if isinstance(polynomial, NaturalFunction) or (not polynomial.exact and polynomial.source):
        return str(_Printer().doprint(polynomial.source.expression))
    terms = []
    for monomial in sorted(polynomial.numerators, key=graded, reverse=True):
        value = polynomial.coefficient(monomial)
        powers = [(names[variable], len(list(run))) for variable, run in groupby(monomial)]
        factors = [name if power == 1 else f"{name}^{power}" for name, power in powers]
        if abs(value) != 1 or not factors:
            factors.insert(0, _number(abs(value)))
        terms.append(("- " if value < 0 else "+ ") + "*".join(factors))
    return " ".join(terms).removeprefix("+ ") or "0"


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


def _constraint(constraint: Constraint, names: Sequence[str]) -> str:
    if constraint.kind is not Kind.PSD:
        sign = "==" if constraint.kind is Kind.ZERO else ">="
        return f"{_polynomial(constraint.polynomial, names)} {sign} 0"
    rows = (", ".join(_polynomial(p, names) for p in row) for row in constraint.matrix.rows)
    return "psd([" + ", ".join(f"[{row}]" for row in rows) + "])"


def model_text(model: Problem | Program) -> str:
    """The model file. It is read back before it is returned, so that nothing is silently lost."""
    program = as_scripted(model)
    problem, rules = program.problem, program.derivation.rules
    if unnamed := [rule for rule in rules if rule not in NAMED_RULES]:
        raise ModelError(
            f"a model file cannot hold the rule {unnamed[0]}; export the program's .problem"
        )
    names = [_spelled(name_of(variable)) for variable in problem.variables]
    terms = [
        ("" if s.weight == 1 else f"{_number(s.weight)}*")
        + f"({_polynomial(s.residual, names)})^{s.exponent}"
        for s in problem.summands
    ] + [f"({_polynomial(problem.constant, names)})"] * bool(problem.constant)
    lines = [HEADER, *_declarations(problem, names), "minimize " + " +\n    ".join(terms)]
    if problem.conditions:
        lines += ["subject to", *("    " + _constraint(c, names) for c in problem.conditions)]
    if rules or problem.script is not None:
        lines.append(f"rewrite {program.formulation or ' >> '.join(rules)}")
    text = "\n".join(lines) + "\n"
    if parse_model(text) != problem:
        raise ModelError("a model file cannot hold one of this problem's constants exactly")
    return text
