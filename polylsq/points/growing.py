"""Growing a point along the sparsity graph, and regrowing it where it fits worst.

A random start for a large problem is wrong in many places at once, and the chance that descent
mends them all falls exponentially. A patch of a few variables, with the rest held, is a small
problem, which a batch of starts solves reliably. What goes wrong in a network is a part that few
rows hold, and that has turned over as a whole, so patches are cut where the graph is thin.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.deadline import expired
from polylsq.points.expansion import Expansion
from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.polishing import explore
from polylsq.points.rows import PolynomialRows
from polylsq.points.tuning import SMALL_PROBLEM

_STEP, _LONGEST_ROW, _LARGEST_PATCH = 8, 14, 48
_STARTS = 18
_PATCHES_PER_TURN = 12
_SECONDS_PER_PATCH = 0.02


class Growing(Finder):
    """One turn grows a point from nothing. The others regrow patches of the best.

    A point whose value sits in a few rows may be one patch from the best, whatever its rank. Such
    points are regrown before anything else. With `only_mends` there are no other patches, and a
    point is grown only if the best is still of that kind.
    """

    def __init__(self, random: np.random.Generator, only_mends: bool = False) -> None:
        self.random, self.turns, self.spent, self.seen = random, 0, 0.0, 0
        self.only_mends, self.may_grow = only_mends, True

    def _nearly_right(self, points: Incumbents) -> list[Array]:
        candidates = () if self.turns else (points.rough, *points.runners_up)
        return [point for point in candidates if _is_concentrated(points.polynomial.rows, point)]

    def price(self, points: Incumbents) -> float:
        rows = points.polynomial.rows
        sparse = len(rows.terms.partials.of) <= _LONGEST_ROW * rows.terms.count
        if (
            rows.size < (_STEP if self.only_mends else SMALL_PROBLEM / 2)
            or rows.matrices
            or not sparse
        ):
            return math.inf
        if self.only_mends and points.best and self._nearly_right(points):
            return 0.0
        if self.only_mends and not (self.turns == 1 and _is_concentrated(rows, points.rough)):
            return math.inf
        if points.improvements > self.seen and self.turns > 1:  # Success earns another turn.
            return 0.02
        grows = self.may_grow and not self._nearly_right(points)
        return 0.02 + self.spent + grows * rows.size * _SECONDS_PER_PATCH / 20

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        graph, nearly = _Graph(points.polynomial.rows, self.random), self._nearly_right(points)
        if self.may_grow and not nearly:
            self.may_grow = False
            ends, patches = [graph.grown(points.rough)], graph.rows.size / _STEP
        else:
            bases, patches = nearly or [points.rough], _PATCHES_PER_TURN
            each = _PATCHES_PER_TURN // len(bases)
            ends = [end for base in bases for end in graph.regrown(base, each, bool(nearly))]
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
        pairs = rows.terms.monomials[rows.terms.degrees > 1, -2:].reshape(-1, 2).T
        products = scipy.sparse.csr_array((np.ones(pairs.shape[1]), pairs), (rows.size,) * 2)
        self.axes = connected_components(products, directed=False)[1]
        """Variables that multiply each other, as the points' first coordinates do, move alike."""

    def grown(self, guess: Array) -> Array:
        """Next come the variables that complete the most rows; the last ones may still move."""
        point, placed, recent = guess.copy(), np.zeros(self.rows.size, bool), np.zeros(0, int)
        while not placed.all() and not expired():
            new: list[int] = []
            while len(new) < _STEP and not placed.all():
                missing = self.incidence @ ~placed
                scores = self.incidence.T @ (missing > 0) / 1e6 + self.incidence.T @ 8.0**-missing
                new.append(int(np.argmax(np.where(placed, -1, scores))))
                placed[new[-1]] = True
            patch = np.append(recent, new)
            usable = self.incidence @ ~placed == 0
            point[patch] = self._solutions(point, patch, usable, len(new))[0]
            recent = np.array(new)
        return point

    def regrown(self, best: Array, patches: int, is_concentrated: bool) -> list[Array]:
        """The point with its patches at their best. Then the runner-up of each patch, which may
        win once the rest gives way."""
        rows, point, others = self.rows, best.copy(), []
        mended = 1e-3 * _terms(rows, best).sum()  # Below this, a descent does the rest.
        for _ in range(patches):
            terms = _terms(rows, point)
            if expired() or not mended < terms.sum() < math.inf:
                break
            odds = terms + (0 if is_concentrated else 2 * terms.mean())
            most = _STEP if is_concentrated else _LARGEST_PATCH
            patch = self._around(self.random.choice(rows.count, p=odds / odds.sum()), most)
            point[patch], *rest = self._solutions(point, patch, self.lengths > 0, len(patch))
            for values in () if is_concentrated else rest:
                others.append(point.copy())
                others[-1][patch] = values
        return [point, *others]

    def _around(self, row: int, most: int) -> Array:
        """The variables that a short random walk from a row most likely reaches, up to where few
        rows are cut (the sweep cut of Andersen, Chung and Lang)."""
        reach = np.eye(1, len(self.lengths), row)[0] @ self.incidence
        for _ in range(8):
            spread = self.incidence.T @ (self.incidence @ reach / self.lengths)
            reach = reach / reach.sum() + spread / spread.sum()
        order = np.argsort(-reach / (self.incidence.T @ (1 / self.lengths) + 1e-300))
        order = order[: min(most, np.count_nonzero(reach))]
        inside = self.incidence[:, order].toarray().cumsum(axis=1)
        cut = ((inside > 0) & (inside < self.lengths[:, None])).sum(axis=0)
        thinness = cut / np.sqrt((inside > 0).sum(axis=0) + 1)
        thinness[: min(3, len(order) - 1)] = np.inf
        return order[: 1 + np.argmin(thinness * self.random.uniform(0.7, 1.3, len(order)))]

    def _solutions(self, point: Array, patch: Array, usable: Array, fresh: int) -> list[Array]:
        """The best values for the patch by the usable rows, and the best that are unlike them. Its
        last `fresh` variables get random starts, on the scale of their neighbours."""
        inside = np.isin(np.arange(len(point)), patch)
        (chosen,) = np.nonzero(usable & (self.incidence @ inside > 0))
        small = _restricted(self.rows, chosen, point, patch)
        if not small.polynomials:
            return [point[patch]]
        near = point[self.incidence[chosen].indices]
        starts, spread = np.repeat(point[patch, None], _STARTS, axis=1), np.std(near) or 1.0
        moves, shifts = self.random.standard_normal((2, fresh, _STARTS - 1))
        axes = np.unique(self.axes[patch[-fresh:]], return_inverse=True)[1]
        # Neighbours may all be alike, and all wrong, so some starts go further.
        wide = moves * 2 * (abs(near).max() or 1.0)
        together = spread * (1.5 * shifts[axes] + 0.3 * moves)
        starts[-fresh:, 1:] += np.where(np.arange(_STARTS - 1) % 3, together, wide)
        ends, _ = explore(Expansion(small, np.zeros(len(patch))), starts, 25, until_root=True)
        if not ends.size:
            return [point[patch]]
        return [ends[:, 0], *ends.T[abs(ends - ends[:, :1]).mean(axis=0) > 0.3 * spread][:1]]


def _terms(rows: PolynomialRows, point: Array) -> Array:
    return rows.weights * rows.terms(point)[: rows.count] ** rows.exponents[: rows.count]


def _is_concentrated(rows: PolynomialRows, point: Array) -> bool:
    terms = np.sort(_terms(rows, point))
    return bool(terms[-_PATCHES_PER_TURN:].sum() > 0.9 * terms.sum())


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
