"""Functions with roots, quotients, absolute values and angles, as trees over affine leaves.

A tree keeps the form that was written, because interval arithmetic depends on it, and because
cancelling x/x would change where the function is defined.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import mpmath
from sympy import integer_nthroot

from polylsq.algebra.polynomial import ONE, ZERO, Polynomial, Rational
from polylsq.errors import ModelError

BITS = 480
"""Of an irrational value. A sum that cancels all but the last `_GUARD` of them is 0."""
_GUARD = 40
_PRIME = 2**127 - 1


class Undefined(ModelError):
    """A division by zero, or a root of a negative number."""


class Node(NamedTuple):
    operation: str
    """One of + * ^ abs sin cos."""
    parts: tuple[Tree, ...]
    exponent: Fraction = Fraction(1)


Tree = Polynomial | Node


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
    number, rest = ONE, []
    for part in _flattened("*", parts):
        if isinstance(part, Polynomial) and not part.degree:
            number = part if number is ONE else number * part
        else:
            rest.append(part)
    if not rest:
        return number
    if len(rest) == 1 and isinstance(rest[0], Polynomial):
        return rest[0] * number
    rest = rest if number == ONE else [number, *rest]
    return rest[0] if len(rest) == 1 else Node("*", tuple(rest))


def power(base: Tree, exponent: Rational) -> Tree:
    if exponent == 1:
        return base
    if exponent == 0:
        return total([product([ZERO, base]), ONE])
    node = Node("^", (base,), Fraction(exponent))
    if isinstance(base, Node) or base.degree:
        return node
    number, exact = _raised(base.coefficient(), node.exponent)
    return Polynomial.of({(): number}, base.exact) if exact or not base.exact else node


def applied(name: str, argument: Tree) -> Tree:
    """abs, sin or cos of a tree."""
    if name != "abs":  # No proof covers an angle, so its irrational constants may be rounded.
        argument = _with_rounded_constants(argument)
    node = Node(name, (argument,))
    if isinstance(argument, Node) or argument.degree:
        return node
    number, exact = _evaluated(node, ())
    return Polynomial.of({(): number}, exact and argument.exact)


def _with_rounded_constants(tree: Tree) -> Tree:
    if isinstance(tree, Polynomial):
        return tree
    if is_constant(tree):
        return Polynomial.of({(): value(tree, ())}, exact=False)
    return rebuilt(tree, [_with_rounded_constants(part) for part in tree.parts])


def rebuilt(node: Node, parts: Sequence[Tree]) -> Tree:
    """The node's operation on other parts."""
    if node.operation in "+*":
        return total(parts) if node.operation == "+" else product(parts)
    if node.operation == "^":
        return power(parts[0], node.exponent)
    return applied(node.operation, parts[0])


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


def angles(tree: Tree) -> Iterator[Tree]:
    """The arguments of the sines and cosines."""
    for part in subtrees(tree):
        if isinstance(part, Node) and part.operation in ("sin", "cos"):
            yield part.parts[0]


def plain_variables(tree: Tree) -> set[int]:
    """Those that occur outside angles."""
    if isinstance(tree, Polynomial):
        return tree.variables
    return set().union(
        *(() if tree.operation in ("sin", "cos") else map(plain_variables, tree.parts))
    )


def powers(tree: Tree) -> Iterator[Node]:
    """The powers of parts that vary."""
    for part in subtrees(tree):
        if isinstance(part, Node) and part.operation == "^" and not is_constant(part):
            yield part


def degree(tree: Tree) -> int:
    """The degree once each root, quotient and absolute value counts as one variable."""
    if isinstance(tree, Polynomial):
        return tree.degree
    inner = [degree(part) for part in tree.parts]
    if tree.operation in "+*":
        return max(inner) if tree.operation == "+" else sum(inner)
    whole = tree.operation == "^" and tree.exponent.denominator == 1 and tree.exponent > 0
    return inner[0] * int(tree.exponent) if whole else min(inner[0], 1)


def value(tree: Tree, point: Sequence[float | Fraction]) -> Fraction:
    """The value at a point: exactly if it is rational by its form, and else to `BITS` bits."""
    return _evaluated(tree, point)[0]


def _evaluated(tree: Tree, point: Sequence[float | Fraction]) -> tuple[Fraction, bool]:
    if isinstance(tree, Polynomial):
        return tree(point), True
    numbers, marks = zip(*[_evaluated(part, point) for part in tree.parts])
    number, exact = numbers[0], all(marks)
    if tree.operation == "+":
        number = sum(numbers[1:], number)
        if not exact and _size(number) < max(map(_size, numbers)) - BITS + _GUARD:
            number = Fraction()
    elif tree.operation == "*":
        for factor in numbers[1:]:
            number *= factor
    elif tree.operation == "^":
        number, rational = _raised(number, tree.exponent)
        exact &= rational
    elif tree.operation == "abs":
        number = abs(number)
    else:
        with mpmath.workprec(BITS + max(0, _size(number))):
            turned = getattr(mpmath, tree.operation)(
                mpmath.mpf(number.numerator) / number.denominator
            )
        number, exact = fraction_of(turned), exact and not number
    return number, exact


def fraction_of(number: mpmath.mpf) -> Fraction:
    negative, mantissa, exponent, _ = number._mpf_
    return Fraction(2) ** int(exponent) * int(-mantissa if negative else mantissa)


def _size(number: Fraction) -> int:
    return number.numerator.bit_length() - number.denominator.bit_length() if number else -(10**9)


def _raised(base: Fraction, exponent: Fraction) -> tuple[Fraction, bool]:
    degree = exponent.denominator
    if not base and exponent < 0:
        raise Undefined("it divides by zero")
    if degree == 1:
        return base**exponent.numerator, True
    if base < 0:
        raise Undefined("it takes a root of a negative number")
    whole = base.numerator * base.denominator ** (degree - 1)
    spare = max(0, BITS - whole.bit_length() // degree)
    root, exact = integer_nthroot(whole << spare * degree, degree)
    return Fraction(int(root), base.denominator << spare) ** exponent.numerator, bool(exact)


def signature(tree: Tree) -> int:
    """The value modulo a large prime at a scrambled point, with each root, absolute value and
    angle as a scrambled function. Trees that the laws of a field make equal have the same one."""
    if isinstance(tree, Polynomial):
        top = sum(n * (_scrambled(m) if m else 1) for m, n in tree.numerators.items())
        return top * pow(tree.denominator, _PRIME - 2, _PRIME) % _PRIME
    first, *others = map(signature, tree.parts)
    if tree.operation in "+*":
        for other in others:
            first = (first + other if tree.operation == "+" else first * other) % _PRIME
        return first
    if tree.operation == "^":
        whole, rest = divmod(tree.exponent, 1)
        root = _scrambled((first, rest.denominator)) if first else 0
        return pow(first, whole % (_PRIME - 1), _PRIME) * pow(root, rest.numerator, _PRIME) % _PRIME
    even = _scrambled((tree.operation, min(first, _PRIME - first)))
    return _PRIME - even if tree.operation == "sin" and 2 * first > _PRIME else even


def _scrambled(key: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=15).digest())
