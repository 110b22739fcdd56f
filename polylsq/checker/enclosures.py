"""Exact enclosures of trees over one box, and the bound that combines them.

If uᵀr ≥ m − ε‖γ‖ and ‖Qᵀr‖ ≥ σ‖γ‖ − p for every γ, then ‖[u Q]ᵀr‖² ≥ (σm − εp)²/(σ² + ε²). That
σ > 0 also shows that R is invertible, so that β₀ + Rγ takes every value.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from polylsq.checker.arithmetic import Extended, Interval
from polylsq.checker.forms import ONE, ZERO, Form, Span, line_for, root
from polylsq.checker.reading import index_in, require
from polylsq.checker.trees import Leaf, Tree, Void


class Value(NamedTuple):
    span: Span
    form: Form | None
    columns: Sequence[Form | None] | None = None
    """The coefficients of γ, if it holds a linear unknown. Then the rest is about γ = 0."""

    @property
    def narrowed(self) -> Span:
        return self.form.narrowing(self.span) if self.form else self.span


def read_float(value: Any) -> Decimal:
    require(type(value) is float and math.isfinite(value), f"{value!r:.30} is not a finite double")
    return Decimal(value)


def _number(span: Span) -> Value:
    return Value(span, Form.of(span))


class Evaluator:
    """Evaluates trees over one box, with each linear unknown at β₀ + Rγ for any γ."""

    def __init__(self, box: Sequence[Interval], linear: Any, numbers: dict[int, Any]) -> None:
        self.inputs, self.numbers = {}, numbers
        self.known: dict[int, Value] = {}
        for k, ends in enumerate(box):
            whole = Form.of(span := Span.of(*ends))
            self.inputs[k] = Value(span, whole and Form(whole.centre, {k: whole.error}, ZERO))
        require(
            len({index_in(k, box) for k, _, _ in linear}) == len(linear), "an unknown is repeated"
        )
        for k, origin, axes in linear:
            require(len(axes) == len(linear), "a linear unknown has a wrong number of axes")
            at = _number(Span(read_float(origin), read_float(origin)))
            self.inputs[k] = at._replace(columns=[Form(read_float(a), {}, ZERO) for a in axes])

    def __call__(self, tree: Tree) -> Value:
        if id(tree) not in self.known:
            self.known[id(tree)] = self._value(tree)
        return self.known[id(tree)]

    def _value(self, tree: Tree) -> Value:
        if isinstance(tree, Leaf):
            if id(tree) not in self.numbers:
                self.numbers[id(tree)] = [
                    (m, None if m and c == 1 else _number(Span.of(c, c))) for m, c in tree.terms
                ]
            parts = [
                c if not m else self.inputs[m[0]] if c is None else _product(c, self.inputs[m[0]])
                for m, c in self.numbers[id(tree)]
            ]
            return _joined("+", parts or [_number(Span(ZERO, ZERO))])
        parts = [self(part) for part in tree.parts]
        if tree.operation in ("+", "*"):
            return _joined(tree.operation, parts)
        require(parts[0].columns is None, "an unknown that is called linear is not")
        return _function(parts[0], {"^": tree.exponent, "abs": None}[tree.operation])


def _joined(operation: str, parts: list[Value]) -> Value:
    value = parts[0]
    for part in parts[1:]:
        value = _sum(value, part) if operation == "+" else _product(value, part)
    return value


def _sum(a: Value, b: Value) -> Value:
    columns = a.columns or b.columns
    if a.columns and b.columns:
        columns = [p and q and p.plus(q) for p, q in zip(a.columns, b.columns)]
    return Value(a.span.plus(b.span), a.form and b.form and a.form.plus(b.form), columns)


def _product(a: Value, b: Value) -> Value:
    require(not (a.columns and b.columns), "an unknown that is called linear is not")
    a, b = (b, a) if b.columns else (a, b)
    columns = a.columns and [column and b.form and column.times(b.form) for column in a.columns]
    return Value(a.span.times(b.span), a.form and b.form and a.form.times(b.form), columns)


def _function(inside: Value, exponent: Fraction | None) -> Value:
    span = inside.narrowed
    if exponent is not None:
        is_root = exponent.denominator > 1
        if (is_root and span.high < 0) or (
            exponent < 0 and (span.high if is_root else span.most) == 0
        ):
            raise Void
    image = Span(span.least, span.most) if exponent is None else span.raised(exponent)
    form = Form.of(image)
    if inside.form and (line := line_for(span, exponent)) and (rest := Form.of(line[1])):
        sloped = inside.form.scaled(line[0]).plus(rest)
        form = sloped if form is None or sloped.error <= form.error else form
    return Value(image, form)


class Row(NamedTuple):
    """A row that the bound combines, times `scale`, with its entries in u and in Q."""

    value: Value
    scale: Decimal
    weights: list[Decimal]
    is_term: bool


def combined_bound(rows: Sequence[Row], count: int) -> Extended:
    """A lower bound on the sum of the squares of the terms among the rows, with `count` linear
    unknowns: (σm − εp)²/(σ² + ε²), over the largest eigenvalue of [u Q]ᵀ[u Q]."""
    lines = range(count + 1)
    sums = [[Form(ZERO, {}, ZERO) for _ in lines] for _ in lines]
    for (span, form, columns), scale, weights, _ in rows:
        flat = Form.of(span)
        form = form if form and (flat is None or form.error <= flat.error) else flat
        for i, part in enumerate([form, *(columns or ())]):
            require(part, "a row that is used is not bounded")
            assert part is not None
            sums[i] = [total.plus(part.scaled(scale * w)) for total, w in zip(sums[i], weights)]
    own = [row.weights for row in rows if row.is_term]
    stretch = max(sum(abs(sum((w[i] * w[j] for w in own), ZERO)) for j in lines) for i in lines)
    off = [[abs(f.centre - (i == j)) + f.radius for j, f in enumerate(sums[i])] for i in lines]
    square = [line[1:] for line in off[1:]]
    across, down = (
        max((sum(line, ZERO) for line in m), default=ZERO) for m in (square, zip(*square))
    )
    sigma = ONE - root(across * down, 2).high
    epsilon, offset = _norm([line[0] for line in off[1:]]), _norm(off[0][1:])
    excess = sigma * (sums[0][0].centre - sums[0][0].radius) - epsilon * offset
    if sigma <= 0 or excess <= 0:
        return Fraction()
    return (
        Fraction(excess**2) / Fraction((sigma**2 + epsilon**2) * stretch) if stretch else math.inf
    )


def _norm(entries: Sequence[Decimal]) -> Decimal:
    return root(sum((entry**2 for entry in entries), ZERO), 2).high
