"""The logistic curve 1/(1 + e⁻ᵘ), which is also tanh and Hill's equation.

1/(p + q) = F(log|p/q|)/p. If p and q may differ in sign, F may also be 1/(1 − e⁻ᵘ). Both have
e⁻ᵘ·F = ±(1 − F).
"""

from __future__ import annotations

from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.calculus import times
from polylsq.algebra.equality import are_equal
from polylsq.algebra.polynomial import ONE, ZERO
from polylsq.algebra.trees import Tree
from polylsq.shapes.forms import Line, NoForm, Reader, Term, line_of, logarithm, scaled
from polylsq.shapes.shape import Match, Shape, by_sign, matches

_HALF = Fraction(1, 2)
LOGISTIC = Shape(
    "logistic curve", "a step", True, numerator=(0, 1), denominator=(1, 1), power=1, centre=_HALF
)
POLE = Shape(
    "1/(1 − e⁻ᵘ)", "a step", True, numerator=(0, 1), denominator=(-1, 1), power=1, centre=_HALF
)


class Ratio(NamedTuple):
    """log|p/q| for the two terms of a denominator."""

    line: Line
    sign: int
    """Of p/q."""


def ratio_of(p: Term, q: Term, reader: Reader) -> Ratio:
    signs = reader.sign(p.factor, p.column), reader.sign(q.factor, q.column)
    if not all(reader.sign(ONE, term.column) for term in (p, q)):  # Rows would differ in shape.
        raise NoForm
    return Ratio(line_of(logarithm(p) + scaled(logarithm(q), -ONE)), signs[0] * signs[1])


def quotient(term: Term, divisors: tuple[Term, ...], axis: Array) -> tuple[Tree, Array] | None:
    """The factor and the column that are left of a term, if the exponentials cancel."""
    exponent = sum((scaled(divisor.exponent, -ONE) for divisor in divisors), term.exponent)
    left = line_of(exponent, axis)
    if not are_equal(left.slope, ZERO):
        return None
    factors = (trees.power(divisor.factor, -1) for divisor in divisors)
    column = term.column
    for divisor in divisors:
        column = 1.0 if np.array_equal(column, divisor.column) else column / divisor.column
    return times(term.factor, trees.applied("exp", left.offset), *factors), column


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    call = term.call
    if call is None or (call.name, call.power, len(call.inside)) != ("^", -1, 2):
        return None
    line, sign = ratio_of(call.inside[0], call.inside[1], reader)
    shapes, found = by_sign(sign, LOGISTIC, POLE), []
    for divisor, _ in permutations(call.inside):
        if (left := quotient(term, (divisor,), line.axis)) is None:
            continue
        if divisor is call.inside[0]:
            found.append(Match(shapes, line, *left))
        else:  # q/(p + q) = −(F − 1).
            found.append(Match(shapes, line, times(-ONE, left[0]), left[1], Fraction(-1)))
    return min(found, key=lambda match: np.ndim(match.column), default=None)
