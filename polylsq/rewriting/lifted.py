"""The variables that stand for roots, quotients, absolute values and angles: the way there and
back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.numbers import to_float
from polylsq.algebra.sources import Source
from polylsq.algebra.trees import Tree
from polylsq.modeling.angles import wrapped
from polylsq.modeling.problem import Problem

LIFTS = ("enclose_functions", "lift_angles", "lift_roots", "lift_absolute_values", "lift_quotients")
"""In an order in which none makes work for an earlier one."""


class Definition(NamedTuple):
    symbol: sp.Symbol
    tree: Tree
    """Its value, in the user's variables followed by those defined before it."""
    source: Source
    is_enclosed: bool = False


class Turn(NamedTuple):
    """An angle that its cosine and sine have replaced."""

    cosine: sp.Symbol
    sine: sp.Symbol
    low: float
    high: float


@dataclass(frozen=True)
class Lifting:
    given: tuple[sp.Expr, ...]
    """The user's variables."""
    problem: Problem
    """What the lifts so far have made of the user's problem."""
    definitions: tuple[Definition, ...] = field(default=(), compare=False)
    turns: Mapping[sp.Expr, Turn] = field(default_factory=dict, compare=False)

    @cached_property
    def symbols(self) -> tuple[sp.Expr, ...]:
        return (*self.given, *(definition.symbol for definition in self.definitions))

    @property
    def meanings(self) -> list[Source]:
        """The constraints show what the other new variables are, but not these."""
        unseen = (
            d
            for d in self.definitions
            if d.is_enclosed or any(f.is_periodic for f, _ in trees.calls(d.tree))
        )
        return [definition.source for definition in unseen]

    @property
    def is_relaxed(self) -> bool:
        """Whether the lifted problem has points that stand for none of the user's."""
        return any(definition.is_enclosed for definition in self.definitions)

    def there(self, point: Sequence[float]) -> list[float]:
        values = [Fraction(value) for value in point]
        for definition in self.definitions:
            values.append(trees.value(definition.tree, values))
        return [to_float(v) for s, v in zip(self.symbols, values) if s not in self.turns]

    def back(self, point: Sequence[float]) -> list[float]:
        values = dict(zip(self.problem.variables, point))
        for angle, (cosine, sine, low, high) in self.turns.items():
            values[angle] = wrapped(math.atan2(values[sine], values[cosine]), low, high)
        return [values[variable] for variable in self.given]
