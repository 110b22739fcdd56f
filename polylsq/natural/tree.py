"""A branch and bound over one box of a system. At any moment it gives a valid bound."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.bounds.tree import Boxes
from polylsq.natural import tuning
from polylsq.natural.bounding import Bounded, bound_boxes
from polylsq.natural.system import System


class BoxTree:
    """Boxes are columns. Linear unknowns are left free, and have the width 0.

    A box that may hold a pole, or that stands for points at infinity, is closed only strictly above
    the best value. So once all are closed, the better points form a compact set on which the
    objective is continuous, and the minimum is attained.
    """

    def __init__(
        self,
        system: System,
        low: Array,
        high: Array,
        linear: Sequence[int],
        scales: Array,
        is_far: bool = False,
    ) -> None:
        self.system, self.linear, self.scales, self.is_far = system, linear, scales, is_far
        searched = ~np.isin(np.arange(system.size), linear)
        self.low, self.high = np.where(searched, low, 0.0), np.where(searched, high, 0.0)
        self.open = Boxes(self.low[:, None], self.high[:, None], np.zeros(1, int), np.zeros(1))
        self.closed, self.is_stuck = math.inf, False
        self.size, self.bounded = 1, 0
        self.splits: list[tuple[Array, Array, Array, int]] = []
        """Nodes, their variables and places, and the number of the first child."""
        self.own: list[tuple[Array, Array, float]] = []
        """Nodes, their bounds, and the level that guided those."""
        self.lowest: tuple[float, Array] = (math.inf, self.low)
        """The height and place of the best centre of the latest batch."""

    @property
    def bound(self) -> float:
        return min(self.closed, float(self.open.bounds.min(initial=math.inf)))

    @property
    def is_finished(self) -> bool:
        return self.is_stuck or not 0 < len(self.open.nodes) < tuning.MOST_OPEN_BOXES

    def grow(self, target: float, level: float, thrifty: bool) -> float:
        """Bound a batch of the lowest boxes, and split those short of the target. Returns the
        predicted seconds. If `thrifty`, few boxes count for more than few batches."""
        entries = self.system.tape.entries
        order = np.argsort(self.open.bounds, kind="stable")
        count = max(tuning.LEAST_BATCH, tuning.BATCH_ENTRIES // entries)
        boxes, rest = self.open.select(order[:count]), self.open.select(order[count:])
        guide = level if math.isfinite(level) else 1.0
        found = bound_boxes(self.system, boxes.low.T, boxes.high.T, self.linear, guide)
        counts = (found.tame & (not self.is_far)) | (found.bounds > level)
        own = np.where(counts, found.bounds, found.bounds / 2)
        self.own.append((boxes.nodes, own, guide))
        self.lowest = found.heights.min(), found.centres[found.heights.argmin()]
        boxes = boxes._replace(bounds=np.maximum(boxes.bounds, own))
        blame = self._blame(boxes, found)
        short = boxes.bounds < target
        alive = short & (blame.max(axis=1, initial=0) > 0)
        self.is_stuck |= bool((short & ~alive).any())
        self.bounded += len(own)
        done = np.append(boxes.bounds[~alive], rest.bounds[rest.bounds >= target])
        # The closed bound is lowered first, so that an interrupt never leaves a box uncounted.
        self.closed = min(self.closed, float(done.min(initial=math.inf)))
        children, blame = boxes.select(alive), blame[alive]
        while len(blame):
            children, blame = self._halved(children, blame)
            room = tuning.IDLE_ENTRIES * len(self.system.tape.instructions) / entries
            if thrifty or len(blame) + len(rest.nodes) > room or not blame.max(axis=1).all():
                break
        rest = rest.select(rest.bounds < target)
        self.open = Boxes(*(np.concatenate(pair, axis=-1) for pair in zip(rest, children)))
        return tuning.seconds_for(self.system.tape, len(own))

    def _blame(self, boxes: Boxes, found: Bounded) -> Array:
        """Zero for a variable that is too narrow to split."""
        low, high = boxes.low.T, boxes.high.T
        sizes = np.maximum(np.maximum(abs(low), abs(high)), 1e-3 * self.scales)
        widths = np.arcsinh(high / self.scales) - np.arcsinh(low / self.scales)
        shares = widths / (widths.sum(axis=1, keepdims=True) + 1e-300)
        blame = found.blame + tuning.WIDTH_SHARE * shares
        return blame * (high - low > tuning.NARROWEST * sizes)

    def _halved(self, boxes: Boxes, blame: Array) -> tuple[Boxes, Array]:
        """A box that spans several orders of magnitude is split in the middle of those."""
        each, variables = np.arange(len(blame)), blame.argmax(axis=1)
        low, high, scale = (
            boxes.low[variables, each],
            boxes.high[variables, each],
            self.scales[variables],
        )
        spread = scale * np.sinh((np.arcsinh(low / scale) + np.arcsinh(high / scale)) / 2)
        is_wide = high - low > np.maximum(scale, np.minimum(abs(low), abs(high)))
        at = np.clip(np.where(is_wide, spread, low * 0.5 + high * 0.5), low, high)
        self.splits.append((boxes.nodes, variables, at, self.size))
        below = boxes._replace(high=boxes.high.copy(), nodes=self.size + 2 * each)
        above = boxes._replace(low=boxes.low.copy(), nodes=below.nodes + 1)
        below.high[variables, each] = above.low[variables, each] = at
        self.size += 2 * len(each)
        blame[each, variables] /= 2
        children = Boxes(*(np.concatenate(pair, axis=-1) for pair in zip(below, above)))
        return children, np.concatenate([blame, blame])
