"""A tree as one numerator over one denominator: a/b + c/d = (ad + cb)/(bd), where it is defined."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from polylsq.algebra import trees
from polylsq.algebra.polynomial import ONE, Polynomial
from polylsq.algebra.trees import Tree

Factors = Mapping[Tree, Fraction]


def cleared(tree: Tree) -> tuple[Tree, Tree]:
    above, below = _fraction(tree)
    return above, _product(below)


def _product(factors: Factors) -> Tree:
    return trees.product(trees.power(base, power) for base, power in factors.items() if power)


def _fraction(tree: Tree) -> tuple[Tree, Factors]:
    if (
        isinstance(tree, Polynomial)
        or tree.operation not in ("+", "*", "^")
        or trees.is_constant(tree)
    ):
        return tree, {}
    if tree.operation == "^" and tree.exponent.denominator > 1:
        return (tree, {}) if tree.exponent > 0 else (ONE, {tree.parts[0]: -tree.exponent})
    parts = [_fraction(part) for part in tree.parts]
    if tree.operation == "^":
        ((above, below),), power = parts, abs(tree.exponent)
        raised = {base: exponent * power for base, exponent in below.items()}
        return (
            (trees.power(above, power), raised)
            if tree.exponent > 0
            else (_product(raised), {above: power})
        )
    join = sum if tree.operation == "*" else max
    common = {
        base: Fraction(join([other.get(base, Fraction()) for _, other in parts]))
        for _, below in parts
        for base in below
    }
    if tree.operation == "*":
        return trees.product(above for above, _ in parts), common
    terms = (
        trees.product(
            [above, _product({base: power - below.get(base, 0) for base, power in common.items()})]
        )
        for above, below in parts
    )
    return trees.total(terms), common
