"""Numbers mean what was typed: conversions to exact rationals, and safely back."""

import math
import numbers
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np
import sympy as sp

from polylsq.errors import ModelError, shorten
from polylsq.functions.precision import to_digits
from polylsq.size_limits import enforce

IRRATIONAL_DIGITS = 60


def as_rational(number: object) -> Fraction | None:
    """The exact value of a rational or a float, or None for anything else.

    A float is the shortest decimal that prints it, so 0.1 is 1/10.
    """
    if isinstance(number, bool | np.bool_):
        return None
    if isinstance(number, sp.Float):
        if number._prec > 53 or not 1e-300 < abs(float(number)) < 1e300:
            return parse_decimal(str(number))
        number = float(number)
    if isinstance(number, numbers.Rational):
        return checked_size(Fraction(int(number.numerator), int(number.denominator)))
    if isinstance(number, float | np.floating | Decimal):
        return parse_decimal(str(number))
    return None


def parse_decimal(text: str) -> Fraction:
    """The exact value of a decimal such as `1.e-3`."""
    mantissa, _, exponent = text.lower().partition("e")
    enforce("digits", len(mantissa), f"the number {shorten(text, 20)}")
    if exponent:
        size = abs(float(exponent))
        enforce("digits", size, f"the number {shorten(text, 20)}")
    decimal = Decimal(text)
    if not decimal.is_finite():
        raise ModelError(f"{text} is not a finite number; write a finite value in its place")
    return Fraction(decimal)


def digits_of(number: Fraction) -> float:
    """Decimal digits in the longer of numerator and denominator."""
    return math.log10(max(abs(number.numerator), number.denominator))


def checked_size(number: Fraction) -> Fraction:
    """The number, unless it is past the limit on digits."""
    enforce("digits", digits_of(number), "a number")
    return number


def approximate(constant: sp.Expr) -> Fraction:
    """A rational far closer to a real irrational constant than floating point can tell."""
    value = to_digits(constant, IRRATIONAL_DIGITS)
    if not value.is_Number or not value.is_finite:
        raise ModelError(
            f"{shorten(constant)} is not a finite real number; write a real value in its place"
        )
    if value.is_Float and value._prec <= 1:  # SymPy's mark for "no digit differs from zero".
        return Fraction(0)
    return parse_decimal(str(value))


def to_float(number: Fraction) -> float:
    """The nearest float, or an infinity."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def round_down(number: Fraction | float) -> float:
    """The largest float that is at most `number`."""
    nearest = number if isinstance(number, float) else to_float(number)
    return nearest if nearest <= number else math.nextafter(nearest, -math.inf)


def round_up(number: Fraction | float) -> float:
    """The smallest float that is at least `number`."""
    return 0.0 - round_down(-number)


def simplest_near(number: Fraction | Decimal | float) -> Fraction:
    """A fraction as it is. For a number from refining, the short fraction that it stands for, if
    there is one, and otherwise its first digits."""
    exact = Fraction(number)
    if not isinstance(number, Decimal):
        return exact
    short = exact.limit_denominator(10**12)
    close = abs(short - exact) * 10**36 <= min(abs(exact), Fraction(1))
    return short if close else Fraction(Context(IRRATIONAL_DIGITS).plus(number))


def decimal_digits(number: Fraction) -> int | None:
    """The significant digits of a number that is a finite decimal."""
    places = number.denominator.bit_length()
    whole, rest = divmod(abs(number.numerator) * 10**places, number.denominator)
    return None if rest else len(str(Decimal(whole)).rstrip("0"))


def as_expression(thing: object) -> sp.Expr:
    """A SymPy expression or a number as an expression. Text is never interpreted."""
    if isinstance(thing, sp.Poly):
        return thing.as_expr()
    if isinstance(thing, sp.Expr) and not thing.is_Matrix:
        return thing
    if (number := as_rational(thing)) is not None:
        return rational_expression(number)
    if isinstance(thing, complex | np.complexfloating):
        return as_expression(thing.real) + sp.I * as_expression(thing.imag)
    if isinstance(thing, sp.Expr) and thing.shape == (1, 1):
        return as_expression(thing[0, 0])
    if isinstance(thing, bool | sp.Rel | sp.logic.boolalg.BooleanAtom):
        raise ModelError(
            f"{shorten(thing)} is a comparison, not a polynomial; write the difference of its two "
            "sides, or put sympy.Eq(left, right) among the constraints"
        )
    if isinstance(thing, str):
        raise ModelError(
            f"{shorten(repr(thing))} is text; write a SymPy expression, or use polylsq.parse "
            "for a model in text"
        )
    raise ModelError(
        f"{shorten(repr(thing))} is not a polynomial; write a SymPy expression or a real number"
    )


def rational_expression(number: Fraction) -> sp.Rational:
    return sp.Rational(number.numerator, number.denominator)


def exact_numbers(expression: sp.Expr) -> sp.Expr:
    """Floats become the rationals they stand for, before arithmetic can round them."""
    floats = expression.atoms(sp.Float)
    return expression.xreplace(
        {f: rational_expression(as_rational(f) or Fraction()) for f in floats}
    )


def check_power(degree: int, digits: float, exponent: int) -> None:
    """Refuse a power that would be past the limits, before computing it."""
    enforce("degree", degree * abs(exponent), "the degree of a power")
    if digits:
        enforce("digits", Fraction(digits) * abs(exponent), "a number in a power")


def entries_of(thing: object) -> list[object] | None:
    """A matrix's or an array's entries, row by row; None for anything else."""
    if isinstance(thing, sp.MatrixExpr) and not isinstance(thing, sp.MatrixBase):
        if not all(isinstance(size, int | sp.Integer) for size in thing.shape):
            raise ModelError(f"{shorten(thing)} has a symbolic shape; write whole numbers")
        enforce("variables", thing.shape[0] * thing.shape[1], "the size of a matrix")
        thing = thing.as_explicit()
    if isinstance(thing, sp.MatrixBase | sp.NDimArray | np.ndarray) and thing.shape:
        return list(np.array(thing.tolist(), object).ravel())
    return None
