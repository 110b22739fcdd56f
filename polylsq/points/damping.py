"""The one loop of every descent: compute a step, evaluate it, test it, accept it, and damp anew.

A step solves (H + λI)·step = −gradient for some model H of the curvature. The damping λ falls while
steps succeed and rises when they fail, as in Levenberg's method. All starts move at once, and
arrays are by start.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.deadline import expired


class State(NamedTuple):
    points: Array
    values: Array
    """Of the objective, with any penalties. Infinite where it is undefined."""
    details: tuple[Array, ...] = ()
    """Whatever else the stepper keeps of each point."""

    def select(self, starts: Array) -> State:
        details = tuple(array[starts] for array in self.details)
        return State(self.points[starts], self.values[starts], details)

    def put(self, starts: Array, other: State) -> None:
        self.points[starts] = other.points
        self.values[starts] = other.values
        for array, new in zip(self.details, other.details):
            array[starts] = new


class Step(NamedTuple):
    moves: Array
    gains: Array = None
    """The fall in value that the model of the curvature promises."""


class Trial(NamedTuple):
    """One step of the starts that still move."""

    starts: Array
    before: State
    step: Step
    after: State
    is_accepted: Array


class Stepper(ABC):
    """A kind of step. `starts` holds the numbers of the starts that the other arrays are for."""

    first_damping: float

    @abstractmethod
    def evaluate(self, points: Array, starts: Array) -> State: ...

    @abstractmethod
    def step(self, state: State, damping: Array, starts: Array) -> Step: ...

    def accepts(self, before: State, after: State) -> Array:
        return after.values < before.values

    def after(self, state: State, step: Step, starts: Array) -> State:
        return self.evaluate(state.points + step.moves, starts)

    @abstractmethod
    def damping_after(self, trial: Trial, damping: Array) -> Array: ...

    @abstractmethod
    def goes_on(self, trial: Trial, damping: Array, everyone: State, turn: int) -> Array:
        """Which of the trial's starts take another step."""


def descend(stepper: Stepper, starts: Array, steps: int) -> State:
    """Where each start ends. The time limit ends them all."""
    state = stepper.evaluate(starts, np.arange(len(starts)))
    damping = np.full(len(starts), stepper.first_damping)
    moving = np.flatnonzero(np.isfinite(state.values) & (state.values > 0))
    for turn in range(steps):
        if not len(moving) or expired():
            break
        before = state.select(moving)
        step = stepper.step(before, damping[moving], moving)
        after = stepper.after(before, step, moving)
        is_accepted = stepper.accepts(before, after)
        state.put(moving[is_accepted], after.select(is_accepted))
        trial = Trial(moving, before, step, after, is_accepted)
        damping[moving] = stepper.damping_after(trial, damping[moving])
        moving = moving[stepper.goes_on(trial, damping[moving], state, turn)]
    return state
