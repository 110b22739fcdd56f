"""erf u, whose derivative is a bell."""

from __future__ import annotations

import math
from fractions import Fraction

from scipy import special

from polylsq.shapes.forms import Reader, Term, line_of
from polylsq.shapes.shape import Match, Shape, matches

ERF = Shape(
    "error function",
    "a step",
    exponent=(0, 0, -1),
    numerator=(2 / math.sqrt(math.pi),),
    integral=special.erf,
    centre=Fraction(),
)


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    if term.exponent or term.call is None or term.call.name != "erf":
        return None
    return Match((ERF,), line_of(term.call.inside), term.factor, term.column)
