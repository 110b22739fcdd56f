"""The exact minimum of a small linear problem, however ill-conditioned it is."""

from __future__ import annotations

from collections.abc import Iterator

from polylsq.algebra.numbers import to_float
from polylsq.bounds.facts import Bound, Fact, plain_step
from polylsq.bounds.known import Known
from polylsq.bounds.method import AtOnce
from polylsq.deadline import now
from polylsq.points.linear import linear_candidate, project


class LinearAlgebra(AtOnce):
    """Under a pinned formulation or order it gives only the point."""

    def turn(self, known: Known) -> Iterator[Fact]:
        task, began = known.task, now()
        if (projection := project(task.problem)) is None:
            return
        if (found := linear_candidate(task.rows, projection, task.floor, task.directions)) is None:
            return
        yield known.points.with_exact(found)
        if task.is_free and not found.root:
            yield Bound(projection.bound, lambda: [projection.leaf()])
            seconds = now() - began
            yield plain_step("linear algebra", "optimal", seconds, to_float(projection.bound))
