"""Rows in many groups, each with a few unknowns of its own beside those that all share.

The Jacobian is then an arrow: small blocks along the diagonal, and a few full columns. Rows are
sorted by group, so that the work for all blocks is a few sums over runs of rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Tree
from polylsq.evaluation.blocks import Block, Column
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """A term's variables are a row's shared unknowns, then its group's own, then its cells."""

    terms: Sequence[Tree]
    tape: Tape
    """Of the terms, and then of their radicands."""
    shared: int
    own: int
    """The numbers of all shared unknowns, and of each group's own."""
    cells: Sequence[Array]
    roots: Array
    """By row and term: the root of the weight."""
    places: Array
    """By row: the numbers of its shared unknowns. They differ where a second column has labels."""
    lengths: Array
    """By group: the number of its rows."""

    @property
    def count(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def residuals(self) -> Array:
        """By group: how many it has."""
        return self.lengths * len(self.terms)

    @property
    def own_slots(self) -> range:
        """Among a term's variables."""
        return range(self.places.shape[1], self.places.shape[1] + self.own)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether every row has all the shared unknowns."""
        return self.places.shape[1] == self.shared and not np.any(self.places - range(self.shared))

    def sums(self, by_row: Array) -> Array:
        return np.add.reduceat(by_row, self.starts, axis=0)

    def spread(self, by_group: Array) -> Array:
        return np.repeat(by_group, self.lengths, axis=0)

    def select(self, groups: Array) -> GroupedRows:
        """They are in rising order."""
        if len(groups) == self.count:
            return self
        rows = self.spread(np.isin(np.arange(self.count), groups))
        return replace(
            self,
            cells=[column[rows] for column in self.cells],
            roots=self.roots[rows],
            places=self.places[rows],
            lengths=self.lengths[groups],
        )

    def linearize(self, shared: Array, own: Array, by: Sequence[int]) -> tuple[Array, Array]:
        """The weighted terms by row and term, and their slopes by row, slot and term."""
        lines = [shared[self.places].T, self.spread(own).T, *self.cells]
        values, slopes = linearize_terms(self.tape, len(self.terms), np.vstack(lines).T, by)
        return values * self.roots, slopes * self.roots[:, None]

    def scattered(self, slopes: Array) -> Array:
        """From slopes by a row's shared slots to slopes by all the shared unknowns."""
        if self.is_uniform:
            return slopes
        whole = np.zeros((len(slopes), self.shared, slopes.shape[2]))
        np.put_along_axis(whole, self.places[..., None], slopes, axis=1)
        return whole

    def system(self, groups: Sequence[int]) -> System:
        """A few groups written out. Its unknowns are the shared ones, then each group's own."""
        size = self.shared + self.own * len(groups)
        columns: dict[int, Column] = {}
        blocks, weights = [], []
        for k, group in enumerate(groups):
            rows = self.starts[group] + np.arange(self.lengths[group])
            own = range(self.shared + k * self.own, self.shared + (k + 1) * self.own)
            for places in dict.fromkeys(map(tuple, self.places[rows].tolist())):
                alike = rows[(self.places[rows] == places).all(axis=1)]
                numbers = range(size + len(columns), size + len(columns) + len(self.cells))
                columns.update(zip(numbers, (Column(column[alike]) for column in self.cells)))
                renumber = partial(Polynomial.renumbered, numbers=[*places, *own, *numbers])
                blocks += [Block(trees.mapped(term, renumber), alike) for term in self.terms]
                weights += list(self.roots[alike].T ** 2)
        return System(size, columns, blocks, np.concatenate(weights), [])

    @cached_property
    def linear(self) -> tuple[int, ...] | None:
        """The shared unknowns that are jointly affine with all the own. None if those are not."""
        one = self.system([0])
        own = range(self.shared, one.size)
        affine = one.affine_unknowns(first=own)
        if not {*own} <= {*affine}:
            return None
        return tuple(k for k in affine if k < self.shared and self.is_uniform)


def tape_of(terms: Sequence[Tree]) -> Tape:
    """The terms and their radicands, with cells as unknowns."""
    calls = (call for term in terms for call in trees.calls(term))
    radicands = [node.parts[0] for function, node in calls if function.has_edge]
    return Tape([Block(tree, np.zeros(1)) for tree in [*terms, *radicands]], {})


def linearize_terms(
    tape: Tape, count: int, points: Array, by: Sequence[int] | None = None
) -> tuple[Array, Array]:
    """The `count` terms of a `tape_of`, and their slopes. Below a root's domain all are NaN."""
    values, slopes = linearize(tape, points, by)
    values[(values[:, count:] < 0).any(axis=1)] = np.nan
    return values[:, :count], slopes[..., :count]
