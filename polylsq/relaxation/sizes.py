"""The size of a relaxation, counted without building it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral

from polylsq.errors import ModelError, shorten
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.problem import Problem
from polylsq.relaxation.cliques import CliqueTree, clique_tree
from polylsq.rewriting.formulations import as_program
from polylsq.rewriting.program import Program


@dataclass(frozen=True)
class Sizes:
    """The sizes of the paper's relaxation (19). Pruning can only lower them."""

    order: int
    moments: int
    block_sizes: tuple[int, ...]
    entries: int
    """About how many coefficients building it handles."""

    @property
    def largest_block(self) -> int:
        return max(self.block_sizes)


def checked_order(program: Program, order: object) -> int:
    """The order to relax at: the least valid one if none is given."""
    if order is None:
        return program.least_order
    if not isinstance(order, Integral) or isinstance(order, bool):
        raise ModelError(f"the order must be a whole number, not {shorten(repr(order))}")
    if int(order) < program.least_order:
        raise ModelError(
            f"order {order} is too low for polynomials of degree {program.degree}; "
            f"the least valid order is {program.least_order}"
        )
    return int(order)


def basis_degree(constraint: Constraint, order: int) -> int:
    """The degree of the monomials that localize a constraint: ω − ωᵢ."""
    degree = constraint.matrix.degree
    return order - (degree + 1) // 2 if degree else 0


def count_sizes(program: Program, tree: CliqueTree, order: int) -> Sizes:
    """There are C(k + d, d) monomials of degree at most d in k variables."""

    def monomials(variables: int, degree: int) -> int:
        return math.comb(variables + degree, degree)

    # A clique shares with earlier ones exactly the moments in its separator.
    moments = sum(
        monomials(len(clique), 2 * order) - monomials(len(tree.separator(k)), 2 * order)
        for k, clique in enumerate(tree.cliques)
    )
    blocks = [monomials(len(clique), order) for clique in tree.cliques]
    entries = sum(size * (size + 1) // 2 for size in blocks)
    for constraint, members in zip(program.constraints, program.constraint_variables):
        matrix, variables = constraint.matrix, len(tree.cliques[tree.containing(members)])
        terms = sum([len(entry.numerators) for _, _, entry in matrix.entries])
        if constraint.kind is Kind.ZERO:
            entries += terms * monomials(variables, 2 * order - matrix.degree)
        else:
            basis = monomials(variables, basis_degree(constraint, order))
            blocks.append(basis * matrix.size)
            entries += terms * basis**2
            if constraint.kind is not Kind.CONE or basis > 1:
                entries += blocks[-1] ** 2 // 2
    return Sizes(order, moments, tuple(blocks), entries)


def predict(model: Problem | Program, order: int | None = None, *, sparse: bool = True) -> Sizes:
    """The moments and block sizes of `relax(model, order, prune=False)`, without building it."""
    program = as_program(model)
    return count_sizes(program, clique_tree(program, sparse), checked_order(program, order))
