"""The problem as the checker holds it, and strict readers for the parts of a certificate."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from polylsq.checker.arithmetic import Interval, Poly
from polylsq.errors import CertificateError

Matrix = dict[tuple[int, int], Poly]
"""The upper triangle of a symmetric matrix."""

MOST_DEGREE = 10_000
_NUMBER = re.compile(r"(-?[0-9]{1,100000})(?:/([1-9][0-9]{0,99999}))?")


class Statement(NamedTuple):
    """Minimize constant + Σ weight·residual^exponent where each matrix is semidefinite, or zero."""

    terms: Sequence[tuple[Fraction, Poly, int]]
    constant: Fraction
    constraints: Sequence[tuple[bool, Matrix]]
    """Whether it is an equality, and its matrix."""
    box: Sequence[Interval]


def require(condition: object, failure: str) -> None:
    if not condition:
        raise CertificateError(failure)


def require_keys(node: Any, known: str) -> None:
    """A key that is needed fails where it is read. One that is not known fails here."""
    stray = node.keys() - set(known.split())
    require(not stray, f"the key {min(map(str, stray), default='')!r:.30} is not known there")


def read_flag(value: Any) -> bool:
    require(type(value) is bool, f"{value!r:.30} is neither true nor false")
    return bool(value)


def write_number(value: Fraction) -> str:
    """Decimal converts integers of any length, where `str` and `int` stop at 4,300 digits."""
    return str(Decimal(value.numerator)) + (
        f"/{Decimal(value.denominator)}" * (value.denominator > 1)
    )


def read_number(text: Any) -> Fraction:
    match = _NUMBER.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise CertificateError(f'{str(text)[:30]} is not a number such as "-3/4"')
    return Fraction(int(Decimal(match[1])), int(Decimal(match[2] or 1)))


def index_in(value: Any, among: Sequence[object]) -> int:
    require(type(value) is int and 0 <= value < len(among), f"there is no number {value!r:.30}")
    return int(value)


def read_vector(pairs: Any, box: Sequence[Interval]) -> dict[int, Fraction]:
    return {index_in(variable, box): read_number(value) for variable, value in pairs}


def read_polynomial(terms: Any, box: Sequence[Interval]) -> Poly:
    poly = {tuple(sorted(index_in(v, box) for v in m)): read_number(value) for value, m in terms}
    require(len(poly) == len(terms), "a polynomial repeats a monomial")
    require(all(len(monomial) <= MOST_DEGREE for monomial in poly), "a degree is absurd")
    return {monomial: value for monomial, value in poly.items() if value}
