"""Which methods take part in a solve. A new method is one line here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from polylsq.bounds.assumptions import Assumptions
from polylsq.bounds.attainment import Confinement, Escaping
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.linear import LinearAlgebra
from polylsq.bounds.listing.critical import CriticalPoints
from polylsq.bounds.listing.sweep import Sweep
from polylsq.bounds.listing.uniqueness import Uniqueness
from polylsq.bounds.method import Method
from polylsq.bounds.nodes import RelaxationBranching
from polylsq.bounds.ranges import RangeBranching
from polylsq.bounds.refutation import PlainContradiction, Refutation
from polylsq.bounds.relaxing.ladder import Ladder
from polylsq.bounds.task import Task
from polylsq.bounds.tightening import Tightening
from polylsq.bounds.univariate import OneVariable
from polylsq.points.finder import Finder
from polylsq.points.given import GivenStart
from polylsq.points.restarts import MoreMinimizers, Restarts

_FINAL_ROUNDS = 8


class Finding(Method):
    """A way to a point, as a method."""

    def __init__(self, finder: Finder) -> None:
        self.finder = finder

    def price(self, known: Known) -> float:
        return self.finder.price(known.points)

    def run(self, known: Known) -> Iterator[Fact]:
        known.show("local search")
        return self.finder.find(known.points)


class Filling(Finding):
    """Restarts, which never end by themselves: they go on only for as long as other methods do,
    and then for a few rounds."""

    def __init__(self, task: Task) -> None:
        super().__init__(restarts := Restarts(task.random))
        self.restarts, self.rounds = restarts, 0 if task.is_pinned else _FINAL_ROUNDS

    def price(self, known: Known) -> float:
        return math.inf if known.closed else super().price(known)

    def is_spent(self, known: Known) -> bool:
        return self.restarts.rounds >= self.rounds and self.price(known) > 0


def for_the_gap(task: Task, start: Sequence[float] | None) -> list[Method]:
    """In the order in which they are asked their price."""
    free, pinned = task.is_free, task.is_pinned
    methods = [
        (PlainContradiction(), True),
        (Finding(GivenStart(start)), True),
        (LinearAlgebra(), True),
        (Filling(task), True),
        (Escaping(), True),
        (Assumptions(), task.given is not None),
        (Ladder(task), True),
        (Refutation(), not pinned),
        (OneVariable(), free),
        (RangeBranching(), free),
        (RelaxationBranching(), free),
        (Tightening(), free),
    ]
    return [method for method, wanted in methods if wanted]


def for_attainment() -> list[Method]:
    return [Escaping(), Confinement()]


def for_the_list(task: Task) -> list[Method]:
    """With the gap closed: the ways to all the minimizers."""
    more = Finding(MoreMinimizers(task.random))
    if task.directions:
        return [more]
    return [Uniqueness(), CriticalPoints(), more, Sweep(), Tightening()]
