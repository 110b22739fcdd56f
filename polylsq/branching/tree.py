"""The tree of boxes in a branch and bound. At any moment it gives a valid bound and its proof."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.branching.box_bound import BoxBound, Piece
from polylsq.certificates.certificate import Node, split

_MOST_OPEN = 1_000_000
_NARROWEST = 1e-14  # Relative to a box's ends: rounding then decides its bound.
_WIDTH_SHARE = 0.1  # Of the choice of a split, so that no variable is passed over for ever.
_LEAVES_AT_ONCE = 64


class Boxes(NamedTuple):
    """Open boxes (lines), each with its node's number and the best bound on the way to it."""

    low: Array
    high: Array
    nodes: Array
    bounds: Array

    def select(self, chosen: Array | slice) -> Boxes:
        return Boxes(*(array[chosen] for array in self))

    def joined(self, other: Boxes) -> Boxes:
        return Boxes(*map(np.concatenate, zip(self, other)))


class BoxTree:
    """Best-first bisection of one piece. Its free unknowns have the width 0."""

    def __init__(self, piece: Piece, scales: Array) -> None:
        """A side that is longer than its scale is split in the middle of its orders of
        magnitude."""
        self.piece, self.scales = piece, scales
        self.low, self.high = (
            np.where(np.isin(range(len(scales)), piece.free), 0.0, end) for end in piece[:2]
        )
        self.open = Boxes(self.low[None], self.high[None], np.zeros(1, int), np.full(1, -math.inf))
        self.closed = math.inf
        """The least bound among the boxes that will not be split."""
        self.is_stuck = False
        """Whether a box short of the target was too small to split."""
        self.confines = True
        """Whether each closed box is compact, or lies strictly above the best value."""
        self.proof_seconds = 0.0
        self.size, self.bounded = 1, 0
        self.splits: list[tuple[Array, Array, Array, int]] = []
        """Nodes, their variables and places, and the number of the first child."""
        self.reasons: list[tuple[Array, Array, BoxBound, Sequence[Any]]] = []
        """Nodes, their own bounds, what gave those, and its hints."""

    @property
    def bound(self) -> float:
        return min(self.closed, float(self.open.bounds.min(initial=math.inf)))

    @property
    def is_finished(self) -> bool:
        return self.is_stuck or not 0 < len(self.open.nodes) < _MOST_OPEN

    def lowest(self, count: int) -> Array:
        """The places of the open boxes with the least bounds."""
        if count >= len(self.open.nodes):
            return np.arange(len(self.open.nodes))
        return np.sort(np.argpartition(self.open.bounds, count)[:count])

    def grow(
        self, chosen: Array, bounds: Array, scores: Array, target: float, room: float = 0
    ) -> None:
        """Record new bounds for the chosen boxes, and halve those that are short of the target:
        again and again, while fewer than `room` are open."""
        boxes, rest = (
            self.open.select(chosen),
            self.open.select(np.delete(np.arange(len(self.open.nodes)), chosen)),
        )
        boxes = boxes._replace(bounds=np.maximum(boxes.bounds, bounds))
        sizes = np.maximum(np.maximum(abs(boxes.low), abs(boxes.high)), 1e-3 * self.scales)
        widths = np.arcsinh(boxes.high / self.scales) - np.arcsinh(boxes.low / self.scales)
        scores = shares(scores) + _WIDTH_SHARE * shares(widths)
        scores *= boxes.high - boxes.low > _NARROWEST * sizes
        short = boxes.bounds < target
        alive = short & (scores.max(axis=1, initial=0) > 0)
        self.is_stuck |= bool((short & ~alive).any())
        self.bounded += len(chosen)
        done = np.append(boxes.bounds[~alive], rest.bounds[rest.bounds >= target])
        # The closed bound is lowered first, so that an interrupt never leaves a box uncounted.
        self.closed = min(self.closed, float(done.min(initial=math.inf)))
        children, scores = boxes.select(alive), scores[alive]
        while len(scores):
            children, scores = self._halved(children, scores)
            if len(scores) + len(rest.nodes) > room:
                break
        self.open = rest.select(rest.bounds < target).joined(children)

    def _halved(self, boxes: Boxes, scores: Array) -> tuple[Boxes, Array]:
        each, variables = np.arange(len(scores)), scores.argmax(axis=1)
        low, high, scale = (
            boxes.low[each, variables],
            boxes.high[each, variables],
            self.scales[variables],
        )
        spread = scale * np.sinh((np.arcsinh(low / scale) + np.arcsinh(high / scale)) / 2)
        is_wide = high - low > np.maximum(scale, np.minimum(abs(low), abs(high)))
        at = np.clip(np.where(is_wide, spread, low * 0.5 + high * 0.5), low, high)
        self.splits.append((boxes.nodes, variables, at, self.size))
        below = boxes._replace(high=boxes.high.copy(), nodes=self.size + 2 * each)
        above = boxes._replace(low=boxes.low.copy(), nodes=below.nodes + 1)
        below.high[each, variables] = above.low[each, variables] = at
        self.size += 2 * len(each)
        scores[each, variables] /= 2
        return below.joined(above), np.concatenate([scores, scores])

    def proof(self, bound: float) -> list[Node]:
        """The tree, cut off at the first node on each path whose own bound is high enough."""
        splits = {
            node: (variable, at, first + 2 * k)
            for *arrays, first in self.splits
            for k, (node, variable, at) in enumerate(zip(*(array.tolist() for array in arrays)))
        }
        reasons = {
            int(nodes[k]): (method, hints[k])
            for nodes, own, method, hints in self.reasons
            for k in np.flatnonzero(own >= bound).tolist()
        }
        written: list[Node] = []
        leaves: dict[tuple[BoxBound, Any], list[tuple[int, Array, Array]]] = defaultdict(list)
        pending = [(0, self.low, self.high)]
        while pending:
            node, low, high = pending.pop()
            if node in reasons:
                leaves[reasons[node]].append((len(written), low, high))
                written.append({})
                continue
            variable, at, first = splits[node]
            written.append(split(variable, at))
            moved = np.arange(len(low)) == variable
            pending += [
                (first + 1, np.where(moved, at, low), high),
                (first, low, np.where(moved, at, high)),
            ]
        for (method, hint), boxes in leaves.items():
            for start in range(0, len(boxes), _LEAVES_AT_ONCE):
                places, lows, highs = zip(*boxes[start : start + _LEAVES_AT_ONCE])
                for place, leaf in zip(
                    places, method.leaves(np.array(lows), np.array(highs), hint)
                ):
                    written[place] = leaf
        return written


def shares(scores: Array) -> Array:
    scores = np.nan_to_num(scores, posinf=1e300)
    return scores / (scores.sum(axis=1, keepdims=True) + 1e-300)
