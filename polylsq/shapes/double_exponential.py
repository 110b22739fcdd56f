"""exp(−eᵘ): the curves of Gompertz and Weibull, and the stretched exponential.

An inner factor that may be positive also gives exp(eᵘ).
"""

from __future__ import annotations

from polylsq.algebra import trees
from polylsq.algebra.calculus import times
from polylsq.algebra.polynomial import ONE
from polylsq.shapes.forms import Reader, Term, line_of, logarithm, shared
from polylsq.shapes.shape import Match, Shape, by_sign, matches

FALLING = Shape("double exponential", "a step", True, exponent=(0, -1))
RISING = Shape("exp(eᵘ)", "a spike at an end", True, exponent=(0, 1))


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    inner = [own for own in term.exponent if own.exponent]
    if term.call is not None or len(inner) != 1 or not reader.sign(ONE, inner[0].column):
        return None
    constant = shared(tuple(own for own in term.exponent if not own.exponent))
    shapes = by_sign(reader.sign(inner[0].factor, inner[0].column), RISING, FALLING)
    amplitude = times(term.factor, trees.applied("exp", constant))
    return Match(shapes, line_of(logarithm(inner[0])), amplitude, term.column)
