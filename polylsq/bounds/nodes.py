"""Branching with a relaxation for each box that the cheap bounds leave open."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array, power_of_two
from polylsq.algebra.polynomial import ZERO
from polylsq.bounds.branching import Branching
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.relaxing.attempt import Attempt, Identity
from polylsq.bounds.relaxing.costs import solving_cost
from polylsq.bounds.relaxing.frames import Frame
from polylsq.bounds.relaxing.outcomes import failures
from polylsq.bounds.relaxing.rungs import least_order, lifted_above
from polylsq.bounds.relaxing.strengthening import boxed
from polylsq.bounds.tree import Reason, Tree
from polylsq.bounds.tuning import DEAREST_NODE, TASKS_PER_ROUND
from polylsq.boxes.region import Region
from polylsq.deadline import OutOfTime, seconds_left, until
from polylsq.points.incumbents import descents
from polylsq.relaxation.cliques import clique_tree
from polylsq.rewriting.program import Program
from polylsq.workers import run_all

_LARGEST_BLOCK = 300


class NodeResult(NamedTuple):
    bound: float
    identity: Identity | None
    suggestion: Array
    status: str


@dataclass(frozen=True)
class NodeRelaxation:
    """The relaxation of one box, as a task that any executor can run."""

    program: Program
    order: int
    solver: str
    low: Array
    high: Array
    anchor: Array
    cutoff: Fraction | float
    target: float = 0.0
    seconds: float = 0.0

    def attempt(self) -> tuple[Attempt, Region]:
        ends = zip(map(Fraction, self.low.tolist()), map(Fraction, self.high.tolist()))
        region, radii = Region(tuple(ends), self.cutoff), (self.high - self.low) / 2
        inside = ((self.low <= self.anchor) & (self.anchor <= self.high)).all()
        grid = power_of_two(radii) * 2.0**-20
        centre = np.round((self.anchor if inside else self.low + radii) / grid) * grid
        fixed = dict.fromkeys(np.flatnonzero(radii == 0).tolist(), ZERO)
        frame = Frame(np.where(radii == 0, self.low, centre).tolist(), power_of_two(radii), fixed)
        program = boxed(self.program, region)
        return Attempt(program, frame, clique_tree(program), self.order), region

    def __call__(self) -> NodeResult:
        try:
            with until(time.monotonic() + min(self.seconds, seconds_left())):
                attempt, region = self.attempt()
                bound, identity, solution = attempt.best_bound(self.target, region, self.solver)
        except OutOfTime:
            return NodeResult(-math.inf, None, self.anchor, "time limit")
        offsets = np.zeros(len(self.low))
        if solution.best is not None:
            offsets = attempt.moments(solution.best).means(len(offsets))[0]
        point = attempt.frame.points((offsets * attempt.frame.scales)[:, None])[:, 0]
        point = np.clip(np.nan_to_num(point), self.low, self.high)
        return NodeResult(min(bound, float(self.cutoff)), identity, point, solution.status)


class RelaxationBranching(Branching):
    name, handicap = "branching with relaxations", 2.0
    node: NodeRelaxation | None = None
    node_seconds = 0.0

    def is_ready(self, known: Known) -> bool:
        """Choose the highest order, up to that of (3), at which a node is cheap; or the least."""
        task, region = known.task, self.region
        for order in range(least_order(task.program), max(task.program.least_order, 2) + 1):
            if self.turns > 1 and self.node and self.tree and self.tree.bounded:
                break
            program = lifted_above(task.program, 2 * order).program
            widest = len(max(clique_tree(program).cliques, key=len))
            if math.comb(widest + order, order) > _LARGEST_BLOCK:
                break
            box = region.low, region.high, known.points.rough, region.cutoff
            node = NodeRelaxation(program, order, task.settings.solver, *box)
            seconds = solving_cost(node.attempt()[0].sdp).seconds
            if seconds > (DEAREST_NODE if self.node else seconds_left() / 10):
                break
            self.node, self.node_seconds = node, seconds
        return self.node is not None

    def grow(self, known: Known, tree: Tree, target: float) -> Iterator[Fact]:
        assert self.node is not None
        executor = known.task.settings.executor
        chosen = tree.lowest(TASKS_PER_ROUND if executor else 2)
        boxes, bounds = tree.open.select(chosen), np.full(len(chosen), -math.inf)
        shares = (boxes.high - boxes.low) / (tree.high - tree.low)[:, None]
        variables = np.nan_to_num(shares).argmax(axis=0)
        if self.enclosures is not None:
            bounds, _, variables = self.enclosures.bound(boxes.low, boxes.high, target)
        reasons: list[Reason] = [self.enclosures] * len(chosen)
        (left,) = np.nonzero(bounds < target)
        common = replace(
            self.node,
            anchor=known.points.rough,
            cutoff=self.region.cutoff,
            target=target,
            seconds=seconds_left(),
        )
        tasks = [replace(common, low=boxes.low[:, k], high=boxes.high[:, k]) for k in left]
        results = run_all(tasks, executor)
        for k, result in zip(left, results):
            yield from failures(result.status)
            if result.identity is not None and result.bound > bounds[k]:
                bounds[k], reasons[k] = result.bound, result.identity
                self.proof_seconds += result.identity.seconds
        tree.grow(chosen, bounds, reasons, variables, target)
        self.turn_seconds = 2e-3 + len(left) * self.node_seconds
        if starts := [result.suggestion for result in results if result.bound < target]:
            yield from descents(known.points, np.array(starts).T)
