"""A model as it was written, with its roots and quotients, and the leaf that bounds a box of it."""

from __future__ import annotations

import decimal
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

from polylsq.checker import forms, trees
from polylsq.checker.arithmetic import Extended, Interval
from polylsq.checker.enclosures import Evaluator, Row, combined_bound, read_float
from polylsq.checker.reading import index_in, read_flag, require, require_keys
from polylsq.checker.trees import Tree, Void, cleared


@dataclass(frozen=True)
class Written:
    """As a `Statement`, with trees from `read_tree` for polynomials."""

    terms: Sequence[tuple[Fraction, Tree, int]]
    constant: Tree
    constraints: Sequence[tuple[bool, Mapping[tuple[int, int], Tree]]]
    box: Sequence[Interval]

    @cached_property
    def _numbers(self) -> dict[int, Any]:
        return {}

    def span_of(self, constant: Tree) -> tuple[Fraction, Fraction]:
        if isinstance(constant, trees.Leaf):
            return (sum((value for _, value in constant.terms), Fraction()),) * 2
        with decimal.localcontext(forms.EXACT):
            low, high, _ = Evaluator((), (), self._numbers)(constant).span
        return Fraction(low), Fraction(high)

    @cached_property
    def floor(self) -> Fraction:
        """At most the part of the objective that does not vary."""
        fixed = ((w, *self.span_of(f), e) for w, f, e in self.terms if trees.is_constant(f))
        parts = (w * max(low, -high, Fraction()) ** e for w, low, high, e in fixed)
        return sum(parts, self.span_of(self.constant)[0])

    @cached_property
    def _squared(self) -> dict[int, Tree]:
        """What is squared in each term that varies."""
        terms = enumerate(self.terms)
        return {
            k: trees.raised(f, Fraction(e // 2))
            for k, (_, f, e) in terms
            if not trees.is_constant(f)
        }

    @cached_property
    def _scales(self) -> list[Decimal]:
        """At most the root of each weight."""
        lows = (forms.Span.of(weight, weight).low for weight, _, _ in self.terms)
        return [low if low == 1 else forms.root(low, 2).low for low in lows]

    @cached_property
    def _cleared(self) -> dict[int, tuple[Tree, Tree]]:
        return {k: cleared(tree) for k, tree in self._squared.items()}

    def bound_over(self, box: Sequence[Interval], leaf: Any) -> Extended:
        """On the terms that vary. |n/d| ≥ |n|/max|d|, and a term is at least its range allows."""
        require_keys(leaf, "rule cleared rows linear")
        try:
            with decimal.localcontext(forms.EXACT):
                return self._leaf(box, leaf)
        except Void:
            return math.inf

    def _leaf(self, ends: Sequence[Interval], leaf: Any) -> Extended:
        linear = leaf.get("linear", ())
        box, terms, plain = Evaluator(ends, linear, self._numbers), {}, {}
        for is_equality, matrix in self.constraints:
            for value in (box(entry) for (i, j), entry in matrix.items() if i == j):
                if value.columns is None and (
                    value.narrowed.high < 0 or (is_equality and value.narrowed.least > 0)
                ):
                    raise Void
        for k, tree in self._squared.items():
            scale = self._scales[k]
            if read_flag(leaf.get("cleared", False)):
                tree, below = self._cleared[k]
                require(box(below).columns is None, "an unknown that is called linear is not")
                if not (most := box(below).span.most):
                    raise Void
                scale = forms.DOWN.divide(scale, most)
            terms[k] = box(tree), scale
            plain[k] = (
                (scale * box(tree).narrowed.least) ** 2 if box(tree).columns is None else forms.ZERO
            )
        rows, total = [], Fraction(sum(plain.values()))
        for (kind, number, *inner), entries in leaf.get("rows", ()):
            weights = [read_float(entry) for entry in entries]
            require(len(weights) == 1 + len(linear), "a row has a wrong number of weights")
            if kind == "term" and not inner:
                require(
                    plain.pop(number, None) is not None, "a term is repeated, or does not exist"
                )
                rows.append(Row(*terms[number], weights, True))
                continue
            tree, is_equality = self._condition(kind, number, inner)
            require(
                not any(weights[1:]) and (is_equality or weights[0] <= 0),
                "a multiplier has a wrong sign",
            )
            rows.append(Row(box(tree), forms.ONE, weights, False))
        return max(total, combined_bound(rows, len(linear)) + Fraction(sum(plain.values())))

    def _condition(self, kind: str, number: Any, inner: list[Any]) -> tuple[Tree, bool]:
        """A constraint or, with a place among its powers, a radicand; and whether it is 0."""
        require(kind in ("term", "constraint") and len(inner) < 2, "a row has an unknown name")
        if kind == "term":
            tree, is_equality = self._squared[number], False
        else:
            is_equality, matrix = self.constraints[index_in(number, self.constraints)]
            tree = matrix[0, 0]
        if not inner:
            return tree, is_equality
        powers = list(trees.powers(tree))
        power = powers[index_in(inner[0], powers)]
        require(power.exponent.denominator > 1, "a power that is called a root is not")
        return power.parts[0], False
