"""Powers whose exponent is a column, such as rⁿ.

A whole exponent allows a negative base, and 0⁰ is 1. Where neither can occur, the power is
exp(n·log r), for which there are better bounds.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.evaluation.blocks import Block, Column
from polylsq.evaluation.enclosures import ranges
from polylsq.evaluation.tape import Tape
from polylsq.functions.intervals import Interval
from polylsq.functions.known_power import may_be_whole
from polylsq.modeling.constraints import Interval as Ends


def with_known_powers(tree: Tree, size: int) -> Tree:
    """The variables from `size` on are columns."""
    if isinstance(tree, Polynomial):
        return tree
    parts = tuple(with_known_powers(part, size) for part in tree.parts)
    if tree.operation == "raised" and _is_of_columns(parts[1], size):
        return Node("known_power", parts)
    return tree._replace(parts=parts)


def with_positive_bases(tree: Tree, bounds: Sequence[Ends], cells: Sequence[Array]) -> Tree:
    """The same function within the bounds, with exp(n·log r) wherever it is that."""
    if isinstance(tree, Polynomial):
        return tree
    parts = tuple(with_positive_bases(part, bounds, cells) for part in tree.parts)
    if tree.operation == "known_power" and _is_exponential(parts[0], parts[1], bounds, cells):
        return Node("raised", parts)
    return tree._replace(parts=parts)


def _is_of_columns(tree: Tree, size: int) -> bool:
    return min(trees.variables(tree), default=-1) >= size


def _is_exponential(
    base: Tree, exponent: Tree, bounds: Sequence[Ends], cells: Sequence[Array]
) -> bool:
    size = len(bounds)
    columns = {size + k: Column(column) for k, column in enumerate(cells)}
    low = np.array([[-np.inf if end is None else float(end) for end, _ in bounds]])
    high = np.array([[np.inf if end is None else float(end) for _, end in bounds]])

    def over_rows(tree: Tree) -> Interval:
        with np.errstate(all="ignore"):
            return ranges(Tape([Block(tree, np.arange(len(cells[0])))], columns), low, high)[0]

    exponents = over_rows(exponent)
    is_whole = may_be_whole(exponents)
    is_shared = max(trees.variables(base), default=0) < size
    if is_shared:
        ends = trees.span(base, bounds)
        # One row that needs a base of at least 0 needs it for all.
        is_never_negative = ends.low >= 0 or not is_whole.all()
        # An affine base is 0 only at an edge, where r⁰ is the limit of its neighbours.
        is_edge = isinstance(base, Polynomial) and ends.high > 0
        return bool(is_never_negative and (is_edge or not exponents.may_be_zero.any()))
    return bool((~is_whole | (over_rows(base).low > 0)).all())
