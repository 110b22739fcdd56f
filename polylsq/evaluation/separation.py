"""Rows that fall apart once a few shared unknowns are fixed.

Each group of rows has up to three unknowns of its own, and a term w·(a·t + b)² measures each of
them. With z = √w·(a·t + b), a group is |z|² + Σ weight·row², and groups that differ only in their
numbers are one family of blocks.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import networkx as nx
import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Tree
from polylsq.evaluation.blocks import Block, Column, tabulated
from polylsq.evaluation.system import System
from polylsq.modeling.problem import Problem

MOST_SHARED, MOST_OWN = 6, 3


class Family(NamedTuple):
    blocks: slice
    """Among the system's residuals. Each has one row for each group."""
    weights: Array
    """By block and group, rounded down."""
    own: Array
    """By group: its unknowns."""


@dataclass(frozen=True, eq=False)
class Separation:
    shared: tuple[int, ...]
    system: System
    """Without the measuring terms, and without constraints."""
    letters: tuple[int, ...]
    """The numbers under which the system knows each group's z."""
    families: list[Family]
    centres: Array
    scales: Array
    """By unknown: t = centre + scale·z."""

    @staticmethod
    def of(problem: Problem) -> Separation | None:
        if problem._table is not None:
            return None
        size = len(problem.variables)
        terms = {k: s for k, s in enumerate(problem.summands) if s.weight and s.residual.degree}
        measures = _measures(problem)
        shared = {*range(size)} - measures.keys()
        if len(shared) > MOST_SHARED or len(measures) < 3:
            return None
        measuring = {k for k, _ in measures.values()}
        rows = {
            k: trees.power(problem._tree(s.residual), s.exponent // 2) for k, s in terms.items()
        }
        holds = {k: trees.variables(tree) for k, tree in rows.items()}
        commonest = Counter(v for held in holds.values() for v in held).most_common()
        more = (v for v, _ in commonest if v in measures)
        while _largest(groups := _groups(holds, shared)) > MOST_OWN:
            shared.add(next(more))
            if len(shared) > MOST_SHARED:
                return None
        letters = [v for v in range(size) if v not in shared][:MOST_OWN]
        if not shared or len(letters) < MOST_OWN:
            return None
        measuring -= {measures[v][0] for v in shared & measures.keys()}
        members: list[tuple[list[int], dict[int, Tree]]] = []
        for own, numbers in groups:
            z = {v: measures[v][1].renumbered({0: letter}) for v, letter in zip(own, letters)}
            members.append(
                (own, {k: trees.substituted(rows[k], z) for k in numbers if k not in measuring})
            )
        system, families = _families(problem, [member for member in members if member[1]])
        if not families:
            return None
        lines = [measures[v][1] if v in measures else Polynomial.variable(0) for v in range(size)]
        centres, scales = (np.array([float(p.coefficient(m)) for p in lines]) for m in ((), (0,)))
        return Separation((*sorted(shared),), system, (*letters,), families, centres, scales)


def _measures(problem: Problem) -> dict[int, tuple[int, Polynomial]]:
    """For each unknown that has one: its measuring term, and the unknown as a polynomial in z."""
    found: dict[int, tuple[int, Polynomial]] = {}
    for k, s in enumerate(problem.summands):
        if s.weight and s.exponent == 2 and s.residual.degree == 1 == len(s.residual.variables):
            (v,), line = s.residual.variables, problem._tree(s.residual)
            if v < len(problem.variables) and isinstance(line, Polynomial):
                root = Fraction(math.sqrt(s.weight) * (1 - 2 * EPSILON))
                z = Polynomial.variable(0) * (1 / root)
                found.setdefault(v, (k, (z - line.coefficient()) * (1 / line.coefficient((v,)))))
    return found


def _groups(
    holds: Mapping[int, frozenset[int] | set[int]], shared: set[int]
) -> list[tuple[list[int], list[int]]]:
    """The unknowns and the rows of each part of the sparsity graph."""
    graph = nx.Graph((~k, v) for k, held in holds.items() for v in held - shared)
    graph.add_nodes_from(~k for k in holds)
    return [
        (sorted(v for v in part if v >= 0), sorted(~k for k in part if k < 0))
        for part in nx.connected_components(graph)
    ]


def _largest(groups: list[tuple[list[int], list[int]]]) -> int:
    return max(len(own) for own, _ in groups)


def _families(
    problem: Problem, groups: list[tuple[list[int], dict[int, Tree]]]
) -> tuple[System, list[Family]]:
    size, rows = len(problem.variables), {k: tree for _, own in groups for k, tree in own.items()}
    kinds = {k: n for n, b in enumerate(tabulated(rows, {}, size)) for k in b.origins.tolist()}
    alike = defaultdict(list)
    for own, numbers in groups:
        alike[len(own), *(kinds[k] for k in numbers)].append((own, list(numbers)))
    columns, blocks, families = dict[int, Column](), list[Block](), []
    for members in alike.values():
        first, slots = len(blocks), list(zip(*(numbers for _, numbers in members)))
        for slot in slots:
            blocks += tabulated({k: rows[k] for k in slot}, columns, size)
        weights = np.array([[float(problem.summands[k].weight) for k in slot] for slot in slots])
        unknowns = np.array([own for own, _ in members], int)
        families.append(Family(slice(first, len(blocks)), weights * (1 - 2 * EPSILON), unknowns))
    every = np.concatenate([np.zeros(0), *(family.weights.ravel() for family in families)])
    return System(size, columns, blocks, every, []), families
