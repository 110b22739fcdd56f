"""Points from moments.

First moments only average the minimizers. If the moments come from r points, the moment matrix has
rank r, and the matrices of multiplication by each variable on its range have the points'
coordinates as their common eigenvalues (Henrion and Lasserre). Each clique gives its own points,
and they are joined where they agree on shared variables.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array, distinct_rows, monomial_of
from polylsq.relaxation.assembly import basis_pattern, filled, products
from polylsq.relaxation.cliques import Clique, CliqueTree

_NEGLIGIBLE = 1e-4
_AGREEMENT = 2e-2


@dataclass(frozen=True)
class Moments:
    """Values of the moments of the monomials in a table. Any other moment counts as 0."""

    monomials: Array
    values: Array

    @cached_property
    def _by_monomial(self) -> dict[tuple[int, ...], float]:
        return dict(zip(map(monomial_of, self.monomials), self.values.tolist()))

    def of(self, table: Array) -> Array:
        distinct, places = distinct_rows(table.reshape(-1, table.shape[-1]))
        values = np.array([self._by_monomial.get(monomial_of(row), 0.0) for row in distinct])
        return values[places].reshape(table.shape[:-1])

    def means(self, size: int) -> tuple[Array, Array]:
        """The mean and the standard deviation of each of the first variables."""
        degrees, last = np.count_nonzero(self.monomials >= 0, axis=1), self.monomials[:, -1]
        means, squares = np.zeros((2, size))
        single = (degrees == 1) & (last < size)
        double = (degrees == 2) & (last < size) & (last == self.monomials[:, -2])
        means[last[single]], squares[last[double]] = self.values[single], self.values[double]
        return means, np.sqrt(np.maximum(squares - means**2, 0))

    def matrix(self, clique: Clique, degree: int, times: int | None = None) -> Array:
        """The clique's moment matrix, or that of the measure multiplied by one variable."""
        basis = filled(basis_pattern(len(clique), degree, 2 * degree + 1), [clique])[0]
        pairs = products(basis[:, None], basis[None])
        if times is not None:
            pairs = products(pairs, np.array([*[-1] * (2 * degree), times], np.int32))
        return self.of(pairs)


def numerical_rank(matrix: Array) -> int:
    values = np.linalg.eigvalsh(matrix)
    return int(np.count_nonzero(values > _NEGLIGIBLE * values[-1]))


def extract(moments: Moments, clique: Clique, degree: int, rank: int) -> Array:
    """The `rank` points, one per row, of the moment matrix of this degree."""
    values, vectors = np.linalg.eigh(moments.matrix(clique, degree))
    whiten = vectors[:, -rank:] / np.sqrt(values[-rank:])
    shifts = np.array([whiten.T @ moments.matrix(clique, degree, v) @ whiten for v in clique])
    blend = np.random.default_rng(0).uniform(0.5, 1.5, len(clique))
    _, common = np.linalg.eigh(np.tensordot(blend, shifts, 1))
    return np.einsum("ak,vab,bk->kv", common, shifts, common)


def join(tree: CliqueTree, atoms: Sequence[Array], size: int, most: int) -> tuple[Array, bool]:
    """The points (columns) whose part in every clique is one of its atoms, and whether that is all.

    A partial point that agrees with no atom takes the nearest, since it is only a start.
    """
    points, whole = np.zeros((1, size)), True
    for k, (clique, found) in enumerate(zip(tree.cliques, atoms)):
        members = np.array([v for v in clique if v < size], int)
        shared = np.isin(members, tree.separator(k))
        distances = abs(points[:, None, members[shared]] - found[None, :, shared]).max(axis=2, initial=0)
        old, new = np.nonzero(distances <= distances.min(axis=1, keepdims=True) + _AGREEMENT)
        whole &= len(old) <= most
        points = points[old[:most]]
        points[:, members[~shared]] = found[new[:most]][:, ~shared]
    return points.T, whole


def starts(moments: Moments, tree: CliqueTree, order: int, size: int, random: np.random.Generator) -> Array:
    """Starting points (columns) in the first `size` variables: the mean, atoms and a few samples."""
    means, deviations = moments.means(size)
    found = [means[:, None]]
    if deviations.max(initial=0) > 1e-2:
        found.append(means[:, None] + deviations[:, None] * random.standard_normal((size, 4)))
        atoms = [_guess(moments, tuple(v for v in c if v < size), order, means, deviations) for c in tree.cliques]
        found.append(join(tree, atoms, size, 8)[0])
    points = np.concatenate(found, axis=1)
    return points[:, np.isfinite(points).all(0) & (abs(points).max(axis=0, initial=0) < 1e6)]


def _guess(moments: Moments, clique: Clique, order: int, means: Array, deviations: Array) -> Array:
    if deviations[list(clique)].max(initial=0) <= 1e-2:
        return means[None, list(clique)]
    degree = min(max(order - 1, 1), 3 if math.comb(len(clique) + 3, 3) <= 40 else 1)
    return extract(moments, clique, degree, min(numerical_rank(moments.matrix(clique, degree)), 8))
