"""Evidence for or against a minimum, where the best point is not shown to be a minimizer."""

from __future__ import annotations

import math
from collections.abc import Iterator

from polylsq.bounds.facts import Escape, Fact
from polylsq.bounds.known import Known
from polylsq.bounds.method import AtOnce, OncePerPoint
from polylsq.bounds.narrowing import narrowing
from polylsq.evaluation.capabilities import Capability
from polylsq.points.escape import escaping_variable
from polylsq.points.tuning import MOST_FOR_TREES


class Escaping(OncePerPoint):
    """A valley that leads outwards from the best point speaks against a minimum."""

    needs = Capability.NONE

    def applies(self, known: Known) -> bool:
        return known.task.has(Capability.POLYNOMIAL) or known.task.size <= MOST_FOR_TREES

    def first_price(self, known: Known) -> float:
        return 0.0 if _in_doubt(known) else math.inf

    def turn(self, known: Known) -> Iterator[Fact]:
        if (variable := escaping_variable(known.points)) is not None:
            yield Escape(variable)
            yield from narrowing(known)


class Confinement(AtOnce):
    """A bounded box around the better points speaks for one."""

    def price(self, known: Known) -> float:
        return super().price(known) if known.closed and _in_doubt(known) else math.inf

    def turn(self, known: Known) -> Iterator[Fact]:
        return narrowing(known)


def _in_doubt(known: Known) -> bool:
    return known.best is not None and not known.is_attained
