"""The interface of a cover. It lays out the pieces, and says how much more work they are worth."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from typing import NamedTuple, Self

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.bounds.task import Task
from polylsq.boxes.region import Region
from polylsq.branching.tree import BoxTree
from polylsq.certificates.certificate import Node


class Work(NamedTuple):
    """Predicted seconds."""

    spent: float = 0.0
    last: float = 0.0
    """Of the last round of boxes."""


class Cover(ABC):
    free: tuple[int, ...] = ()
    """The unknowns that the bounds take care of, and that are never split."""
    probes = 6
    """Middles of open boxes, from which to descend now and then."""
    allowance = math.inf
    """The most work that it gets."""
    trees: list[BoxTree]
    """One for each piece so far. The first is the core."""
    region: Region
    """What lies outside it is cut off, and no lower than its cutoff."""

    def __init__(self) -> None:
        self.trees = []

    @classmethod
    @abstractmethod
    def of(cls, task: Task) -> Self | None:
        """None if it does not suit the task."""

    @abstractmethod
    def price(self, known: Known, work: Work) -> float: ...

    @abstractmethod
    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        """Lay out the pieces before a turn, unless those that it has will do. There may be none."""

    @property
    def core(self) -> BoxTree:
        return self.trees[0]

    @property
    def bound(self) -> float:
        """For all of space."""
        return min(round_down(self.region.cutoff), *(tree.bound for tree in self.trees))

    def unfinished(self) -> BoxTree | None:
        """The next tree to grow, unless all are closed or one cannot be."""
        for tree in self._every():
            if tree.is_stuck or len(tree.open.nodes):
                return None if tree.is_finished else tree
        return None

    def _every(self) -> Iterator[BoxTree]:
        return iter(self.trees)

    def has_more(self, known: Known) -> bool:
        """Whether it would lay out other pieces, now that these are finished."""
        return False

    def is_compact(self, tree: BoxTree) -> bool:
        """Whether the tree's boxes stand for bounded sets of the model's own points."""
        return tree is self.core

    def starts_at(self, tree: BoxTree, places: Array, known: Known) -> Array:
        """Points in the user's unknowns that stand for places in a tree. Both are lines."""
        return np.nan_to_num(places)

    def findings(self, known: Known) -> Iterator[Fact]:
        """What its trees show, besides the bound."""
        return iter(())

    def confines(self, known: Known) -> bool:
        """Whether closing all its boxes as the driver does shows that the minimum is attained."""
        return True

    def proving_work(self, known: Known, seconds: float) -> float:
        """How much of the time that a proof will take is charged to the search."""
        return 0.0

    def proof(self, bound: float) -> list[Node]:
        return self.region.around(self.core.proof(bound))


NEVER = math.inf
"""The price of a cover that is worth no more work."""
