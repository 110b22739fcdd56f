"""A residual or constraint that is not a polynomial, where a problem holds polynomials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from polylsq.algebra import trees
from polylsq.algebra.equality import are_equal, signature
from polylsq.algebra.polynomial import Polynomial, Rational
from polylsq.algebra.trees import Tree


class NaturalFunction(Polynomial):
    """It has no `numerators`, so a method that needs a polynomial fails rather than misleads."""

    __slots__ = ("tree",)

    def __init__(self, tree: Tree, source: Any = None) -> None:
        self.tree, self.source = tree, source
        self.degree = max(trees.degree(tree), 1)
        self.exact = all(leaf.exact for leaf in trees.leaves(tree))

    def __reduce__(self) -> tuple[type[NaturalFunction], tuple[Tree, Any]]:
        return NaturalFunction, (self.tree, self.source)

    @property
    def variables(self) -> set[int]:
        return trees.variables(self.tree)

    def shown_as(self, source: Any) -> Polynomial:
        return NaturalFunction(self.tree, source)

    def renumbered(self, numbers: Sequence[int] | Mapping[int, int]) -> Polynomial:
        tree = trees.mapped(self.tree, lambda leaf: leaf.renumbered(numbers))
        return NaturalFunction(tree, self.source)

    def __call__(self, point: Sequence[float | Fraction]) -> Fraction:
        return trees.value(self.tree, point)

    def __mul__(self, other: Polynomial | Rational) -> Polynomial:
        factor = other if isinstance(other, Polynomial) else Polynomial.constant(other)
        return NaturalFunction(trees.product([self.tree, tree_of(factor)]))

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NaturalFunction) and are_equal(self.tree, other.tree)

    def __hash__(self) -> int:
        return hash(signature(self.tree))

    def __repr__(self) -> str:
        return f"NaturalFunction({self.tree})"


def tree_of(function: Polynomial) -> Tree:
    if isinstance(function, NaturalFunction):
        return function.tree
    return function if function.degree <= 1 else trees.of_polynomial(function)


def function_of(tree: Tree, source: Any = None) -> Polynomial:
    """A polynomial if the tree is one, and else a natural function."""
    polynomial = _expanded(tree)
    return NaturalFunction(tree, source) if polynomial is None else polynomial.shown_as(source)


def _expanded(tree: Tree) -> Polynomial | None:
    if isinstance(tree, Polynomial):
        return tree
    if trees.is_constant(tree):
        return Polynomial.of({(): trees.value(tree, ())}, exact=False)
    if tree.operation not in ("+", "*", "^") or tree.exponent < 0 or tree.exponent.denominator > 1:
        return None
    parts = []
    for part in tree.parts:
        if (polynomial := _expanded(part)) is None:
            return None
        parts.append(polynomial)
    if tree.operation == "+":
        return Polynomial.sum(parts)
    result = parts[0] ** int(tree.exponent)
    for factor in parts[1:]:
        result = result * factor
    return result
