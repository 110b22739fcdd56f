"""Branch and bound over the region's box, with the cheapest bound that prunes each node."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from polylsq.algebra.arrays import Array, power_of_two
from polylsq.algebra.polynomial import Polynomial
from polylsq.bounds.known import State
from polylsq.bounds.relaxing.attempt import Attempt, Identity
from polylsq.bounds.relaxing.costs import solving_cost
from polylsq.bounds.relaxing.frames import Frame
from polylsq.bounds.relaxing.rungs import least_order, lifted_above
from polylsq.bounds.relaxing.strengthening import boxed
from polylsq.bounds.tree import Boxes, Reason, Tree
from polylsq.boxes.enclosures import Enclosures, Verdict, is_small_enough
from polylsq.boxes.region import Region
from polylsq.relaxation.cliques import clique_tree
from polylsq.rewriting.program import Program
from polylsq.workers import run_all

_SECONDS_PER_TASK = 0.04
_TASKS_PER_ROUND = 8
_MOST_NODES = 4_000_000
_DEAREST_NODE = 0.5


def enclosures_for(state: State, region: Region) -> Enclosures:
    """Interval arithmetic is sharpest around 0, but loses digits on a box that is far from it."""
    low, high = region.low, region.high
    middle = (low + high) / 2
    origin = np.where(abs(middle) <= 4 * (high - low), 0.0, middle)
    anchors = np.array([tie.point for tie in state.points.ties]).reshape(-1, len(low)).T
    return Enclosures(state.problem, origin, anchors)


def cheap_verdicts(
    state: State, enclosures: Enclosures, tree: Tree, target: float
) -> tuple[Array, Verdict] | None:
    """The places of the lowest open boxes, and their cheap bounds; None if time ran out."""
    batch = int(min(max(_SECONDS_PER_TASK / enclosures.seconds_per_box, 16), 1024))
    executor = state.settings.executor
    chosen = tree.lowest(
        batch * (_TASKS_PER_ROUND if executor else 1 + len(tree.open.nodes) // 50_000)
    )
    parts = [tree.open.select(chosen[k : k + batch]) for k in range(0, len(chosen), batch)]
    tasks = [partial(enclosures.bound, part.low, part.high, target) for part in parts]
    if not (verdicts := run_all(tasks, executor, state.deadline)):
        return None
    verdict = Verdict(*map(np.concatenate, zip(*verdicts)))
    return chosen[: len(verdict.bounds)], verdict


def probe(state: State, boxes: Boxes, count: int = 8) -> None:
    """Search locally from the middles of some boxes that could not be pruned."""
    if len(boxes.nodes):
        chosen = state.points.random.permutation(len(boxes.nodes))[:count]
        state.points.descend_from((boxes.low + boxes.high)[:, chosen] / 2)


@dataclass(frozen=True)
class NodeRelaxation:
    """The relaxation of one box, as a task that any executor can run."""

    program: Program
    order: int
    low: Array
    high: Array
    anchor: Array
    cutoff: Fraction | float
    target: float
    seconds: float
    solver: str

    def attempt(self) -> tuple[Attempt, Region]:
        ends = zip(map(Fraction, self.low.tolist()), map(Fraction, self.high.tolist()))
        region, radii = Region(tuple(ends), self.cutoff), (self.high - self.low) / 2
        inside = ((self.low <= self.anchor) & (self.anchor <= self.high)).all()
        grid = power_of_two(radii) * 2.0**-20
        centre = np.round((self.anchor if inside else self.low + radii) / grid) * grid
        fixed = {k: Polynomial({}) for k in np.flatnonzero(radii == 0).tolist()}
        frame = Frame(np.where(radii == 0, self.low, centre).tolist(), power_of_two(radii), fixed)
        program = boxed(self.program, region)
        return Attempt(program, frame, clique_tree(program), self.order), region

    def __call__(self) -> tuple[float, Identity | None, Array]:
        """The bound, its evidence, and the point that the moments suggest."""
        attempt, region = self.attempt()
        bound, identity, solution = attempt.best_bound(
            self.target, region, time.monotonic() + self.seconds, self.solver
        )
        offsets = np.zeros(len(self.low))
        if solution.best is not None:
            offsets = attempt.moments(solution.best).means(len(offsets))[0]
        point = attempt.frame.points((offsets * attempt.frame.scales)[:, None])[:, 0]
        return (
            min(bound, float(self.cutoff)),
            identity,
            np.clip(np.nan_to_num(point), self.low, self.high),
        )


class Branching:
    """One tree. With `relaxing`, a box that the cheap bounds leave open gets a relaxation too.

    Cheap bounds settle thousands of boxes in the time of one relaxation, which wins in few
    variables; relaxations win in many, and under active constraints. The search grows one tree of
    each kind.
    """

    def __init__(self, state: State, relaxing: bool) -> None:
        self.state, self.relaxing = state, relaxing
        size = len(state.intervals)
        self.spent = self.seconds = self.proof_seconds = 0.0
        # The more variables, the less likely splitting is to finish, and the less it is given.
        self.handicap = (2.0 if relaxing else 1.0) * max(1.0, size / 10) ** 3
        self.tree: Tree | None = None
        self.region, self.node_seconds = state.region, 0.0
        self.enclosures: Enclosures | None = None
        self.node: NodeRelaxation | None = None
        self.step, self.seen, self.rounds = 0.15, (-1, -1), 0
        self.cheap = is_small_enough(state.problem)
        self.viable = size > 0 and (relaxing or self.cheap)

    def price(self) -> float:
        tree = self.tree
        if not self.viable or (
            tree and (tree.stuck or tree.size > _MOST_NODES or not len(tree.open.nodes))
        ):
            return math.inf
        if self.rounds and not self.state.region.bounded:
            return math.inf
        return (self.spent + self.step) * self.handicap

    def advance(self) -> None:
        state, began = self.state, time.monotonic()
        self.rounds += 1
        if not state.narrow().bounded or not self._prepare():
            return
        assert self.tree is not None
        tree, target = self.tree, min(state.target, float(self.region.cutoff))
        before = tree.bounded
        (self._relax_boxes if self.relaxing else self._enclose_boxes)(tree, target)
        self.spent += self.step
        self.seconds += time.monotonic() - began
        self.proof_seconds += (
            (tree.bounded - before) * 3e-5 * (20 + len(state.points.first.rows.owners))
        )
        if (bound := tree.bound) > -math.inf:
            state.offer(bound, partial(tree.proof, bound), self.proof_seconds, self.region)
        state.show(f"branching: {tree.bounded:,} boxes, {len(tree.open.nodes):,} open")

    def _prepare(self) -> bool:
        """Start the tree, or start again if the region has become far smaller than its box."""
        state, region = self.state, self.state.region
        widths, old = region.high - region.low, self.region.high - self.region.low
        if self.tree is None or np.prod(widths[old > 0] / old[old > 0]) < 1 / (10 + self.tree.size):
            self.region, self.tree, self.seen = region, Tree(region.low, region.high), (-1, -1)
            self.proof_seconds = 0.0
        if self.seen != (seen := (state.points.improvements, len(state.points.ties))):
            self.seen = seen
            self.enclosures = enclosures_for(state, self.region) if self.cheap else None
        if self.relaxing and self.node is None:
            self.node = self._choose_relaxation()
            self.viable = self.node is not None
        return self.viable

    def _choose_relaxation(self) -> NodeRelaxation | None:
        """The highest order, up to that of (3), at which a node is cheap; or else the least."""
        state, region, chosen = self.state, self.region, None
        for order in range(least_order(state.program), max(state.program.least_order, 2) + 1):
            program = lifted_above(state.program, 2 * order)[0]
            if math.comb(len(max(clique_tree(program).cliques, key=len)) + order, order) > 300:
                break
            node = NodeRelaxation(
                program,
                order,
                region.low,
                region.high,
                state.points.rough,
                region.cutoff,
                0.0,
                0.0,
                state.settings.solver,
            )
            seconds = solving_cost(node.attempt()[0].sdp).seconds
            if seconds > (_DEAREST_NODE if chosen else state.seconds_left / 10):
                break
            chosen, self.node_seconds = node, seconds
        return chosen

    def _enclose_boxes(self, tree: Tree, target: float) -> None:
        assert self.enclosures is not None
        if (found := cheap_verdicts(self.state, self.enclosures, tree, target)) is None:
            return
        chosen, verdict = found
        unpruned = tree.open.select(chosen[verdict.bounds < target])
        tree.grow(
            chosen, verdict.bounds, [self.enclosures] * len(chosen), verdict.variables, target
        )
        self.step = 2e-3 + len(chosen) * self.enclosures.seconds_per_box
        if self.rounds % 4 == 0:
            probe(self.state, unpruned)

    def _relax_boxes(self, tree: Tree, target: float) -> None:
        state = self.state
        assert self.node is not None
        chosen = tree.lowest(_TASKS_PER_ROUND if state.settings.executor else 2)
        boxes = tree.open.select(chosen)
        bounds = np.full(len(chosen), -math.inf)
        variables = np.nan_to_num(
            (boxes.high - boxes.low) / (tree.high - tree.low)[:, None]
        ).argmax(axis=0)
        if self.enclosures is not None:
            bounds, _, variables = self.enclosures.bound(boxes.low, boxes.high, target)
        reasons: list[Reason] = [self.enclosures] * len(chosen)
        (left,) = np.nonzero(bounds < target)
        common = replace(
            self.node,
            anchor=state.points.rough,
            cutoff=self.region.cutoff,
            target=target,
            seconds=state.seconds_left,
        )
        tasks: Sequence[NodeRelaxation] = [
            replace(common, low=boxes.low[:, k], high=boxes.high[:, k]) for k in left
        ]
        results = run_all(tasks, state.settings.executor, state.deadline)
        for k, (bound, identity, _) in zip(left, results):
            if identity is not None and bound > bounds[k]:
                bounds[k], reasons[k] = bound, identity
                self.proof_seconds += identity.seconds
        tree.grow(chosen, bounds, reasons, variables, target)
        self.step = 2e-3 + len(left) * self.node_seconds
        if points := [point for bound, _, point in results if bound < target]:
            state.points.descend_from(np.array(points).T)

    def report(self) -> None:
        if self.tree is not None:
            outcome = f"{self.tree.bounded:,} boxes, {len(self.tree.open.nodes):,} left open"
            method = "branching with relaxations" if self.relaxing else "branching"
            self.state.record_plain(
                method, outcome, self.seconds, min(self.tree.bound, float(self.region.cutoff))
            )
