"""The bell exp(−u²). A precision that may be negative also gives exp(u²)."""

from __future__ import annotations

from fractions import Fraction

from polylsq.algebra import trees
from polylsq.algebra.calculus import times
from polylsq.shapes.forms import Reader, Term, parabola, size_of
from polylsq.shapes.shape import Match, Shape, by_sign, matches

BELL = Shape("bell", "a spike", exponent=(0, 0, -1), is_even=True)
BOWL = Shape("exp(u²)", "a spike at an end", exponent=(0, 0, 1), is_even=True)


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    if term.call is not None:
        return None
    constant, bend, line = parabola(term.exponent)
    amplitude = times(term.factor, trees.applied("exp", constant))
    line = line.times(trees.power(size_of(bend), Fraction(1, 2)))
    return Match(by_sign(reader.sign(bend), BOWL, BELL), line, amplitude, term.column)
