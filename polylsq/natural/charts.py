"""The far field as a bounded problem.

Where xⱼ is the largest of the unbounded unknowns, in units of the wide box R, write
xⱼ = ±Rⱼ/t and xₖ = Rₖuₖ/t, with 0 < t ≤ 1 and |uₖ| ≤ 1. Each part of a row is then t⁻ᵈ·h(u, t)
with h finite at t = 0. A free linear unknown absorbs its column's power of t.

A difference such as √(x² + 1) − x has a lower degree than its parts. So h is also kept as
head(u) + t·tail(u, t), and when the heads of a sum cancel, its tail takes over.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from polylsq.algebra import trees
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.trees import Node, Tree, applied, power, total
from polylsq.natural.system import Condition, System, is_plainly_nonnegative


class Asymptote(NamedTuple):
    degree: Fraction
    body: Tree
    split: tuple[Tree, Tree] | None
    """The head and the tail, where they are known."""


def _times(*parts: Tree) -> Tree:
    return ZERO if ZERO in parts else trees.product(parts)


class Chart:
    def __init__(self, radii: Mapping[int, Fraction], largest: int, sign: int) -> None:
        """t takes the number of the largest unknown, and each u that of its own."""
        self.t = Polynomial.variable(largest)
        self.heads = {k: Polynomial.variable(k) * radius for k, radius in radii.items()}
        self.heads[largest] = ONE * (sign * radii[largest])

    def system(self, system: System, linear: Collection[int]) -> System:
        """Its minimum is at most that of the given system in this part of the far field."""
        rows = [_by_unknown(tree, linear) for tree in system.residuals]
        columns = {k: [row.get(k, ZERO) for row in rows] for k in (*linear, None)}
        residuals: list[list[Tree]] = [[] for _ in rows]
        for k, column in self._without_common_part(columns).items():
            far = {i: self(entry) for i, entry in enumerate(column) if entry != ZERO}
            top = (
                Fraction()
                if k is None
                else max((a.degree for a in far.values()), default=Fraction())
            )
            unknown = ONE if k is None else Polynomial.variable(k)
            for i, asymptote in far.items():
                residuals[i].append(_times(unknown, self._raised(asymptote, top)))
        conditions = [Condition(self(c.tree).body, c.is_equality) for c in system.conditions]
        return System(system.size, list(map(total, residuals)), system.weights, conditions)

    def _without_common_part(
        self, columns: dict[int | None, list[Tree]]
    ) -> dict[int | None, list[Tree]]:
        """An intercept is free, so it can absorb the first row's growing parts from every row."""
        for k, column in columns.items():
            if k is not None and all(isinstance(e, Polynomial) and not e.degree for e in column):
                shares = [trees.value(entry, ()) for entry in column]
                first = max(range(len(shares)), key=lambda i: abs(shares[i]))
                for other, entries in columns.items():
                    if shares[first] and self(pivot := entries[first]).degree > 0:
                        columns[other] = [
                            ZERO
                            if i == first
                            else total([entry, _times(ONE * (-share / shares[first]), pivot)])
                            for i, (entry, share) in enumerate(zip(entries, shares))
                        ]
        return columns

    def _raised(self, asymptote: Asymptote, degree: Fraction) -> Tree:
        """The value times t^degree."""
        extra = degree - asymptote.degree
        return _times(power(self.t, extra), asymptote.body) if extra else asymptote.body

    def __call__(self, tree: Tree) -> Asymptote:
        if self.heads.keys().isdisjoint(trees.variables(tree)):
            return Asymptote(Fraction(), tree, (tree, ZERO))
        if isinstance(tree, Polynomial):
            far = [m for m in tree.numerators if m and m[0] in self.heads]
            head = Polynomial.sum(self.heads[m[0]] * tree.coefficient(m) for m in far)
            tail = Polynomial.of({m: value for m, value in tree.items() if m not in far})
            return Asymptote(Fraction(1), total([head, _times(self.t, tail)]), (head, tail))
        parts = [self(part) for part in tree.parts]
        if tree.operation in "+*":
            return self._sum(parts) if tree.operation == "+" else reduce(self._product, parts)
        return (
            self._absolute(parts[0])
            if tree.operation == "abs"
            else self._power(parts[0], tree.exponent)
        )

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
        if trees.signature(head):
            return Asymptote(degree, body, (head, tail))
        return Asymptote(degree - 1, tail, None)

    def _product(self, a: Asymptote, b: Asymptote) -> Asymptote:
        split = (
            a.split
            and b.split
            and (
                _times(a.split[0], b.split[0]),
                total([_times(a.split[1], b.body), _times(a.split[0], b.split[1])]),
            )
        )
        return Asymptote(a.degree + b.degree, _times(a.body, b.body), split)

    def _absolute(self, inside: Asymptote) -> Asymptote:
        """|h| − |head| = (h − head)(h + head)/(|h| + |head|)."""
        body = applied("abs", inside.body)
        if inside.split is None or not trees.is_constant(head := inside.split[0]) or head == ZERO:
            return Asymptote(inside.degree, body, None)
        size = applied("abs", head)
        tail = _times(inside.split[1], total([inside.body, head]), power(total([body, size]), -1))
        return Asymptote(inside.degree, body, (size, tail))

    def _power(self, base: Asymptote, exponent: Fraction) -> Asymptote:
        body, split = power(base.body, exponent), None
        if base.split and exponent == 2:
            head, tail = base.split
            split = power(head, 2), _times(tail, total([base.body, head]))
        elif base.split and 2 * exponent == 1 and is_plainly_nonnegative(base.split[0]):
            # Where the denominator is 0 so is the tail, and an enclosure then says nothing.
            head = power(base.split[0], exponent)
            split = head, _times(base.split[1], power(total([body, head]), -1))
        return Asymptote(base.degree * exponent, body, split)


def _by_unknown(tree: Tree, linear: Collection[int]) -> dict[int | None, Tree]:
    """The coefficient of each linear unknown, and under None the rest."""
    if trees.variables(tree).isdisjoint(linear):
        return {None: tree}
    if not isinstance(tree, Node):
        own: dict[int | None, Tree] = {
            m[0]: ONE * value for m, value in tree.items() if m and m[0] in linear
        }
        rest = Polynomial.of({m: value for m, value in tree.items() if not m or m[0] not in own})
        return own | {None: rest}
    parts = [_by_unknown(part, linear) for part in tree.parts]
    if tree.operation == "+":
        unknowns = dict.fromkeys(k for part in parts for k in part)
        return {k: total(part[k] for part in parts if k in part) for k in unknowns}
    (holder,) = (part for part in parts if part.keys() != {None})
    others = [part[None] for part in parts if part is not holder]
    return {k: _times(entry, *others) for k, entry in holder.items()}
