"""Quadratic equalities that follow from a program's own.

RᵀR = I implies RRᵀ = I, but a relaxation of order 1 cannot see that. Such consequences are the
combinations Σ mₖhₖ, with polynomial mₖ, in which every term above degree 2 cancels. Elimination
finds them all, up to a degree, in each small group of equalities that share variables.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import networkx as nx

from polylsq.algebra.elimination import echelon
from polylsq.algebra.polynomial import Polynomial
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.rewriting.program import Given, Program

_MOST_VARIABLES = 10
_DEGREE = 4


class Derived(NamedTuple):
    """Origin of an equality: Σ multiplier · (an equality of that origin)."""

    parts: tuple[tuple[Given, Polynomial], ...]


def equality_groups(
    conditions: Sequence[Constraint],
) -> Iterator[tuple[list[int], list[Constraint]]]:
    """The quadratic equalities that share variables, with those variables."""
    equalities = [c for c in conditions if c.kind is Kind.ZERO and c.matrix.degree == 2]
    graph = nx.Graph((~k, v) for k, e in enumerate(equalities) for v in e.matrix.variables)
    for part in map(sorted, nx.connected_components(graph)):
        yield [v for v in part if v >= 0], [equalities[~k] for k in part[::-1] if k < 0]


def with_redundant_equalities(program: Program) -> Program | None:
    """The program with all of them in place of its quadratic equalities; None if there are none."""
    added: list[Constraint] = []
    for variables, group in equality_groups(program.conditions):
        if len(variables) > _MOST_VARIABLES or len(group) < 2 or not program.problem._exact:
            continue
        places = {v: k for k, v in enumerate(variables)}
        local = tuple(c.polynomial.renumbered(places) for c in group)
        for polynomial, multipliers in _consequences(local, len(variables)):
            parts = [(c.origin, m.renumbered(variables)) for c, m in zip(group, multipliers) if m]
            origin = Derived(tuple((given, m) for given, m in parts if isinstance(given, Given)))
            added.append(Constraint.zero(polynomial.renumbered(variables), origin))
    return replace(program, conditions=(*program.conditions, *added)) if added else None


@lru_cache(maxsize=32)
def _consequences(
    equalities: Sequence[Polynomial], size: int
) -> list[tuple[Polynomial, list[Polynomial]]]:
    """Each new one with its multipliers. Groups that differ only in their variables share this."""
    degrees = range(_DEGREE - 1)
    monomials = [m for d in degrees for m in combinations_with_replacement(range(size), d)]
    pairs = [(k, Polynomial({m: 1})) for m in monomials for k in range(len(equalities))]
    found = []
    for number, (row, shares) in enumerate(echelon(equalities[k] * m for k, m in pairs)):
        if row and row.degree <= 2 and number >= len(equalities):
            terms = defaultdict(list)
            for source, share in shares.items():
                terms[pairs[source][0]].append(pairs[source][1] * share)
            found.append((row, [Polynomial.sum(terms[k]) for k in range(len(equalities))]))
    return found
