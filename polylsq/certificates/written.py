"""Checking a certificate about a model as it was written, with its roots and quotients."""

from __future__ import annotations

import decimal
import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

from polylsq.algebra import trees
from polylsq.algebra.clearing import cleared
from polylsq.algebra.trees import Tree
from polylsq.certificates import forms
from polylsq.certificates.arithmetic import Extended, Interval
from polylsq.certificates.checker import halves, index_in, require
from polylsq.certificates.enclosures import Box, Row, Void, combined_bound, read_float
from polylsq.certificates.lifted import lifted_statement
from polylsq.deadline import checkpoint


@dataclass(frozen=True)
class Written:
    """As a `Statement`, with trees for polynomials. None of them holds an angle."""

    terms: Sequence[tuple[Fraction, Tree, int]]
    constant: Tree
    constraints: Sequence[tuple[bool, Mapping[tuple[int, int], Tree]]]
    box: Sequence[Interval]

    def fingerprint(self) -> str:
        terms = [(weight, trees.signature(tree), e) for weight, tree, e in self.terms]
        matrices = [
            (zero, [(k, trees.signature(m[k])) for k in sorted(m)]) for zero, m in self.constraints
        ]
        return hashlib.sha256(
            repr((terms, trees.signature(self.constant), matrices, list(self.box))).encode()
        ).hexdigest()

    def least_leaf(self, certificate: Any, claim: Extended) -> Extended:
        if any(low > high for low, high in self.box):
            return math.inf
        first, *rest = certificate["tree"]
        with decimal.localcontext(forms.EXACT):
            constant = self._least(self.constant)
            if first["rule"] != "lift":
                return self._walk(certificate["tree"], constant)
        lifted = lifted_statement(self.terms, constant, self.constraints, self.box, first)
        return lifted.least_leaf({"tree": rest, "invariances": first["invariances"]}, claim)

    @cached_property
    def _numbers(self) -> dict[int, Any]:
        return {}

    def _least(self, tree: Tree) -> Fraction:
        if isinstance(tree, trees.Node):
            return Fraction(Box((), (), self._numbers)(tree).span.low)
        return tree.coefficient()

    @cached_property
    def _squared(self) -> dict[int, Tree]:
        """What is squared in each term that varies."""
        terms = enumerate(self.terms)
        return {k: trees.power(f, e // 2) for k, (_, f, e) in terms if not trees.is_constant(f)}

    @cached_property
    def _scales(self) -> list[Decimal]:
        """At most the root of each weight."""
        lows = (forms.Span.of(weight, weight).low for weight, _, _ in self.terms)
        return [low if low == 1 else forms.root(low, 2).low for low in lows]

    @cached_property
    def _cleared(self) -> dict[int, tuple[Tree, Tree]]:
        return {k: cleared(tree) for k, tree in self._squared.items()}

    @cached_property
    def _fixed(self) -> dict[int, Tree]:
        """The size of each residual that does not vary."""
        return {
            k: trees.applied("abs", f)
            for k, (_, f, _) in enumerate(self.terms)
            if k not in self._squared
        }

    def _walk(self, nodes: Any, constant: Fraction) -> Extended:
        floor = constant + sum(
            self.terms[k][0] * self._least(f) ** self.terms[k][2] for k, f in self._fixed.items()
        )
        pending = [list(self.box)]
        least: Extended = math.inf
        for number, node in enumerate(nodes):
            require(pending, "the tree has too many nodes")
            box = pending.pop()
            if node["rule"] == "split":
                pending += halves(box, node, number)
            elif node["rule"] == "range":
                least = min(least, floor)
            else:
                require(node["rule"] == "enclosure", f"node {number} has an unknown rule")
                with suppress(Void):
                    least = min(least, floor + self._leaf(box, node))
            checkpoint()
        require(not pending, "the tree lacks a leaf")
        return least

    def _leaf(self, ends: Sequence[Interval], leaf: Any) -> Extended:
        linear = leaf.get("linear", ())
        box, terms, plain = Box(ends, linear, self._numbers), {}, {}
        for is_equality, matrix in self.constraints:
            for value in (box(entry) for (i, j), entry in matrix.items() if i == j):
                if value.columns is None and (
                    value.narrowed.high < 0 or (is_equality and value.narrowed.least > 0)
                ):
                    raise Void
        for k, tree in self._squared.items():
            scale = self._scales[k]
            if leaf.get("cleared"):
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
