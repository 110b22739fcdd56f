"""Writing out the paper's (18): the blocks u uᵀ ⊗ F for a basis u of monomials.

Blocks with cliques of one size share one pattern, which is built once and then filled with each
clique's variables by array indexing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array, distinct_rows, monomial_table
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.polynomial import ONE, Monomial, Polynomial, graded
from polylsq.deadline import checkpoint
from polylsq.modeling.constraints import Kind
from polylsq.relaxation.cliques import Clique, CliqueTree
from polylsq.relaxation.sdp import triangle
from polylsq.relaxation.sizes import basis_degree
from polylsq.rewriting.program import Program

MOMENT_BLOCK = -1
_MOST_EXACT_TERMS = 24


class Lines(NamedTuple):
    """The rows of all blocks. Each is a basis monomial times a row of a constraint's matrix."""

    block: Array
    constraint: Array
    clique: Array
    monomial: Array
    component: Array


class Entries(NamedTuple):
    """Where lines `first` ≤ `second` cross stands Σ coefficient·moment."""

    first: Array
    second: Array
    moment: Array
    coefficient: Array


class Equations(NamedTuple):
    """Σ coefficient·moment = 0 for each `row`: a constraint times a multiplier monomial."""

    constraint: Array
    multiplier: Array
    row: Array
    moment: Array
    coefficient: Array


@dataclass(frozen=True)
class Draft:
    """A relaxation before pruning. Moments are numbered in graded order, so 0 is the constant."""

    monomials: Array
    cost: Array
    cost_error: Array
    lines: Lines
    entries: Entries
    equations: Equations


class _Block(NamedTuple):
    constraint: int
    clique: int
    matrix: PolynomialMatrix


@lru_cache(maxsize=64)
def basis_pattern(variables: int, degree: int, width: int) -> Array:
    """All monomials up to a degree in variables 0, 1, …, as a table in graded order."""
    monomials = [
        monomial
        for d in range(degree + 1)
        for monomial in combinations_with_replacement(range(variables), d)
    ]
    return monomial_table(sorted(monomials, key=graded), width)


def products(left: Array, right: Array) -> Array:
    """The products of monomials in tables of one width, which must hold the results."""
    both = np.concatenate(np.broadcast_arrays(left, right), axis=-1)
    both.sort(axis=-1)
    return both[..., left.shape[-1] :]


def filled(pattern: Array, cliques: Sequence[Clique]) -> Array:
    """The pattern once for each clique, in that clique's variables."""
    return np.array([(*clique, -1) for clique in cliques], np.int32)[:, pattern]


def draft(program: Program, tree: CliqueTree, order: int, objective: Expanded) -> Draft:
    """Every block and equation of the relaxation, with each monomial replaced by a moment."""
    lines, entries = _blocks(program, tree, order)
    equations = _equations(program, tree, order)
    constant = np.full((1, 2 * order), -1, np.int32)
    tables = [constant, objective.monomials, entries.moment, equations.moment]
    monomials, places = distinct_rows(np.concatenate(tables))
    _, in_cost, in_entries, in_equations = np.split(places, np.cumsum([*map(len, tables[:-1])]))
    cost, cost_error = _sum_by_moment(in_cost, objective, len(monomials))
    return Draft(
        monomials,
        cost,
        cost_error,
        lines,
        entries._replace(moment=in_entries),
        equations._replace(moment=in_equations),
    )


class Expanded(NamedTuple):
    """The terms of an objective, not yet added up, and a bound on the error in each."""

    monomials: Array
    coefficients: Array
    errors: Array

    @staticmethod
    def of(polynomials: Sequence[Polynomial], order: int) -> Expanded:
        terms = Terms.of(polynomials, 2 * order)
        return Expanded(terms.monomials, terms.coefficients, np.zeros(len(terms.owners)))


def objective_terms(program: Program, order: int) -> Expanded:
    """A short summand is expanded exactly and then rounded. Long ones over the same monomials m
    share one matrix product: Σ w(cᵀm)² = mᵀ(CᵀWC)m."""
    short: list[Polynomial] = [program.constant]
    long: dict[frozenset[Monomial], list[tuple[float, Polynomial]]] = defaultdict(list)
    for summand in (summand for summand in program.summands if summand.weight):
        if len(summand.vector) == 1 and not summand.exponent % 2:
            root = summand.residual ** (summand.exponent // 2)
            if len(root.numerators) > _MOST_EXACT_TERMS:
                long[frozenset(root.numerators)].append((float(summand.weight), root))
                continue
            power = root * root
        else:
            power = summand.unweighted()
        short.append(power if summand.weight == 1 else power * summand.weight)
    parts = [Expanded.of(short, order), *(_squares(group, order) for group in long.values())]
    return Expanded(*map(np.concatenate, zip(*parts)))


def _squares(group: list[tuple[float, Polynomial]], order: int) -> Expanded:
    checkpoint()
    monomials, weights = list(group[0][1].numerators), np.array([[weight] for weight, _ in group])
    rows = np.array([[p.numerators[m] / p.denominator for m in monomials] for _, p in group])
    (left, right), table = triangle(len(monomials)), monomial_table(monomials, 2 * order)
    gram, sizes = (
        (c.T @ (weights * c))[left, right] * (2 - (left == right)) for c in (rows, abs(rows))
    )
    return Expanded(products(table[left], table[right]), gram, (len(group) + 4) * EPSILON * sizes)


def _sum_by_moment(moments: Array, terms: Expanded, size: int) -> tuple[Array, Array]:
    counts = np.bincount(moments, minlength=size)
    magnitudes = np.bincount(moments, abs(terms.coefficients), size)
    errors = counts * EPSILON * magnitudes + np.bincount(moments, terms.errors, size)
    return np.bincount(moments, terms.coefficients, size), errors


def _blocks(program: Program, tree: CliqueTree, order: int) -> tuple[Lines, Entries]:
    alike: dict[tuple[int, int, int], list[_Block]] = defaultdict(list)
    one = PolynomialMatrix.scalar(ONE)
    for k, clique in enumerate(tree.cliques):
        alike[len(clique), order, 1].append(_Block(MOMENT_BLOCK, k, one))
    for k, constraint in enumerate(program.constraints):
        if constraint.kind is not Kind.ZERO:
            home = tree.containing(program.constraint_variables[k])
            shape = len(tree.cliques[home]), basis_degree(constraint, order), constraint.matrix.size
            alike[shape].append(_Block(k, home, constraint.matrix))
    all_entries: list[Entries] = []
    all_lines, blocks_before, lines_before = [], 0, 0
    for (variables, degree, size), blocks in alike.items():
        checkpoint()
        pattern = basis_pattern(variables, degree, 2 * order)
        cliques = [tree.cliques[block.clique] for block in blocks]
        height = len(pattern) * size
        all_lines.append(
            Lines(
                np.repeat(blocks_before + np.arange(len(blocks)), height),
                np.repeat([block.constraint for block in blocks], height),
                np.repeat([block.clique for block in blocks], height),
                np.repeat(filled(pattern, cliques).reshape(-1, 2 * order), size, axis=0),
                np.tile(np.arange(size), len(pattern) * len(blocks)),
            )
        )
        all_entries += _entries(blocks, pattern, cliques, lines_before)
        blocks_before += len(blocks)
        lines_before += len(blocks) * height
    return (
        Lines(*map(np.concatenate, zip(*all_lines))),
        Entries(*map(np.concatenate, zip(*all_entries))),
    )


def _entries(
    blocks: list[_Block], pattern: Array, cliques: list[Clique], first_line: int
) -> Iterator[Entries]:
    """The entries of like blocks, with tables of monomials in place of moments."""
    size, width = blocks[0].matrix.size, pattern.shape[1]
    left, right = triangle(len(pattern))
    pairs = filled(products(pattern[left], pattern[right]), cliques)
    cells = np.array([(k, i, j) for k, b in enumerate(blocks) for i, j, _ in b.matrix.entries])
    terms = Terms.of([entry for b in blocks for _, _, entry in b.matrix.entries], width)
    owner, row, column = cells[terms.owners].T[:, :, None]
    start = first_line + owner * len(pattern) * size
    monomials = pairs[owner[:, 0]]
    if terms.degrees.any():
        monomials = products(monomials, terms.monomials[:, None])
    values = np.broadcast_to(terms.coefficients[:, None], monomials.shape[:2])
    first, second = start + left * size + row, start + right * size + column
    yield Entries(first.ravel(), second.ravel(), monomials.reshape(-1, width), values.ravel())
    mirrored = (row != column) & (left != right)  # F's lower triangle, above the block's diagonal.
    if mirrored.any():
        first, second = start + left * size + column, start + right * size + row
        yield Entries(first[mirrored], second[mirrored], monomials[mirrored], values[mirrored])


def cliques_holding(tree: CliqueTree) -> dict[int, set[int]]:
    """For each variable, the cliques that hold it."""
    holding: dict[int, set[int]] = defaultdict(set)
    for k, clique in enumerate(tree.cliques):
        for variable in clique:
            holding[variable].add(k)
    return holding


def hosts(polynomial: Polynomial, holding: dict[int, set[int]]) -> list[int]:
    """Every clique that holds all of a polynomial's variables."""
    sets = [holding[variable] for variable in polynomial.variables]
    return sorted(set.intersection(*sets)) if sets else [0]


def _equations(program: Program, tree: CliqueTree, order: int) -> Equations:
    """h·m = 0 for every monomial m that fits the degree in a clique that holds h."""
    none, table = np.zeros(0, np.int64), np.zeros((0, 2 * order), np.int32)
    parts, rows_before = [Equations(none, table, none, table, np.zeros(0))], 0
    equalities = [(k, c) for k, c in enumerate(program.constraints) if c.kind is Kind.ZERO]
    holding = cliques_holding(tree) if equalities else {}
    # A program that is linear throughout is its own relaxation, and needs no products.
    linear = order == 1 and all(c.matrix.degree < 2 for c in program.constraints)
    linear = linear and all(summand.degree < 2 for summand in program.summands)
    for k, constraint in equalities:
        checkpoint()
        if not (polynomial := constraint.polynomial):
            continue
        degree = 2 * order - polynomial.degree if polynomial.degree and not linear else 0
        tables = [
            filled(basis_pattern(len(clique), degree, 2 * order), [clique])[0]
            for clique in (tree.cliques[host] for host in hosts(polynomial, holding))
        ]
        multipliers = distinct_rows(np.concatenate(tables))[0] if len(tables) > 1 else tables[0]
        terms, count = Terms.of([polynomial], 2 * order), len(multipliers)
        parts.append(
            Equations(
                np.full(count, k),
                multipliers,
                np.repeat(rows_before + np.arange(count), len(terms.owners)),
                products(multipliers[:, None], terms.monomials[None]).reshape(-1, 2 * order),
                np.tile(terms.coefficients, count),
            )
        )
        rows_before += count
    return Equations(*map(np.concatenate, zip(*parts)))
