"""Making a relaxation smaller: dropping lines, and splitting blocks into independent parts."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from polylsq.algebra.arrays import Array, distinct_rows
from polylsq.deadline import checkpoint
from polylsq.modeling.constraints import Kind
from polylsq.relaxation.assembly import MOMENT_BLOCK, Draft, Lines, cliques_holding, hosts
from polylsq.relaxation.cliques import CliqueTree
from polylsq.rewriting.program import Program


def standard_lines(lines: Lines, program: Program, tree: CliqueTree) -> Array:
    """Which lines to keep under equalities.

    If h = 0, a multiple of h's leading monomial is a combination of lower monomials. Its line would
    only make the block singular, which interior-point methods bear badly.
    """
    keep = np.ones(len(lines.block), bool)
    equalities = [c.polynomial for c in program.constraints if c.kind is Kind.ZERO]
    if not equalities:
        return keep
    holding, by_clique = cliques_holding(tree), np.argsort(lines.clique, kind="stable")
    ends = np.searchsorted(lines.clique[by_clique], np.arange(len(tree.cliques) + 1))
    for polynomial in equalities:
        checkpoint()
        if polynomial.degree:
            near = np.concatenate(
                [by_clique[ends[k] : ends[k + 1]] for k in hosts(polynomial, holding)]
            )
            for variable, power in Counter(polynomial.leading_monomial()).items():
                near = near[np.count_nonzero(lines.monomial[near] == variable, axis=1) >= power]
            keep[near] = False
    return keep


def without_free_moments(draft: Draft, keep: Array) -> Array:
    """Drop each line whose diagonal holds a free moment, until there is none.

    A moment is free if it has no cost, is in no equality, and occurs only on diagonals, with one
    sign. In a sum-of-squares identity the Gram entries there are nonnegative and add up to zero, so
    those lines of the Gram matrices vanish: the bound is unchanged.
    """
    size, keep = len(draft.cost), keep.copy()
    tied = (draft.cost != 0) | (draft.cost_error != 0)
    tied[0] = tied[draft.equations.moment] = True
    first, second, moment, coefficient = draft.entries
    while True:
        checkpoint()
        alive = keep[first] & keep[second]
        if not alive.all():
            first, second = first[alive], second[alive]
            moment, coefficient = moment[alive], coefficient[alive]
        diagonal = first == second
        rising, falling, bound = np.zeros(size, bool), np.zeros(size, bool), tied.copy()
        rising[moment[diagonal & (coefficient > 0)]] = True
        falling[moment[diagonal & (coefficient < 0)]] = True
        bound[moment[~diagonal]] = True
        dropped = first[(~bound & (rising != falling))[moment]]
        if not len(dropped):
            return keep
        keep[dropped] = False


def without_nested_blocks(lines: Lines, keep: Array) -> Array:
    """Drop each moment matrix that pruning has made a principal submatrix of another."""
    chosen = np.flatnonzero(keep & (lines.constraint == MOMENT_BLOCK))
    bases: dict[int, set[int]] = defaultdict(set)
    for block, monomial in zip(
        lines.block[chosen].tolist(), distinct_rows(lines.monomial[chosen])[1].tolist()
    ):
        bases[block].add(monomial)
    holders: dict[int, list[int]] = defaultdict(list)
    nested = []
    for block in sorted(bases, key=lambda block: -len(bases[block])):
        basis = bases[block]
        if any(basis <= bases[other] for other in min([holders[m] for m in basis], key=len)):
            nested.append(block)
        else:
            for monomial in basis:
                holders[monomial].append(block)
    return keep & ~np.isin(lines.block, nested)


def split_blocks(
    draft: Draft, keep: Array, seeds: Array, rounds: int | None
) -> tuple[Array, Array]:
    """Split blocks by which moments can be taken as zero. Returns each line's part, and which
    equations remain.

    Start from the `seeds`, the cost and the diagonals as the moments that matter. Lines that cross
    at such a moment belong together, and then every moment among them matters too. When that stops
    growing, zeroing the other moments keeps any solution feasible at the same cost, so nothing is
    lost; every sign symmetry of the program is found in this way. Stopping after a few `rounds` is
    term sparsity, which gives smaller blocks and a bound that may be weaker.
    """
    alive = keep[draft.entries.first] & keep[draft.entries.second]
    first, second, moment, _ = (column[alive] for column in draft.entries)
    equations, size = draft.equations, len(keep)
    matters = (draft.cost != 0) | (draft.cost_error != 0)
    matters[0] = matters[seeds] = matters[moment[first == second]] = True
    while True:
        checkpoint()
        linked = matters[moment]
        graph = scipy.sparse.coo_array(
            (np.ones(linked.sum(), bool), (first[linked], second[linked])), (size, size)
        )
        parts = connected_components(graph, directed=False)[1]
        rows = np.zeros(len(equations.constraint), bool)
        rows[equations.row[matters[equations.moment]]] = True
        known, together = matters.sum(), parts[first] == parts[second]
        matters[moment[together]] = matters[equations.moment[rows[equations.row]]] = True
        rounds = None if rounds is None else rounds - 1
        if matters.sum() == known or rounds == 0 or (together.all() and rows.all()):
            return parts, rows
