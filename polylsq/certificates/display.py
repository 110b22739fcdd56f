"""A certificate as the identity that it proves, if it is one; otherwise in a few words."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import sympy as sp

from polylsq.algebra.polynomial import Polynomial
from polylsq.checker.reading import read_number
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula
from polylsq.typeset.matrices import by_entries, symmetric_grid
from polylsq.typeset.reading import expanded
from polylsq.typeset.styles import Style

_MOST_TERMS, _LARGEST_GRAM = 12, 8
_NOUNS = {
    "split": "splits of a box",
    "range": "ranges",
    "identity": "identities",
    "quadratic": "convex quadratics",
    "enclosure": "enclosures",
    "lift": "liftings",
    "mirror": "mirrors",
    "flow": "symmetries",
}


def certificate_text(data: dict[str, Any], kind: type[Style], full: bool) -> str:
    style = kind([sp.Symbol(name) for name in data["variables"]], full)
    return style.table(_Writer(data, style).rows() + style.last_rows())


def _named(text: str) -> Formula:
    return Formula("words", label=text)


class _Writer:
    def __init__(self, data: dict[str, Any], style: Style) -> None:
        self.data, self.style, self.digits = data, style, math.inf if style.full else 9
        self.objective = _named(style.fresh("fF"))
        self.centre = {k: read_number(value) for k, value in data["tree"][0].get("centre", ())}
        stem = style.fresh("uvzU")
        self.offsets = [
            _named(style.subscripted(stem, [k + 1]))
            if k in self.centre
            else formulas.symbol(variable)
            for k, variable in enumerate(style.variables)
        ]

    def number(self, text: str) -> Formula:
        return formulas.number(read_number(text), self.digits)

    def equation(self, left: Formula, right: Formula, sign: str = "=") -> list[str]:
        return self.style.lines(self.style.chunks(formulas.relation(sign, left, right)))

    def rows(self) -> list[tuple[str, str]]:
        style, (leaf, *others) = self.style, self.data["tree"]
        refutes = self.data["bound"] == "infinity"
        claim = (
            [style.words("no point is feasible")]
            if refutes
            else self.equation(self.objective, self.number(self.data["bound"]), ">=")
        )
        if others or leaf["rule"] != "identity":
            counts = Counter(node["rule"] for node in self.data["tree"])
            parts = {
                "claim": claim,
                "proof": [
                    style.words(f"{_NOUNS.get(rule, 'other')}: {n:,}") for rule, n in counts.items()
                ],
            }
        else:
            parts = {
                "claim": claim,
                "because": self.identity(leaf),
                "where": list(self.legend(leaf)),
            }
        return [
            ("" if k else keyword, line)
            for keyword, lines in parts.items()
            for k, line in enumerate(lines)
        ]

    def factor(self, number: int, term: Any) -> Formula:
        return _named(
            self.style.subscripted(self.style.name("λ" if "multiplier" in term else "σ"), [number])
        )

    def identity(self, leaf: Any) -> list[str]:
        def shown(pair: tuple[int, Any]) -> Formula:
            return formulas.times(
                self.factor(*pair), *([] if "rows" in pair[1] else [self.fact(pair[1])])
            )

        terms = self.style.some(list(enumerate(leaf["terms"])), _MOST_TERMS, "terms", shown)
        left = formulas.number(0)
        if leaf["objective"] is not False:
            left = formulas.total(
                [self.objective, formulas.negative(self.number(self.data["bound"]))]
            )
        return self.equation(left, formulas.total([*terms, _named(self.style.name("ρ"))]))

    def fact(self, term: Any) -> Formula:
        style, fact = (
            self.style,
            term.get("fact", {"kind": "constraint", "number": term.get("equality")}),
        )
        if fact["kind"] == "constraint":
            return _named(style.subscripted(style.fresh("ghG"), [fact["number"] + 1]))
        if fact["kind"] == "box":
            x = formulas.symbol(style.variables[fact["variable"]])
            sides = [(x, self.number(fact["low"]))] if "low" in fact else []
            sides += [(self.number(fact["high"]), x)] if "high" in fact else []
            return formulas.times(
                formulas.ONE, *(formulas.total([a, formulas.negative(b)]) for a, b in sides)
            )
        if fact["kind"] == "level":
            part = style.subscripted(self.objective.label, [style.words("some terms")])
            return formulas.total([self.number(fact["value"]), formulas.negative(_named(part))])
        if fact["kind"] == "limit":
            residual = _named(style.subscripted(style.fresh("rR"), [fact["term"] + 1]))
            return formulas.total(
                [
                    formulas.ONE,
                    formulas.negative(Formula("quotient", (residual, self.number(fact["value"])))),
                ]
            )
        return formulas.ONE

    def polynomial(self, terms: Any) -> Formula:
        polynomial = Polynomial.of({tuple(sorted(m)): read_number(value) for value, m in terms})
        return _with_symbols(
            expanded(polynomial, range(len(self.offsets)), self.digits), self.offsets
        )

    def legend(self, leaf: Any) -> Iterator[str]:
        style = self.style
        for shown in style.some(
            list(enumerate(leaf["terms"])),
            _MOST_TERMS,
            "terms",
            lambda p: list(self.definition(*p)),
        ):
            yield from [style.line(shown)] if isinstance(shown, Formula) else shown
        for k, value in self.centre.items():
            shifted = [formulas.symbol(style.variables[k]), formulas.number(-value, self.digits)]
            yield from self.equation(self.offsets[k], formulas.total(shifted))
        sign = "is positive" if leaf["objective"] is False else "is not negative"
        yield style.name("ρ") + style.words(f" is what is left, and {sign} within the bounds")
        yield (
            self.objective.label
            + style.words(" is the objective, and ")
            + style.fresh("ghG")
            + style.words(" the constraints")
        )

    def definition(self, number: int, term: Any) -> Iterator[str]:
        style, name = self.style, self.factor(number, term)
        if "multiplier" in term:
            yield from self.equation(name, self.polynomial(term["multiplier"]))
            return
        b, gram, size = style.fresh("bB"), term["gram"], len(term["gram"])
        entries = [
            (i, j, partial(self.number, gram[i][j])) for i in range(size) for j in range(i, size)
        ]
        grid = size <= _LARGEST_GRAM and symmetric_grid(
            style, size, {(i, j): style.line(f()) for i, j, f in entries}
        )
        middle = style.fresh("MNG")
        form = f"{b}{style.signs['transposed']} {middle} {b}"
        if "rows" in term:
            form += style.words(
                ", entry by entry times rows "
                + " ".join(str(int(k) + 1) for k in term["rows"])
                + " of "
            ) + style.line(self.fact(term))
        yield f"{name.label} = {form}"
        yield from self.equation(
            _named(style.signs["indent"] + b),
            Formula("tuple", tuple(map(self.polynomial, term["basis"]))),
        )
        if grid and "\n" not in grid:
            yield f"{style.signs['indent']}{middle} = {grid} {style.signs['psd']}"
        else:
            yield from (
                [f"{style.signs['indent']}{middle} =", f"{grid} {style.signs['psd']}"]
                if grid
                else by_entries(style, size, entries)
            )


def _with_symbols(formula: Formula, symbols: list[Formula]) -> Formula:
    if formula.kind == "symbol":
        return symbols[int(formula.label)]
    return formula._replace(parts=tuple(_with_symbols(part, symbols) for part in formula.parts))
