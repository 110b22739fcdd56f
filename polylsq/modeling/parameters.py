"""Parameters are compiled once, as further variables, and given values later."""

from __future__ import annotations

import copy
import math
import warnings
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.known_parts import set_aside
from polylsq.algebra.natural import NaturalFunction, function_of, tree_of
from polylsq.algebra.numbers import (
    approximate,
    as_expression,
    entries_of,
    exact_numbers,
    rational_expression,
)
from polylsq.algebra.polynomial import Monomial, Polynomial
from polylsq.algebra.sources import Source, Table, instantiate, is_variable
from polylsq.algebra.symbolic import Reader, name_of
from polylsq.algebra.tracing import trace
from polylsq.errors import ModelError, located, shorten
from polylsq.modeling.constraints import Constraint, Interval, within_limits
from polylsq.modeling.terms import Summand


class Parts(NamedTuple):
    variables: Sequence[sp.Expr]
    summands: Sequence[Summand]
    constant: Polynomial
    conditions: Sequence[Constraint]
    intervals: Sequence[Interval]


class ParameterReader(Reader):
    """Parts such as exp(a), which hold only parameters, become parameters of their own."""

    def __init__(self, variables: Iterable[sp.Expr], declared: Sequence[sp.Expr]) -> None:
        super().__init__(variables)
        for parameter in declared:
            if not (is_variable(parameter) or isinstance(parameter, sp.IndexedBase)):
                raise ModelError(
                    f"{shorten(repr(parameter))} cannot be a parameter; write a SymPy symbol"
                )
        self.declared = dict.fromkeys(declared)
        self.derived: dict[sp.Expr, sp.Symbol] = {}

    def is_known(self, variable: sp.Expr) -> bool:
        is_entry = isinstance(variable, sp.Indexed) and variable.base in self.declared
        return is_entry or variable in self.declared or variable in self.derived.values()

    def __call__(self, thing: object) -> Polynomial:
        source = thing if isinstance(thing, Source) else Source(as_expression(thing))
        simple = set_aside(instantiate(source.expression, {}), self.is_known, self.derived)
        function = super().__call__(replace(source, given=simple))
        return function if function.source.whole else function.shown_as(source)

    def template(self, parts: Parts, known: Sequence[sp.Expr], first_bound: int) -> Template:
        derived = {symbol: part for part, symbol in self.derived.items()}
        return Template(parts, tuple(self.declared), tuple(known), derived, first_bound)


@dataclass(frozen=True)
class Template:
    parts: Parts
    declared: tuple[sp.Expr, ...]
    known: tuple[sp.Expr, ...]
    """The single parameters that occur, in the order of their numbers."""
    derived: Mapping[sp.Expr, sp.Expr]
    first_bound: int
    """From this one on, the constraints stand for bounds that are not rational numbers yet."""
    values: Mapping[sp.Expr, Any] = field(default_factory=dict)
    plans: dict[object, Any] = field(default_factory=dict)
    """What is the same for all values, such as each polynomial's terms split between variables and
    parameters."""

    @cached_property
    def open(self) -> tuple[sp.Expr, ...]:
        return tuple(parameter for parameter in self.declared if parameter not in self.values)

    @property
    def key(self) -> tuple[object, ...]:
        given = ((name_of(p), repr(getattr(v, "entries", v))) for p, v in self.values.items())
        return (
            *map(name_of, self.known),
            *sorted(given),
            *map(self.weight_of, range(len(self.parts.summands))),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"plans": {}}  # They are keyed by identity.

    def weight_of(self, term: int) -> sp.Expr:
        summand = self.parts.summands[term]
        source = summand.residual.source
        if source.weight is None:
            return rational_expression(summand.weight)
        return instantiate(source.weight, source.values)

    @cached_property
    def _names(self) -> dict[str, sp.Expr]:
        return {name_of(parameter): parameter for parameter in self.declared}

    @cached_property
    def _declared(self) -> frozenset[sp.Expr]:
        return frozenset(self.declared)

    def given(self, values: object) -> Template:
        if not isinstance(values, Mapping):
            listed = list(values) if isinstance(values, Iterable) else [values]
            if len(listed) != len(self.open):
                raise ModelError(
                    f"there are {len(listed):,} values for {len(self.open):,} parameters"
                )
            values = dict(zip(self.open, listed))
        found = dict(self.values)
        for key, value in values.items():
            for parameter, entry in (
                [(key, value)] if key in self._declared else self._pairs(key, value)
            ):
                if parameter in found:
                    raise ModelError(f"the parameter {name_of(parameter)} already has a value")
                found[parameter] = _value(parameter, entry)
        return replace(self, values=found)

    def _pairs(self, key: Any, value: Any) -> Iterable[tuple[sp.Expr, Any]]:
        keys = entries_of(key)
        if keys is None and isinstance(key, str) and key not in self._names:
            keys = [p for name, p in self._names.items() if name.startswith(key + "[")] or None
        entries = (
            [value]
            if keys is None
            else np.array(value.tolist() if hasattr(value, "tolist") else value, object).ravel()
        )
        if keys is not None and len(keys) != len(entries):
            raise ModelError(
                f"{shorten(key)} has {len(keys):,} entries, but its value has {len(entries):,}"
            )
        for one, entry in zip(keys or [key], entries):
            if (name := one if isinstance(one, str) else name_of(one)) not in self._names:
                raise ModelError(
                    f"{shorten(name)} is not a parameter; they are "
                    f"{shorten(', '.join(self._names))}"
                )
            yield self._names[name], entry

    def filled(self) -> Parts:
        """The parts with every parameter's value in them."""
        substitution = _Substitution(self)
        summands = [substitution.term(k) for k in range(len(self.parts.summands))]
        conditions = [condition.map(substitution) for condition in self.parts.conditions]
        constant = substitution(self.parts.constant)
        bounds = conditions[self.first_bound :]
        conditions[self.first_bound :] = [c for c in bounds if not c.polynomial.exact]
        intervals = within_limits(self.parts.intervals, [c for c in bounds if c.polynomial.exact])
        for table in self.values.values():
            if isinstance(table, Table) and table.asked and not isinstance(table.entries, Mapping):
                used = [first for first, *_ in table.asked]
                if (min(used), max(used)) != (0, len(table.entries) - 1):
                    warnings.warn(
                        f"{table.name} has {len(table.entries):,} entries, counted from 0, but the "
                        f"model uses only those from {min(used)} to {max(used)}",
                        stacklevel=3,
                    )
        return Parts(self.parts.variables, summands, constant, conditions, intervals)


def _value(parameter: sp.Expr, value: Any) -> Any:
    """A table, a fraction, or an irrational number."""
    if (
        isinstance(value, float)
        and math.isfinite(value)
        and not isinstance(parameter, sp.IndexedBase)
    ):
        return Fraction(Decimal(str(value)))
    if isinstance(parameter, sp.IndexedBase):
        if not hasattr(value, "__getitem__") or isinstance(value, str):
            raise ModelError(f"the parameter {parameter} needs an array, or a dict by index")
        return Table(
            str(parameter),
            value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value),
            asked=set(),
        )
    with located(f"the parameter {name_of(parameter)}"):
        number = as_expression(value)
        if not number.is_number or (not number.is_Rational and number.has(sp.I)):
            raise ModelError(f"{shorten(number)} is not a real number")
    return _exact(number)


def _exact(number: sp.Expr) -> Any:
    number = number if number.is_Rational else exact_numbers(number)
    return Fraction(number.p, number.q) if number.is_Rational else number


class _Substitution:
    def __init__(self, template: Template) -> None:
        self.template, self.size = template, len(template.parts.variables)
        self.values = dict(template.values)
        self.wholes: dict[Source, Source] = {}
        numbers = []
        for symbol in template.known:
            value = self.values.get(symbol)
            if value is None:
                value = self.values[symbol] = _exact(
                    instantiate(template.derived.get(symbol, symbol), template.values)
                )
            numbers.append(value)
        self.is_rational = all(isinstance(value, Fraction) for value in numbers)
        self.unit = math.lcm(*(value.denominator for value in numbers)) if self.is_rational else 1
        self.integers = [0] * self.size + [
            v.numerator * (self.unit // v.denominator) for v in numbers if self.is_rational
        ]
        self.numbers = numbers

    @cached_property
    def images(self) -> dict[int, trees.Tree]:
        images: dict[int, trees.Tree] = {}
        for k, (symbol, value) in enumerate(
            zip(self.template.known, self.numbers), start=self.size
        ):
            if isinstance(value, Fraction):
                images[k] = Polynomial.constant(value)
                continue
            with located(f"the value of {name_of(symbol)}"):
                images[k] = trace(value, Reader().number)
        return images

    def term(self, number: int) -> Summand:
        summand = self.template.parts.summands[number]
        try:
            weight, pattern = summand.weight, summand.residual.source.weight
            if pattern is not None:
                value = exact_numbers(instantiate(self.template.weight_of(number), self.values))
                weight = Fraction(value.p, value.q) if value.is_Rational else approximate(value)
                if weight < 0:
                    raise ModelError(f"its weight {shorten(value)} is negative")
            return Summand(weight, (self(summand.residual),), summand.exponent)
        except ModelError as error:
            raise ModelError(f"term {number + 1}: {error}") from None

    def __call__(self, function: Polynomial) -> Polynomial:
        source = function.source and self._source(function.source)
        if isinstance(function, NaturalFunction) or not self.is_rational:
            tree = trees.substituted(tree_of(function), self.images)
            return function_of(tree, source)
        plans = self.template.plans
        if id(function) not in plans:
            split = [
                ([v for v in m if v >= self.size], m, n) for m, n in function.numerators.items()
            ]
            top = max((len(own) for own, _, _ in split), default=0)
            plans[id(function)] = (
                top,
                [(m[: len(m) - len(own)], own, n, top - len(own)) for own, m, n in split],
            )
        top, plan = plans[id(function)]
        terms: dict[Monomial, int] = {}
        for monomial, own, value, lacking in plan:
            for k in own:
                value *= self.integers[k]
            terms[monomial] = terms.get(monomial, 0) + value * self.unit**lacking
        return Polynomial(terms, function.denominator * self.unit**top, function.exact, source)

    def _source(self, source: Source) -> Source:
        values = ChainMap(source.values, self.values) if source.values else self.values  # type: ignore[arg-type]
        if source.whole is not None and source.whole not in self.wholes:
            self.wholes[source.whole] = self._source(source.whole)
        whole = source.whole and self.wholes[source.whole]
        return Source(
            source.pattern, values, source.family, None, whole, source.part, source.weight
        )
