"""Which methods take part in the solve of a natural problem."""

from __future__ import annotations

import math
from collections.abc import Sequence

from polylsq.bounds.known import Known
from polylsq.bounds.method import Method
from polylsq.natural import tuning
from polylsq.natural.branching import BoxBranching, Escaping, natural_points
from polylsq.natural.points import Descents
from polylsq.search.lifted import Lifted
from polylsq.search.schedule import Filling, Finding, Schedule

# With few unknowns, a relaxation of more rows than this is slower than any tree, and looser.
_MOST_ROWS_TO_LIFT = 30
_FEW = 7


def natural_schedule(known: Known, start: Sequence[float] | None) -> Schedule:
    task, system = known.task, natural_points(known).judge.descent.system
    linear = system.linear if len(system.linear) <= 2 * tuning.FEW_UNKNOWNS else ()
    searched = task.size - len(linear)
    branches = task.is_free and searched <= tuning.FEW_UNKNOWNS
    is_few = branches and searched <= _FEW
    is_tall = is_few and system.count > 2 * task.size
    handicap = 4.0 if is_few else 1.0
    lifted = Lifted(start, handicap, 1.0 if is_tall else math.inf)
    descents = Descents(task.random, start)
    methods = [
        (Filling(descents, 1 if task.is_pinned else 4), True),
        (Escaping(), True),
        (BoxBranching(linear, 1), branches),
        (BoxBranching((), 4), branches and linear and task.size <= tuning.FEW_UNKNOWNS),
        (lifted, not is_tall or system.count <= _MOST_ROWS_TO_LIFT),
    ]
    for_the_gap: list[Method] = [method for method, wanted in methods if wanted]
    for_the_list: list[Method] = [
        Finding(Descents(task.random, None, turns=6)),
        *[lifted] * (lifted in for_the_gap),
    ]
    return Schedule(
        for_the_gap, [m for m in for_the_gap if not isinstance(m, Filling)], lambda _: for_the_list
    )
