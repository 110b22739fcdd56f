"""Starts for all terms at once fail as the terms multiply. So one is moved at a time, but anywhere.

With the other terms and their slopes projected out, the dictionary's curve that explains most of
the rest is added, as in matching pursuit, and a descent follows. Then the least useful terms are
put back elsewhere, or spent on splitting another, until no move gains. Until the last descent the
peaks keep one sign, and stay narrow and inside the data. Left free, they cancel each other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.optimize

from polylsq.algebra.arrays import Array
from polylsq.deadline import expired
from polylsq.evaluation.capabilities import Capability
from polylsq.points.finder import Finder
from polylsq.points.guessing import guesses
from polylsq.points.incumbents import Incumbents, descents
from polylsq.points.marquardt import Descent
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.terms.dictionary import TRIALS, Dictionary
from polylsq.points.terms.kinds import Sum, sum_of
from polylsq.points.terms.partial import PartialFit, Projection, Terms
from polylsq.points.tuning import MANY_ROWS, MOST_FOR_TREES

_FEW_UNKNOWNS = 4
_STEPS = 8
_ENOUGH = 1e-3
"""A step or a move that gains a smaller share of the value is not worth another."""
_SPLITS = 2
_MOVES = 3
"""How many terms are tried for splitting, and for moving."""


class TermByTerm(Finder):
    needs = Capability.RESIDUALS | Capability.TERMS
    is_essential = True

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        self.whole: Sum | None = None
        self.is_thorough = False
        """Whether there are so many terms that starts for all of them at once add little."""

    def applies(self, points: Incumbents) -> bool:
        """Waves have the periodogram, and a single term has few enough unknowns for starts."""
        rows = points.written.rows
        system, inner = rows.residuals.system, rows.size - len(rows.residuals.linear)
        if system is None or inner < 2 or not rows.size < system.count or rows.frequencies:
            return False
        if rows.size > MOST_FOR_TREES:
            return False
        whole = sum_of(system.thinned(MANY_ROWS))
        if whole is not None and sum(len(kind.slots) for kind in whole.kinds) > 1:
            self.whole = whole
            self.is_thorough = inner > _FEW_UNKNOWNS
        return self.whole is not None

    def price(self, points: Incumbents) -> float:
        return math.inf if self.whole is None else 0.0

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        assert self.whole is not None
        pursuit, self.whole = _Pursuit(self.whole, points.written.rows, self.random), None
        starts = [_completed(pursuit.point_of(terms), pursuit, points) for terms in pursuit.run()]
        return descents(points, np.array(starts).reshape(-1, points.local.rows.size).T)


class _Fitted(NamedTuple):
    value: float
    terms: Terms


class _Pursuit:
    def __init__(self, whole: Sum, rows: ResidualRows, random: np.random.Generator) -> None:
        self.whole = whole
        self.rows = rows
        self.wanted = [number for number, kind in enumerate(whole.kinds) for _ in kind.slots]
        self.drawn = guesses(whole.kinds[0].system, rows.low, rows.high, TRIALS, random)
        self.dictionaries = [
            Dictionary(kind, self.drawn, (rows.low, rows.high), len(self.wanted), random)
            for kind in whole.kinds
        ]

    def run(self) -> Iterator[Terms]:
        """The best with one sign, and the best with any if that is better."""
        signs = (1, -1) if all(own.is_peak for own in self.dictionaries) else (0,)
        grown = [(fitted, sign) for sign in signs if (fitted := self._grown(sign))]
        if not grown:
            return
        fitted, sign = min(grown, key=lambda pair: pair[0].value)
        fitted = self._improved(fitted, sign, _MOVES)
        yield fitted.terms
        if sign and (mixed := self._improved(fitted, 0, 1)).value < fitted.value:
            yield mixed.terms

    def _grown(self, sign: int) -> _Fitted | None:
        """With one term too many at first, so that a wrong early choice can be dropped."""
        fitted = _Fitted(math.inf, Terms(self.drawn[0]))
        twins = [number for number, kind in enumerate(self.whole.kinds) if kind.slots[1:]]
        for number in [*self.wanted, *twins[:1]]:
            fitted = self._with_one_more(fitted.terms, number, sign)
            if fitted.value == math.inf:
                return None
        if not twins:
            return fitted
        uses = self._projection(fitted.terms).uses
        spare = np.where(np.equal(fitted.terms.kinds, twins[0]), uses, np.inf).argmin()
        return self._descended(fitted.terms.without(int(spare)), sign, 4 * _STEPS, _ENOUGH / 100)

    def _improved(self, fitted: _Fitted, sign: int, moves: int) -> _Fitted:
        while not expired():
            for term in np.argsort(self._projection(fitted.terms).uses)[:moves].tolist():
                fewer = self._descended(fitted.terms.without(term), sign).terms
                moved = self._with_one_more(fewer, fitted.terms.kinds[term], sign)
                if moved.value < (1 - _ENOUGH) * fitted.value:
                    fitted = moved
                    break
            else:
                break
        return fitted

    def _projection(self, terms: Terms) -> Projection:
        fit = PartialFit(self.whole, terms, 0)
        return fit.projection(fit.start)

    def _with_one_more(self, terms: Terms, number: int, sign: int) -> _Fitted:
        """The dictionary's best curve, or a term split in two: whichever descends lowest."""
        projection = self._projection(terms)
        tries = [
            *self._added(terms, number, sign, projection),
            *self._split(terms, number, projection),
        ]
        fitted = (self._descended(own, sign) for own in tries)
        return min(fitted, key=lambda own: own.value, default=_Fitted(math.inf, terms))

    def _added(
        self, terms: Terms, number: int, sign: int, projection: Projection
    ) -> Iterator[Terms]:
        kinds, kind = self.whole.kinds, self.whole.kinds[number]
        in_use = {k for own in terms.kinds for k in kinds[own].shared}
        fresh = [k for k in kind.shared if k not in in_use]
        points, curves = self.dictionaries[number].entries(terms.point, [*fresh, *kind.own])
        others = np.vstack([projection.basis, np.nan_to_num(projection.slopes, posinf=0, neginf=0)])
        basis = np.linalg.qr(others[others.any(axis=1)].T)[0]
        rest = projection.rest - basis @ (projection.rest @ basis)
        products = curves @ np.c_[rest / (abs(rest).max() + 1e-300), basis].astype(np.float32)
        lengths = np.sqrt(abs(1 - (products[:, 1:] ** 2).sum(axis=1)) + 1e-4)
        scores = (
            sign * np.sign(curves.sum(axis=1)) * products[:, 0] if sign else abs(products[:, 0])
        )
        if len(points):
            best, point = points[np.argmax(scores / lengths)], terms.point.copy()
            point[fresh] = best[fresh]
            yield terms._replace(point=point).plus(number, best[[*kind.own]])

    def _split(self, terms: Terms, number: int, projection: Projection) -> Iterator[Terms]:
        """Those under which most is missed."""
        dictionary, own = self.dictionaries[number], [*self.whole.kinds[number].own]
        shapes = abs(projection.curves) / abs(projection.curves).max(
            axis=1, keepdims=True, initial=0
        )
        missed = np.where(np.equal(terms.kinds, number), shapes @ projection.rest**2, np.nan)
        for term in np.argsort(-missed)[: _SPLITS * dictionary.is_peak].tolist():
            if missed[term] > 0:
                point = terms.point.copy()
                point[own] = terms.own[term]
                one, other = dictionary.halves(point, projection.curves[term])[:, own]
                yield terms.without(term).plus(number, one).plus(number, other)

    def _descended(
        self, terms: Terms, sign: int, steps: int = _STEPS, enough: float = _ENOUGH
    ) -> _Fitted:
        fit = PartialFit(self.whole, terms, sign)
        if not fit.size:
            return _Fitted(math.inf, terms)
        low, high = (self._limits(fit, side) for side in ("low", "high"))
        ends, values = Descent(fit, low, high, enough=enough).run(fit.start[None], steps)
        return _Fitted(values[0], fit.terms_at(ends[0])) if len(ends) else _Fitted(math.inf, terms)

    def _limits(self, fit: PartialFit, side: str) -> Array:
        kinds, ends = self.whole.kinds, [getattr(own, side) for own in self.dictionaries]
        shared = [
            next(e[k] for e, kind in zip(ends, kinds) if k in kind.shared) for k in fit.shared
        ]
        return np.concatenate([shared, *(ends[n][[*kinds[n].own]] for n in fit.terms.kinds)])

    def point_of(self, terms: Terms) -> Array:
        """Each term takes the unknowns whose bounds it leaves least."""
        point, rows = terms.point.copy(), self.rows
        for number, kind in enumerate(self.whole.kinds):
            own = np.array([own for n, own in zip(terms.kinds, terms.own) if n == number])[:, None]
            slots = np.array(kind.slots, int)
            outside = (
                abs(own - np.clip(own, rows.low[slots], rows.high[slots])) / rows.typical[slots]
            )
            for term, slot in zip(*scipy.optimize.linear_sum_assignment(outside.sum(axis=2))):
                point[slots[slot]] = own[term, 0]
        return np.clip(point, rows.low, rows.high)


def _completed(point: Array, pursuit: _Pursuit, points: Incumbents) -> Array:
    """With the unknowns of the amplitudes, where those are not simply linear."""
    descent, kinds = points.written.descent, pursuit.whole.kinds
    inner = [k for kind in kinds for slot in (kind.shared, *kind.slots) for k in slot]
    is_inner = np.isin(range(len(point)), inner)
    if len({*inner, *descent.linear}) == len(point):
        return point
    low, high = (np.where(is_inner, point, end) for end in (descent.low, descent.high))
    starts = np.where(
        is_inner, point, np.vstack([np.full(len(point), 0.5), pursuit.drawn[:_STEPS]])
    )
    ends, _ = descent._replace(low=low, high=high).run(starts, 2 * _STEPS)
    return ends[0] if len(ends) else point
