"""Points from moments.

First moments only average the minimizers. If the moments come from r points, the moment matrix has
rank r, and the matrices of multiplication by each variable on its range have the points'
coordinates as their common eigenvalues (Henrion and Lasserre). Each clique gives its own points,
and they are joined where they agree on shared variables.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from polylsq.algebra.arrays import Array, distinct_rows, monomial_degrees
from polylsq.relaxation.assembly import basis_pattern, filled, products
from polylsq.relaxation.cliques import Clique, CliqueTree

_NEGLIGIBLE = 1e-4
_AGREEMENT = 2e-2


@dataclass(frozen=True)
class Moments:
    """Values of the moments of the monomials in a table. Any other moment counts as 0."""

    monomials: Array
    values: Array

    def of(self, table: Array) -> Array:
        rows = table.reshape(-1, table.shape[-1])
        width = max(rows.shape[1], self.monomials.shape[1])
        both = [
            np.pad(t, ((0, 0), (width - t.shape[1], 0)), constant_values=-1)
            for t in (self.monomials, rows)
        ]
        distinct, places = distinct_rows(np.concatenate(both))
        values = np.zeros(len(distinct))
        values[places[: len(self.values)]] = self.values
        return values[places[len(self.values) :]].reshape(table.shape[:-1])

    def means(self, size: int, centred: bool = True) -> tuple[Array, Array]:
        """The mean and the standard deviation of each of the first variables; unless `centred`,
        the deviation from 0."""
        degrees, last = monomial_degrees(self.monomials), self.monomials[:, -1]
        means, squares = np.zeros((2, size))
        single = (degrees == 1) & (last < size)
        double = (degrees == 2) & (last < size) & (last == self.monomials[:, -2])
        means[last[single]], squares[last[double]] = self.values[single], self.values[double]
        return means, np.sqrt(np.maximum(squares - centred * means**2, 0))

    def matrices(
        self, cliques: Sequence[Clique], degree: Callable[[int], int], shifted: bool
    ) -> list[Array]:
        """For each clique, a stack that starts with its moment matrix, of a degree that depends on
        its size. If `shifted`, those of the measure times each variable follow."""
        found: dict[Clique, Array] = {}
        for size in {len(clique) for clique in cliques}:
            alike, width = [c for c in cliques if len(c) == size], 2 * degree(size) + 1
            basis = basis_pattern(size, degree(size), width)
            factors = basis_pattern(size, int(shifted), width)[:, None, None]
            pattern = products(products(basis[:, None], basis[None]), factors)
            found |= zip(alike, self.of(filled(pattern, alike)))
        return [found[clique] for clique in cliques]


def numerical_rank(matrix: Array) -> int:
    values = np.linalg.eigvalsh(matrix)
    return int(np.count_nonzero(values > _NEGLIGIBLE * values[-1]))


def extract(stack: Array, rank: int) -> Array:
    """The `rank` points, one per row, of a moment matrix and its shifts by each variable."""
    values, vectors = np.linalg.eigh(stack[0])
    whiten = vectors[:, -rank:] / np.sqrt(values[-rank:])
    shifts = whiten.T @ stack[1:] @ whiten
    # One combination with unrelated weights tells all the points apart.
    _, common = np.linalg.eigh(shifts.T @ np.sqrt(np.arange(len(shifts)) * math.pi + 1))
    return ((shifts @ common) * common).sum(axis=1).T


def join(tree: CliqueTree, atoms: Sequence[Array], size: int, most: int) -> tuple[Array, bool]:
    """The points (columns) whose part in every clique is one of its atoms, and whether that is all.

    A partial point that agrees with no atom takes the nearest, since it is only a start.
    """
    points, whole = np.zeros((1, size)), True
    for k, (clique, found) in enumerate(zip(tree.cliques, atoms)):
        members = np.array([v for v in clique if v < size], int)
        shared = np.isin(members, tree.separator(k))
        distances = abs(points[:, None, members[shared]] - found[None, :, shared]).max(
            axis=2, initial=0
        )
        old, new = np.nonzero(distances <= distances.min(axis=1, keepdims=True) + _AGREEMENT)
        whole &= len(old) <= most
        points = points[old[:most]]
        points[:, members[~shared]] = found[new[:most]][:, ~shared]
    return points.T, whole


def spread_starts(
    moments: Moments, tree: CliqueTree, order: int, size: int, random: np.random.Generator
) -> Array:
    """Starts (columns) in the first `size` variables, beside their mean: atoms and a few
    samples."""
    means, deviations = moments.means(size)
    if deviations.max(initial=0) <= 1e-2:
        return np.zeros((size, 0))

    def degree(variables: int) -> int:
        return min(max(order - 1, 1), 3 if variables <= 4 else 1)

    cliques = [tuple(v for v in clique if v < size) for clique in tree.cliques]
    atoms = [
        extract(stack, min(numerical_rank(stack[0]), 8))
        if deviations[list(clique)].max(initial=0) > 1e-2
        else means[None, list(clique)]
        for clique, stack in zip(cliques, moments.matrices(cliques, degree, shifted=True))
    ]
    samples = means[:, None] + deviations[:, None] * random.standard_normal(
        (size, 4 if size <= 200 else 1)
    )
    return np.concatenate([join(tree, atoms, size, 8 if size <= 200 else 2)[0], samples], axis=1)
