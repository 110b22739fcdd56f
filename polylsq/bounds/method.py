"""The interface of a way to a bound, or to any other fact."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known
from polylsq.evaluation.capabilities import Capability


class Method(ABC):
    """A method reads what is known and reports facts. It keeps its own progress, and nothing
    else."""

    needs = Capability.POLYNOMIAL
    """What it asks of a model."""

    def applies(self, known: Known) -> bool:
        """Asked once, before the search, if the model has what it needs."""
        return True

    def suits(self, known: Known) -> bool:
        return known.task.has(self.needs) and self.applies(known)

    @abstractmethod
    def price(self, known: Known) -> float:
        """Its work so far and for its next turn, times its weight in `policy`. The cheapest method
        goes next: at once if its price is 0, and never if that is infinite."""

    def least_price(self, known: Known) -> float:
        """A quick lower limit on a price that is dear to find."""
        return 0.0

    @abstractmethod
    def run(self, known: Known) -> Iterator[Fact]:
        """Take one turn."""


class OncePerPoint(Method):
    """A method that has one turn for each best value."""

    seen = 0

    def price(self, known: Known) -> float:
        return math.inf if self.seen == known.points.improvements else self.first_price(known)

    def run(self, known: Known) -> Iterator[Fact]:
        self.seen = known.points.improvements
        return self.turn(known)

    @abstractmethod
    def first_price(self, known: Known) -> float: ...

    @abstractmethod
    def turn(self, known: Known) -> Iterator[Fact]: ...


class AtOnce(Method):
    """A method that has one turn, as soon as the schedule reaches it."""

    done = False

    def price(self, known: Known) -> float:
        return math.inf if self.done else 0.0

    def run(self, known: Known) -> Iterator[Fact]:
        self.done = True
        return self.turn(known)

    @abstractmethod
    def turn(self, known: Known) -> Iterator[Fact]: ...
