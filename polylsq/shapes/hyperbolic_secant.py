"""The pulse eᵘ/(1 + eᵘ)² = sech²(u/2)/4. For p and q of one sign, pq/(p + q)² is it at log(p/q)."""

from __future__ import annotations

from polylsq.shapes.forms import Reader, Term
from polylsq.shapes.logistic import quotient, ratio_of
from polylsq.shapes.shape import Match, Shape, matches

PULSE = Shape(
    "sech² pulse", "a spike", True, numerator=(0, 1), denominator=(1, 1), power=2, is_even=True
)


@matches
def _match(term: Term, reader: Reader) -> Match | None:
    call = term.call
    if call is None or (call.name, call.power, len(call.inside)) != ("^", -2, 2):
        return None
    line, sign = ratio_of(call.inside[0], call.inside[1], reader)
    left = quotient(term, call.inside, line.axis)
    return Match((PULSE,), line, *left) if left and sign > 0 else None
