"""A product of factors at one scale: a few boxes stand for all of space."""

from __future__ import annotations

from collections.abc import Generator
from typing import Self

import numpy as np

from polylsq import policy
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.task import Task
from polylsq.branching.covers.cover import Work
from polylsq.branching.covers.rows import RowsCover
from polylsq.branching.scalings import Factors, factors_of, pieces
from polylsq.branching.tree import BoxTree


class FactorCover(RowsCover):
    def __init__(self, task: Task, factors: Factors) -> None:
        """The first factor is left free."""
        super().__init__(task, factors[0], policy.FACTORS)
        self.factors = factors[1:]

    @classmethod
    def of(cls, task: Task) -> Self | None:
        """Only without constraints and bounds, which would not scale."""
        problem = task.problem
        if problem._table or problem.conditions or task.size > policy.MOST_BRANCHED:
            return None
        factors = factors_of([summand.residual for summand in problem.summands], task.size)
        if not factors or task.size - len(factors[0]) > policy.MOST_SPLIT:
            return None
        return cls(task, factors)

    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        known = yield from super().renew(known, work)
        if not self.trees:
            size = known.task.size
            self.region = known.region
            own = pieces(self.factors, size, self.free, known.points.rough)
            self.trees = [BoxTree(piece, np.ones(size)) for piece in own]
        return known
