"""A box in which the unknowns keep the signs of the best point.

What keeps an unbounded fit open mostly lies at 0 or beyond it: a width of 0, a negative base, two
heights that cancel. Without those the search is quick. It bounds nothing outside the box, but it
gives the user bounds that are known to close the gap.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Self

import numpy as np

from polylsq import policy
from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.bounds.known import Known
from polylsq.bounds.task import Task
from polylsq.boxes.region import Region
from polylsq.branching.covers.cover import NEVER, Work
from polylsq.branching.covers.wide_box import WideBoxCover
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.system import System

_NEGLIGIBLE = 1e-4  # Of an unknown's radius: its sign then says nothing.


class OneSign(WideBoxCover):
    @classmethod
    def of(cls, task: Task) -> Self | None:
        """For models whose far field seldom closes: several unknowns inside functions that are not
        algebraic, and not all of them bounded."""
        if not task.has(Capability.RESIDUALS) or task.size > policy.MOST_BRANCHED:
            return None
        system = task.tree_rows.system
        widths = np.delete(task.region.high - task.region.low, np.array(system.linear, int))
        if system.is_algebraic or np.isfinite(widths).all():
            return None
        return (
            cls(task, system.linear, policy.ONE_SIGN)
            if 2 <= len(widths) <= policy.MOST_SPLIT
            else None
        )

    def price(self, known: Known, work: Work) -> float:
        return NEVER if known.best is None or known.wide_box else super().price(known, work)

    def _needs_signs(self, known: Known) -> bool:
        return True

    def _ends(self, known: Known) -> tuple[Array, Array]:
        ends = super()._ends(known)
        self.is_partial = True
        return ends

    def _region(self, known: Known, radii: Array) -> Region:
        """Each open side is closed, except those of frequencies and offsets."""
        rows, point = known.task.tree_rows, known.points.rough
        box, linear = list(known.region.box), set(rows.system.linear)
        shifts = set(_shifts(rows.system))
        for k in set(range(rows.size)) - set(rows.resolved) - (shifts & linear):
            size, ends = abs(point[k]), [-radii[k], radii[k]]
            if k not in shifts and size > _NEGLIGIBLE * radii[k]:
                least = 0.0 if k in linear else float(f"1e{math.floor(math.log10(size / 5))}")
                ends = sorted(np.sign(point[k]) * np.array([least, radii[k]]))
            low, high = box[k]
            if low == -math.inf or high == math.inf:
                box[k] = max(low, Fraction(ends[0])), min(high, Fraction(ends[1]))
        return Region(tuple(box))


def _shifts(system: System) -> Iterator[int]:
    """The unknowns that are added to something, as centres and offsets are."""
    for block in system.residuals:
        for part in trees.subtrees(block.tree):
            if isinstance(part, Polynomial):
                added = [part] if len(part.numerators) > 1 else []
            elif part.operation == "+":
                added = [term for term in part.parts if isinstance(term, Polynomial)]
            else:
                added = []
            yield from (k for leaf in added for k in leaf.variables)
