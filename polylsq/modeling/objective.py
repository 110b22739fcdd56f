"""`Residual(f) ** 2` and sums of such terms, before they are checked and compiled."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NoReturn

import sympy as sp

from polylsq.algebra.numbers import approximate, as_expression, as_rational, exact_numbers
from polylsq.algebra.sources import expand_sum
from polylsq.errors import ModelError, located, shorten
from polylsq.typeset.display import Displayable
from polylsq.typeset.printers import readable
from polylsq.typeset.styles import Style


@dataclass(frozen=True, slots=True)
class Power:
    """weight · residual^exponent, as SymPy expressions. A constant has exponent 0."""

    weight: sp.Expr
    residual: sp.Expr
    exponent: int

    def __str__(self) -> str:
        return f"Residual({shorten(self.residual)}) ** {self.exponent}"


class Residual(Displayable):
    """An expression that should be small. Raise it to an even power: `Residual(f) ** 2`."""

    __array_ufunc__ = None  # NumPy scalars then defer to our reflected operators.
    _op_priority = 20.0  # And so does SymPy.

    def __init__(self, expression: object) -> None:
        self.expression = as_expression(expression)

    def __pow__(self, exponent: object) -> Objective:
        value = as_rational(exponent)
        if value is None or value <= 0 or value % 2:
            even = 2 if value is None or value < 2 else 2 * math.ceil(value / 2)
            name = f"Residual({shorten(self.expression)})"
            raise ModelError(
                f"{name} ** {shorten(exponent)}: the exponent must be a positive even integer; "
                f"write {name} ** {shorten(even)}"
            )
        return Objective((Power(sp.S.One, self.expression, int(value)),))

    def refuse(self, other: object = None) -> NoReturn:
        """Explain that a residual is no term until it has an exponent."""
        name = f"Residual({shorten(self.expression)})"
        raise ModelError(f"{name} has no exponent; write {name} ** 2, or weight * {name} ** 2")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = refuse

    def _typeset(self, style: type[Style], full: bool) -> str:
        return style((), full).expression(self.expression)


class Objective(Displayable):
    """A weighted sum of even powers of residuals, plus a constant.

    A sum only points to its two parts, so adding n terms takes time linear in n.
    """

    __array_ufunc__ = None
    _op_priority = 20.0

    def __init__(self, parts: tuple[Power | Objective, ...]) -> None:
        self._parts = parts

    def powers(self) -> Iterator[Power]:
        """The terms from left to right."""
        pending: list[Power | Objective] = [self]
        while pending:
            part = pending.pop()
            if isinstance(part, Power):
                yield part
            else:
                pending.extend(reversed(part._parts))

    def __reduce__(self) -> tuple[type[Objective], tuple[tuple[Power, ...]]]:
        return Objective, (tuple(self.powers()),)  # Flat, or pickling a long sum would recurse.

    def __add__(self, other: object) -> Objective:
        return Objective((self, as_objective(other)))

    def __radd__(self, other: object) -> Objective:
        return Objective((as_objective(other), self))

    def __sub__(self, other: object) -> Objective:
        return self + as_objective(other) * -1

    def __rsub__(self, other: object) -> Objective:
        return self * -1 + other

    def __neg__(self) -> Objective:
        return self * -1

    def __mul__(self, weight: object) -> Objective:
        if isinstance(weight, Objective | Residual):
            raise ModelError(
                f"({shorten(self)}) * ({shorten(weight)}): terms cannot be multiplied; "
                "write the product inside one residual, as in Residual(f * g) ** 2"
            )
        return Objective(tuple(_weighted(power, weight) for power in self.powers()))

    __rmul__ = __mul__

    def __truediv__(self, divisor: object) -> Objective:
        return self.__mul__(1 / exact_numbers(as_expression(divisor)))

    def __pow__(self, exponent: object) -> Objective:
        first, *others = self.powers()
        value = as_rational(exponent)
        if others or value is None or value < 1 or value.denominator != 1:
            raise ModelError(
                f"({shorten(self)}) ** {shorten(exponent)} is not a sum of even powers; "
                "write the exponent on each residual, as in Residual(f) ** 4"
            )
        weight: object = first.weight ** int(value)
        return Residual(first.residual) ** (first.exponent * value) * weight

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = style((), full)
        powers = [power for power in self.powers() if power.weight != 0]

        def show(k: int) -> str:
            weight, residual = (
                readable(e, not full) for e in (powers[k].weight, powers[k].residual)
            )
            if not powers[k].exponent:
                return writer.expression(weight)
            base = writer.power(writer.brackets(writer.expression(residual)), powers[k].exponent)
            return base if weight == 1 else writer.expression(weight) + writer.signs["times"] + base

        return " + ".join(writer.some(len(powers), 8, "terms", show)) or "0"


def _weighted(power: Power, weight: object) -> Power:
    try:
        factor = exact_numbers(as_expression(weight))
        if not factor.is_number:
            raise ModelError(
                f"the weight {shorten(factor)} is not a number; write variables inside the residual"
            )
        if power.exponent and (factor if factor.is_Rational else approximate(factor)) < 0:
            raise ModelError(
                f"the weight {shorten(weight)} is negative; write a weight that is positive or "
                "zero, since a sum of even powers cannot subtract one"
            )
    except ModelError as error:
        raise ModelError(f"{power}: {error}") from None
    return Power(power.weight * factor, power.residual, power.exponent)


def as_objective(thing: object) -> Objective:
    """Terms as they are; a number as a constant; a SymPy expression as a sum of even powers."""
    if isinstance(thing, Objective):
        return thing
    if isinstance(thing, Residual):
        thing.refuse()
    return Objective(tuple(_even_powers(as_expression(thing), sp.S.One)))


def sum_of_squares(things: Iterable[object]) -> Objective:
    """Square each plain expression; terms that have their exponent are taken as they are."""
    parts = []
    for number, thing in enumerate(things, start=1):
        with located(f"residual {number}"):
            ready = isinstance(thing, Objective | Residual)
            parts.append(as_objective(thing) if ready else Residual(thing) ** 2)
    return Objective(tuple(parts))


def _even_powers(expression: sp.Expr, scale: sp.Expr) -> Iterator[Power]:
    for term in (
        expression.as_ordered_terms()
        if len(expression.args) < 50
        else (sp.Add.make_args(expression))
    ):
        factors = sp.Mul.make_args(term)
        weight = scale * exact_numbers(sp.Mul(*(factor for factor in factors if factor.is_number)))
        varying = [factor for factor in factors if not factor.is_number]
        if not varying:
            yield Power(weight, sp.S.One, 0)
        elif len(varying) == 1 and isinstance(varying[0], sp.Add | sp.Sum):
            inner = varying[0]  # SymPy keeps √2·(a² + b²) and Sum(…) as one factor.
            yield from _even_powers(inner if inner.is_Add else expand_sum(inner), weight)
        else:
            yield _weighted(_one_power(term, varying), weight)


def _one_power(term: sp.Expr, factors: list[sp.Expr]) -> Power:
    """x²y⁴ is (xy²)²: SymPy distributes a power over a product, and this gathers it again."""
    pairs = [(base, as_rational(exponent)) for base, exponent in (f.as_base_exp() for f in factors)]
    if any(not exponent or exponent % 2 for _, exponent in pairs):
        raise ModelError(
            f"the term {shorten(term)} is not an even power; write each term as "
            "Residual(f) ** 2, or give a list of residuals to minimize their sum of squares"
        )
    exponents = [int(exponent or 0) for _, exponent in pairs]
    common = math.gcd(*exponents)
    bases = [base.args[0] if isinstance(base, sp.Abs) else base for base, _ in pairs]
    residual = sp.Mul(*(base ** (e // common) for base, e in zip(bases, exponents)))
    return Power(sp.S.One, residual, common)
