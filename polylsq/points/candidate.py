"""The judge: what is true of one point, whatever kind of rows the problem has.

| Word | Needs |
| defined | Over an enclosure of the refined point, no pole lies and no domain is left |
| feasible, root | Refining converges: its steps shrink, and it ends within rounding of the point |
| minimizer | So does Newton's method on the gradient, with a Hessian that shows a minimum |
| root, for rounded data | A minimizer beside which each row is within its own last places of 0 |
"""

from __future__ import annotations

import copy
import decimal
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.modeling.constraints import Interval
from polylsq.points.noise import Linearized, is_explained


class Nature(Enum):
    ROOT = "every residual vanishes at the precise point"
    MINIMIZER = "the precise point is a local minimizer"
    FEASIBLE = "nothing more is shown"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible point in doubles, and the precise point that it is the rounding of."""

    point: Array
    value: Fraction
    """The sum of the terms that are not constant, at `point`."""
    nature: Nature
    precise: Sequence[decimal.Decimal | Fraction | float]
    precise_value: Fraction
    """The same sum at `precise`."""
    multipliers: Array = None
    """At a minimizer, one for each row."""
    isolated: bool = False
    """Whether the Hessian shows that no family of minimizers passes through it."""

    @property
    def root(self) -> bool:
        return self.nature is Nature.ROOT

    @property
    def at_rest(self) -> bool:
        return self.nature is not Nature.FEASIBLE


class Refined(NamedTuple):
    """Where refining has converged."""

    precise: Sequence[Any]
    precise_value: Fraction
    """0 only if every residual is shown to vanish."""
    multipliers: Array = None
    isolated: bool = False


class Rows(Protocol):
    """What the judge asks of a problem."""

    size: int
    intervals: list[Interval]
    low: Array
    high: Array

    def value(self, point: Sequence[Any]) -> Fraction | None:
        """The sum of the terms that vary, if it is defined. 0 only if that is exact."""

    def meets(self, point: Sequence[Any]) -> bool:
        """Whether the point meets the constraints exactly, its bounds aside."""

    def refined(self, centre: Array, offset: Array, nature: Nature) -> Refined | None:
        """A point of this nature at which the model is defined, if refining converges to one."""

    def rounded(self, precise: Sequence[Any]) -> Array:
        """Doubles beside a feasible point, at which the model is defined if it can be."""

    def rounded_data(self, point: Array, value: Fraction) -> Linearized | None:
        """The rows at a point, if their numbers are rounded enough to account for the value."""


SomeRows = TypeVar("SomeRows", bound=Rows)


def held_copy(rows: SomeRows, variable: int, value: float) -> SomeRows:
    """The same rows with one variable fixed."""
    other = copy.copy(rows)
    other.intervals, other.low, other.high = [*rows.intervals], rows.low.copy(), rows.high.copy()
    other.intervals[variable] = (Fraction(value), Fraction(value))
    other.low[variable] = other.high[variable] = value
    return other


def is_feasible(rows: Rows, exact: Sequence[Any]) -> bool:
    ends = zip(exact, rows.intervals)
    inside = all((a is None or x >= a) and (b is None or x <= b) for x, (a, b) in ends)
    return inside and rows.meets(exact)


def exactly(rows: Rows, exact: Sequence[Any]) -> Candidate | None:
    """The point itself, if it is feasible as it stands."""
    if is_feasible(rows, exact) and (precise_value := rows.value(exact)) is not None:
        return candidate(rows, Refined(exact, precise_value), Nature.FEASIBLE)
    return None


def as_it_stands(rows: Rows, point: Array) -> Candidate | None:
    return exactly(rows, point.tolist()) if np.isfinite(point).all() else None


def from_exact(rows: Rows, exact: Sequence[Fraction], nature: Nature) -> Candidate:
    """The rounding of a point that exact algebra has shown to be of this nature."""
    point = np.array([float(number) for number in exact])
    precise_value = Fraction() if nature is Nature.ROOT else rows.value(exact)
    value = rows.value(point.tolist())
    assert precise_value is not None and value is not None
    return Candidate(point, value, nature if precise_value else Nature.ROOT, exact, precise_value)


def judge(rows: Rows, centre: Array, offset: Array, nature: Nature) -> Candidate | None:
    """A candidate of this nature near centre + offset, if refining shows that there is one."""
    refined = rows.refined(centre, offset, nature)
    return refined and candidate(rows, refined, nature)


def candidate(rows: Rows, refined: Refined, nature: Nature) -> Candidate | None:
    """In doubles, unless they overflow or leave the domain."""
    precise, precise_value, multipliers, isolated = refined
    point = np.clip(rows.rounded(precise), rows.low, rows.high) + 0.0
    if not np.isfinite(point).all():
        return None
    is_same = nature is not Nature.ROOT and point.tolist() == list(precise) and multipliers is None
    if (value := precise_value if is_same else rows.value(point.tolist())) is None:
        return None
    data = (
        rows.rounded_data(point, precise_value)
        if precise_value and nature is Nature.MINIMIZER
        else None
    )
    if not precise_value or is_explained(data):
        nature, precise_value, multipliers = Nature.ROOT, Fraction(), None
    return Candidate(point, value, nature, precise, precise_value, multipliers, isolated)
