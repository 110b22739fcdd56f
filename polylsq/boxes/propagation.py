"""Shrinking a region by interval propagation.

At a point whose objective is below the cutoff, each term is too, so each residual has a limit.
Those limits and the constraints give bounds on the variables. Floating point proposes each cut,
and the checker's own rule must accept it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down, round_up, to_float
from polylsq.boxes.region import Cut, Region, sides
from polylsq.certificates.certificate import range_leaf
from polylsq.checker.arithmetic import Extended, Interval, Poly, by_powers, enclosure, shift
from polylsq.checker.leaves import range_bound
from polylsq.checker.reading import Statement
from polylsq.deadline import checkpoint, expired

_SWEEPS = 8
_MOST_WORK = 2_000  # Terms enclosed in exact arithmetic: about a fifth of a second.
_WORTHWHILE = 0.15  # A cut that removes a smaller share of a side is not worth its leaf.
_BISECTIONS = 6


def residual_limit(statement: Statement, term: int, cutoff: Fraction) -> float:
    """A float at least as large as |f| can be below the cutoff."""
    weight, _, exponent = statement.terms[term]
    return math.pow(round_up((cutoff - statement.constant) / weight), 1 / exponent) * (1 + 1e-9)


class _Row(NamedTuple):
    """low ≤ polynomial ≤ high at every point of interest."""

    polynomial: Poly
    low: float
    high: float
    terms: list[int]
    constraints: list[int]


def _rows(statement: Statement, cutoff: Extended) -> Iterator[_Row]:
    for k, (is_equality, matrix) in enumerate(statement.constraints):
        for (i, j), entry in matrix.items():
            if i == j:
                yield _Row(entry, 0.0, 0.0 if is_equality else math.inf, [], [k])
    for k, (weight, residual, _) in enumerate(statement.terms):
        if weight and isinstance(cutoff, Fraction):
            limit = residual_limit(statement, k, cutoff)
            yield _Row(residual, -limit, limit, [k], [])


def _is_simple(row: _Row) -> bool:
    return [len(monomial) for monomial in row.polynomial if monomial] == [1]


def read_off(statement: Statement, region: Region, cutoff: Extended) -> Region:
    """Shrink the region by the rows a·x + b, whose bounds on x need no search."""
    cutoff, box, cuts = min(cutoff, region.cutoff), list(region.box), list(region.cuts)
    for row in filter(_is_simple, _rows(statement, cutoff)):
        checkpoint()
        (variable,) = max(row.polynomial)
        slope, offset = row.polynomial[variable,], row.polynomial.get((), 0)
        for limit, below in ((row.low, slope > 0), (row.high, slope < 0)):
            if math.isfinite(limit):
                # Boxes are closed, so the cut falls a little outside the last allowed point.
                at = to_float((Fraction(limit) - offset) / slope)
                at += (-1 if below else 1) * (4 * math.ulp(at) if at else 1e-30)
                if box[variable][0] < at < box[variable][1]:
                    box[variable] = sides(box[variable], at, below)[1]
                    leaf = partial(range_leaf, terms=row.terms, constraints=row.constraints)
                    cuts.append(Cut(variable, at, below, leaf, 1e-4))
    return Region(tuple(box), cutoff, tuple(cuts))


def propagate(statement: Statement, region: Region, centre: Sequence[float]) -> Region:
    """Shrink the region by each of the other rows in turn, expanding around `centre`."""
    cutoff, box, cuts = region.cutoff, list(region.box), list(region.cuts)
    rows = [row for row in _rows(statement, cutoff) if not _is_simple(row)]
    rows.sort(key=lambda row: len(row.polynomial))
    changed, exact = set(range(len(box))), dict(enumerate(map(Fraction, centre)))
    work = 0
    for _ in range(_SWEEPS):
        stale, changed = changed, set()
        enough = _MOST_WORK * (1 if Region(tuple(box)).bounded else 4)
        for row in rows:
            variables = sorted({v for monomial in row.polynomial for v in monomial})
            if stale.isdisjoint(variables) and changed.isdisjoint(variables):
                continue
            if work > enough or expired():
                return Region(tuple(box), cutoff, tuple(cuts))
            local = {v: exact[v] for v in variables}
            for variable, below in product(variables, (True, False)):
                checkpoint()
                if _swamped(row.polynomial, variable, box):
                    continue
                cut = _Side(statement, box, cutoff, row, local, variable, below).best_cut()
                work += len(row.polynomial) * (_BISECTIONS if cut else 1)
                if cut:
                    box[variable] = sides(box[variable], cut.at, below)[1]
                    cuts.append(cut)
                    changed.add(variable)
        rows.reverse()  # So that bounds travel both ways along a chain.
    return Region(tuple(box), cutoff, tuple(cuts))


def _swamped(polynomial: Poly, variable: int, box: list[Interval]) -> bool:
    """Whether a product with another variable that is quite free leaves nothing to be learnt."""
    return any(
        other != variable and box[other] == (-math.inf, math.inf) and monomial.count(other) % 2
        for monomial in polynomial
        if monomial and monomial[0] != monomial[-1]
        for other in monomial
    )


class _Side(NamedTuple):
    """One end of one variable's interval, and the row that may move it."""

    statement: Statement
    box: list[Interval]
    cutoff: Extended
    row: _Row
    centre: dict[int, Fraction]
    variable: int
    below: bool

    def best_cut(self) -> Cut | None:
        """Close an open end where the row's roots say; move a finite one by bisection."""
        end, middle = self.box[self.variable][not self.below], float(self.centre[self.variable])
        if isinstance(end, float):
            reach = self._reach() * 1.001 + 4 * math.ulp(middle) + 1e-30
            places = (middle + math.copysign(stretch * reach, end) for stretch in (1, 1.5, 4))
            return next(filter(None, map(self._cut_at, places)), None)
        best = self._cut_at(to_float(end) + _WORTHWHILE * (middle - to_float(end)))
        for _ in range(_BISECTIONS if best else 0):
            assert best is not None
            place = (best.at + middle) / 2
            if cut := self._cut_at(place):
                best = cut
            else:
                middle = place
        return best

    def _reach(self) -> float:
        """Write the row as Σ aₖuᵏ with intervals aₖ, and find the last u that it allows."""
        parts = by_powers(shift(self.row.polynomial, self.centre), self.variable)
        offsets = {v: (self.box[v][0] - at, self.box[v][1] - at) for v, at in self.centre.items()}
        under, over = np.zeros((2, max(parts) + 1))
        for k, part in parts.items():
            sign = -1 if self.below and k % 2 else 1
            under[k], over[k] = sorted(sign * round_down(end) for end in enclosure(part, offsets))
        under[0], over[0] = under[0] - self.row.high, over[0] - self.row.low
        return min(_last_root(under), _last_root(-over))

    def _cut_at(self, place: float) -> Cut | None:
        box, row, variable = self.box, self.row, self.variable
        whole = box[variable]
        if not whole[0] < place < whole[1]:
            return None
        leaf = range_leaf([(self.centre | {variable: place}).items()], row.terms, row.constraints)
        leaf["factor"] = variable
        box[variable] = sides(whole, place, self.below)[0]
        accepted = range_bound(self.statement, box, leaf) >= self.cutoff
        box[variable] = whole
        seconds = 1e-4 * len(row.polynomial)
        return Cut(variable, place, self.below, leaf.copy, seconds) if accepted else None


def _last_root(coefficients: Array) -> float:
    """A u ≥ 0 beyond which the polynomial is positive, or infinity."""
    highest_first = np.trim_zeros(coefficients, "b")[::-1]
    monic = highest_first / highest_first[:1]
    if len(monic) < 2 or highest_first[0] < 0 or not np.isfinite(monic).all():
        return math.inf
    # Past the real parts of all roots, every Taylor coefficient is positive, as the checker needs.
    return float(np.roots(monic).real.max(initial=0.0))
