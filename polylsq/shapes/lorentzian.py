"""The Lorentzian 1/(1 + u²). A squared width that may be negative gives poles, and is no match."""

from __future__ import annotations

from fractions import Fraction

from polylsq.algebra import trees
from polylsq.algebra.calculus import times
from polylsq.algebra.polynomial import ZERO
from polylsq.shapes.forms import Reader, Term, parabola, size_of
from polylsq.shapes.shape import Match, Shape, matches

LORENTZIAN = Shape("Lorentzian", "a pole", denominator=(1, 0, 1), power=1, is_even=True)


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    if term.exponent or term.call is None or (term.call.name, term.call.power) != ("^", -1):
        return None
    constant, bend, line = parabola(term.call.inside)
    if constant == ZERO or reader.sign(bend) * reader.sign(constant) <= 0:
        return None
    inverse = trees.power(constant, -1)
    line = line.times(trees.power(size_of(times(bend, inverse)), Fraction(1, 2)))
    return Match((LORENTZIAN,), line, times(term.factor, inverse), term.column)
