"""One box: the region that the bounds and the best value leave of a polynomial problem."""

from __future__ import annotations

from collections.abc import Generator
from typing import Self

import numpy as np

from polylsq import policy
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known, learn
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.task import Task
from polylsq.branching.box_bound import Piece
from polylsq.branching.covers.cover import NEVER, Cover, Work
from polylsq.branching.tree import BoxTree

_EASY_SIZE = 10
"""With more variables a tree is less likely to finish, and is given less."""


class RegionCover(Cover):
    has_looked = False

    @classmethod
    def of(cls, task: Task) -> Self | None:
        return cls()

    def price(self, known: Known, work: Work) -> float:
        if self.has_looked and not known.region.bounded:
            return NEVER
        crowd = max(1.0, known.task.size / _EASY_SIZE) ** 3
        return (work.spent + (work.last or policy.FIRST_TAYLOR_TURN)) * crowd

    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        self.has_looked = True
        known = yield from learn(known, narrowing(known))
        region = known.region
        if region.bounded and not (self.trees and self._still_fits(known)):
            self.region = region
            self.trees = [
                BoxTree(Piece(region.low, region.high), region.high - region.low + 1e-300)
            ]
        return known

    def _still_fits(self, known: Known) -> bool:
        """A region that has become far smaller than the box is worth the boxes that are lost."""
        new, old = known.region.high - known.region.low, self.core.high - self.core.low
        return bool(np.prod(new[old > 0] / old[old > 0]) >= 1 / (10 + self.core.size))

    def confines(self, known: Known) -> bool:
        return False  # The region does.

    def proving_work(self, known: Known, seconds: float) -> float:
        return seconds if known.task.settings.prove is True else 0.0
