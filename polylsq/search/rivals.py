"""Other points that are as good as a given one, by descents from many starts."""

from __future__ import annotations

import time
from contextlib import suppress

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.bounds.settings import Settings
from polylsq.deadline import OutOfTime, until
from polylsq.modeling.problem import Problem
from polylsq.natural.points import Descents, NaturalPoints
from polylsq.natural.setup import first_known
from polylsq.workers import one_thread

_MOST_UNKNOWNS = 20


def rivals_of(problem: Problem, point: Array, tolerance: float, seconds: float) -> list[Array]:
    """Finding none shows nothing."""
    is_linear = not problem._natural and all(f.degree <= 1 for f in problem._functions)
    if is_linear or len(point) > _MOST_UNKNOWNS:
        return []
    settings = Settings(tolerance, 0.0, seconds, True, False, "cvxopt", None, False, 0)
    with (
        one_thread(),
        np.errstate(all="ignore"),
        until(time.monotonic() + seconds),
        suppress(OutOfTime, OverflowError),
    ):
        points = first_known(problem, settings, None, None, lambda *_: None).points
        assert isinstance(points, NaturalPoints)
        # Negating some unknowns is the commonest symmetry of a model.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(point)))
        *_, points = points, *points.after_descents(np.vstack([point, point * signs]))
        *_, found = points, *Descents(np.random.default_rng(1), None).find(points)
        others = [tie.point for tie in found.ties if not found.is_close(point, tie.point, 1e-3)]
        return others if len(others) < len(found.ties) else []
    return []
