"""What the covers for bounds on rows share: their price."""

from __future__ import annotations

from collections.abc import Generator

from polylsq import policy
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known, learn
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.prospects import is_hopeless
from polylsq.bounds.task import Task
from polylsq.branching.covers.cover import NEVER, Cover, Work
from polylsq.evaluation.capabilities import Capability


class RowsCover(Cover):
    def __init__(self, task: Task, free: tuple[int, ...], weight: float) -> None:
        super().__init__()
        self.free = free
        self.split = task.size - len(free)
        """How many unknowns are split."""
        self.weight = weight
        self.before_far = 0.0
        if is_hopeless(task):  # Only a tree that is small, and the first choice, is tried at all.
            is_tried = weight <= 1 and self.split <= policy.MOST_TRIED
            self.allowance = policy.HOPELESS_WORK if is_tried else 0.0

    def price(self, known: Known, work: Work) -> float:
        if work.spent >= self.allowance:
            return NEVER
        if known.is_escaping and work.spent > policy.WHILE_ESCAPING:
            return NEVER
        if self.far_share(known, work) > 1:
            return NEVER
        wait = policy.SHORTEST_TURN if self.weight > 1 else 0.0
        crowd = max(1.0, self.split / policy.EASILY_SPLIT) ** 6
        return (work.spent + wait + 1e-6) * self.weight * crowd

    def far_share(self, known: Known, work: Work) -> float:
        """How much of the far field's allowance is spent."""
        if known.wide_box is None:
            self.before_far = work.spent
        allowance = policy.FAR_SHARE * self.before_far + policy.FAR_WORK
        return (work.spent - self.before_far) / allowance * self.weight

    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        return (yield from learn(known, narrowing(known)))


def weight_of_rows(task: Task) -> float:
    return policy.ROWS_OF_POLYNOMIALS if task.has(Capability.POLYNOMIAL) else 1.0
