"""The far field as a bounded problem.

Where xⱼ is the largest of the unbounded unknowns, in units of the wide box R, write
xⱼ = ±Rⱼ/t and xₖ = Rₖuₖ/t, with 0 < t ≤ 1 and |uₖ| ≤ 1. Each part of a row is then t⁻ᵈ·h(u, t)
with h finite at t = 0. A free linear unknown absorbs its column's power of t.

A difference such as √(x² + 1) − x has a lower degree than its parts. So h is also kept as
head(u) + t·tail(u, t), and when the heads of a sum cancel, its tail takes over.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from polylsq.algebra import trees
from polylsq.algebra.calculus import by_unknown, times
from polylsq.algebra.equality import are_equal
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.trees import Tree, applied, power, total
from polylsq.evaluation.blocks import at_row
from polylsq.evaluation.system import System, is_plainly_nonnegative
from polylsq.functions.function import Function
from polylsq.functions.precision import Undefined


class Asymptote(NamedTuple):
    degree: Fraction
    body: Tree
    split: tuple[Tree, Tree] | None
    """The head and the tail, where they are known."""


class Chart:
    def __init__(self, radii: Mapping[int, Fraction], largest: int, sign: int) -> None:
        """t takes the number of the largest unknown, and each u that of its own."""
        self.t = Polynomial.variable(largest)
        self.heads = {k: Polynomial.variable(k) * radius for k, radius in radii.items()}
        self.heads[largest] = ONE * (sign * radii[largest])

    def system(self, system: System, linear: Collection[int]) -> System | None:
        """Its minimum is at most that of the given system in this part of the far field. None if
        the model is undefined all over that."""
        rows = [by_unknown(block.tree, linear) for block in system.residuals]
        columns = {k: [row.get(k, ZERO) for row in rows] for k in (*linear, None)}
        terms: list[list[Tree]] = [[] for _ in rows]
        try:
            for k, column in self._without_common_part(system, columns).items():
                far = {i: self(entry) for i, entry in enumerate(column) if entry != ZERO}
                top = max((a.degree for a in far.values() if k is not None), default=Fraction())
                unknown = ONE if k is None else Polynomial.variable(k)
                for i, asymptote in far.items():
                    terms[i].append(times(unknown, self._raised(asymptote, top)))
            conditions = [
                c._replace(block=c.block._replace(tree=self(c.block.tree).body))
                for c in system.conditions
            ]
        except Undefined:
            return None
        residuals = [b._replace(tree=total(parts)) for b, parts in zip(system.residuals, terms)]
        return replace(system, residuals=residuals, conditions=conditions)

    def _without_common_part(
        self, system: System, columns: dict[int | None, list[Tree]]
    ) -> dict[int | None, list[Tree]]:
        """An intercept is free, so it can absorb the first row's growing parts from every row."""
        for k, column in columns.items():
            if k is not None and all(map(trees.is_constant, column)):
                shares = [trees.value(entry, ()) for entry in column]
                first = max(range(len(shares)), key=lambda i: abs(shares[i]))
                for other, entries in columns.items():
                    pivot = at_row(entries[first], system.columns, 0)
                    if shares[first] and self(pivot).degree > 0:
                        columns[other] = [
                            total([entry, times(ONE * (-share / shares[first]), pivot)])
                            for entry, share in zip(entries, shares)
                        ]
        return columns

    def _raised(self, asymptote: Asymptote, degree: Fraction) -> Tree:
        """The value times t^degree."""
        extra = degree - asymptote.degree
        return times(power(self.t, extra), asymptote.body) if extra else asymptote.body

    def __call__(self, tree: Tree) -> Asymptote:
        if self.heads.keys().isdisjoint(trees.variables(tree)):
            return Asymptote(Fraction(), tree, (tree, ZERO))
        if isinstance(tree, Polynomial):
            far = [m for m in tree.numerators if m and m[0] in self.heads]
            head = Polynomial.sum(self.heads[m[0]] * tree.coefficient(m) for m in far)
            tail = Polynomial.of({m: value for m, value in tree.items() if m not in far})
            return Asymptote(Fraction(1), total([head, times(self.t, tail)]), (head, tail))
        parts = [self(part) for part in tree.parts]
        if (function := tree.function) is None:
            return self._sum(parts) if tree.operation == "+" else reduce(self._product, parts)
        if tree.operation == "^":
            return self._power(parts[0], tree.exponent)
        if function.is_homogeneous:
            return self._homogeneous(function, parts[0])
        arguments = (self._raised(part, Fraction()) for part in parts)
        return Asymptote(Fraction(), applied(function.name, *arguments), None)

    def _sum(self, parts: list[Asymptote]) -> Asymptote:
        degree = max(part.degree for part in parts)
        body = total(self._raised(part, degree) for part in parts)
        leading = [part.split for part in parts if part.degree == degree and part.split]
        lower = [part for part in parts if part.degree <= degree - 1]
        if len(leading) + len(lower) < len(parts):
            return Asymptote(degree, body, None)
        head = total(head for head, _ in leading)
        tail = total(
            [*(tail for _, tail in leading), *(self._raised(p, degree - 1) for p in lower)]
        )
        if not are_equal(head, ZERO):
            return Asymptote(degree, body, (head, tail))
        return Asymptote(degree - 1, tail, None)

    def _product(self, a: Asymptote, b: Asymptote) -> Asymptote:
        split = (
            a.split
            and b.split
            and (
                times(a.split[0], b.split[0]),
                total([times(a.split[1], b.body), times(a.split[0], b.split[1])]),
            )
        )
        return Asymptote(a.degree + b.degree, times(a.body, b.body), split)

    def _homogeneous(self, function: Function, inside: Asymptote) -> Asymptote:
        """If f is even, f(h) − f(head) = f(1)²(h − head)(h + head)/(f(h) + f(head))."""
        body, (head, tail) = applied(function.name, inside.body), inside.split or (ZERO, ZERO)
        if function.parity != 1 or not trees.is_constant(head) or head == ZERO:
            return Asymptote(inside.degree, body, None)
        size, unit = applied(function.name, head), power(applied(function.name, ONE), 2)
        tail = times(unit, tail, total([inside.body, head]), power(total([body, size]), -1))
        return Asymptote(inside.degree, body, (size, tail))

    def _power(self, base: Asymptote, exponent: Fraction) -> Asymptote:
        body, split = power(base.body, exponent), None
        if base.split and exponent == 2:
            head, tail = base.split
            split = power(head, 2), times(tail, total([base.body, head]))
        elif base.split and 2 * exponent == 1 and is_plainly_nonnegative(base.split[0]):
            # Where the denominator is 0 so is the tail, and an enclosure then says nothing.
            head = power(base.split[0], exponent)
            split = (
                (head, times(base.split[1], power(total([body, head]), -1)))
                if body != ZERO
                else None
            )
        return Asymptote(base.degree * exponent, body, split)
