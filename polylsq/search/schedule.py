"""Which methods take part in a solve. A new method is one line here."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from polylsq.bounds.assumptions import Assumptions
from polylsq.bounds.attainment import Confinement, Escaping
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.linear import LinearAlgebra
from polylsq.bounds.listing.critical import CriticalPoints
from polylsq.bounds.listing.sweep import Sweep
from polylsq.bounds.listing.uniqueness import Uniqueness
from polylsq.bounds.margin import Margin, RedundantMargin
from polylsq.bounds.method import Method
from polylsq.bounds.multipliers import Multipliers
from polylsq.bounds.nodes import RelaxationBranching
from polylsq.bounds.ranges import RangeBranching
from polylsq.bounds.refutation import PlainContradiction, Refutation
from polylsq.bounds.relaxing.ladder import Ladder
from polylsq.bounds.symmetries import Symmetries
from polylsq.bounds.task import Task
from polylsq.bounds.tightening import Tightening
from polylsq.bounds.univariate import OneVariable
from polylsq.points.finder import Finder
from polylsq.points.given import GivenStart
from polylsq.points.growing import Growing
from polylsq.points.loosened import WithoutEqualities
from polylsq.points.restarts import MoreMinimizers, Restarts
from polylsq.points.unfolding import Unfolding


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
    """A finder that never ends by itself. It goes on for as long as other methods do, and in any
    case for some turns."""

    def __init__(self, finder: Finder, turns: int) -> None:
        super().__init__(finder)
        self.turns = turns

    def price(self, known: Known) -> float:
        return math.inf if known.closed else super().price(known)

    def run(self, known: Known) -> Iterator[Fact]:
        self.turns -= 1
        return super().run(known)


class Schedule(NamedTuple):
    for_the_gap: list[Method]
    for_attainment: list[Method]
    for_the_list: Callable[[Task], list[Method]]


def polynomial_schedule(task: Task, start: Sequence[float] | None) -> Schedule:
    return Schedule(for_the_gap(task, start), [Escaping(), Confinement()], for_the_list)


def for_the_gap(task: Task, start: Sequence[float] | None) -> list[Method]:
    """In the order in which they are asked their price."""
    free, pinned = task.is_free, task.is_pinned
    methods = [
        (PlainContradiction(), True),
        (Finding(GivenStart(start)), True),
        (LinearAlgebra(), True),
        (Finding(WithoutEqualities()), True),
        (Multipliers(), free),
        (Filling(Restarts(task.random), 0 if pinned else 8), True),
        (Symmetries(), free),
        (Escaping(), True),
        (Assumptions(), task.given is not None),
        (Filling(Unfolding(task.random), 2), not pinned),
        (Filling(Growing(task.random), 4), not pinned),
        (RedundantMargin(), free),
        (Margin(), free),
        (Ladder(task), True),
        (Refutation(), not pinned),
        (OneVariable(), free),
        (RangeBranching(), free),
        (RelaxationBranching(), free),
        (Tightening(), free),
    ]
    return [method for method, wanted in methods if wanted]


def for_the_list(task: Task) -> list[Method]:
    """With the gap closed: the ways to all the minimizers."""
    more = Finding(MoreMinimizers(task.random))
    if task.directions or task.slices:
        return [more]
    return [Uniqueness(), CriticalPoints(), more, Sweep(), Tightening()]
