"""Fixing the symmetries that make a minimizer one of a family."""

from __future__ import annotations

import math
from collections.abc import Iterator

from polylsq.bounds.facts import Fact, plain_step
from polylsq.bounds.known import Known
from polylsq.bounds.method import AtOnce
from polylsq.deadline import now
from polylsq.points.incumbents import descents
from polylsq.rewriting.slices import onto
from polylsq.rewriting.symmetry import slices_of

_MOST_PRODUCTS = 400_000


class Symmetries(AtOnce):
    """There is none to find if the best point is an isolated minimizer."""

    def price(self, known: Known) -> float:
        if self.done or known.best is None or known.best.isolated or known.best.root:
            return math.inf
        work = sum(s.residual.work_to_expand(s.exponent) for s in known.task.rows.summands)
        return 0.0 if work <= _MOST_PRODUCTS else math.inf

    def turn(self, known: Known) -> Iterator[Fact]:
        task, began, point = known.task, now(), known.points.ties[0].point
        if not (slices := slices_of(task.problem, task.program.intervals, point)):
            return
        inside = known.after(task.within(slices))
        *_, points = inside.points, *descents(inside.points, onto(slices, point)[:, None])
        if points.best is not None:  # Otherwise the point that we have would be lost.
            yield from (inside.task, points)
            kinds = ", ".join(type(piece).__name__.lower() for piece in slices)
            yield plain_step("fixing symmetries", kinds, now() - began)
