"""Growing a point along the sparsity graph, and regrowing it where it fits worst.

A random start for a large problem is wrong in many places at once, and the chance that descent
mends them all falls exponentially. A patch of a few variables, with the rest held, is a small
problem, which a batch of starts solves reliably.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.deadline import expired
from polylsq.points.expansion import Expansion
from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.polishing import explore
from polylsq.points.rows import PolynomialRows
from polylsq.points.tuning import SMALL_PROBLEM

_PATCHES = (4, 8, 14, 24)
_STARTS = 24
_PATCHES_PER_TURN = 12
_SECONDS_PER_PATCH = 0.02


class Growing(Finder):
    """One turn grows a point from nothing. The others regrow patches of the best.

    A point whose value sits in a few rows may be one patch from the best, whatever its rank. Such
    points are regrown before anything else.
    """

    def __init__(self, random: np.random.Generator, may_grow: bool = True) -> None:
        self.random, self.turns, self.spent, self.seen = random, 0, 0.0, 0
        self.may_grow = may_grow

    def _nearly_right(self, points: Incumbents) -> list[Array]:
        def is_concentrated(point: Array) -> bool:
            terms = np.sort(_terms(points.polynomial.rows, point))
            return bool(terms[-_PATCHES_PER_TURN:].sum() > 0.9 * terms.sum())

        return [] if self.turns else [*filter(is_concentrated, (points.rough, *points.runners_up))]

    def price(self, points: Incumbents) -> float:
        rows = points.polynomial.rows
        sparse = len(rows.terms.partials.of) <= _PATCHES[2] * rows.terms.count
        if (
            rows.size < (SMALL_PROBLEM / 2 if self.may_grow else _PATCHES[1])
            or rows.matrices
            or not sparse
        ):
            return math.inf
        if points.improvements > self.seen and self.turns > 1:  # Success earns another turn.
            return 0.02
        grows = self.may_grow and not self._nearly_right(points)
        return 0.02 + self.spent + grows * rows.size * _SECONDS_PER_PATCH / 20

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        graph, nearly = _Graph(points.polynomial.rows, self.random), self._nearly_right(points)
        if self.may_grow and not nearly:
            self.may_grow = False
            ends, patches = [graph.grown(points.rough)], graph.rows.size / _PATCHES[1]
        else:
            bases, patches = nearly or [points.rough], _PATCHES_PER_TURN
            ends = [graph.regrown(base, _PATCHES_PER_TURN // len(bases)) for base in bases]
        self.turns, self.seen = self.turns + 1, points.improvements
        self.spent += patches * _SECONDS_PER_PATCH
        return descents(points, np.array(ends).T, from_origin=True)


class _Graph:
    def __init__(self, rows: PolynomialRows, random: np.random.Generator) -> None:
        first, self.rows, self.random = rows.terms.partials, rows, random
        shape = rows.terms.count, rows.size
        self.incidence = scipy.sparse.csr_array(
            (np.ones(len(first.of)), (first.of, first.by)), shape
        )
        self.lengths = np.maximum(np.diff(self.incidence.indptr), 1)

    def grown(self, guess: Array) -> Array:
        """Next come the variables that complete the most rows; the last ones may still move."""
        point, placed, recent = guess.copy(), np.zeros(self.rows.size, bool), np.zeros(0, int)
        while not placed.all() and not expired():
            new: list[int] = []
            while len(new) < _PATCHES[1] and not placed.all():
                missing = self.incidence @ ~placed
                scores = self.incidence.T @ (missing > 0) / 1e6 + self.incidence.T @ 8.0**-missing
                new.append(int(np.argmax(np.where(placed, -1, scores))))
                placed[new[-1]] = True
            patch = np.append(recent, new)
            point[patch] = self._best_patch(point, patch, self.incidence @ ~placed == 0, len(new))
            recent = np.array(new)
        return point

    def regrown(self, best: Array, patches: int) -> Array:
        rows, point = self.rows, best.copy()
        mended = 1e-3 * _terms(rows, best).sum()  # Below this, a descent does the rest.
        for _ in range(patches):
            terms = _terms(rows, point)
            if expired() or not mended < terms.sum() < math.inf:
                break
            patch = self._around(self.random.choice(rows.count, p=terms / terms.sum()))
            point[patch] = self._best_patch(
                point, patch, np.ones(len(self.lengths), bool), len(patch)
            )
        return point

    def _around(self, row: int) -> Array:
        """The variables that a short random walk from a row most likely reaches."""
        reach = np.eye(1, len(self.lengths), row)[0] @ self.incidence
        for _ in range(4):
            spread = self.incidence.T @ (self.incidence @ reach / self.lengths)
            reach = reach / reach.sum() + spread / spread.sum()
        size = min(self.random.choice(_PATCHES), np.count_nonzero(reach))
        return np.argsort(-reach)[:size]

    def _best_patch(self, point: Array, patch: Array, usable: Array, fresh: int) -> Array:
        """The best values for the patch, by the usable rows. Its last `fresh` variables get random
        starts, on the scale of their neighbours."""
        inside = np.isin(np.arange(len(point)), patch)
        (chosen,) = np.nonzero(usable & (self.incidence @ inside > 0))
        small = _restricted(self.rows, chosen, point, patch)
        if not small.polynomials:
            return point[patch]
        near = point[self.incidence[chosen].indices]
        starts = np.repeat(point[patch, None], _STARTS, axis=1)
        spreads = (np.std(near) or 1.0) * self.random.uniform(0.05, 1.5, _STARTS - 1)
        spreads[::3] = 2 * (abs(near).max() or 1.0)  # Neighbours may all be alike, and all wrong.
        starts[-fresh:, 1:] += spreads * self.random.standard_normal((fresh, _STARTS - 1))
        ends, _ = explore(Expansion(small, np.zeros(len(patch))), starts, 25, until_root=True)
        return ends[:, 0] if ends.size else point[patch]


def _terms(rows: PolynomialRows, point: Array) -> Array:
    return rows.weights * rows.terms(point)[: rows.count] ** rows.exponents[: rows.count]


def _restricted(rows: PolynomialRows, chosen: Array, point: Array, patch: Array) -> PolynomialRows:
    """The chosen rows in the patch's variables alone, with rounded coefficients."""
    places, values = {v: k for k, v in enumerate(patch.tolist())}, point.tolist()

    def restrict(polynomial: Polynomial) -> Polynomial:
        terms: dict[tuple[int, ...], float] = {}
        for monomial, top in polynomial.numerators.items():
            rest = tuple(sorted(places[v] for v in monomial if v in places))
            factor = math.prod(values[v] for v in monomial if v not in places)
            terms[rest] = terms.get(rest, 0.0) + factor * (top / polynomial.denominator)
        return Polynomial.of({m: Fraction(value) for m, value in terms.items()})

    summands = [rows.summands[k].map(restrict) for k in chosen if k < rows.count]
    conditions = [rows.conditions[k - rows.count].map(restrict) for k in chosen if k >= rows.count]
    return PolynomialRows(summands, conditions, [rows.intervals[v] for v in patch])
