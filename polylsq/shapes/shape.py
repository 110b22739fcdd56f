"""The interface of a shape F(u), and the registry.

With z = u or z = eᵘ, each derivative of a shape has the form exp(W(z))·Nₖ(z)/D(z)ⁿ⁺ᵏ for
polynomials W, Nₖ and D. So its signs, its turning points and its ratio to the next derivative all
follow from the roots of polynomials.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from polylsq.algebra.arrays import Array
from polylsq.algebra.trees import Tree
from polylsq.shapes.forms import Line, Reader, Term
from polylsq.shapes.tables import Table

_Z = Polynomial([0, 1])


class Level(NamedTuple):
    """What is known of one derivative F⁽ᵏ⁾ over intervals of u."""

    sign: Table
    ratio: Table
    """ψ = F⁽ᵏ⁺¹⁾/F⁽ᵏ⁾."""
    moment: Table | None = None
    """u·ψ, where that stays finite in a slow tail."""
    growth: float = 0.0
    rest: Table | None = None
    """ψ − growth·eᵘ, where ψ grows in that way."""


@dataclass(frozen=True)
class Shape:
    """Polynomials are their coefficients, from the constant up."""

    name: str
    limit: str
    """What it tends to as it grows steep, for a note."""
    is_in_exponential: bool = False
    """Whether z is eᵘ."""
    exponent: Sequence[int] = (0,)
    numerator: Sequence[float] = (1,)
    denominator: Sequence[int] = (1,)
    power: int = 0
    integral: Callable[[Array], Array] | None = None
    """F itself, if the form above is that of F′."""
    centre: Fraction | None = None
    """c, if F − c is odd."""
    is_even: bool = False

    @property
    def first(self) -> int:
        """The lowest derivative that has the form."""
        return 0 if self.integral is None else 1

    @cached_property
    def direction(self) -> int:
        """1 for a step up, −1 for a step down, and 0 for anything else."""
        with np.errstate(all="ignore"):
            rise = np.diff(self.at(np.array([-np.inf, np.inf])))[0]
        return int(np.sign(rise)) if np.isfinite(rise) and not self.poles else 0

    def at(self, u: Array, order: int = 0) -> Array:
        """A derivative, with its limits at ±∞."""
        if self.integral is not None and not order:
            return self.integral(u)
        z = self._z(u)
        numerator, power = _derivative(self, order)
        value = _quotient(numerator, Polynomial(self.denominator), z, power)
        if len(self.exponent) == 1:
            return value
        factor = np.exp(self.exponent[-1] * z ** (len(self.exponent) - 1))
        return np.where(factor == 0, 0.0, factor * value)

    def _z(self, u: Array) -> Array:
        return np.exp(u) if self.is_in_exponential else u

    def _places(self, polynomial: Polynomial) -> list[float]:
        """Its zeros, in u. A place too many does no harm."""
        roots: Array = polynomial.trim().roots()
        real = roots.real[abs(roots.imag) < 1e-4]
        return list(np.log(real[real > 1e-9]) if self.is_in_exponential else real)

    @property
    def poles(self) -> list[float]:
        return self._places(Polynomial(self.denominator))

    def _ratio_table(self, above: Polynomial, below: Polynomial) -> Table:
        turns = self._places(above.deriv() * below - above * below.deriv())
        return Table(lambda u: _quotient(above, below, self._z(u)), turns, self._places(below))


@cache
def range_table(shape: Shape, order: int) -> Table:
    turns = shape._places(_derivative(shape, order + 1)[0])
    return Table(lambda u: shape.at(u, order), turns, shape.poles)


@cache
def level_of(shape: Shape, order: int) -> Level:
    """From `shape.first` on."""
    (numerator, power), (above, _) = _derivative(shape, order), _derivative(shape, order + 1)
    while shape.is_in_exponential and not numerator.coef[0]:  # A factor eᵘ has no sign.
        numerator, above = numerator // _Z, above // _Z
    denominator = Polynomial(shape.denominator)
    below = numerator * denominator

    def signs(u: Array) -> Array:
        z = np.clip(shape._z(u), -1e15, 1e15)
        return np.sign(numerator(z)) * np.sign(denominator(z)) ** power

    sign = Table(signs, (), shape._places(below))
    level = Level(sign, shape._ratio_table(above, below))
    if shape.is_in_exponential and above.degree() > below.degree():
        growth = above.coef[-1] / below.coef[-1]
        rest = shape._ratio_table(above - growth * _Z * below, below)
        return level._replace(growth=growth, rest=rest)
    if not shape.is_in_exponential and above.degree() < below.degree():
        return level._replace(moment=shape._ratio_table(above * _Z, below))
    return level


@cache
def _derivative(shape: Shape, order: int) -> tuple[Polynomial, int]:
    """Nₖ, and the power of D."""
    if order == shape.first:
        return Polynomial(shape.numerator), shape.power
    numerator, power = _derivative(shape, order - 1)
    denominator = Polynomial(shape.denominator)
    inner = numerator.deriv() + Polynomial(shape.exponent).deriv() * numerator
    found = inner * denominator - power * numerator * denominator.deriv()
    return (found * _Z if shape.is_in_exponential else found).trim(), power + 1


def _quotient(above: Polynomial, below: Polynomial, z: Array, power: int = 1) -> Array:
    """above/belowᵖ. Beyond ±1 it is taken in 1/z, so that nothing overflows on the way."""
    top, bottom = above.trim().coef, below.trim().coef
    if len(bottom) == 1 and len(top) <= 2:
        return (top[0] + top[1] * z if len(top) == 2 else top[0] + np.zeros_like(z)) / bottom[
            0
        ] ** power
    is_far = abs(z) > 1
    small = np.where(is_far, 1 / z, z)
    near = _horner(top[::-1], small) / _horner(bottom[::-1], small) ** power
    far = _horner(top, small) / _horner(bottom, small) ** power
    return np.where(is_far, far * z ** float(len(top) - 1 - power * (len(bottom) - 1)), near)


def _horner(coefficients: Array, z: Array) -> Array:
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * z + coefficient
    return value


class Match(NamedTuple):
    """A term as amplitude·column·(F(line) + offset). The unknowns choose F among the shapes."""

    shapes: tuple[Shape, ...]
    line: Line
    amplitude: Tree
    column: Array
    offset: Fraction = Fraction()


Matcher = Callable[[Term, Reader], Match | None]

MATCHERS: list[Matcher] = []


def matches(matcher: Matcher) -> Matcher:
    MATCHERS.append(matcher)
    return matcher


def by_sign(sign: int, positive: Shape, negative: Shape) -> tuple[Shape, ...]:
    """Both, if the sign is not known."""
    return {1: (positive,), -1: (negative,), 0: (positive, negative)}[sign]
