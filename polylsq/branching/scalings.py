"""Factors of a low-rank model, whose scale the linear unknowns absorb.

If every row has f(λa, c) = f(a, λᵈc), then dividing the factor a by its largest entry loses no
value of the objective. So all of space is covered by one bounded piece for each entry: that entry
is 1, and the others lie within ±1. A factor that is 0 gives what any other does in the limit λ → 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import scipy.linalg

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.branching.box_bound import Piece

Factors = tuple[tuple[int, ...], ...]


def factors_of(residuals: Sequence[Polynomial], size: int) -> Factors:
    """All the unknowns, in groups that scale together, with the linear one first; or nothing."""
    monomials = {monomial for residual in residuals for monomial in residual.numerators}
    if not any(monomials):
        return ()
    powers = np.array([np.bincount(np.array(m, int), minlength=size) for m in monomials])
    weights = scipy.linalg.null_space(powers)
    members = np.unique(abs(weights[:, None] - weights).sum(axis=2) < 1e-9, axis=0)
    degrees = members @ powers.T
    order = np.lexsort((-members.sum(axis=1), degrees.max(axis=1)))
    # Exactly: each monomial is a constant, or has one linear unknown and the same degrees.
    scales = degrees == np.outer(degrees.max(axis=1), degrees[order[0]])
    if len(members) < 2 or not scales.all() or (members.sum(axis=0) != 1).any():
        return ()
    return tuple(tuple(np.flatnonzero(line).tolist()) for line in members[order])


def pieces(factors: Factors, size: int, linear: tuple[int, ...], best: Array) -> Iterator[Piece]:
    """The piece of the best point comes first."""
    ranked = (sorted(factor, key=lambda k: -abs(best[k])) for factor in factors)
    for largest in product(*ranked):
        yield Piece(np.where(np.isin(range(size), largest), 1.0, -1.0), np.ones(size), None, linear)
