"""The points that a flat solution stands for.

If the moment matrices of two successive degrees have the same rank r, the moments up to there are
those of r points, by Curto and Fialkow's theorem. Each clique gives its own points, and they are
joined where they agree.
"""

from __future__ import annotations

import numpy as np

from polylsq.algebra.arrays import Array, monomial_degrees
from polylsq.errors import ModelError
from polylsq.points.moments import Moments, extract, join
from polylsq.relaxation.assembly import basis_pattern, filled, products
from polylsq.relaxation.cliques import Clique, CliqueTree
from polylsq.solutions.blocks import rank_of

_MOST_ATOMS = 10_000
_MISFIT = 1e-2
"""Of the largest moment. Points that miss the moments by more come from a misjudged rank."""


def atoms_of(moments: Moments, tree: CliqueTree, order: int, size: int) -> Array:
    """By point, the first `size` variables. The moments are of variables of about the size 1."""
    present = Moments(moments.monomials, np.ones(len(moments.values)))
    found = []
    for clique in tree.cliques:
        own = _of_clique(moments, present, tuple(v for v in clique if v < size), order)
        if own is None:
            return np.zeros((0, size))
        found.append(own)
    points, is_whole = join(tree, found, size, _MOST_ATOMS)
    if not is_whole:
        raise ModelError(f"the cliques' points join into more than {_MOST_ATOMS:,} points")
    return points.T


def _of_clique(moments: Moments, present: Moments, clique: Clique, order: int) -> Array | None:
    if not clique:
        return np.zeros((1, 0))
    for degree in range(1, order + 1):
        basis = basis_pattern(len(clique), degree, 2 * degree)
        table = filled(products(basis[:, None], basis[None]), [clique])[0]
        if not present.of(table[range(len(basis)), range(len(basis))]).all():
            return None  # Pruning has dropped some of these lines.
        matrix, lower = moments.of(table), monomial_degrees(basis) < degree
        rank = rank_of(matrix[np.ix_(lower, lower)])
        if rank and rank == rank_of(matrix):
            (stack,) = moments.matrices([clique], lambda _, d=degree: d - 1, shifted=True)  # type: ignore[misc]
            points = extract(stack, rank)
            if _gives(points, basis, matrix):
                return points
    return None


def _gives(points: Array, basis: Array, matrix: Array) -> bool:
    """Whether some positive weights on the points give the moment matrix."""
    values = np.c_[points, np.ones(len(points))][:, basis].prod(axis=2)
    weights = np.linalg.lstsq(values.T, matrix[0])[0]
    misfit = abs(values.T * weights @ values - matrix).max()
    return bool((weights > 0).all() and misfit <= _MISFIT * abs(matrix).max())
