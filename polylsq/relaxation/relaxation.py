"""The relaxation of a program: a semidefinite program whose value is a lower bound."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
import sympy as sp

from polylsq.algebra.arrays import Array, distinct_rows, starts_of
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.polynomial import Polynomial
from polylsq.errors import ModelError
from polylsq.modeling.constraints import Kind
from polylsq.relaxation.assembly import MOMENT_BLOCK, Draft, Expanded, Lines, draft, objective_terms
from polylsq.relaxation.cliques import CliqueTree
from polylsq.relaxation.display import relaxation_rows
from polylsq.relaxation.reduction import (
    split_blocks,
    standard_lines,
    without_free_moments,
    without_nested_blocks,
)
from polylsq.relaxation.sdp import Sdp
from polylsq.relaxation.sizes import basis_degree
from polylsq.rewriting.program import Program
from polylsq.typeset.display import Displayable
from polylsq.typeset.styles import Style


@dataclass(frozen=True, repr=False, eq=False)
class MomentRelaxation(Displayable):
    """The SDP of a program at one order, with what each of its parts stands for."""

    program: Program
    order: int
    tree: CliqueTree
    sdp: Sdp
    monomials: Array
    """The monomial that each moment stands for, as a table."""
    lines: Lines
    """What each row of each semidefinite block stands for."""
    multiples: tuple[Array, Array]
    """For each equality row, its constraint's number and the monomial that multiplies it."""
    cones: Array
    """For each second-order cone, its constraint's number."""
    is_pruned: bool

    @property
    def moments(self) -> int:
        """The number of unknowns: the rows of the paper's A."""
        return self.sdp.moments

    @property
    def nonzeros(self) -> int:
        """The nonzeros of the paper's A, which holds both triangles of each block."""
        matrix = self.sdp.matrix
        return int(np.repeat(self.sdp.weights, np.diff(matrix.indptr))[matrix.indices > 0].sum())

    @property
    def block_sizes(self) -> tuple[int, ...]:
        """The rows of each semidefinite block, largest first."""
        return tuple(self.sdp.block_sizes[::-1].tolist())

    @property
    def cone_sizes(self) -> tuple[int, ...]:
        """The dimension of each second-order cone, largest first."""
        return tuple(self.sdp.cone_sizes[::-1].tolist())

    @property
    def largest_block(self) -> int:
        return int(max(self.sdp.block_sizes.max(initial=0), self.sdp.cone_sizes.max(initial=0)))

    @cached_property
    def cliques(self) -> tuple[tuple[sp.Expr, ...], ...]:
        """The groups of variables that have a moment matrix each."""
        variables = self.program.variables
        return tuple(tuple(variables[k] for k in clique) for clique in self.tree.cliques)

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = self.program._writer(style, full)
        return writer.table(relaxation_rows(self, writer))

    def __repr__(self) -> str:
        def tally(sizes: tuple[int, ...]) -> str:
            return ", ".join(f"{n:,} of size {size}" for size, n in Counter(sizes).items())

        parts = {
            "cliques": tally(tuple(sorted(map(len, self.tree.cliques), reverse=True))),
            "blocks": tally(self.block_sizes),
            "cones": tally(self.cone_sizes),
            "equalities": f"{self.sdp.equalities:,}" if self.sdp.equalities else "",
        }
        head = f"Relaxation of order {self.order}: {self.moments:,} moments"
        return "\n".join([head, *(f"  {name}: {text}" for name, text in parts.items() if text)])


def build(
    program: Program,
    tree: CliqueTree,
    order: int,
    *,
    prune: bool = True,
    term_sparsity: bool = False,
    objective: Polynomial | None = None,
) -> MomentRelaxation:
    """Relax on the given cliques, with the program's objective or another one."""
    try:
        terms = (
            objective_terms(program, order)
            if objective is None
            else Expanded.of([objective], order)
        )
        whole = draft(program, tree, order, terms)
    except OverflowError:
        raise ModelError(
            "a coefficient is too large for floating point; rescale the model"
        ) from None
    lines = whole.lines
    keep, parts = np.ones(len(lines.block), bool), lines.block
    rows = np.ones(len(whole.equations.constraint), bool)
    cones = [
        k
        for k, constraint in enumerate(program.constraints)
        if constraint.kind is Kind.CONE and basis_degree(constraint, order) == 0
    ]
    in_cone = np.isin(lines.constraint, cones)
    if prune:
        keep = without_free_moments(whole, standard_lines(lines, program, tree))
        if not keep[lines.constraint == MOMENT_BLOCK].all():
            keep = without_nested_blocks(lines, keep)
    if prune or term_sparsity:
        seeds = _supports(whole, program, order) if term_sparsity else np.zeros(0, np.int64)
        parts, rows = split_blocks(whole, keep, seeds, 1 if term_sparsity else None)
    if cones:  # A cone stays whole, as a cone, unless pruning has found its t free.
        in_cone &= ~np.isin(lines.block, lines.block[~keep])
        parts = np.where(in_cone, len(keep) + lines.block, parts)
    if prune:
        keep &= ~_trivial(whole, keep, parts)
        keep[0] |= rows.any() and not keep.any()  # Solvers want a cone beside the equalities.
    return MomentRelaxation(
        program, order, tree, *_packed(whole, keep, parts, in_cone, rows), prune
    )


def _supports(whole: Draft, program: Program, order: int) -> Array:
    """The moments of the monomials that occur in the constraints."""
    entries = [entry for c in program.constraints for entry in c.matrix.polynomials]
    table = np.concatenate([whole.monomials, Terms.of(entries, 2 * order).monomials])
    return distinct_rows(table)[1][len(whole.monomials) :]


def _trivial(whole: Draft, keep: Array, parts: Array) -> Array:
    """Lines that are a block by themselves and hold only a nonnegative constant."""
    first, second, moment, coefficient = whole.entries
    telling = np.zeros(len(keep), bool)
    telling[first[(first == second) & ((moment > 0) | (coefficient < 0))]] = True
    return ~telling & (np.bincount(parts, keep)[parts] == 1)


def _packed(
    whole: Draft, keep: Array, parts: Array, in_cone: Array, equations: Array
) -> tuple[Sdp, Array, Lines, tuple[Array, Array], Array]:
    """Lay the remaining equations, cones and blocks out as the rows of one matrix."""
    sizes = np.bincount(parts, keep).astype(np.int64)[parts]
    kept = np.flatnonzero(keep)
    kept = kept[np.lexsort((parts[kept], sizes[kept], ~in_cone[kept]))]
    heads = np.flatnonzero(np.diff(parts[kept], prepend=-1))
    heights, conic = sizes[kept[heads]], in_cone[kept[heads]]
    lengths = np.where(conic, heights, heights * (heights + 1) // 2)
    count = int(equations.sum())
    start, place = np.zeros(len(keep), np.int64), np.zeros(len(keep), np.int64)
    start[kept] = np.repeat(count + starts_of(lengths)[:-1], heights)
    place[kept] = np.arange(len(kept)) - np.repeat(heads, heights)

    first, second = whole.entries.first, whole.entries.second
    alive = keep[first] & keep[second] & (parts[first] == parts[second])
    alive &= ~in_cone[first] | (place[second] == sizes[second] - 1)  # The arrow's last column.
    first, second, moment, coefficient = (column[alive] for column in whole.entries)
    i, j = place[first], place[second]
    row = start[first] + np.where(in_cone[first], (i + 1) % (j + 1), j * (j + 1) // 2 + i)

    given, active = whole.equations, equations[whole.equations.row]
    row = np.concatenate([(np.cumsum(equations) - 1)[given.row[active]], row])
    moment = np.concatenate([given.moment[active], moment])
    coefficient = np.concatenate([given.coefficient[active], coefficient])
    used = (whole.cost != 0) | (whole.cost_error != 0)
    used[0] = used[moment] = True
    shape = (count + int(lengths.sum()), int(used.sum()))
    matrix = scipy.sparse.csr_array((coefficient, (row, (np.cumsum(used) - 1)[moment])), shape)
    sdp = Sdp(
        whole.cost[used], whole.cost_error[used], matrix, count, heights[conic], heights[~conic]
    )
    lines = Lines(*(column[kept[~in_cone[kept]]] for column in whole.lines))
    multiples = given.constraint[equations], given.multiplier[equations]
    return sdp, whole.monomials[used], lines, multiples, whole.lines.constraint[kept[heads[conic]]]
