"""All that local search knows of a model: residuals and their slopes at many points at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.evaluation.losses import SQUARES, Loss
from polylsq.evaluation.system import System
from polylsq.points.frequencies import Frequency
from polylsq.points.guessing import FIXED_GUESSES


class Residuals(ABC):
    """Its rows are `count` residuals, and then any conditions. Arrays are by point and row."""

    size: int
    """The number of unknowns."""
    count: int
    loss: Loss = SQUARES
    system: System | None = None
    """The rows as formulas, if they are that."""
    starts_per_turn = 12
    turns = policy.SCREENINGS
    """How many rounds of starts it is worth."""

    @abstractmethod
    def linearize(self, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
        """The rows, with NaN where they are undefined, and their slopes by point, unknown (or those
        in `by`) and row."""

    @abstractmethod
    def guesses(self, low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
        """Starts within these bounds, at the sizes that the unknowns may have."""

    def fixed_guesses(self, low: Array, high: Array) -> Array:
        """A few that are the same in every call."""
        return self.guesses(low, high, FIXED_GUESSES, np.random.default_rng(0))

    def work(self, starts: int) -> float:
        """The predicted seconds of descents from this many starts."""
        return 1e-3 * starts

    @cached_property
    def scales(self) -> Array:
        """What each row is multiplied by: the root of its weight."""
        return np.ones(self.count)

    @cached_property
    def one_sided(self) -> Array:
        """The conditions that need only be nonnegative."""
        return np.zeros(len(self.scales), bool)

    @cached_property
    def linear(self) -> tuple[int, ...]:
        """Unknowns in which the residuals are jointly affine, and no condition holds."""
        return ()

    @cached_property
    def frequencies(self) -> Sequence[Frequency]:
        return ()

    @property
    def has_conditions(self) -> bool:
        return len(self.scales) > self.count

    def columns(self, points: Array) -> tuple[Array, Array]:
        """The rows where the linear unknowns are 0, and the slopes by those."""
        points = points.copy()
        points[:, self.linear] = 0.0
        return self.linearize(points, self.linear)

    def values(self, points: Array) -> Array:
        """The objective at each point. The conditions are ignored."""
        rows = self.linearize(points, ())[0] * self.scales
        return self.loss.total(rows[:, : self.count])

    def thinned(self, count: int) -> Residuals:
        """With about this many rows that stand for all, if rows can be left out."""
        return self

    def lowest_seen(self) -> Array:
        """The best point at which it has been evaluated, if it keeps track of that."""
        return None
