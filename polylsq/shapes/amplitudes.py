"""Amplitudes that the unknowns do not choose freely: a given height, or a given area.

The size of a product is Π|baseᵏ|. Two products with the same powers of every base that varies have
sizes in a constant ratio, which one point gives.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from polylsq.algebra import trees
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.functions.precision import Undefined


class Amplitude(NamedTuple):
    """factor·|β|ᵖ. The power is 0 for a given height, and 1 for a given area."""

    factor: float
    power: int


def fixed_amplitudes(amplitude: Tree, slope: Tree, sign: int) -> tuple[Amplitude, ...]:
    """Those that it can have, or none if it is free. Its sign is 0 if that is not known."""
    own = _powers(amplitude)
    if own and own != _powers(slope):
        return ()
    power = 1 if own else 0
    point = generic_point(amplitude, slope)
    with suppress(Undefined, ZeroDivisionError):
        size = abs(trees.value(amplitude, point) / trees.value(slope, point) ** power)
        return tuple(Amplitude(side * float(size), power) for side in ([sign] if sign else [1, -1]))
    return ()


def generic_point(*parts: Tree) -> list[Fraction]:
    """Positive, with no two coordinates alike."""
    size = 1 + max(set().union(*map(trees.variables, parts)), default=0)
    return [Fraction(k + 7, 2 * k + 5) for k in range(size)]


def _powers(tree: Tree) -> dict[Tree, Fraction]:
    """Of the bases that vary, each without its sign and its constant factor."""
    powers: defaultdict[Tree, Fraction] = defaultdict(Fraction)
    pending = [(tree, Fraction(1))]
    while pending:
        base, exponent = pending.pop()
        if trees.is_constant(base):
            continue
        if isinstance(base, Node) and base.operation in ("*", "^", "abs"):
            pending += [(part, exponent * base.exponent) for part in base.parts]
        elif isinstance(base, Polynomial):
            powers[base * (1 / base.coefficient(base.leading_monomial()))] += exponent
        else:
            powers[base] += exponent
    return {base: exponent for base, exponent in powers.items() if exponent}
