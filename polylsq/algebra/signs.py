"""Changes of sign that leave polynomials alone, by linear algebra modulo 2.

Negating a set of variables negates the monomials that hold an odd number of them. Sets are held as
the bits of an integer.
"""

from __future__ import annotations

from collections.abc import Iterable

from polylsq.algebra.polynomial import Monomial
from polylsq.deadline import checkpoint


def parity(monomial: Monomial) -> int:
    bits = 0
    for variable in monomial:
        bits ^= 1 << variable
    return bits


def members(bits: int) -> list[int]:
    return [k for k, digit in enumerate(reversed(f"{bits:b}")) if digit == "1"]


def even_sets(conditions: Iterable[int], size: int) -> list[int]:
    """A basis of the sets that share an even number of variables with each of the conditions."""
    pivots: dict[int, int] = {}
    for bits in sorted(set(conditions), key=int.bit_count):
        checkpoint()
        while bits and (top := bits.bit_length() - 1) in pivots:
            bits ^= pivots[top]
        if bits:
            pivots[top] = bits
        if len(pivots) == size:
            return []
    basis = []
    for free in (k for k in range(size) if k not in pivots):
        checkpoint()
        bits = 1 << free
        for top in sorted(k for k in pivots if k > free):
            bits |= ((pivots[top] & bits).bit_count() % 2) << top
        basis.append(bits)
    return basis
