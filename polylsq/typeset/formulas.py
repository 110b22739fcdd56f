"""A formula as it is to be shown, in either notation. Unlike SymPy, it simplifies nothing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple


class Formula(NamedTuple):
    kind: str
    """number, constant, symbol, indexed, words; sum, negative, product, quotient, power, call,
    brackets, norm, tuple, relation; over (a Σ), each (a tuple over an index set)."""
    parts: tuple[Formula, ...] = ()
    label: Any = None
    """A number's digits, a symbol, a stem, a function's name, a sign, or some loops."""


class Loop(NamedTuple):
    """Indices that run over a range, or that are, or are not, among some items."""

    indices: Formula
    relation: str
    """range, in or except."""
    items: tuple[Formula, ...]


ONE = Formula("number", label="1")
DOTS = Formula("constant", label="dots")
_SHOWN_DIGITS = 6


def decimal_text(number: Fraction) -> str | None:
    """The number as a finite decimal, if it is one."""
    places = number.denominator.bit_length()
    if 10**places % number.denominator:
        return None
    digits = Decimal(abs(number.numerator) * 10**places // number.denominator).as_tuple().digits
    while places and digits[-1] == 0 and len(digits) > 1:
        digits, places = digits[:-1], places - 1
    return str(Decimal((number < 0, digits, -places if number else 0))).lower()


def number(
    value: Fraction | int, most_digits: float = float("inf"), as_decimal: bool = False
) -> Formula:
    """83/100 as 0.83, and 1/2 as a fraction. A longer number is cut, and ends in dots."""
    if value < 0:
        return negative(number(-value, most_digits, as_decimal))
    above, below = (str(Decimal(part)) for part in value.as_integer_ratio())
    decimal = decimal_text(Fraction(value))
    is_short = decimal is not None and (
        as_decimal or below == "1" or (len(below) > 1 and len(decimal) <= len(above + below) + 1)
    )
    if max(len(above), len(below)) > most_digits and not (
        is_short and len(decimal or "") <= most_digits
    ):
        mantissa, _, exponent = f"{Decimal(above) / Decimal(below):.20e}".partition("e")
        digits = Decimal(f"{mantissa[: _SHOWN_DIGITS + 1]}e{exponent}")
        text, mark, power = (f"{digits:f}" if -5 < int(exponent) < 5 else f"{digits:e}").partition(
            "e"
        )
        return Formula("number", label=f"{text}…{mark}{power}")
    if is_short:
        return Formula("number", label=decimal)
    return Formula("quotient", (Formula("number", label=above), Formula("number", label=below)))


def symbol(key: object) -> Formula:
    return Formula("symbol", label=key)


def negative(formula: Formula) -> Formula:
    return Formula("negative", (formula,))


def total(terms: Iterable[Formula]) -> Formula:
    parts = tuple(terms)
    return parts[0] if len(parts) == 1 else Formula("sum", parts) if parts else number(0)


def times(*factors: Formula) -> Formula:
    if factors[0].kind == "negative":
        return negative(times(factors[0].parts[0], *factors[1:]))
    flat = (p for f in factors for p in (f.parts if f.kind == "product" else [f]))
    parts = tuple(part for part in flat if part != ONE)
    return parts[0] if len(parts) == 1 else Formula("product", parts) if parts else ONE


def term(base: Formula, exponent: int) -> Formula:
    if exponent == 1:
        return base
    is_number = base.kind == "number"  # Its brackets show that it is a residual.
    return Formula("power", (Formula("brackets", (base,)) if is_number else base, number(exponent)))


def over(loops: Sequence[Loop], body: Formula) -> Formula:
    return Formula("over", (body,), tuple(loops))


def relation(sign: str, *sides: Formula) -> Formula:
    return Formula("relation", sides, sign)
