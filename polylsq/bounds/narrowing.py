"""The region that the best value implies."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from polylsq.bounds.facts import Bound, Fact
from polylsq.bounds.known import Known
from polylsq.boxes.combinations import bounded_by_combinations
from polylsq.boxes.propagation import propagate, read_off
from polylsq.boxes.region import Region
from polylsq.certificates.certificate import range_leaf
from polylsq.checker.leaves import range_bound
from polylsq.evaluation.capabilities import Capability


def narrowed(known: Known, quick: bool = False) -> Region:
    """The region after interval propagation, which is done once for each best value.

    If `quick`, use only the rows that are linear in one variable.
    """
    task, region, stage = known.task, known.region, (known.points.improvements, not quick)
    if task.memory.get(("narrowed at", region), (-1, False)) >= stage:
        return region
    if (key := ("narrowed from", region, stage)) not in task.memory:
        found = read_off(task.statement, region, known.cutoff)
        if not quick:
            found = propagate(task.statement, found, _centre(known))
            found = bounded_by_combinations(task.statement, found)
        task.memory[key], task.memory["narrowed at", found] = found, stage
    smaller: Region = task.memory[key]
    return smaller


def narrowing(known: Known, quick: bool = False) -> Iterator[Fact]:
    """The narrowed region, and a refutation if no point is known and none is left in it."""
    if not known.task.has(Capability.POLYNOMIAL):
        return
    yield (region := narrowed(known, quick))
    if known.best is None:
        constraints = range(len(known.task.problem.conditions))
        leaf = range_leaf([enumerate(_centre(known))], constraints=constraints)
        if range_bound(known.task.statement, region.box, leaf) == math.inf:
            yield Bound.of_leaf(math.inf, leaf).within(region)


def _centre(known: Known) -> list[float]:
    centre: list[float] = np.clip(known.points.rough, known.region.low, known.region.high).tolist()
    return centre
