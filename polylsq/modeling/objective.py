"""`Residual(f) ** 2` and sums of such terms, before they are checked and compiled."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NoReturn

import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import (
    approximate,
    as_expression,
    as_rational,
    entries_of,
    exact_numbers,
)
from polylsq.algebra.sources import Family, Limit, Source, expand_sum, instantiate, is_lookup, turns
from polylsq.errors import ModelError, located, shorten
from polylsq.typeset import formulas
from polylsq.typeset.display import Displayable
from polylsq.typeset.formulas import Formula
from polylsq.typeset.styles import Style


@dataclass(frozen=True, slots=True)
class Power:
    """weight · residual^exponent, as SymPy expressions. A constant has exponent 0."""

    weight: sp.Expr
    residual: sp.Expr
    exponent: int
    origin: Source | None = None
    """The residual as a member of a family, or as it was typed."""

    @property
    def source(self) -> Source:
        return self.origin or Source(self.residual)

    def __str__(self) -> str:
        return f"Residual({shorten(self.residual)}) ** {self.exponent}"


@dataclass(frozen=True, slots=True)
class Repeated:
    """Some terms, once for each turn of some loops."""

    body: Objective
    limits: tuple[Limit, ...]
    sympy_sum: sp.Sum | None = None
    """What it was written as, with `scale` in front, if that was a `sympy.Sum`."""
    scale: sp.Expr = sp.S.One


class Residual(Displayable):
    """An expression that should be small, or a matrix of them. Raise it to an even power:
    `Residual(f) ** 2`. A matrix's power is the sum of its entries' powers."""

    __array_ufunc__ = None  # NumPy scalars then defer to our reflected operators.
    _op_priority = 20.0  # And so does SymPy.

    def __init__(self, expression: object) -> None:
        entries = entries_of(expression)
        self._entries = [as_expression(e) for e in ([expression] if entries is None else entries)]
        self.expression: Any = self._entries[0] if entries is None else expression

    def __pow__(self, exponent: object) -> Objective:
        value = as_rational(exponent)
        if value is None or value <= 0 or value % 2:
            even = 2 if value is None or value < 2 else 2 * math.ceil(value / 2)
            name = f"Residual({shorten(self.expression)})"
            raise ModelError(
                f"{name} ** {shorten(exponent)}: the exponent must be a positive even integer; "
                f"write {name} ** {shorten(even)}"
            )
        return Objective(tuple(Power(sp.S.One, entry, int(value)) for entry in self._entries))

    def refuse(self, other: object = None) -> NoReturn:
        """Explain that a residual is no term until it has an exponent."""
        name = f"Residual({shorten(self.expression)})"
        raise ModelError(f"{name} has no exponent; write {name} ** 2, or weight * {name} ** 2")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = refuse

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = style.for_expressions(self._entries, full)
        return writer.signs["comma"].join(writer.line(writer.formula(e)) for e in self._entries)


class Objective(Displayable):
    """A weighted sum of even powers of residuals, plus a constant.

    A sum only points to its two parts, so adding n terms takes time linear in n.
    """

    __array_ufunc__ = None
    _op_priority = 20.0

    def __init__(self, parts: tuple[Power | Repeated | Objective, ...]) -> None:
        self._parts = parts

    def parts(self) -> Iterator[Power | Repeated]:
        """From left to right."""
        pending: list[Power | Repeated | Objective] = [self]
        while pending:
            part = pending.pop()
            if isinstance(part, Objective):
                pending.extend(reversed(part._parts))
            else:
                yield part

    def powers(self) -> Iterator[Power]:
        """The terms, with each family written out index by index."""
        return _members(self, {}, None, {})

    def __reduce__(self) -> tuple[type[Objective], tuple[tuple[Power | Repeated, ...]]]:
        return Objective, (tuple(self.parts()),)  # Flat, or pickling a long sum would recurse.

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
        return Objective(tuple(_scaled(part, weight) for part in self.parts()))

    __rmul__ = __mul__

    def __truediv__(self, divisor: object) -> Objective:
        return self.__mul__(1 / exact_numbers(as_expression(divisor)))

    def __pow__(self, exponent: object) -> Objective:
        first, *others = self.parts()
        value = as_rational(exponent)
        if (
            others
            or isinstance(first, Repeated)
            or value is None
            or value < 1
            or value.denominator != 1
        ):
            raise ModelError(
                f"({shorten(self)}) ** {shorten(exponent)} is not a sum of even powers; "
                "write the exponent on each residual, as in Residual(f) ** 4"
            )
        weight: object = first.weight ** int(value)
        return Residual(first.residual) ** (first.exponent * value) * weight

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = style.for_expressions(self._expressions(), full)
        return writer.line(self._formula(writer))

    def _expressions(self) -> Iterator[sp.Expr]:
        for part in self.parts():
            yield from (
                part.body._expressions() if isinstance(part, Repeated) else [part.source.expression]
            )

    def _formula(self, writer: Style) -> Formula:
        terms = []
        for part in self.parts():
            if isinstance(part, Repeated):
                terms.append(formulas.over(writer.loops(part.limits), part.body._formula(writer)))
            elif part.weight != 0:
                power = formulas.term(writer.formula(part.source.expression), part.exponent)
                weight = writer.formula(part.weight)
                terms.append(formulas.times(weight, power) if part.exponent else weight)
        return formulas.total(terms)


def _scaled(part: Power | Repeated, weight: object) -> Power | Repeated:
    if isinstance(part, Power):
        return _weighted(part, weight)
    body = part.body * weight
    return replace(part, body=body, scale=part.scale * exact_numbers(as_expression(weight)))


def in_loop_order(limits: Sequence[Limit]) -> tuple[Limit, ...]:
    """From the first inwards, unless an end needs a later index, as in SymPy's order."""
    needs_later = any(
        end.has(limit[0])
        for k, (_, *ends) in enumerate(limits)
        for end in ends
        for limit in limits[k + 1 :]
    )
    return tuple(reversed(limits) if needs_later else limits)


def _members(
    objective: Objective,
    values: Mapping[sp.Expr, Any],
    family: Family | None,
    families: dict[object, Family],
) -> Iterator[Power]:
    for part in objective.parts():
        if isinstance(part, Repeated):
            limits = (*(family.limits if family else ()), *part.limits)
            inner = families.setdefault((id(part), family), Family(limits))
            for turn in turns(part.limits, values):
                yield from _members(part.body, turn, inner, families)
        elif family is None:
            yield part
        else:
            source = Source(
                part.residual,
                values,
                family if _is_regular(part.residual) else None,
                weight=None if part.weight.is_number else part.weight,
            )
            yield Power(instantiate(part.weight, values), part.residual, part.exponent, source)


@lru_cache(maxsize=64)
def _is_regular(pattern: sp.Expr) -> bool:
    """Whether all that it looks up in arrays is numbers, as a family's pattern needs."""
    return not any(is_lookup(v) and v.args[0].free_symbols for v in variables_in(pattern))


def _weighted(power: Power, weight: object) -> Power:
    try:
        factor = exact_numbers(as_expression(weight))
        if any(v.is_Symbol and not v.is_integer for v in variables_in(factor)):
            raise ModelError(
                f"the weight {shorten(factor)} is not a number; write variables inside the "
                "residual, and a parameter that is a weight as an entry of an array, such as w[0]"
            )
        if (
            power.exponent
            and factor.is_number
            and (factor if factor.is_Rational else approximate(factor)) < 0
        ):
            raise ModelError(
                f"the weight {shorten(weight)} is negative; write a weight that is positive or "
                "zero, since a sum of even powers cannot subtract one"
            )
    except ModelError as error:
        raise ModelError(f"{power}: {error}") from None
    origin = power.origin
    if origin is not None and origin.weight is not None:
        origin = replace(origin, weight=origin.weight * factor)
    return replace(power, weight=power.weight * factor, origin=origin)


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


def _summed(node: sp.Sum, scale: sp.Expr, indices: frozenset[sp.Expr]) -> list[Power | Repeated]:
    """A family, unless the terms are even powers only once the indices have values."""
    try:
        limits = in_loop_order([(index, first, last) for index, first, last in node.limits])
        inner = indices | {index for index, _, _ in limits}
        # SymPy has lost the order of the terms; the longest usually stands first.
        terms = sorted(node.function.as_ordered_terms(), key=lambda term: -sp.count_ops(term))
        body = [part for term in terms for part in _even_powers(term, scale, inner)]
        return [Repeated(Objective(tuple(body)), limits, node, scale)]
    except ValueError:
        if indices:
            raise
        return list(_even_powers(expand_sum(node), scale))


def as_sympy_orders_it(objective: Objective) -> Objective:
    """With each `sympy.Sum` written out by SymPy, which sorts the terms and merges equal ones.
    Certificates of version 1 were made for that order."""
    parts: list[Power | Repeated] = []
    for part in objective.parts():
        is_sum = isinstance(part, Repeated) and part.sympy_sum is not None
        parts += _even_powers(expand_sum(part.sympy_sum), part.scale) if is_sum else [part]  # type: ignore[union-attr]
    return Objective(tuple(parts))


def _is_known(factor: sp.Expr, indices: frozenset[sp.Expr]) -> bool:
    if not indices or factor.is_number:
        return bool(factor.is_number)
    return all(
        v in indices or (is_lookup(v) and not v.args[0].free_symbols) for v in variables_in(factor)
    )


def _even_powers(
    expression: sp.Expr, scale: sp.Expr, indices: frozenset[sp.Expr] = frozenset()
) -> Iterator[Power | Repeated]:
    for term in (
        expression.as_ordered_terms()
        if len(expression.args) < 50
        else (sp.Add.make_args(expression))
    ):
        factors = sp.Mul.make_args(term)
        weight = scale * exact_numbers(
            sp.Mul(*(factor for factor in factors if _is_known(factor, indices)))
        )
        varying = [factor for factor in factors if not _is_known(factor, indices)]
        if not varying:
            yield Power(weight, sp.S.One, 0)
        elif len(varying) == 1 and isinstance(varying[0], sp.Add | sp.Sum):
            inner = varying[0]  # SymPy keeps √2·(a² + b²) and Sum(…) as one factor.
            yield from (
                _even_powers(inner, weight, indices)
                if inner.is_Add
                else _summed(inner, weight, indices)
            )
        else:
            power = _one_power(term, varying)
            yield _weighted(power, weight) if weight.is_number else replace(power, weight=weight)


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
