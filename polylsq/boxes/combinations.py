"""Bounding variables that no single equality bounds, such as b and c in b + c = u and b − c = v.

Where the unbounded variables occur only linearly, elimination finds Σ λⱼ·hⱼ = x + g, with only
bounded variables in g. So x = −g at every feasible point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from polylsq.algebra.numbers import round_down, round_up
from polylsq.boxes.region import Cut, Region, sides
from polylsq.certificates.certificate import identity_leaf, number
from polylsq.checker.arithmetic import Poly, combine, enclosure
from polylsq.checker.leaves import identity_bound
from polylsq.checker.reading import Statement
from polylsq.deadline import checkpoint

_MOST_VARIABLES = 60
"""Exact elimination takes the cube of their number."""
_ROOM = 1e-6
"""Boxes are closed, so a cut falls this share outside the last allowed point."""


class _Combination(NamedTuple):
    polynomial: Poly
    shares: dict[int, Fraction]
    """Of each of the problem's constraints."""

    def plus(self, factor: Fraction, other: _Combination) -> _Combination:
        shares = dict(self.shares)
        for k, share in other.shares.items():
            shares[k] = shares.get(k, 0) + factor * share
        return _Combination(combine([(1, self.polynomial), (factor, other.polynomial)]), shares)


def bounded_by_combinations(statement: Statement, region: Region) -> Region:
    box = region.box
    unbounded = {k for k, (low, high) in enumerate(box) if math.inf in (-low, high)}
    if not 0 < len(unbounded) <= _MOST_VARIABLES:
        return region
    for variable, row in _eliminated(_linear_equalities(statement, unbounded), unbounded).items():
        rest = {monomial: c for monomial, c in row.polynomial.items() if monomial != (variable,)}
        if any(k in unbounded for monomial in rest for k in monomial):
            continue
        low, high = enclosure(rest, dict(enumerate(box)))
        room = _ROOM * round_up(max(-low, high)) or math.ulp(1.0)
        region = _cut(statement, region, row, variable, round_down(-high) - room, below=True)
        region = _cut(statement, region, row, variable, round_up(-low) + room, below=False)
    return region


def _linear_equalities(statement: Statement, unbounded: set[int]) -> Iterator[_Combination]:
    for k, (is_equality, matrix) in enumerate(statement.constraints):
        if is_equality and all(len(m) == 1 or unbounded.isdisjoint(m) for m in matrix[0, 0]):
            yield _Combination(matrix[0, 0], {k: Fraction(1)})


def _eliminated(rows: Iterator[_Combination], unbounded: set[int]) -> dict[int, _Combination]:
    """Gauss–Jordan elimination: each pivot has the coefficient 1, and occurs in no other row."""
    pivots: dict[int, _Combination] = {}
    for row in rows:
        checkpoint()
        for variable, pivot in pivots.items():
            if factor := row.polynomial.get((variable,)):
                row = row.plus(-factor, pivot)
        left = [k for k in sorted(unbounded) if row.polynomial.get((k,))]
        if not left:
            continue
        row = _Combination({}, {}).plus(1 / Fraction(row.polynomial[left[0],]), row)
        for variable, pivot in pivots.items():
            if factor := pivot.polynomial.get((left[0],)):
                pivots[variable] = pivot.plus(-factor, row)
        pivots[left[0]] = row
        if len(pivots) == len(unbounded):
            break
    return pivots


def _cut(
    statement: Statement, region: Region, row: _Combination, variable: int, at: float, below: bool
) -> Region:
    """The region with this cut, if the checker's own rule accepts it."""
    box = list(region.box)
    if not box[variable][0] < at < box[variable][1]:
        return region
    sign = 1 if below else -1
    terms = [
        {"equality": k, "multiplier": [[number(sign * share), []]]}
        for k, share in row.shares.items()
    ]
    leaf = identity_leaf((), terms, objective=False)
    box[variable] = sides(box[variable], at, below)[0]
    if identity_bound(statement, box, leaf, region.cutoff) < math.inf:
        return region
    return region.with_cut(Cut(variable, at, below, leaf.copy, 1e-4 * len(row.polynomial)))
