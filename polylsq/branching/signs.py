"""A box in which the unknowns keep the signs of the best point.

What keeps an unbounded fit open mostly lies at 0 or beyond it: a width of 0, a negative base, two
heights that cancel. Without those the search is quick. It bounds nothing outside the box, but it
gives the user bounds that are known to close the gap.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.boxes.region import Region
from polylsq.evaluation.system import System

_NEGLIGIBLE = 1e-4  # Of an unknown's radius: its sign then says nothing.


def with_signs(
    region: Region, system: System, point: Array, radii: Array, kept: set[int]
) -> Region:
    """Each open side is closed, except those of the `kept` unknowns."""
    box, shifts = list(region.box), set(_shifts(system))
    for k in set(range(system.size)) - kept - (shifts & {*system.linear}):
        size, ends = abs(point[k]), [-radii[k], radii[k]]
        if k not in shifts and size > _NEGLIGIBLE * radii[k]:
            least = 0.0 if k in system.linear else float(f"1e{math.floor(math.log10(size / 5))}")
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
                added = [part] * (len(part.numerators) > 1)
            else:
                added = [
                    p for p in part.parts if isinstance(p, Polynomial) and part.operation == "+"
                ]
            yield from (k for leaf in added for k in leaf.variables)
