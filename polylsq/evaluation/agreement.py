"""Whether a rewriting has kept a tree's values. No bound rests on one that has not.

Both forms are enclosed at a few points. Where both are defined the enclosures must meet, so
rounding can never be taken for a difference.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.trees import Tree
from polylsq.evaluation.blocks import Block, Column, Columns
from polylsq.evaluation.enclosures import ranges
from polylsq.evaluation.tape import Tape

_MOST_ROWS = 32
"""A rewriting is the same in every row, so some rows show as much as all."""


def probes(low: Array, high: Array) -> Array:
    """Points of a box: some all over it, and some of size 1 with either sign."""
    random = np.random.default_rng(0)
    shares = random.random((6, len(low)))
    plain = random.uniform(0.3, 3.0, shares.shape)
    plain[3:] *= random.choice([-1.0, 1.0], plain[3:].shape)
    with np.errstate(invalid="ignore"):
        inside = low + shares * (high - low)
    inside = np.where(np.isfinite(inside), inside, np.clip(plain[::-1], low, high))
    return np.vstack([inside, plain])


def agree(blocks: Sequence[Block], others: Sequence[Tree], columns: Columns, points: Array) -> bool:
    """Whether each block has the values of the other tree in its place."""
    some = {k: Column(_some(column.cells)) for k, column in columns.items()}
    left = [block._replace(origins=_some(block.origins)) for block in blocks]
    right = [block._replace(tree=tree) for block, tree in zip(left, others)]
    with np.errstate(all="ignore"):
        one, first = ranges(Tape(left, some), points, points)
        other, second = ranges(Tape(right, some), points, points)
    is_apart = ((one.high < other.low) | (other.high < one.low)).any(axis=1)
    is_defined = ~(first.void | first.singular | second.void | second.singular)
    return not (is_apart & is_defined).any()


def _some(cells: Array) -> Array:
    return cells[:: 1 + len(cells) // _MOST_ROWS]
