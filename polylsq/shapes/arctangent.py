"""atan u, whose derivative is a Lorentzian."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from polylsq.shapes.forms import Reader, Term, line_of
from polylsq.shapes.shape import Match, Shape, matches

ARCTANGENT = Shape(
    "arctangent", "a step", denominator=(1, 0, 1), power=1, integral=np.arctan, centre=Fraction()
)


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    if term.exponent or term.call is None or term.call.name != "atan":
        return None
    return Match((ARCTANGENT,), line_of(term.call.inside), term.factor, term.column)
