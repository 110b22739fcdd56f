"""The fit of some of the terms, with every amplitude solved for.

With Q a basis of the columns, the residual is (I − QQᵀ)·data. Its slopes are taken with the
amplitudes held, and projected in the same way, as Kaufman suggests.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.points.residuals import Residuals
from polylsq.points.terms.kinds import Sum

_DEPENDENT = 1e-7
"""A unit column that is this near to the others adds nothing."""


class Terms(NamedTuple):
    """Those that are placed so far."""

    point: Array
    """It holds the shared unknowns."""
    kinds: tuple[int, ...] = ()
    own: tuple[Array, ...] = ()

    def plus(self, kind: int, own: Array) -> Terms:
        return Terms(self.point, (*self.kinds, kind), (*self.own, own))

    def without(self, term: int) -> Terms:
        kinds, own = list(self.kinds), list(self.own)
        del kinds[term], own[term]
        return Terms(self.point, tuple(kinds), tuple(own))


class Projection(NamedTuple):
    rest: Array
    slopes: Array
    """By unknown and row."""
    basis: Array
    curves: Array
    """Each term as it is fitted."""
    uses: Array
    """How much the value would rise without each term."""


class PartialFit(Residuals):
    """Its unknowns are the shared ones that are in use, and then each term's own."""

    def __init__(self, whole: Sum, terms: Terms, sign: int) -> None:
        """With a sign, no further term may take the opposite one."""
        self.whole = whole
        self.terms = terms
        self.sign = sign
        self.shared = sorted({k for kind in terms.kinds for k in whole.kinds[kind].shared})
        self.start = np.concatenate([terms.point[self.shared], *terms.own])
        self.size = len(self.start)
        self.count = len(whole.data)
        self.firsts = np.cumsum([len(self.shared), *map(len, terms.own)])
        self.opposed = len(terms.kinds)

    def terms_at(self, values: Array) -> Terms:
        point = self.terms.point.copy()
        point[self.shared] = values[: len(self.shared)]
        own = tuple(values[a:b] for a, b in zip(self.firsts, self.firsts[1:]))
        return Terms(point, self.terms.kinds, own)

    def linearize(self, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
        (values,) = points
        found = self.projection(values)
        opposed = int(np.count_nonzero(self.sign * found.curves.sum(axis=1) < 0))
        if opposed > self.opposed:
            return np.full((1, self.count), np.nan), found.slopes[None]
        self.opposed = opposed
        return found.rest[None], found.slopes[None]

    def guesses(self, low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
        return np.tile(self.start, (count, 1))

    def projection(self, values: Array) -> Projection:
        whole, terms = self.whole, self.terms_at(values)
        batches = []
        for number in dict.fromkeys(terms.kinds):
            kind, members = whole.kinds[number], np.flatnonzero(np.equal(terms.kinds, number))
            points = np.tile(terms.point, (len(members), 1))
            points[:, kind.own] = [terms.own[member] for member in members]
            batches.append((kind, members, *kind.linearize(points, kind.shared + kind.own)))
        columns = np.vstack([*(c.reshape(-1, self.count) for *_, c, _ in batches), whole.baseline])
        basis, inverse = _factored(columns)
        along = basis @ whole.data
        amplitudes = inverse @ along
        gains = amplitudes**2 / ((inverse**2).sum(axis=1) + 1e-300)
        slopes = np.zeros((self.size, self.count))
        curves, uses, first = (
            np.zeros((len(terms.kinds), self.count)),
            np.zeros(len(terms.kinds)),
            0,
        )
        for kind, members, own, changes in batches:
            mine = slice(first, first := first + own.shape[0] * own.shape[1])
            heights = amplitudes[mine].reshape(own.shape[:2])
            curves[members] = np.einsum("tc,tcn->tn", heights, own)
            uses[members] = gains[mine].reshape(heights.shape).sum(axis=1)
            moves = np.einsum("tc,tkcn->tkn", heights, changes)
            slopes[[self.shared.index(k) for k in kind.shared]] += moves[:, : len(kind.shared)].sum(
                axis=0
            )
            slopes[self.firsts[members, None] + np.arange(len(kind.own))] = moves[
                :, len(kind.shared) :
            ]
        rest = whole.data - along @ basis + 0 * columns.sum()  # Undefined where any curve is.
        return Projection(rest, slopes @ basis.T @ basis - slopes, basis, curves, uses)


def _factored(columns: Array) -> tuple[Array, Array]:
    """Orthonormal lines Q that span the columns, and R with Q = Rᵀ·columns."""
    lengths = np.sqrt(np.einsum("cn,cn->c", columns, columns))
    is_usable = (lengths > 1e-150) & (lengths < 1e150)
    units = np.where(is_usable, 1 / lengths, 0.0)
    scaled = np.where(is_usable[:, None], columns, 0.0) * units[:, None]
    squares, axes = np.linalg.eigh(scaled @ scaled.T)
    axes = axes * np.where(squares > _DEPENDENT**2, squares, np.inf) ** -0.5
    return axes.T @ scaled, axes * units[:, None]
