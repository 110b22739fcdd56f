"""Branch and bound over the region's box: the tree, whatever bounds its nodes."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from polylsq.bounds.facts import Bound, Fact, Ongoing, plain_step
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.tree import Tree
from polylsq.bounds.tuning import MOST_NODES
from polylsq.boxes.enclosures import Enclosures, is_small_enough
from polylsq.boxes.region import Region


def enclosures_for(known: Known, region: Region) -> Enclosures:
    """Interval arithmetic is sharpest around 0, but loses digits on a box that is far from it."""
    low, high = region.low, region.high
    middle = (low + high) / 2
    origin = np.where(abs(middle) <= 4 * (high - low), 0.0, middle)
    anchors = np.array([tie.point for tie in known.points.ties]).reshape(-1, len(low)).T
    return Enclosures(known.task.problem, origin, anchors)


class Branching(Method):
    """Cheap bounds settle thousands of boxes in the time of one relaxation, which wins in few
    variables; relaxations win in many, and under active constraints. The search grows one tree of
    each kind."""

    name: str
    handicap: float

    def __init__(self) -> None:
        self.spent = self.seconds = self.proof_seconds = 0.0
        self.turn_seconds, self.turns, self.viable = 0.15, 0, True
        self.tree: Tree | None = None
        self.region = Region(())
        self.enclosures: Enclosures | None = None
        self.seen = (-1, -1)

    @abstractmethod
    def is_ready(self, known: Known) -> bool:
        """Prepare to bound nodes, and say whether that can be done."""

    @abstractmethod
    def grow(self, known: Known, tree: Tree, target: float) -> Iterator[Fact]:
        """Bound and split the lowest boxes, and predict `turn_seconds`."""

    def price(self, known: Known) -> float:
        tree, size = self.tree, known.task.size
        finished = tree and (tree.stuck or tree.size > MOST_NODES or not len(tree.open.nodes))
        if finished or not (self.viable and size) or (self.turns and not known.region.bounded):
            return math.inf
        # The more variables, the less likely splitting is to finish, and the less it is given.
        return (self.spent + self.turn_seconds) * self.handicap * max(1.0, size / 10) ** 3

    def run(self, known: Known) -> Iterator[Fact]:
        began = time.monotonic()
        self.turns += 1
        known = yield from learn(known, narrowing(known))
        if not known.region.bounded:
            return
        tree = self._current_tree(known)
        if not self.is_ready(known):
            self.viable = False
            return
        before, cutoff = tree.bounded, float(self.region.cutoff)
        known = yield from learn(known, self.grow(known, tree, min(known.target, cutoff)))
        self.spent += self.turn_seconds
        self.seconds += time.monotonic() - began
        self.proof_seconds += (
            (tree.bounded - before) * 3e-5 * (20 + len(known.task.rows.terms.owners))
        )
        if (value := tree.bound) > -math.inf:
            bound = Bound(value, partial(tree.proof, value), self.proof_seconds)
            known = yield from learn(known, [bound.within(self.region)])
        outcome = f"{tree.bounded:,} boxes, {len(tree.open.nodes):,} left open"
        yield Ongoing(plain_step(self.name, outcome, self.seconds, min(value, cutoff)))
        known.show(f"branching: {outcome}")

    def _current_tree(self, known: Known) -> Tree:
        """Start the tree, or start again if the region has become far smaller than its box."""
        region, tree = known.region, self.tree
        widths, old = region.high - region.low, self.region.high - self.region.low
        if tree is None or np.prod(widths[old > 0] / old[old > 0]) < 1 / (10 + tree.size):
            self.tree = tree = Tree(region.low, region.high)
            self.region, self.seen, self.proof_seconds = region, (-1, -1), 0.0
        if self.seen != (seen := (known.points.improvements, len(known.points.ties))):
            small = is_small_enough(known.task.problem)
            self.seen, self.enclosures = seen, enclosures_for(known, self.region) if small else None
        return tree
