"""Which unknowns a tree splits, and on what rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.bounds.task import Task
from polylsq.branching import tuning
from polylsq.branching.scalings import Factors, factors_of
from polylsq.evaluation.system import System
from polylsq.points.guessing import fixed_guesses, typical_sizes


class Space(NamedTuple):
    system: System
    typical: Callable[[], Array]
    """The unknowns' sizes."""
    free: tuple[int, ...] = ()
    """The unknowns that the bounds take care of, and that are never split."""
    is_whole: bool = True
    """Whether the system is the problem's own, so that the free unknowns are linear ones."""
    factors: Factors = ()
    """If there are any, their pieces cover all of space."""
    keeps_signs: bool = False
    """Whether only a box around the best point is searched."""


def every_unknown(task: Task) -> Space | None:
    """Polynomials have bounds of their own for this."""
    if task.is_polynomial or task.size > tuning.FEW_UNKNOWNS:
        return None
    return Space(task.tree_rows.system, lambda: task.tree_rows.typical)


def nonlinear_unknowns(task: Task) -> Space | None:
    if task.size > 8 * tuning.FEW_UNKNOWNS or not (system := task.tree_rows.system).linear:
        return None
    return Space(system, lambda: task.tree_rows.typical, system.linear)


def signs_of_the_best(task: Task) -> Space | None:
    """For models whose far field seldom closes: several unknowns inside functions that are not
    algebraic, and not all of them bounded."""
    if task.is_polynomial or task.size > 8 * tuning.FEW_UNKNOWNS:
        return None
    rows = task.tree_rows
    widths = np.delete(task.region.high - task.region.low, np.array(rows.system.linear, int))
    if rows.system.is_algebraic or len(widths) < 2 or np.isfinite(widths).all():
        return None
    return Space(rows.system, lambda: rows.typical, rows.system.linear, keeps_signs=True)


def factors_at_one_scale(task: Task) -> Space | None:
    """Only without constraints and bounds, which would not scale."""
    problem = task.problem
    if not task.is_polynomial or problem._table or problem.conditions:
        return None
    if task.size > 8 * tuning.FEW_UNKNOWNS:
        return None
    if not (factors := factors_of([s.residual for s in problem.summands], task.size)):
        return None
    return Space(task.tree_rows.system, lambda: np.ones(task.size), factors[0], True, factors[1:])


def shared_unknowns(task: Task) -> Space | None:
    if (separation := task.separation) is None:
        return None
    is_shared, region = np.isin(range(task.size), separation.shared), task.region

    def typical() -> Array:
        low, high = (np.where(is_shared, end, 0.0) for end in (region.low, region.high))
        return typical_sizes(fixed_guesses(separation.system, low, high), low, high)

    return Space(separation.system, typical, (*np.flatnonzero(~is_shared).tolist(),), False)
