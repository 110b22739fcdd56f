"""Whether the laws of a field make two trees equal, with each function as an unknown of its own.

A signature may propose that they are. Only the quotients of polynomials decide.
"""

from __future__ import annotations

import hashlib
from functools import reduce

from polylsq.algebra.polynomial import ONE, Polynomial
from polylsq.algebra.trees import Tree
from polylsq.errors import ModelError

_PRIME = 2**127 - 1
_FIRST_ATOM = 10**9

Ratio = tuple[Polynomial, Polynomial]


def signature(tree: Tree) -> int:
    """The value modulo a prime at a scrambled point. Stored certificates name their problem by
    it."""
    if isinstance(tree, Polynomial):
        top = sum(n * (_scrambled(m) if m else 1) for m, n in tree.numerators.items())
        return top * pow(tree.denominator, _PRIME - 2, _PRIME) % _PRIME
    first, *others = map(signature, tree.parts)
    if (function := tree.function) is None:
        for other in others:
            first = (first + other if tree.operation == "+" else first * other) % _PRIME
        return first
    if tree.operation == "^":
        whole, rest = divmod(tree.exponent, 1)
        root = _scrambled((first, rest.denominator)) if first else 0
        return pow(first, whole % (_PRIME - 1), _PRIME) * pow(root, rest.numerator, _PRIME) % _PRIME
    is_negated = function.parity and 2 * first > _PRIME
    plain = _scrambled((tree.operation, _PRIME - first if is_negated else first, *others))
    return plain * function.parity % _PRIME if is_negated else plain


def _scrambled(key: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=15).digest())


def are_equal(one: Tree, other: Tree) -> bool:
    """Wherever both are defined. If that is too long to work out, the answer is no."""
    if one == other or signature(one) != signature(other):
        return one == other
    atoms: list[tuple[object, list[Ratio]]] = []
    try:
        return _same(_ratio(one, atoms), _ratio(other, atoms))
    except ModelError:
        return False


def _same(one: Ratio, other: Ratio, sign: int = 1) -> bool:
    return one[0] * other[1] == other[0] * one[1] * sign


def _ratio(tree: Tree, atoms: list[tuple[object, list[Ratio]]]) -> Ratio:
    def atom(key: object, parity: int) -> Polynomial:
        for k, (name, known) in enumerate(atoms):
            for sign in (1, -1)[: 1 + abs(parity)] if name == key else ():
                if all(_same(a, b, sign) for a, b in zip(parts, known)):
                    return Polynomial.variable(_FIRST_ATOM + k) * (parity if sign < 0 else 1)
        atoms.append((key, parts))
        return Polynomial.variable(_FIRST_ATOM + len(atoms) - 1)

    if isinstance(tree, Polynomial):
        return tree, ONE
    parts = [_ratio(part, atoms) for part in tree.parts]
    if tree.operation == "+":
        return reduce(lambda a, b: (a[0] * b[1] + b[0] * a[1], a[1] * b[1]), parts)
    if (function := tree.function) is None:
        return reduce(lambda a, b: (a[0] * b[0], a[1] * b[1]), parts)
    if tree.operation != "^":
        return atom(tree.operation, function.parity), ONE
    whole, rest = divmod(tree.exponent, 1)
    above, below = (part ** abs(whole) for part in parts[0][:: -1 if whole < 0 else 1])
    return above * (atom(rest.denominator, 0) ** rest.numerator if rest else ONE), below
