"""What is known of a natural problem before its search."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from polylsq.bounds.known import Known
from polylsq.bounds.settings import Settings
from polylsq.bounds.task import Show, Task
from polylsq.boxes.region import Region
from polylsq.modeling.angles import angles_in
from polylsq.modeling.constraints import Interval
from polylsq.modeling.problem import Problem
from polylsq.natural.descent import Descent
from polylsq.natural.judging import Judge
from polylsq.natural.points import NaturalPoints
from polylsq.natural.system import System
from polylsq.points.incumbents import Incumbents
from polylsq.points.rows import Rows
from polylsq.points.tuning import MOST_MINIMIZERS
from polylsq.rewriting.program import Program

_HALF_TURN = Fraction(math.nextafter(math.pi, 4))


def first_known(
    problem: Problem, settings: Settings, given: Program | None, order: int | None, show: Show
) -> Known:
    """The task's polynomial rows hold only the bounds."""
    angles = angles_in(problem._functions)
    limits = [
        c
        for c in problem.conditions
        if c.limited is not None and (c.polynomial.exact or c.limited in angles)
    ]
    rows, random = Rows((), limits, problem.intervals), np.random.default_rng(settings.seed)
    task = Task(problem, settings, given, order, show, {}, Program.of(problem), rows, random)
    turning = np.array([k in angles for k in range(rows.size)], bool) & (
        rows.high - rows.low >= math.tau
    )
    low, high = np.where(turning, -np.inf, rows.low), np.where(turning, np.inf, rows.high)
    judge = Judge(problem, rows.intervals, Descent(System.of(problem), low, high))
    _ = judge.descent.system.tape  # A number that doubles cannot hold is refused here.
    none = Incumbents.none(rows, settings.tolerance)
    wanted = MOST_MINIMIZERS if settings.all_minimizers else none.wanted
    points = NaturalPoints(none.first, none.tolerance, none.rough, wanted, judge=judge)
    box: list[Interval] = [
        (-_HALF_TURN, _HALF_TURN) if turns else ends for turns, ends in zip(turning, rows.intervals)
    ]
    return Known(task, points, Region.of(box))
