"""A matrix inequality as simpler constraints, which local search meets far more accurately.

A line that is a constant combination of others can be left out. A zero on the diagonal makes its
line vanish. A matrix of independent blocks is semidefinite when each block is.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import networkx as nx

from polylsq.algebra.elimination import echelon, stacked
from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.polynomial import Polynomial
from polylsq.modeling.constraints import Constraint, Kind


def simpler(constraint: Constraint) -> Iterator[Constraint]:
    if constraint.kind is not Kind.PSD:
        yield constraint
        return
    rows = constraint.matrix.rows
    lines = [k for k, (row, _) in enumerate(echelon(map(stacked, rows))) if row]
    for k in (k for k in lines if not rows[k][k]):
        yield from (Constraint.zero(rows[k][j]) for j in lines if rows[k][j])
    lines = [k for k in lines if rows[k][k]]
    graph = nx.Graph((i, j) for i in lines for j in lines if rows[i][j])
    for block in nx.connected_components(graph):
        yield _principal(rows, sorted(block))


def _principal(rows: Sequence[Sequence[Polynomial]], lines: list[int]) -> Constraint:
    pairs = [(a, b, rows[i][j]) for a, i in enumerate(lines) for b, j in enumerate(lines)]
    matrix = PolynomialMatrix(len(lines), tuple(p for p in pairs if p[0] <= p[1] and p[2]))
    return Constraint(Kind.PSD if len(lines) > 1 else Kind.NONNEGATIVE, matrix)
