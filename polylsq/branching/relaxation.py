"""A moment relaxation of each box, for polynomials."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from polylsq.algebra.arrays import Array, power_of_two
from polylsq.algebra.polynomial import ZERO
from polylsq.bounds.known import Known
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import solving_cost
from polylsq.bounds.relaxing.frames import Frame
from polylsq.bounds.relaxing.outcomes import failures
from polylsq.bounds.relaxing.rungs import least_order, lifted_above
from polylsq.bounds.relaxing.strengthening import boxed
from polylsq.boxes.region import Region
from polylsq.branching.box_bound import Bounded, BoxBound, Goal, Piece
from polylsq.branching.tuning import LONGEST_NODE
from polylsq.certificates.certificate import Node
from polylsq.deadline import seconds_left
from polylsq.relaxation.cliques import clique_tree
from polylsq.rewriting.program import Program

_LARGEST_BLOCK = 300


@dataclass(frozen=True, eq=False)
class RelaxationBound(BoxBound):
    program: Program
    order: int
    solver: str
    anchor: Array
    cutoff: Fraction | float
    each: float = 0.0
    """Predicted seconds."""
    proof_seconds: float = 0.0
    batch = 1

    @classmethod
    def applies(cls, known: Known) -> bool:
        return known.task.is_polynomial

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        """At the highest order, up to that of (3), at which a box is cheap; or at the least."""
        task, chosen = known.task, None
        for order in range(least_order(task.program), max(task.program.least_order, 2) + 1):
            program = lifted_above(task.program, 2 * order).program
            widest = len(max(clique_tree(program).cliques, key=len))
            if math.comb(widest + order, order) > _LARGEST_BLOCK:
                break
            bound = cls(
                program, order, task.settings.solver, known.points.rough, known.region.cutoff
            )
            seconds = solving_cost(bound._attempt(piece.low, piece.high)[0].sdp).seconds
            if seconds > (LONGEST_NODE if chosen else seconds_left() / 10):
                break
            chosen = replace(bound, each=seconds, proof_seconds=seconds)
        return chosen

    def near(self, known: Known) -> Self:
        return replace(self, anchor=known.points.rough)

    def seconds(self, boxes: int) -> float:
        return boxes * self.each

    def _attempt(self, low: Array, high: Array) -> tuple[Attempt, Region]:
        ends = zip(map(Fraction, low.tolist()), map(Fraction, high.tolist()))
        region, radii = Region(tuple(ends), self.cutoff), (high - low) / 2
        inside = ((low <= self.anchor) & (self.anchor <= high)).all()
        grid = power_of_two(radii) * 2.0**-20
        centre = np.round((self.anchor if inside else low + radii) / grid) * grid
        fixed = dict.fromkeys(np.flatnonzero(radii == 0).tolist(), ZERO)
        frame = Frame(np.where(radii == 0, low, centre).tolist(), power_of_two(radii), fixed)
        program = boxed(self.program, region)
        return Attempt(program, frame, clique_tree(program), self.order), region

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        attempt, region = self._attempt(low[0], high[0])
        bound, identity, solution = attempt.best_bound(goal.target, region, self.solver)
        offsets = np.zeros(low.shape[1])
        if solution.best is not None:
            offsets = attempt.moments(solution.best).means(len(offsets))[0]
        point = attempt.frame.points((offsets * attempt.frame.scales)[:, None]).T
        bounds = np.array([-math.inf if identity is None else min(bound, float(self.cutoff))])
        starts, remarks = np.clip(np.nan_to_num(point), low, high), [*failures(solution.status)]
        return Bounded(bounds, 0 * low, True, [identity], starts, bounds, remarks)

    def leaves(self, low: Array, high: Array, hint: Any) -> Iterable[Node]:
        return [hint.leaf()]
