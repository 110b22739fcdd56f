"""Branching with the cheap bounds of `boxes.enclosures`, in batches."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.bounds.branching import Branching
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.tree import Boxes, Tree
from polylsq.bounds.tuning import SECONDS_PER_TASK, TASKS_PER_ROUND
from polylsq.boxes.enclosures import BoxBounds, Enclosures
from polylsq.points.incumbents import descents
from polylsq.workers import run_all

_TURNS_BETWEEN_PROBES = 4


def cheap_bounds(
    known: Known, enclosures: Enclosures, tree: Tree, target: float
) -> tuple[Array, BoxBounds] | None:
    """The places of the lowest open boxes, and their cheap bounds; None if time ran out."""
    batch = int(min(max(SECONDS_PER_TASK / enclosures.seconds_per_box, 16), 1024))
    executor = known.task.settings.executor
    chosen = tree.lowest(
        batch * (TASKS_PER_ROUND if executor else 1 + len(tree.open.nodes) // 50_000)
    )
    parts = [tree.open.select(chosen[k : k + batch]) for k in range(0, len(chosen), batch)]
    tasks = [partial(enclosures.bound, part.low, part.high, target) for part in parts]
    if not (results := run_all(tasks, executor)):
        return None
    found = BoxBounds(*map(np.concatenate, zip(*results)))
    return chosen[: len(found.bounds)], found


def probe(known: Known, boxes: Boxes, count: int = 8) -> Iterator[Fact]:
    """Search locally from the middles of some boxes that could not be pruned."""
    chosen = known.task.random.permutation(len(boxes.nodes))[:count]
    return descents(known.points, (boxes.low + boxes.high)[:, chosen] / 2)


class RangeBranching(Branching):
    name, handicap = "branching", 1.0

    def is_ready(self, known: Known) -> bool:
        return self.enclosures is not None

    def grow(self, known: Known, tree: Tree, target: float) -> Iterator[Fact]:
        assert self.enclosures is not None
        if (batch := cheap_bounds(known, self.enclosures, tree, target)) is None:
            return
        chosen, found = batch
        unpruned = tree.open.select(chosen[found.bounds < target])
        tree.grow(chosen, found.bounds, [self.enclosures] * len(chosen), found.variables, target)
        self.turn_seconds = 2e-3 + len(chosen) * self.enclosures.seconds_per_box
        if self.turns % _TURNS_BETWEEN_PROBES == 0:
            yield from probe(known, unpruned)
