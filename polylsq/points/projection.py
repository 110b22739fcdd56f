"""Many groups as residuals in the shared unknowns alone.

F(c) = Σ min over z of a group's cost at (c, z). Each group descends in its own z, all at once. At
their minima the slopes by c are those of the rows, less their part along the slopes by z, as in
Kaufman's form of variable projection.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.deadline import checkpoint
from polylsq.evaluation.groups import GroupedRows
from polylsq.evaluation.losses import Loss
from polylsq.points.damping import State, Step, Stepper, Trial, descend
from polylsq.points.formulas import FormulaResiduals
from polylsq.points.residuals import Residuals

_STEPS = 30
_ENOUGH = 1e-14
"""A group ends once a step promises less than this share. The outer descent needs 1e-10."""
_LEAST_DAMPING = 1e-13
_DAMPING = 1e-3
"""For nonlinear unknowns at first, and for any after a step has failed."""
_SAMPLE_GROUPS, _SAMPLE_ROWS = 8, 30
"""At least so many stand for all, where guesses are drawn."""


@dataclass(frozen=True, eq=False)
class Groups:
    """Arrays are by group and own unknown."""

    rows: GroupedRows
    loss: Loss
    low: Array
    high: Array
    starts: Array

    @cached_property
    def sample(self) -> list[int]:
        """Spread evenly over the longer half."""
        usual = np.median(self.rows.lengths)
        longer = np.flatnonzero(self.rows.lengths >= usual)
        count = max(_SAMPLE_GROUPS, int(_SAMPLE_ROWS / usual))
        places = np.linspace(0, len(longer) - 1, count).astype(int)
        return sorted({*longer[places].tolist()})

    def best(self, shared: Array) -> State:
        """Each group's own unknowns and cost."""
        return descend(_OwnStep(self, shared), self.starts, _STEPS)

    def started_at_best(self, shared: Array, candidates: Sequence[Array]) -> Groups:
        """With each group's start where the best of its descents from these ends."""
        points, values = self.starts.copy(), np.full(len(self.starts), np.inf)
        for starts in candidates:
            ends = replace(self, starts=starts + np.zeros(points.shape)).best(shared)
            is_better = ends.values < values
            points[is_better] = ends.points[is_better]
            values[is_better] = ends.values[is_better]
        return replace(self, starts=points)

    def are_held(self, own: Array) -> Array:
        return (own <= self.low) | (own >= self.high)


class _OwnStep(Stepper):
    """Levenberg and Marquardt's step. Each group is one start."""

    def __init__(self, groups: Groups, shared: Array) -> None:
        self.groups = groups
        self.shared = shared
        self.first_damping = _DAMPING if groups.rows.linear is None else _LEAST_DAMPING

    def evaluate(self, points: Array, starts: Array) -> State:
        groups, rows = self.groups, self.groups.rows.select(starts)
        points = np.clip(points, groups.low[starts], groups.high[starts])
        terms, slopes = rows.linearize(self.shared, points, rows.own_slots)
        values = rows.sums(groups.loss.total(terms))
        factors = groups.loss.root_weights(terms) if groups.loss.is_robust else np.ones((1, 1))
        slopes = _finite(slopes * factors[:, None])
        normal = products(rows, slopes, slopes)
        gradient = products(rows, slopes, (terms * factors)[:, None])[..., 0]
        return State(points, np.where(np.isfinite(values), values, np.inf), (normal, gradient))

    def step(self, state: State, damping: Array, starts: Array) -> Step:
        normal, gradient = state.details
        low, high = self.groups.low[starts], self.groups.high[starts]
        is_held = np.where(gradient > 0, state.points <= low, state.points >= high)
        moves = -_solved(normal, gradient[..., None], is_held, damping)[..., 0]
        return Step(moves, -(moves * gradient).sum(axis=1))

    def damping_after(self, trial: Trial, damping: Array) -> Array:
        eased = np.maximum(damping / 10, _LEAST_DAMPING)
        return np.where(trial.is_accepted, eased, np.maximum(6 * damping, _DAMPING))

    def goes_on(self, trial: Trial, damping: Array, everyone: State, turn: int) -> Array:
        has_moved = (abs(trial.step.moves) > _ENOUGH * abs(trial.before.points)).any(axis=1)
        return has_moved & (trial.step.gains > _ENOUGH * trial.before.values)


def products(rows: GroupedRows, left: Array, right: Array) -> Array:
    """By group, the inner products of two sets of slopes."""
    return rows.sums(np.einsum("rit,rjt->rij", left, right))


def _solved(normal: Array, right: Array, is_held: Array, damping: Array) -> Array:
    """By group, with the damping relative to the diagonal, and 0 for an unknown that is held."""
    lengths = np.sqrt(np.einsum("gii->gi", normal))
    units = np.where((lengths > 1e-150) & (lengths < 1e150) & ~is_held, 1 / lengths, 0.0)[..., None]
    scaled = _finite(normal * units * units.swapaxes(1, 2))
    scaled += np.reshape(damping, (-1, 1, 1)) * np.eye(normal.shape[1])
    return units * np.linalg.solve(scaled, _finite(right * units))


def _finite(array: Array) -> Array:
    return np.where(np.isfinite(array), array, 0.0)


class ProjectedResiduals(Residuals):
    starts_per_turn = 6

    def __init__(self, groups: Groups) -> None:
        self.groups = groups
        self.loss = groups.loss
        self.size = groups.rows.shared
        self.count = groups.rows.roots.size

    def linearize(self, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
        by = list(range(self.size) if by is None else by)
        values = np.empty((len(points), self.count))
        slopes = np.empty((len(points), len(by), self.count))
        for k, point in enumerate(points):
            checkpoint()
            values[k], slopes[k] = self._at(point, by)
        return values, slopes

    def _at(self, shared: Array, by: list[int]) -> tuple[Array, Array]:
        groups, rows = self.groups, self.groups.rows
        own = groups.best(shared).points
        terms, slopes = rows.linearize(shared, own, range(rows.own_slots.stop if by else 0))
        if not by:
            return terms.ravel(), np.zeros((0, self.count))
        across = rows.scattered(slopes[:, : rows.own_slots.start])[:, by]
        along = _finite(slopes[:, rows.own_slots.start :])
        weighted = along
        if self.loss.is_robust:
            weighted = along * self.loss.root_weights(terms)[:, None] ** 2
        normal, right = products(rows, weighted, along), products(rows, weighted, across)
        shares = _solved(normal, right, groups.are_held(own), np.array(_LEAST_DAMPING))
        across = across - np.einsum("rij,rit->rjt", rows.spread(shares), along)
        return terms.ravel(), across.swapaxes(0, 1).reshape(len(by), -1)

    @cached_property
    def sampled(self) -> FormulaResiduals:
        """A few of the groups, written out."""
        return FormulaResiduals(self.groups.rows.system(self.groups.sample), self.loss)

    def guesses(self, low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
        groups = self.groups
        low = np.append(low, groups.low[groups.sample])
        high = np.append(high, groups.high[groups.sample])
        return self.sampled.guesses(low, high, count, random)[:, : self.size]

    def work(self, starts: int) -> float:
        return 2e-5 * self.count * starts

    @cached_property
    def linear(self) -> tuple[int, ...]:
        """A projection keeps what is affine so, unless bounds or weights bend it."""
        is_plain = np.isinf([self.groups.low, self.groups.high]).all() and not self.loss.is_robust
        return (self.groups.rows.linear or ()) if is_plain else ()
