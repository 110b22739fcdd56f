"""Other points that are as good as a given one, by descents from many starts."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.deadline import OutOfTime, now, until
from polylsq.modeling.problem import Problem
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.preference import is_relabelled
from polylsq.points.residual_search import TreeSearch
from polylsq.points.screening import Screening
from polylsq.points.tree_rows import TreeRows
from polylsq.points.tuning import MOST_MINIMIZERS
from polylsq.workers import one_thread

_MOST_UNKNOWNS = 20


def rivals_of(problem: Problem, point: Array, tolerance: float, seconds: float) -> list[Array]:
    """Finding none shows nothing."""
    is_linear = not problem._natural and all(f.degree <= 1 for f in problem._functions)
    if is_linear or len(point) > _MOST_UNKNOWNS:
        return []
    with (
        one_thread(),
        np.errstate(all="ignore"),
        until(now() + seconds),
        suppress(OutOfTime, OverflowError),
    ):
        points = Incumbents.none(TreeSearch(rows := TreeRows(problem)), tolerance)
        points = replace(points, wanted=MOST_MINIMIZERS)
        # Negating some unknowns is the commonest symmetry of a model.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(point)))
        *_, points = points, *descents(points, np.vstack([point, point * signs]).T)
        *_, found = points, *Screening(np.random.default_rng(1)).find(points)
        others = [tie.point for tie in found.ties if not found.is_close(point, tie.point, 1e-3)]
        distinct = [other for other in others if not is_relabelled(rows, point, other)]
        return distinct if len(others) < len(found.ties) else []
    return []
