"""A box that holds every point worth having, and the cuts that justify it.

At a point whose objective is below the cutoff, each term is too, so each residual has a limit.
Interval propagation turns those limits and the constraints into bounds on the variables. Floating
point proposes each cut, and the checker's own rule must accept it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down, round_up, to_float
from polylsq.certificates.arithmetic import Extended, Interval, Poly, lowest, shift
from polylsq.certificates.certificate import Node, range_leaf, split
from polylsq.certificates.checker import Statement, range_bound

_SWEEPS = 6
_WORTHWHILE = 0.9


class Cut(NamedTuple):
    """`leaf` shows that nothing of interest lies on one side of x[variable] = at."""

    variable: int
    at: float
    below: bool
    leaf: Callable[[], Node]
    seconds: float
    """About how long checking the leaf takes."""


@dataclass(frozen=True)
class Region:
    """Outside `box`, every feasible point has an objective of at least `cutoff`."""

    box: tuple[Interval, ...]
    cutoff: Extended = math.inf
    cuts: tuple[Cut, ...] = ()

    @property
    def low(self) -> Array:
        return np.array([round_down(low) for low, _ in self.box])

    @property
    def high(self) -> Array:
        return np.array([round_up(high) for _, high in self.box])

    @property
    def bounded(self) -> bool:
        return not any(isinstance(end, float) for interval in self.box for end in interval)

    def with_cut(self, cut: Cut) -> Region:
        box = list(self.box)
        box[cut.variable] = _sides(box[cut.variable], cut.at, cut.below)[1]
        return replace(self, box=tuple(box), cuts=(*self.cuts, cut))

    def around(self, inside: list[Node]) -> list[Node]:
        """A certificate's tree for all of space, from one for the box."""
        before, after = [], []
        for cut in self.cuts:
            before.append(split(cut.variable, cut.at))
            (before if cut.below else after).append(cut.leaf())
        return [*before, *inside, *reversed(after)]


def _sides(interval: Interval, at: float, below: bool) -> tuple[Interval, Interval]:
    """The part that a cut removes, and the part that it keeps."""
    lower, upper = (interval[0], Fraction(at)), (Fraction(at), interval[1])
    return (lower, upper) if below else (upper, lower)


def residual_limit(statement: Statement, term: int, cutoff: Fraction) -> float:
    """A float at least as large as |f| can be below the cutoff."""
    weight, _, exponent = statement.terms[term]
    return to_float((cutoff - statement.constant) / weight) ** (1 / exponent) * (1 + 1e-9)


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


def propagate(
    statement: Statement, region: Region, cutoff: Extended, centre: Sequence[float], deadline: float
) -> Region:
    """Shrink the region by each row in turn, expanding around `centre`."""
    cutoff = min(cutoff, region.cutoff)
    box, cuts = list(region.box), list(region.cuts)
    rows = sorted(_rows(statement, cutoff), key=lambda row: len(row.polynomial))
    changed, exact = set(range(len(box))), dict(enumerate(map(Fraction, centre)))
    for _ in range(_SWEEPS):
        stale, changed = changed, set()
        for row in rows:
            variables = sorted({v for monomial in row.polynomial for v in monomial})
            if stale.isdisjoint(variables) and changed.isdisjoint(variables):
                continue
            if time.monotonic() > deadline:
                return Region(tuple(box), cutoff, tuple(cuts))
            local = {v: exact[v] for v in variables}
            moved = shift(row.polynomial, local)
            for variable in variables:
                for at, below in _proposals(row, moved, variable, box, local):
                    if cut := _confirmed(statement, box, cutoff, row, local, variable, at, below):
                        box[variable] = _sides(box[variable], cut.at, below)[1]
                        cuts.append(cut)
                        changed.add(variable)
        rows.reverse()  # So that bounds travel both ways along a chain.
    return Region(tuple(box), cutoff, tuple(cuts))


def _proposals(
    row: _Row, moved: Poly, variable: int, box: list[Interval], centre: dict[int, Fraction]
) -> Iterator[tuple[float, bool]]:
    """Write the row as Σ aₖuᵏ with intervals aₖ, and find on each side the last u that it allows."""
    parts: dict[int, Poly] = {0: {}}
    for monomial, value in moved.items():
        rest = tuple(v for v in monomial if v != variable)
        parts.setdefault(len(monomial) - len(rest), {})[rest] = value
    offsets = {v: (box[v][0] - at, box[v][1] - at) for v, at in centre.items()}
    least, most = np.zeros((2, max(parts) + 1))
    for k, part in parts.items():
        least[k] = round_down(lowest(part, offsets))
        most[k] = -round_down(lowest({m: -value for m, value in part.items()}, offsets))
    low, high = (round_down(end) for end in box[variable])
    for sign in (-1, 1):
        flipped = (np.arange(len(least)) % 2 == 1) & (sign < 0)
        under, over = np.where(flipped, -most, least), np.where(flipped, -least, most)
        reach = min(_last_root(under, row.high), _last_root(-over, -row.low))
        at = float(centre[variable]) + sign * reach * (1 + 1e-3)
        at += sign * 4 * math.ulp(at) if at else sign * 1e-30
        kept = high - at if sign < 0 else at - low
        opens = math.isinf(low if sign < 0 else high)
        if low < at < high and (opens or kept < _WORTHWHILE * (high - low)):
            yield at, sign < 0


def _last_root(coefficients: Array, limit: float) -> float:
    """A u ≥ 0 beyond which the polynomial exceeds the limit, or infinity."""
    coefficients = np.trim_zeros(np.append(coefficients[0] - limit, coefficients[1:]), "b")
    if len(coefficients) < 2 or not np.isfinite(coefficients).all() or coefficients[-1] < 0:
        return math.inf
    monic = coefficients[::-1] / coefficients[-1]
    # Past the real parts of all roots, every Taylor coefficient is positive, as the checker needs.
    return float(np.roots(monic).real.max(initial=0.0)) if np.isfinite(monic).all() else math.inf


def _confirmed(
    statement: Statement,
    box: list[Interval],
    cutoff: Extended,
    row: _Row,
    centre: dict[int, Fraction],
    variable: int,
    at: float,
    below: bool,
) -> Cut | None:
    """The cut, or a wider one, if the checker's rule accepts it."""
    whole, middle = box[variable], float(centre[variable])
    try:
        for stretch in (1, 1.5, 4):
            place = at if stretch == 1 else middle + (at - middle) * stretch
            if not whole[0] < place < whole[1]:
                return None
            box[variable] = _sides(whole, place, below)[0]
            leaf = range_leaf([(centre | {variable: place}).items()], row.terms, row.constraints)
            if range_bound(statement, box, leaf) >= cutoff:
                return Cut(variable, place, below, leaf.copy, 1e-4 * len(row.polynomial))
        return None
    finally:
        box[variable] = whole
