"""A residual as data + baseline + Σ amplitude·curve, with like curves as one kind.

Whatever multiplies a curve in every row counts as a free amplitude, so only the unknowns inside the
curves are left.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.calculus import times
from polylsq.algebra.polynomial import ONE, Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.evaluation.blocks import Block
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape


class Location(NamedTuple):
    """An unknown that is added to a column, as a centre is."""

    unknown: int
    sum: Tree
    factor: float


@dataclass(frozen=True, eq=False)
class Kind:
    """Terms that differ only in their own unknowns. Its curves are those of the first."""

    system: System
    curves: tuple[Tree, ...]
    shared: tuple[int, ...]
    slots: list[tuple[int, ...]]
    """Each term's own unknowns."""

    @property
    def own(self) -> tuple[int, ...]:
        return self.slots[0]

    @cached_property
    def _tape(self) -> Tape:
        rows = np.arange(self.system.count)
        return Tape([Block(curve, rows) for curve in self.curves], self.system.columns)

    def linearize(self, points: Array, by: tuple[int, ...] = ()) -> tuple[Array, Array]:
        """Weighted values by point, curve and row; and slopes by point, unknown, curve and row."""
        values, slopes = linearize(self._tape, points, by)
        shape, scales = (
            (len(self.curves), self.system.count),
            self.system.scales[: self.system.count],
        )
        values, slopes = (
            values.reshape(len(points), *shape),
            slopes.reshape(len(points), len(by), *shape),
        )
        return values * scales, slopes * scales

    @cached_property
    def locations(self) -> list[Location]:
        found = (
            location for curve in self.curves for location in _locations(curve, self.system.size)
        )
        return list({location.unknown: location for location in found}.values())


class Sum(NamedTuple):
    data: Array
    baseline: Array
    """By column and row. Both are weighted."""
    kinds: list[Kind]


def sum_of(system: System) -> Sum | None:
    if len(system.residuals) != 1:
        return None
    size, rows = system.size, np.arange(system.count)
    data, baseline = [], []
    groups: dict[frozenset[int], list[Tree]] = {}
    for amplitude, curve in _pieces(system.residuals[0].tree, size):
        if inner := _unknowns(curve, size):
            curves = groups.setdefault(frozenset(inner), [])
            curves += [] if curve in curves else [curve]
        elif trees.is_constant(amplitude):
            data.append(times(-ONE, amplitude, curve))
        else:
            baseline.append(curve)
    known = [Block(tree, rows) for tree in (trees.total(data), *dict.fromkeys(baseline))]
    values = linearize(Tape(known, system.columns), np.zeros((1, size)), ())[0]
    values = values.reshape(len(known), -1) * system.scales[: system.count]
    if not (groups and np.isfinite(values).all()):
        return None
    return Sum(values[0], values[1:], _kinds(system, list(groups.values())))


def _kinds(system: System, groups: list[list[Tree]]) -> list[Kind]:
    """Those with the fewest unknowns go first, since the others may be placed beside them."""
    inner = [_unknowns(trees.total(curves), system.size) for curves in groups]
    uses = Counter(k for own in inner for k in own)
    kinds: dict[object, Kind] = {}
    for curves, unknowns in sorted(zip(groups, inner), key=lambda pair: len(pair[1])):
        own = tuple(k for k in unknowns if uses[k] == 1)
        names = {k: Polynomial.variable(-1 - place) for place, k in enumerate(own)}
        pattern = tuple(trees.substituted(curve, names) for curve in curves)
        shared = tuple(k for k in unknowns if uses[k] > 1)
        kinds.setdefault(pattern, Kind(system, tuple(curves), shared, [])).slots.append(own)
    return list(kinds.values())


def _unknowns(tree: Tree, size: int) -> tuple[int, ...]:
    """In the order in which they occur."""
    found = (k for leaf in trees.leaves(tree) for k in sorted(leaf.variables))
    return tuple(dict.fromkeys(k for k in found if k < size))


def _has_columns(tree: Tree, size: int) -> bool:
    return max(trees.variables(tree), default=0) >= size


def _pieces(tree: Tree, size: int) -> Iterator[tuple[Tree, Tree]]:
    """Amplitudes and curves."""
    if not _has_columns(tree, size):
        yield tree, ONE
    elif isinstance(tree, Polynomial):
        for monomial, factor in tree.items():
            term = Polynomial({monomial: 1})
            yield (ONE * factor, term) if _has_columns(term, size) else (term * factor, ONE)
    elif tree.operation == "+":
        for part in tree.parts:
            yield from _pieces(part, size)
    elif tree.operation == "*":
        shared = [part for part in tree.parts if not _has_columns(part, size)]
        own = [part for part in tree.parts if _has_columns(part, size)]
        for amplitude, curve in _pieces(own[0], size) if len(own) == 1 else [(ONE, times(*own))]:
            yield times(amplitude, *shared), curve
    else:
        yield ONE, tree


def _locations(tree: Tree, size: int) -> list[Location]:
    """Of the innermost sums only: a squared width is added to a column's square too."""
    parts = tree.parts if isinstance(tree, Node) else ()
    if inner := [location for part in parts for location in _locations(part, size)]:
        return inner
    if not _has_columns(tree, size) or (isinstance(tree, Node) and tree.operation != "+"):
        return []
    leaves = [part for part in parts or [tree] if isinstance(part, Polynomial)]
    others = {k for part in parts if isinstance(part, Node) for k in trees.variables(part)}
    return [
        Location(k, tree, float(leaf.coefficient((k,))))
        for leaf in leaves
        for k in sorted(leaf.variables - others)
        if k < size
    ]
