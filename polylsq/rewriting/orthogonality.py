"""Orthogonal matrices among the unknowns, however their equalities are spelled.

For a square R, RᵀR = I and RRᵀ = I say the same, but their multipliers differ. Where the objective
treats the rows of R alike and apart, as R₂ − R₁·turn does, a convex Lagrangian must keep them apart
too. Only RᵀR = I does: each of its products has both factors in one row.

D = RᵀR − I and E = RRᵀ − I have the same characteristic polynomial, and D² + D = RᵀER. So Cayley
and Hamilton's theorem gives D as a sum of multiples of E's entries, which is what a certificate
cites.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.terms import Summand
from polylsq.rewriting.program import Given
from polylsq.rewriting.redundancy import equality_groups

Lines = tuple[tuple[int, ...], ...]
"""The variables of a matrix, by row or by column."""


class Transposed(NamedTuple):
    """Origin of an equality: one of the other spelling of an orthogonal matrix."""

    given: Sequence[Constraint]
    lines: Lines
    place: int

    @property
    def parts(self) -> Iterator[tuple[Given, Polynomial]]:
        """It is Σ multiplier · (an equality of that origin)."""
        variables = [v for line in self.lines for v in line]
        for constraint, multiplier in zip(self.given, _multipliers(len(self.lines))[self.place]):
            assert isinstance(constraint.origin, Given)
            h = constraint.polynomial
            yield (
                constraint.origin,
                multiplier.renumbered(variables) * (1 / h.coefficient(h.leading_monomial())),
            )


class Respelling(NamedTuple):
    old: list[Constraint]
    new: list[Constraint]


def respellings(
    conditions: Sequence[Constraint], summands: Sequence[Summand]
) -> Iterator[Respelling]:
    """For each orthogonal block, the equalities that suit the objective, unless those are given."""
    parts = None
    for variables, group in equality_groups(conditions):
        if len(variables) not in (4, 9) or not all(c.polynomial.exact for c in group):
            continue
        places = {v: k for k, v in enumerate(variables)}
        local = tuple(c.polynomial.renumbered(places) for c in group)
        if (lines := _orthonormal_lines(local, len(variables))) is None:
            continue
        parts = parts or _parts(summands, conditions)
        rows = tuple(tuple(variables[k] for k in line) for line in lines)
        columns = tuple(zip(*rows))
        suited = [
            own
            for own, others in ((rows, columns), (columns, rows))
            if all(len({parts[v] for v in line}) == 1 for line in others)
        ]
        if len(suited) != 1:
            continue
        given = {_monic(c.polynomial): c for c in group}
        known = [given[h] for h in _orthonormality(rows)]
        new = [
            given.get(h) or Constraint.zero(h, Transposed(known, rows, place))
            for place, h in enumerate(_orthonormality(suited[0]))
        ]
        if {*map(id, new)} != {*map(id, group)}:
            yield Respelling(group, new)


def _monic(polynomial: Polynomial) -> Polynomial:
    return polynomial * (1 / polynomial.coefficient(polynomial.leading_monomial()))


def _parts(summands: Sequence[Summand], conditions: Sequence[Constraint]) -> DisjointSet:
    """The variables that the objective ties together."""
    parts = DisjointSet(v for c in conditions if c.kind is Kind.ZERO for v in c.matrix.variables)
    for summand in summands:
        variables = list(summand.residual.variables)
        for variable in variables:
            parts.add(variable)
            parts.merge(variables[0], variable)
    return parts


def _orthonormality(lines: Lines) -> list[Polynomial]:
    return [
        Polynomial({tuple(sorted(pair)): 1 for pair in zip(a, b)}) - int(a == b)
        for a, b in combinations_with_replacement(lines, 2)
    ]


@lru_cache(maxsize=32)
def _orthonormal_lines(equalities: Sequence[Polynomial], size: int) -> Lines | None:
    """A unit vector's variables are a line, and its dot products order those of the others."""
    monic = {*map(_monic, equalities)}
    products = [[*p.numerators] for p in equalities if all(len({*m}) == 2 for m in p.numerators)]
    for unit in (p for p in equalities if p.coefficient()):
        first = tuple(sorted(unit.variables))
        others = [{a: b for pair in pairs for a, b in (pair, pair[::-1])} for pairs in products]
        lines = (
            first,
            *dict.fromkeys(
                tuple(own[v] for v in first) for own in others if own.keys() >= {*first}
            ),
        )
        is_square = len({v for line in lines for v in line}) == size == len(first) ** 2
        if is_square and len(lines) == len(first) and monic >= {*_orthonormality(lines)}:
            return lines
    return None


@lru_cache
def _multipliers(size: int) -> list[list[Polynomial]]:
    """For each entry of D's upper triangle, the factor of each of E's.

    With M = RᵀER and the coefficients eₖ of that polynomial, D = M − e₁D + e₂I in the plane, and
    D = M(I − D) + e₁D² − e₂D + e₃I in space.
    """
    r = np.array([*map(Polynomial.variable, range(size**2))], object).reshape(size, size)
    one = np.where(np.eye(size), np.array(ONE, object), np.array(ZERO, object))
    d, e = r.T @ r - one, r @ r.T - one
    second = (one * np.trace(e) - e) * Fraction(1, 2)  # e₂ = Σ second·E, and so on.
    right, factors = r, [(one, -d), (second, one)]
    if size == 3:
        third = one * ZERO
        third[0] = np.roll(e[1], -1) * np.roll(e[2], 1) - np.roll(e[1], 1) * np.roll(e[2], -1)
        right, factors = r @ (one - d), [(one, d @ d), (second, -d), (third, one)]
    upper, found = [*combinations_with_replacement(range(size), 2)], []
    for a, b in upper:
        whole = sum((left * by[a, b] for left, by in factors), np.outer(r[:, a], right[:, b]))
        found.append([whole[i, j] + whole[j, i] if i < j else whole[i, i] for i, j in upper])
    return found
