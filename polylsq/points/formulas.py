"""Residuals that are formulas."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.losses import SQUARES, Loss
from polylsq.evaluation.system import System
from polylsq.points.frequencies import Frequency, frequencies
from polylsq.points.guessing import fixed_guesses, guesses
from polylsq.points.residuals import Residuals
from polylsq.points.tuning import STIFFNESS

_FEWEST_STARTS = 6
_MOST_STARTS = 48
"""In one turn. Between these, as many as stay in the processor's cache."""
_PASSES = 7
"""A descent takes about as long as this many passes of affine arithmetic."""


class FormulaResiduals(Residuals):
    system: System

    def __init__(self, system: System, loss: Loss = SQUARES) -> None:
        self.system = system
        self.loss = loss
        self.size = system.size
        self.count = system.count
        tape = system.tape
        fitting = tape.batch / (1 + system.size * tape.count / max(tape.entries, 1))
        self.starts_per_turn = int(np.clip(fitting, _FEWEST_STARTS, _MOST_STARTS))

    def linearize(self, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
        return linearize(self.system.tape, points, by)

    def guesses(self, low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
        return guesses(self.system, low, high, count, random)

    def fixed_guesses(self, low: Array, high: Array) -> Array:
        return fixed_guesses(self.system, low, high)

    def work(self, starts: int) -> float:
        stages = len(STIFFNESS) if self.has_conditions else 1
        return _PASSES * stages * self.system.tape.seconds(starts)

    @cached_property
    def scales(self) -> Array:
        return self.system.scales

    @cached_property
    def one_sided(self) -> Array:
        return self.system.one_sided

    @cached_property
    def linear(self) -> tuple[int, ...]:
        return self.system.linear

    @cached_property
    def frequencies(self) -> Sequence[Frequency]:
        return frequencies(self.system)

    def thinned(self, count: int) -> Residuals:
        if self.loss.is_robust:  # Heavier weights would make outliers of ordinary rows.
            return self
        return FormulaResiduals(self.system.thinned(count))
