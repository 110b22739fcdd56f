"""The shared unknowns of many groups, with the linear ones left free."""

from __future__ import annotations

from collections.abc import Generator
from typing import Self

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.bounds.facts import Fact, Remark
from polylsq.bounds.known import Known
from polylsq.bounds.task import Task
from polylsq.boxes.region import Region
from polylsq.branching.charts import Chart
from polylsq.branching.covers.cover import NEVER, Work
from polylsq.branching.covers.far_field import FarFieldCover

_DEPENDENT = 1e-13
"""An eigenvalue of the columns' correlations that is only rounding."""
_UNDETERMINED = "With this many groups, a lower bound needs each to determine its own unknowns."
_AT_A_BOUND = (
    "With this many groups, the lower bound ignores the bounds of the linear unknowns. One of "
    "those is active, so the gap cannot close."
)


class GroupsCover(FarFieldCover):
    is_blocked = False

    @classmethod
    def of(cls, task: Task) -> Self | None:
        free = task.groups.rows.linear or ()
        if task.size - len(free) > policy.MOST_SPLIT_FOR_GROUPS:
            return None
        return cls(task, free, 1.0)

    def price(self, known: Known, work: Work) -> float:
        return NEVER if self.is_blocked or known.best is None else super().price(known, work)

    def far_share(self, known: Known, work: Work) -> float:
        """Each box takes time in proportion to the groups, and so may the far field."""
        crowd = max(known.task.groups.rows.count / policy.GROUPS_FOR_FAR_WORK, 1.0)
        return super().far_share(known, work) / crowd

    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        if obstacle := self._obstacle(known):
            self.is_blocked = True
            self.trees = []
            yield Remark(obstacle)
            return known
        return (yield from super().renew(known, work))

    def _obstacle(self, known: Known) -> str:
        """Why the boxes around the best point can never close."""
        groups, region, shared = known.task.groups, known.region, known.points.rough
        own, _, (normal, _) = groups.best(shared)
        is_held = (shared <= region.low) | (shared >= region.high)
        if is_held[[*self.free]].any() or groups.are_held(own).any():
            return _AT_A_BOUND
        lengths = np.sqrt(np.einsum("gii->gi", normal))
        scaled = np.nan_to_num(normal / lengths[:, None] / lengths[..., None])
        ranks = np.linalg.matrix_rank(scaled, _DEPENDENT, hermitian=True)
        return _UNDETERMINED if (ranks < groups.rows.residuals.clip(max=own.shape[1])).any() else ""

    def _region(self, known: Known, radii: Array) -> Region:
        return known.region

    def _charted(self, chart: Chart) -> Chart:
        """Each group is charted when it is first needed."""
        return chart
