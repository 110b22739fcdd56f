"""The model of a fit with many groups. Its unknowns are the shared ones alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from polylsq.evaluation.capabilities import Capability
from polylsq.models.model import ValuesModel
from polylsq.points.projection import ProjectedResiduals


@dataclass(frozen=True, eq=False)
class GroupsModel(ValuesModel):
    """It has bounds unless it names an obstacle."""

    residuals: ProjectedResiduals

    @property
    def capabilities(self) -> Capability:
        return Capability.RESIDUALS | (Capability.NONE if self.obstacle else Capability.GROUPS)

    @property
    def notes(self) -> Sequence[str]:
        return [self.obstacle] if self.obstacle else []
