"""Arithmetic to many digits, which leaves the user's mpmath as it is.

mpmath's precision belongs to the whole process, so polylsq keeps a context of its own. mpmath's
caches are shared all the same, and SymPy's `evalf` moves the common precision while it works, so
one thread at a time may use either.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from threading import RLock
from typing import Any

import mpmath
import sympy as sp

from polylsq.errors import ModelError

BITS = 480
"""Of an irrational value: enough to tell a root from a small residual after its square is taken."""
LARGEST_BITS = 50 * BITS
"""The binary exponent past which a number is not held as a fraction."""

_LOCK = RLock()
_CONTEXT = mpmath.MPContext()


class Undefined(ModelError):
    """A division by zero, or an argument outside its function's domain."""


@contextmanager
def working_bits(bits: int) -> Iterator[Any]:
    """Our own mpmath context, at this precision."""
    with _LOCK, _CONTEXT.workprec(bits):
        yield _CONTEXT


def to_digits(constant: sp.Expr, digits: int) -> sp.Expr:
    """SymPy's `evalf`."""
    with _LOCK:
        return constant.evalf(digits)


def number_of(context: Any, fraction: Fraction) -> Any:
    return context.mpf(fraction.numerator) / fraction.denominator


def fraction_of(number: Any) -> Fraction:
    """A number far below the range of doubles counts as 0, and one far above it is refused."""
    is_negative, mantissa, exponent, length = number._mpf_
    if exponent + length > LARGEST_BITS:
        raise Undefined("a value is too large to hold")
    if exponent + length < -LARGEST_BITS:
        return Fraction()
    return Fraction(2) ** int(exponent) * int(-mantissa if is_negative else mantissa)


def bit_size(number: Fraction) -> int:
    """About log₂ of its size."""
    if not number:
        return -(10**9)
    return number.numerator.bit_length() - number.denominator.bit_length()
