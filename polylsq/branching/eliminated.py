"""Bounds for polynomials on boxes that leave the linear unknowns free.

At a given θ the best linear unknowns solve the normal equations A(θ)c + b(θ) = 0. With C ≈ A⁻¹ and
any c₀, c − c₀ = −C(b + Ac₀) + (I − CA)(c − c₀), which confines c over a box where ‖I − CA‖ < 1. The
Taylor bound over that narrow range then holds for every c. Where a column all but vanishes, its
unknown is not confined, and its rows are left out: they are at least 0.
"""

from __future__ import annotations

from itertools import product
from typing import Self

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.bounds.known import Known
from polylsq.boxes.enclosures import Enclosures, is_small_enough
from polylsq.boxes.taylor import Taylor, least_terms
from polylsq.branching.box_bound import Bounded, BoxBound, Goal, Piece
from polylsq.evaluation.capabilities import Capability
from polylsq.modeling.problem import Problem

_VANISHING = 0.3  # A column whose squared length varies by this share is tried without, too.


class EliminatedBound(BoxBound):
    batch = 256

    needs = Capability.POLYNOMIAL

    def __init__(self, problem: Problem, free: list[int]) -> None:
        self.problem, self.free, origin = problem, free, np.zeros(len(problem.variables))
        self.enclosures = Enclosures(problem, origin, np.zeros((len(origin), 0)))
        objective = Polynomial.sum(s.residual * s.residual * s.weight for s in problem.summands)
        slopes = [objective.derivative(k) for k in free]
        entries = [slope.derivative(k) for slope, k in product(slopes, free)]
        self.equations = Taylor([*slopes, *entries], origin)
        self.reduced: dict[int, EliminatedBound | None] = {}

    @classmethod
    def applies(cls, known: Known) -> bool:
        task = known.task
        return all(s.exponent == 2 for s in task.problem.summands)

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        problem = known.task.problem
        return cls(problem, [*piece.free]) if is_small_enough(problem) else None

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        centres, radii, growth = self._solutions(low, high)
        usable = (growth < 0.99).all(axis=1) & (radii < 1e50).all(axis=1)
        bounds, wide = np.full(len(low), -np.inf), [low[usable], high[usable]]
        for ends, sign in zip(wide, (-1, 1)):
            ends[:, self.free] = np.nextafter(centres + sign * radii, sign * np.inf)[usable]
        if usable.any():
            bounds[usable] = self.enclosures.bound(wide[0].T, wide[1].T, goal.target).bounds
        compact, worst = usable.copy(), growth.argmax(axis=1)
        is_left = (bounds < goal.target) & (growth.max(axis=1) > _VANISHING)
        for place in np.unique(worst[is_left]).tolist():
            if reduced := self._without(self.free[place]):
                own = is_left & (worst == place)
                bounds[own] = np.maximum(bounds[own], reduced(low[own], high[own], goal).bounds)
        return Bounded(bounds, high - low, compact, [None] * len(low))

    def _without(self, unknown: int) -> EliminatedBound | None:
        if unknown not in self.reduced:
            kept = [s for s in self.problem.summands if unknown not in s.residual.variables]
            free = [k for k in self.free if any(k in s.residual.variables for s in kept)]
            rest = Problem._assemble(self.problem.variables, kept, constant=self.problem.constant)
            self.reduced[unknown] = EliminatedBound(rest, free) if free else None
        return self.reduced[unknown]

    def _ranges(self, centres: Array, radii: Array) -> tuple[Array, Array, Array, Array]:
        """Middles and radii of b + Ac, with c at the centres, and of A."""
        taylor, count = self.equations, len(self.free)
        terms, errors = taylor(centres.T, radii.T)
        low, top = (
            taylor.by_row @ least_terms(sign * terms, taylor.degrees, taylor.even) - errors
            for sign in (1, -1)
        )
        middle, radius = (low - top).T / 2, (errors - (low + top) / 2).T
        square = [array[:, count:].reshape(-1, count, count) for array in (middle, radius)]
        return middle[:, :count, None], radius[:, :count, None], square[0], square[1]

    def _solutions(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Centres and radii of the best linear unknowns, and the row sums of |I − CA|."""
        centres = low * 0.5 + high * 0.5
        radii = np.maximum(high - centres, centres - low) * (1 + 2 * EPSILON)
        rest, _, matrix, _ = self._ranges(centres, 0 * radii)
        centres[:, self.free] = -(np.linalg.pinv(matrix) @ rest)[..., 0]
        rest, rest_radius, matrix, radius = self._ranges(centres, radii)
        inverse, rounding = np.linalg.pinv(matrix), (len(self.free) + 8) * EPSILON
        first = abs(inverse) @ (abs(rest) + rest_radius) * (1 + rounding)
        growth = abs(np.eye(len(self.free)) - inverse @ matrix)
        growth = (growth + abs(inverse) @ (radius + rounding * abs(matrix))) * (1 + rounding)
        sums = np.nan_to_num(growth.sum(axis=2) * (1 + rounding), nan=np.inf)
        norm = sums.max(axis=1)
        reach = (first.max(axis=(1, 2)) / (1 - norm) * 1.001)[:, None, None] + 0 * first
        for _ in range(4):
            reach = (first + growth @ reach) * (1 + rounding)
        return centres[:, self.free], reach[..., 0], sums

    def seconds(self, boxes: int) -> float:
        return 4e-3 + 2 * boxes * self.enclosures.seconds_per_box
