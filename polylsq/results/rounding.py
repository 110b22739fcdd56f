"""A value and its error as they are published: the error to two digits, the value to that place."""

from __future__ import annotations

import math
from decimal import ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

from polylsq.typeset.terminal import for_terminal

_PLAIN_EXPONENTS = range(-4, 6)
"""Of the larger number. Beyond them a power of ten is taken out, as in Python's format g."""
_MOST_DIGITS = 15
"""Of a double. An error that is smaller still is only rounding."""
_CONTEXT = Context(prec=40, rounding=ROUND_HALF_EVEN)


class Rounded(NamedTuple):
    """(value ± error)·10^exponent. Without an error, the value holds its own exponent."""

    value: str
    error: str = ""
    exponent: int = 0

    def __str__(self) -> str:
        pair = f"{self.value} ± {self.error}" if self.error else self.value
        return f"({pair})e{self.exponent:+03d}" if self.exponent else pair


def rounded(value: float, error: float) -> Rounded:
    if math.isnan(error) or not math.isfinite(value):
        return Rounded(f"{value:.6g}")
    if math.isinf(error):
        return Rounded(f"{value:.6g}", "inf")
    short, exact = Decimal(f"{error:.1e}"), Decimal(value)
    if not error or (value and exact.adjusted() - short.adjusted() >= _MOST_DIGITS - 1):
        return Rounded(f"{value:.{_MOST_DIGITS}g}", f"{error:.2g}")
    near = _CONTEXT.plus(exact.quantize(short, context=_CONTEXT))
    exponent = max(near.copy_abs(), short).adjusted()
    if exponent in _PLAIN_EXPONENTS:
        exponent = 0
    near, short = (number.scaleb(-exponent, _CONTEXT) for number in (near, short))
    return Rounded(f"{near:f}", f"{short:f}", exponent)


class Estimate(NamedTuple):
    """A quantity that was derived from a fit, and its standard error."""

    value: float
    error: float

    def __repr__(self) -> str:
        return for_terminal(str(rounded(*self)))
