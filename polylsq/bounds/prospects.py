"""Whether closing a fit's gap is in sight, from its structure alone.

Over all of space, two or more unknowns inside transcendental functions leave limits that no box
closes: terms that cancel, widths of 0, frequencies beyond any range. A single shape is the
exception, and has a cover of its own.
"""

from __future__ import annotations

import numpy as np

from polylsq import policy
from polylsq.algebra import trees
from polylsq.bounds.task import Task
from polylsq.evaluation.capabilities import Capability
from polylsq.points.preference import twins_of

_ROWS_PER_UNKNOWN = 2
"""With fewer rows it is a system of equations more than a fit, and its ranges often bound it."""
_MOST_POLES = 3
"""Unbounded unknowns in like quotients. Their charts close for some, but not for two peaks."""


def is_hopeless(task: Task) -> bool:
    """For the trees on the user's own unknowns, unless the effort is "full"."""
    if task.settings.effort == "full" or not task.has(Capability.RESIDUALS | Capability.ENCLOSURES):
        return False
    if is_hopeless not in task.memory:
        task.memory[is_hopeless] = bool(task.problem._table) and _has_open_limits(task)
    return bool(task.memory[is_hopeless])


def _has_open_limits(task: Task) -> bool:
    rows, system, region = task.tree_rows, task.tree_rows.system, task.region
    if system.count <= _ROWS_PER_UNKNOWN * task.size:
        return False
    is_split = ~np.isin(range(task.size), system.linear) & (region.low < region.high)
    unbounded = np.count_nonzero(is_split & np.isinf(region.high - region.low))
    is_crowded = np.count_nonzero(is_split) > policy.MOST_IN_SIGHT
    if system.is_algebraic:
        return bool((is_crowded or unbounded > _MOST_POLES) and twins_of(rows))
    is_free = is_split & np.isinf(region.low) & np.isinf(region.high)
    # Beyond the data a ramp is 0 on one side and a line on the other, which no chart shows.
    knees = (trees.variables(node) for _, node, _ in system.calls if node.operation == "ramp")
    has_free_knee = any(k < task.size and is_free[k] for knee in knees for k in knee)
    turns = [f.turns(region.low[f.unknown], region.high[f.unknown]) for f in rows.frequencies]
    has_many_wells = max(turns, default=0) > policy.MOST_TURNS
    return bool(is_crowded or has_many_wells or unbounded > 1 or has_free_knee)
