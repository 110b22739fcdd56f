"""Expressions that are not polynomial, as trees over affine leaves.

A tree keeps the form that was written, because interval arithmetic depends on it, and because
cancelling x/x would change where the function is defined.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra.numbers import round_up
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial, Rational
from polylsq.functions.function import Function, function_named
from polylsq.functions.intervals import Interval
from polylsq.functions.power import power_of
from polylsq.functions.precision import BITS, Undefined, bit_size

EXACT_ZERO = (Fraction(), True)
_GUARD = 40
"""A sum of irrational values that keeps fewer of their bits than this has cancelled."""
_PRECISIONS = (BITS, 8 * BITS, 64 * BITS)
"""Tried in turn, while what a sum has cancelled still matters."""
_NEGLIGIBLE = Fraction(1, 2**300)
"""A share of a value, or of 1, that is far below anything that a verdict rests on."""


class Node(NamedTuple):
    operation: str
    """+, *, ^, or the name of a function."""
    parts: tuple[Tree, ...]
    exponent: Fraction = Fraction(1)

    @property
    def function(self) -> Function | None:
        """None for a sum or a product."""
        if self.operation in ("+", "*"):
            return None
        return power_of(self.exponent) if self.operation == "^" else function_named(self.operation)


Tree = Polynomial | Node


def number(value: int) -> Tree:
    return ONE * value


def is_constant(tree: Tree) -> bool:
    return not tree.degree if isinstance(tree, Polynomial) else all(map(is_constant, tree.parts))


def _flattened(operation: str, parts: Iterable[Tree]) -> Iterator[Tree]:
    for part in parts:
        yield from part.parts if isinstance(part, Node) and part.operation == operation else [part]


def total(parts: Iterable[Tree]) -> Tree:
    flat = list(_flattened("+", parts))
    leaves = [part for part in flat if isinstance(part, Polynomial)]
    affine = leaves[0] if len(leaves) == 1 else Polynomial.sum(leaves)
    kept: list[Tree] = [part for part in flat if isinstance(part, Node)]
    kept += [affine] if affine or not kept else []
    return kept[0] if len(kept) == 1 else Node("+", tuple(kept))


def product(parts: Iterable[Tree]) -> Tree:
    factor, rest = ONE, []
    for part in _flattened("*", parts):
        if isinstance(part, Polynomial) and not part.degree:
            factor = part if factor is ONE else factor * part
        else:
            rest.append(part)
    if not rest:
        return factor
    if len(rest) == 1 and isinstance(rest[0], Polynomial):
        return rest[0] * factor
    rest = rest if factor == ONE else [factor, *rest]
    return rest[0] if len(rest) == 1 else Node("*", tuple(rest))


def power(base: Tree, exponent: Rational) -> Tree:
    if exponent == 1:
        return base
    if exponent == 0:
        return total([product([ZERO, base]), ONE])
    node = Node("^", (base,), Fraction(exponent))
    if isinstance(base, Node) or base.degree:
        return node
    number, exact = power_of(node.exponent).precise(base.coefficient())
    return Polynomial.of({(): number}, base.exact) if exact or not base.exact else node


def applied(name: str, *arguments: Tree) -> Tree:
    """A function of trees. No proof covers one without an exact lift to roots, so its irrational
    constants may be rounded."""
    if name == "raised" and _is_whole(arguments[1]):
        name = "known_power"
    if not function_named(name).is_homogeneous:
        arguments = tuple(map(_with_rounded_constants, arguments))
    node = Node(name, arguments)
    if any(isinstance(part, Node) or part.degree for part in arguments):
        return node
    number, exact = evaluated(node, ())
    return Polynomial.of({(): number}, exact and all(leaf.exact for leaf in leaves(node)))


def _is_whole(tree: Tree) -> bool:
    return isinstance(tree, Polynomial) and not tree.degree and tree.denominator == 1


def _with_rounded_constants(tree: Tree) -> Tree:
    if isinstance(tree, Polynomial):
        return tree
    if is_constant(tree):
        return Polynomial.of({(): value(tree, ())}, exact=False)
    return rebuilt(tree, [_with_rounded_constants(part) for part in tree.parts])


def rebuilt(node: Node, parts: Sequence[Tree]) -> Tree:
    """The node's operation on other parts."""
    if node.function is None:
        return total(parts) if node.operation == "+" else product(parts)
    if node.operation == "^":
        return power(parts[0], node.exponent)
    return applied(node.operation, *parts)


def mapped(tree: Tree, change: Callable[[Polynomial], Tree]) -> Tree:
    """The tree with each leaf changed."""
    if isinstance(tree, Polynomial):
        return change(tree)
    return rebuilt(tree, [mapped(part, change) for part in tree.parts])


def substituted(tree: Tree, images: Mapping[int, Tree]) -> Tree:
    def change(leaf: Polynomial) -> Tree:
        moved = [m for m in leaf.numerators if m and m[0] in images]
        if not moved:
            return leaf
        kept = {m: n for m, n in leaf.numerators.items() if m not in moved}
        parts = (
            product([Polynomial({(): leaf.numerators[m]}, leaf.denominator), images[m[0]]])
            for m in moved
        )
        return total([Polynomial(kept, leaf.denominator, leaf.exact), *parts])

    return mapped(tree, change)


def of_polynomial(polynomial: Polynomial) -> Tree:
    return total(
        product(
            [
                Polynomial.of({(): coefficient}, polynomial.exact),
                *(power(Polynomial.variable(v), monomial.count(v)) for v in sorted({*monomial})),
            ]
        )
        for monomial, coefficient in polynomial.items()
    )


def subtrees(tree: Tree) -> Iterator[Tree]:
    pending = [tree]
    while pending:
        yield (part := pending.pop())
        pending += part.parts if isinstance(part, Node) else ()


def leaves(tree: Tree) -> Iterator[Polynomial]:
    return (part for part in subtrees(tree) if isinstance(part, Polynomial))


def variables(tree: Tree) -> set[int]:
    return {m[0] for leaf in leaves(tree) for m in leaf.numerators if m}


def calls(tree: Tree) -> Iterator[tuple[Function, Node]]:
    """The powers and functions of parts that vary."""
    for part in subtrees(tree):
        if isinstance(part, Node) and (function := part.function) and not is_constant(part):
            yield function, part


def degree(tree: Tree) -> int:
    """The degree once each root, quotient and function counts as one variable."""
    if isinstance(tree, Polynomial):
        return tree.degree
    inner = [degree(part) for part in tree.parts]
    if tree.function is None:
        return max(inner) if tree.operation == "+" else sum(inner)
    whole = tree.operation == "^" and tree.exponent.denominator == 1 and tree.exponent > 0
    return inner[0] * int(tree.exponent) if whole else min(max(inner), 1)


def value(tree: Tree, point: Sequence[float | Fraction]) -> Fraction:
    """The value at a point: exactly if it is rational by its form, and else to `BITS` bits."""
    return evaluated(tree, point)[0]


def evaluated(tree: Tree, point: Any, zeros: Container[Tree] = ()) -> tuple[Fraction, bool]:
    """The value, and whether it is exact. Arguments among the `zeros` are known to be 0.

    A sum that cancels may be 0, as sin² + cos² − 1 is, or merely small, as 1 − erf(20) is. It
    counts as 0 only if the largest value that it could have gives the same result.
    """
    for bits in _PRECISIONS:
        walk = _Walk(point, zeros, bits, 0)
        try:
            value, lost = walk.value(tree)
            if not walk.has_cancelled:
                return value, lost is None
            other, _ = _Walk(point, zeros, bits, 1).value(tree)
        except Undefined:
            if not walk.has_cancelled or bits == _PRECISIONS[-1]:
                raise
            continue
        if abs(value - other) <= _NEGLIGIBLE * max(Fraction(1), value, -value):
            return value, lost is None
    raise Undefined("a sum cancels too many digits for its value to be known")


@dataclass
class _Walk:
    """One evaluation. Beside each value go the bits that it has lost, or None if it is exact."""

    point: Any
    zeros: Container[Tree]
    bits: int
    noise: int
    """A sum that cancels is taken for this multiple of the largest value that it could have."""
    has_cancelled: bool = False

    def value(self, tree: Tree) -> tuple[Fraction, int | None]:
        if isinstance(tree, Polynomial):
            return tree(self.point), None
        found = [
            (Fraction(), None) if self.zeros and part in self.zeros else self.value(part)
            for part in tree.parts
        ]
        numbers = [number for number, _ in found]
        lost = max((own for _, own in found if own is not None), default=None)
        if (function := tree.function) is not None:
            result, is_rational = function.precise(*numbers, bits=self.bits)
            return result, lost if is_rational else lost or 0
        if tree.operation == "*":
            return reduce(operator.mul, numbers), None if (Fraction(), None) in found else lost
        result = reduce(operator.add, numbers)
        if lost is None:
            return result, None
        largest = max(bit_size(number) + (own or 0) for number, own in found)
        lost = max(largest - bit_size(result), 0)
        if lost <= self.bits - _GUARD:
            return result, lost
        self.has_cancelled = True
        return self.noise * Fraction(2) ** (largest - self.bits + _GUARD), 0


def span(tree: Tree, ends: Sequence[tuple[Fraction | None, Fraction | None]]) -> Interval:
    """An enclosure over one box, whose open ends are None."""
    if isinstance(tree, Polynomial):
        sides = []
        for sign in (-1, 1):
            terms = [(c, ends[m[0]][c * sign > 0] if m else 1) for m, c in tree.items()]
            is_open = any(end is None for _, end in terms)
            reach = (
                math.inf
                if is_open
                else round_up(sign * sum((c * (end or 0) for c, end in terms), Fraction()))
            )
            sides.append(np.float64(sign * reach))
        return Interval(*sides)
    with np.errstate(all="ignore"):
        parts = [span(part, ends) for part in tree.parts]
        if tree.function is not None:
            return tree.function.image(*parts)
        return reduce(operator.add if tree.operation == "+" else operator.mul, parts)
