"""The tree of boxes in a branch and bound. At any moment it gives a valid bound and its proof."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.bounds.relaxing.attempt import Identity
from polylsq.boxes.enclosures import Enclosures
from polylsq.certificates.certificate import Node, split

Reason = Enclosures | Identity | None


class Boxes(NamedTuple):
    """Open boxes (columns), each with its node's number and the best bound on the way to it."""

    low: Array
    high: Array
    nodes: Array
    bounds: Array

    def select(self, chosen: Array | slice) -> Boxes:
        return Boxes(*(array[..., chosen] for array in self))


def _joined(parts: Sequence[Boxes]) -> Boxes:
    return Boxes(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts)))


class Tree:
    """Best-first bisection of one box."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        self.open = Boxes(low[:, None], high[:, None], np.zeros(1, int), np.full(1, -math.inf))
        self.closed = math.inf
        """The least bound among the boxes that will not be split."""
        self.stuck = False
        """Whether a box short of the target was too small to split."""
        self.size, self.bounded = 1, 0
        self.own: dict[int, tuple[float, Reason]] = {}
        self.splits: dict[int, tuple[int, float, int]] = {}

    @property
    def bound(self) -> float:
        return min(self.closed, float(self.open.bounds.min(initial=math.inf)))

    def lowest(self, count: int) -> Array:
        """The places of the open boxes with the least bounds."""
        if count >= len(self.open.nodes):
            return np.arange(len(self.open.nodes))
        return np.sort(np.argpartition(self.open.bounds, count)[:count])

    def grow(
        self,
        chosen: Array,
        bounds: Array,
        reasons: Sequence[Reason],
        variables: Array,
        target: float,
    ) -> None:
        """Record new bounds for the chosen boxes, and halve those that are short of the target."""
        boxes = self.open.select(chosen)
        self.own.update(zip(boxes.nodes.tolist(), zip(bounds.tolist(), reasons)))
        boxes = boxes._replace(bounds=np.maximum(boxes.bounds, bounds))
        columns = np.arange(len(chosen))
        low, high = boxes.low[variables, columns], boxes.high[variables, columns]
        middles = (low + high) / 2
        wide = high - low > 1e-14 * np.maximum(
            abs(middles), 1e-3 * (self.high - self.low)[variables]
        )
        halved = (boxes.bounds < target) & wide
        parents, variables, middles = boxes.select(halved), variables[halved], middles[halved]
        columns = np.arange(len(middles))
        first = self.size + 2 * columns
        self.splits.update(
            zip(parents.nodes.tolist(), zip(variables.tolist(), middles.tolist(), first.tolist()))
        )
        below = parents._replace(high=parents.high.copy(), nodes=first)
        above = parents._replace(low=parents.low.copy(), nodes=first + 1)
        below.high[variables, columns] = above.low[variables, columns] = middles
        self.size += 2 * len(middles)
        self.bounded += len(chosen)
        self.stuck |= bool(((boxes.bounds < target) & ~wide).any())
        rest = self.open.bounds < target
        rest[chosen] = True
        finished = np.append(boxes.bounds[~halved], self.open.bounds[~rest])
        rest[chosen] = False
        # The closed bound is lowered first, so that an interrupt never leaves a box uncounted.
        self.closed = min(self.closed, float(finished.min(initial=math.inf)))
        self.open = _joined([self.open.select(rest), below, above])

    def proof(self, bound: float) -> list[Node]:
        """The tree, cut off at the first node on each path whose own bound is high enough."""
        nodes: list[Node] = []
        cheap: dict[Enclosures, list[tuple[int, Array, Array]]] = defaultdict(list)
        pending = [(0, self.low, self.high)]
        while pending:
            node, low, high = pending.pop()
            own, reason = self.own[node]
            if own < bound:
                variable, at, first = self.splits[node]
                nodes.append(split(variable, at))
                chosen = np.arange(len(low)) == variable
                pending += [
                    (first + 1, np.where(chosen, at, low), high),
                    (first, low, np.where(chosen, at, high)),
                ]
            elif isinstance(reason, Enclosures):
                cheap[reason].append((len(nodes), low, high))
                nodes.append({})
            else:
                assert reason is not None
                nodes.append(reason.leaf())
        for enclosures, boxes in cheap.items():
            for start in range(0, len(boxes), 256):
                places, lows, highs = zip(*boxes[start : start + 256])
                for place, leaf in zip(
                    places, enclosures.leaves(np.array(lows).T, np.array(highs).T, bound)
                ):
                    nodes[place] = leaf
        return nodes
