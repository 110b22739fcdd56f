"""eᵘ. On the logarithm of a column it is a power law."""

from __future__ import annotations

from polylsq.shapes.forms import Reader, Term, line_of
from polylsq.shapes.shape import Match, Shape, matches

EXPONENTIAL = Shape("exponential", "a spike at an end", exponent=(0, 1))


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    if term.call is not None:
        return None
    return Match((EXPONENTIAL,), line_of(term.exponent), term.factor, term.column)
