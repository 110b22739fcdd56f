"""The blocks of a solved relaxation, in the program's own variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array, monomial_degrees, monomial_of
from polylsq.bounds.relaxing.magnitudes import monomial_radii
from polylsq.modeling.constraints import Kind
from polylsq.relaxation.assembly import MOMENT_BLOCK
from polylsq.relaxation.relaxation import MomentRelaxation
from polylsq.relaxation.sdp import square

_NEGLIGIBLE = 1e-4
"""Of the largest eigenvalue. An error of 1e-8 in the value can leave its root in a matrix."""


@dataclass(frozen=True, eq=False)
class Block:
    """matrix[i, j] is the moment of basis[i]·basis[j]·G[components[i], components[j]], where G is
    the constraint's matrix, or 1."""

    kind: str
    """"moment" or "localizing"."""
    clique: tuple[sp.Expr, ...]
    constraint: Any
    """As in `program.as_sympy()`; None for a moment matrix."""
    basis: tuple[sp.Expr, ...]
    components: tuple[int, ...]
    matrix: Array = field(repr=False)
    gram: Array = field(repr=False)
    """The dual matrix: that of the sum of squares which multiplies the constraint."""
    ranks: tuple[int, ...]
    """Of the matrix's leading parts of degree 0, 1, …"""


def rank_of(matrix: Array, least: float = 0.0) -> int:
    """Eigenvalues count beside the largest one, or beside `least` if that is more."""
    values = (
        np.linalg.eigvalsh(matrix) if matrix.size and np.isfinite(matrix).all() else np.zeros(1)
    )
    return int(np.count_nonzero(values > _NEGLIGIBLE * max(values[-1], least)))


def monomial_in(row: Array, variables: tuple[sp.Expr, ...]) -> sp.Expr:
    return sp.Mul(*(variables[k] for k in monomial_of(row)))


def blocks_of(
    relaxation: MomentRelaxation, moments: Array, dual: Array, scales: Array
) -> list[Block]:
    """Moment matrices first, and by clique."""
    sdp, lines, program = relaxation.sdp, relaxation.lines, relaxation.program
    values, constraints = sdp.matrix @ moments, program.as_sympy()[1]
    sizes = abs(sdp.matrix) @ monomial_radii(relaxation.monomials, scales)
    found, first = [], 0
    for size, table in sdp.blocks:
        for places in table[:, square(size)]:
            own = slice(first, first := first + size)
            number, clique = int(lines.constraint[own][0]), int(lines.clique[own][0])
            units = np.sqrt(np.diag(sizes[places]) + 1e-300)
            block = Block(
                "moment" if number == MOMENT_BLOCK else "localizing",
                relaxation.cliques[clique],
                None if number == MOMENT_BLOCK else constraints[number],
                tuple(monomial_in(row, program.variables) for row in lines.monomial[own]),
                tuple(lines.component[own].tolist()),
                values[places],
                dual[places],
                _ranks(
                    values[places] / np.outer(units, units), monomial_degrees(lines.monomial[own])
                ),
            )
            found.append((number, clique, block))
    found += _cones(relaxation, values, dual, constraints)
    return [block for *_, block in sorted(found, key=lambda entry: entry[:2])]


def _ranks(matrix: Array, degrees: Array) -> tuple[int, ...]:
    """Its entries are in units of their usual sizes."""
    parts = (degrees <= degree for degree in range(degrees.max() + 1))
    return tuple(rank_of(matrix[np.ix_(part, part)], 0.01) for part in parts)


def _cones(
    relaxation: MomentRelaxation, values: Array, dual: Array, constraints: tuple[Any, ...]
) -> Iterator[tuple[int, int, Block]]:
    """A cone (t, w) is the matrix [[tI, w], [wᵀ, t]].

    With u = z/z₀ for its dual (z₀, z), a Gram matrix of the same inner product is
    z₀/2·[[uuᵀ + cI, u], [uᵀ, 1]], where c makes the trace z₀.
    """
    program = relaxation.program
    rows = [places for _, table in relaxation.sdp.cones for places in table]
    for number, places in zip(relaxation.cones.tolist(), rows):
        assert program.constraints[number].kind is Kind.CONE
        size, head = len(places), dual[places[0]]
        matrix = values[places[0]] * np.eye(size)
        matrix[-1, :-1] = matrix[:-1, -1] = values[places[1:]]
        u = np.append(dual[places[1:]] / (head or 1.0), 1.0)
        spare = np.append(np.full(size - 1, (2 - u @ u) / (size - 1)), 0.0)
        gram = head / 2 * (np.outer(u, u) + np.diag(spare))
        clique = relaxation.tree.containing(program.constraint_variables[number])
        basis, ranks = (sp.S.One,) * size, (rank_of(matrix, 0.01),)
        own = relaxation.cliques[clique], constraints[number], basis, tuple(range(size))
        yield number, clique, Block("localizing", *own, matrix, gram, ranks)
