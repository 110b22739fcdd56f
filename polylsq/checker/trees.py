"""The checker's own trees: sums, products, rational powers and absolute values, over affine
leaves. A tree is defined where each denominator is not 0 and each radicand is not negative."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from polylsq.checker.arithmetic import Interval, combine
from polylsq.checker.reading import read_number, read_polynomial, require, require_keys

OPERATIONS = ("+", "*", "^", "abs")
_MOST_EXPONENT = 1000


class Void(Exception):
    """No point in question is feasible."""


class Leaf(NamedTuple):
    terms: tuple[tuple[tuple[int, ...], Fraction], ...]


class Node(NamedTuple):
    operation: str
    parts: tuple[Tree, ...]
    exponent: Fraction = Fraction(1)


Tree = Leaf | Node
Factors = Mapping[Tree, Fraction]
_ONE = Leaf((((), Fraction(1)),))


def read_tree(data: Any, box: Sequence[Interval], depth: int = 0) -> Tree:
    """The only way in, for the model's trees and for a certificate's."""
    require(depth < 400, "a tree is nested too deeply")
    if isinstance(data, list):
        terms = read_polynomial(data, box)
        require(all(len(monomial) <= 1 for monomial in terms), "a leaf of a tree is not affine")
        return Leaf(tuple(sorted(terms.items())))
    require_keys(data, "operation parts exponent")
    operation, exponent = data["operation"], read_number(data["exponent"])
    require(operation in OPERATIONS, f"the checker has no arithmetic for {operation!s:.30}")
    parts = tuple(read_tree(part, box, depth + 1) for part in data["parts"])
    require(len(parts) == 1 or (parts and operation in ("+", "*")), "a node has the wrong parts")
    is_short = 0 < abs(exponent.numerator) <= _MOST_EXPONENT >= exponent.denominator
    require(is_short if operation == "^" else exponent == 1, "a node has a wrong exponent")
    return Node(operation, parts, exponent)


def is_constant(tree: Tree) -> bool:
    if isinstance(tree, Leaf):
        return not any(monomial for monomial, _ in tree.terms)
    return all(map(is_constant, tree.parts))


def raised(tree: Tree, exponent: Fraction) -> Tree:
    return tree if exponent == 1 else Node("^", (tree,), exponent)


def powers(tree: Tree) -> Iterator[Node]:
    """The powers of parts that vary: a node before its parts, and those from last to first."""
    if isinstance(tree, Node):
        yield from [tree] * (tree.operation == "^" and not is_constant(tree))
        for part in reversed(tree.parts):
            yield from powers(part)


def cleared(tree: Tree) -> tuple[Tree, Tree]:
    """n and d with tree = n/d wherever the tree is defined, by a/b + c/d = (ad + cb)/(bd)."""
    above, below = _fraction(tree)
    return above, _product([], below)


def _product(parts: Iterable[Tree], factors: Factors) -> Tree:
    """A number goes into an affine factor, so that sums can merge those."""
    every = [*parts, *(raised(base, power) for base, power in factors.items() if power)]
    kept = [part for part in every if part != _ONE] or [_ONE]
    number, *others = sorted(kept, key=lambda part: not is_constant(part))
    if len(others) == 1 and isinstance(number, Leaf) and isinstance(others[0], Leaf):
        scaled = combine((value, dict(others[0].terms)) for _, value in number.terms)
        return Leaf(tuple(sorted(scaled.items()))) if is_constant(number) else Node("*", (*kept,))
    return Node("*", tuple(kept)) if others else number


def _total(parts: Iterable[Tree]) -> Tree:
    flat = [q for p in parts for q in (p.parts if isinstance(p, Node) and p[0] == "+" else [p])]
    affine = combine((1, dict(part.terms)) for part in flat if isinstance(part, Leaf))
    nodes = [part for part in flat if isinstance(part, Node)]
    leaf = Leaf(tuple(sorted(affine.items())))
    return Node("+", (*nodes, leaf)) if nodes else leaf


def _fraction(tree: Tree) -> tuple[Tree, Factors]:
    if isinstance(tree, Leaf) or tree.operation == "abs" or is_constant(tree):
        return tree, {}
    if tree.exponent.denominator > 1:
        return (tree, {}) if tree.exponent > 0 else (_ONE, {tree.parts[0]: -tree.exponent})
    parts = [_fraction(part) for part in tree.parts]
    if tree.operation == "^":
        ((above, below),), power = parts, abs(tree.exponent)
        under = {base: exponent * power for base, exponent in below.items()}
        if tree.exponent > 0:
            return raised(above, power), under
        return _product([], under), {above: power}
    join = sum if tree.operation == "*" else max
    common = {
        base: Fraction(join([other.get(base, Fraction()) for _, other in parts]))
        for _, below in parts
        for base in below
    }
    if tree.operation == "*":
        return _product([above for above, _ in parts], {}), common
    return _total(
        _product([above], {base: power - below.get(base, 0) for base, power in common.items()})
        for above, below in parts
    ), common
