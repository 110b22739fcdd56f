"""A box that holds every point worth having, and the cuts that justify it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down, round_up
from polylsq.certificates.certificate import Node, split
from polylsq.checker.arithmetic import Extended, Interval


class Cut(NamedTuple):
    """`leaf` shows that nothing of interest lies on one side of x[variable] = at."""

    variable: int
    at: float
    below: bool
    leaf: Callable[[], Node]
    seconds: float
    """About how long checking the leaf takes."""


@dataclass(frozen=True, eq=False)
class Region:
    """Outside `box`, every feasible point has an objective of at least `cutoff`."""

    box: tuple[Interval, ...]
    cutoff: Extended = math.inf
    cuts: tuple[Cut, ...] = ()

    @staticmethod
    def of(intervals: Sequence[tuple[Fraction | None, Fraction | None]]) -> Region:
        """The region that the bounds alone give."""
        ends = [(-math.inf if a is None else a, math.inf if b is None else b) for a, b in intervals]
        return Region(tuple(ends))

    @property
    def low(self) -> Array:
        return np.array([round_down(low) for low, _ in self.box])

    @property
    def high(self) -> Array:
        return np.array([round_up(high) for _, high in self.box])

    @property
    def bounded(self) -> bool:
        return not any(isinstance(end, float) for interval in self.box for end in interval)

    def with_cut(self, cut: Cut) -> Region:
        box = list(self.box)
        box[cut.variable] = sides(box[cut.variable], cut.at, cut.below)[1]
        return replace(self, box=tuple(box), cuts=(*self.cuts, cut))

    def around(self, inside: list[Node]) -> list[Node]:
        """A certificate's tree for all of space, from one for the box."""
        before: list[Node] = []
        after: list[Node] = []
        for cut in self.cuts:
            before.append(split(cut.variable, cut.at))
            (before if cut.below else after).append(cut.leaf())
        return [*before, *inside, *reversed(after)]


def sides(interval: Interval, at: float, below: bool) -> tuple[Interval, Interval]:
    """The part that a cut removes, and the part that it keeps."""
    lower, upper = (interval[0], Fraction(at)), (Fraction(at), interval[1])
    return (lower, upper) if below else (upper, lower)
