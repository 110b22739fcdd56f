"""The interface of a lower bound on boxes. Arrays have a line for each box."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down, round_up
from polylsq.bounds.known import Known
from polylsq.certificates.certificate import Node
from polylsq.errors import CertificateError
from polylsq.evaluation.capabilities import Capability


class Piece(NamedTuple):
    """A box of the problem's own, or of a chart of its far field."""

    low: Array
    high: Array
    chart: Any = None
    """What its coordinates mean, if they are not the unknowns. Its bounds know how to read it."""
    free: tuple[int, ...] = ()
    """Unknowns that are never split: linear ones, or those of the separate groups of rows. Their
    ends hold too, and may be infinite."""


class Goal(NamedTuple):
    target: float
    """The bound that closes a box."""
    value: float
    """The best value."""


class Bounded(NamedTuple):
    bounds: Array
    """On the whole objective."""
    scores: Array
    """How much each variable's width costs the bound. A line of zeros says nothing."""
    compact: Array
    """Whether the box's low points are shown to be a compact set, without a pole."""
    hints: Sequence[Any]
    """What `leaves` needs to write each bound down."""
    starts: Array = None
    values: Array = None
    """About the objective at each start."""


class BoxBound(ABC):
    """It is sent to workers, so it holds nothing that cannot be pickled."""

    needs = Capability.ENCLOSURES
    batch: int
    """Boxes in one task."""
    idle = 0.0
    """So many boxes take no longer than one."""
    proof_seconds = 0.0
    """For one leaf."""

    @classmethod
    def applies(cls, known: Known) -> bool:
        return True

    @classmethod
    @abstractmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        """None if it turns out to be too dear."""

    @abstractmethod
    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded: ...

    @abstractmethod
    def seconds(self, boxes: int) -> float:
        """Predicted."""

    def near(self, known: Known) -> Self:
        """The same bound, after the best points have changed."""
        return self

    def leaves(self, low: Array, high: Array, hint: Any) -> Iterable[Node]:
        raise CertificateError("the checker has no exact form of this bound on boxes")


class FloorBound(BoxBound):
    """A bound on the rows, to which the objective's constant part is added."""

    def __init__(self, known: Known) -> None:
        self.floor = known.task.floor

    def above_floor(self, value: float) -> float:
        return round_up(Fraction(value) - self.floor) if math.isfinite(value) else value

    def with_floor(self, bounds: Array) -> Array:
        if not self.floor:
            return bounds
        lowered = np.nextafter(bounds + round_down(self.floor), -np.inf)
        return np.where(np.isinf(bounds), bounds, lowered)
