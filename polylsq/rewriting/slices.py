"""A symmetry, fixed by narrowing a variable's interval to a slice that stands for every point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.errors import ModelError
from polylsq.modeling.constraints import Interval

_ZERO = Fraction()


@dataclass(frozen=True)
class Mirror:
    """Negating the `variables` changes nothing, so `variable` may be taken as nonnegative."""

    variable: int
    variables: tuple[int, ...]

    def narrowed(self, intervals: Sequence[Interval]) -> dict[int, Interval]:
        return {self.variable: (_ZERO, intervals[self.variable][1])}

    def onto(self, point: Array) -> Array:
        negated = np.isin(np.arange(len(point)), self.variables) & (point[self.variable] < 0)
        return np.where(negated, -point, point)


@dataclass(frozen=True)
class Flow:
    """The flow of an affine field changes nothing, and takes `variable` to the value `at`."""

    variable: int
    at: Fraction
    field: tuple[tuple[int, Polynomial], ...]

    def narrowed(self, intervals: Sequence[Interval]) -> dict[int, Interval]:
        return {self.variable: (self.at, self.at)}

    def duration(self, point: Array, rate: Polynomial) -> float:
        """How long the flow takes to get there, at the variable's own rate."""
        return float(-point[self.variable] / rate.coefficient())

    def onto(self, point: Array) -> Array:
        """exp(tA) applied to (x, 1)."""
        import scipy.sparse.linalg  # Late, so that reading a model does not load SciPy.

        from polylsq.algebra.evaluation import Terms

        moved, rates = zip(*self.field)
        terms, size = Terms.of(rates), len(point) + 1
        places = np.array(moved)[terms.owners], terms.monomials[:, -1] % size
        matrix = scipy.sparse.csr_array((terms.coefficients, places), (size, size))
        time = self.duration(point, dict(self.field)[self.variable])
        end = scipy.sparse.linalg.expm_multiply(time * matrix, np.append(point, 1.0))[:-1]
        end[self.variable] = self.at
        return end


@dataclass(frozen=True)
class Translation(Flow):
    pass


@dataclass(frozen=True)
class Rotation(Flow):
    """It turns `variable` into `other`, which ends nonnegative."""

    other: int

    def narrowed(self, intervals: Sequence[Interval]) -> dict[int, Interval]:
        return super().narrowed(intervals) | {self.other: (_ZERO, None)}

    def duration(self, point: Array, rate: Polynomial) -> float:
        angle = math.atan2(point[self.variable], point[self.other])
        return -angle / float(rate.coefficient((self.other,)))


@dataclass(frozen=True)
class Scaling(Flow):
    """Points where the variable is 0 never get there, but are limits of points that do."""

    def duration(self, point: Array, rate: Polynomial) -> float:
        if not point[self.variable]:
            raise ModelError("no scaling takes this point to the slice, since a coordinate is 0")
        ratio = float(self.at) / point[self.variable]
        return math.log(ratio) / float(rate.coefficient((self.variable,)))


Slice = Mirror | Flow


def sliced(intervals: Sequence[Interval], slices: Sequence[Slice]) -> tuple[Interval, ...]:
    narrowed = list(intervals)
    for piece in slices:
        for variable, interval in piece.narrowed(narrowed).items():
            narrowed[variable] = interval
    return tuple(narrowed)


def onto(slices: Sequence[Slice], point: Sequence[float]) -> Array:
    """The point of the slices that stands for a point."""
    moved = np.array(point, float)
    for piece in slices:
        moved = piece.onto(moved)
    return moved
