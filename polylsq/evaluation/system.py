"""A problem as blocks of rows: weighted residuals to be squared, then conditions."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.clearing import cleared
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.evaluation.agreement import agree, probes
from polylsq.evaluation.blocks import Block, Column, Columns, tabulated
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.tape import Tape
from polylsq.functions.function import Function
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.problem import Problem
from polylsq.modeling.tables import Repeat

LARGEST_MINOR = 4


class Condition(NamedTuple):
    block: Block
    is_equality: bool
    kind: str | None
    """Whether a certificate finds it in a "term" or a "constraint", if it can."""
    radicand: int | None = None
    """For the edge of a domain, its place among the powers there."""


@dataclass(frozen=True, eq=False)
class System:
    """Minimize Σ weight·residual² where each condition is zero, or nonnegative."""

    size: int
    columns: Columns
    residuals: Sequence[Block]
    weights: Array
    """By row, as exact cells."""
    conditions: Sequence[Condition]

    @staticmethod
    def of(problem: Problem, uncompressed: bool = False) -> System:
        """The objective is the rows' sum plus the problem's constant parts. A polynomial fit's
        `uncompressed` rows are the exception: they hold some of its constant as well.

        The radicands are conditions too, since a minimum may lie on the edge of a domain."""
        key = System, uncompressed and not problem._repeats and problem._table is not None
        if key not in problem._compiled:
            problem._compiled[key] = System._compiled(problem, uncompressed)
        system: System = problem._compiled[key]
        return system

    @staticmethod
    def _compiled(problem: Problem, uncompressed: bool) -> System:
        size, columns = len(problem.variables), dict[int, Column]()
        repeats = problem._table.repeats if uncompressed and problem._table else problem._repeats
        residuals, weights = _residuals(problem, repeats, columns)
        conditions = [
            condition
            for k, constraint in enumerate(problem.conditions)
            if constraint.limited is None
            or not (constraint.polynomial.exact or constraint.limited in problem._angles)
            for condition in _conditions(problem, constraint, k)
        ]
        edges: dict[Tree, Condition] = {}
        for block, kind in [
            *((b, "term") for b in residuals),
            *((c.block, c.kind) for c in conditions),
        ]:
            powers = [call for call in _calls(block.tree, size) if call[1].operation == "^"]
            for place, (function, node) in enumerate(powers):
                if function.has_edge and not is_plainly_nonnegative(edge := node.parts[0]):
                    length = block.length if max(trees.variables(edge)) >= size else 1
                    edges[edge] = Condition(Block(edge, block.origins[:length]), False, kind, place)
        return System(size, columns, residuals, weights, [*conditions, *edges.values()])

    @cached_property
    def derived(self) -> dict[object, Any]:
        """What later layers have worked out from it, so that each is worked out once."""
        return {}

    @cached_property
    def count(self) -> int:
        return len(self.weights)

    @property
    def blocks(self) -> list[Block]:
        return [*self.residuals, *(condition.block for condition in self.conditions)]

    @cached_property
    def tape(self) -> Tape:
        return Tape(self.blocks, self.columns)

    @property
    def condition_rows(self) -> list[tuple[Condition, tuple[int, slice]]]:
        """Each condition, with its place and its rows in the tape."""
        return list(zip(self.conditions, self.tape.outputs[len(self.residuals) :]))

    @cached_property
    def scales(self) -> Array:
        """What each row is multiplied by: the root of its weight."""
        return np.append(np.sqrt(self.weights.astype(float)), np.ones(self.tape.count - self.count))

    @cached_property
    def is_condition(self) -> Array:
        return np.arange(self.tape.count) >= self.count

    @cached_property
    def one_sided(self) -> Array:
        sides = [False] * len(self.residuals) + [not c.is_equality for c in self.conditions]
        return np.repeat(np.array(sides, bool), [block.length for block in self.blocks])

    @cached_property
    def calls(self) -> list[tuple[Function, Node, Block]]:
        """The powers and functions that hold unknowns."""
        return [(*call, block) for block in self.blocks for call in _calls(block.tree, self.size)]

    @property
    def is_algebraic(self) -> bool:
        return all(node.operation == "^" for _, node, _ in self.calls)

    @cached_property
    def cleared(self) -> tuple[System, Tape] | None:
        """The system of the residuals' numerators, and their denominators, if there are any."""
        pairs = [cleared(block.tree) for block in self.residuals]
        if all(min(trees.variables(below), default=self.size) >= self.size for _, below in pairs):
            return None
        quotients = [trees.product([above, trees.power(below, -1)]) for above, below in pairs]
        anywhere = np.full(self.size, np.inf)
        if not agree(self.residuals, quotients, self.columns, probes(-anywhere, anywhere)):
            return None
        above, below = (
            [b._replace(tree=t) for b, t in zip(self.residuals, side)] for side in zip(*pairs)
        )
        return replace(self, residuals=above), Tape(below, self.columns)

    def thinned(self, count: int) -> System:
        """With about this many rows, at random, weighted to stand for all."""
        if self.count <= count:
            return self
        share = count / self.count

        @cache
        def kept(length: int) -> Array:
            return np.sort(
                np.random.default_rng(0).permutation(length)[: max(int(length * share), 20)]
            )

        def thin(block: Block) -> Block:
            return block._replace(origins=block.origins[kept(block.length)])

        own = zip(self.residuals, self.tape.outputs)
        weights = [
            self.scales[rows][kept(b.length)] ** 2 * b.length / len(kept(b.length))
            for b, (_, rows) in own
        ]
        columns = {k: Column(c.cells[kept(len(c.cells))]) for k, c in self.columns.items()}
        conditions = [c._replace(block=thin(c.block)) for c in self.conditions]
        return System(
            self.size, columns, [*map(thin, self.residuals)], np.concatenate(weights), conditions
        )

    @cached_property
    def kinks(self) -> Tape:
        """Rows that vanish where a slope jumps."""
        found = {
            trees.total([node.parts[0], ONE * -kink]): block.origins
            for function, node, block in self.calls
            for kink in function.kinks
        }
        return Tape([Block(*pair) for pair in found.items()], self.columns)

    @cached_property
    def linear(self) -> tuple[int, ...]:
        """Unknowns in which all the residuals are jointly affine, and no condition holds."""
        return self.affine_unknowns()

    def affine_unknowns(self, first: Collection[int] = ()) -> tuple[int, ...]:
        """Of a product's factors only one can be among them. The `first` are preferred."""
        barred = {v for condition in self.conditions for v in trees.variables(condition.block.tree)}
        rivals: dict[int, set[int]] = {}
        holds: list[set[int]] = []
        for step in self.tape.instructions:
            parts = (
                [{step.parts[0]}] if step.operation == "unknown" else [holds[k] for k in step.parts]
            )
            holds.append(set().union(*parts))
            if step.operation == "*":
                for left, right in permutations(parts, 2):
                    for v in left:
                        rivals.setdefault(v, set()).update(right)
            elif step.operation not in ("+", "unknown"):
                barred |= holds[-1]
        chosen: list[int] = []
        candidates = set().union(*holds) - barred
        for v in sorted(candidates, key=lambda v: (v not in first, len(rivals.get(v, ())))):
            if rivals.get(v, set()).isdisjoint([v, *chosen]):
                chosen.append(v)
        return tuple(sorted(chosen))


def defined_values(
    system: System, points: Array, by: Sequence[int] | None = ()
) -> tuple[Array, Array]:
    """`linearize` in the order of the terms, with NaN where a radicand of a row is negative."""
    with np.errstate(all="ignore"):
        values, slopes = linearize(system.tape, points, by)
    origins = np.concatenate([np.zeros(0, int), *(block.origins for block in system.residuals)])
    order = np.argsort(origins)
    found = values[:, order]
    for edge, (_, rows) in zip(system.conditions, system.tape.outputs[len(system.residuals) :]):
        places = (
            np.searchsorted(origins[order], edge.block.origins)
            if edge.block.length > 1
            else slice(None)
        )
        found[:, places] = np.where(values[:, rows] < 0, np.nan, found[:, places])
    return found, slopes[..., order]


def _calls(tree: Tree, size: int) -> Iterator[tuple[Function, Node]]:
    return (call for call in trees.calls(tree) if min(trees.variables(call[1])) < size)


def _residuals(
    problem: Problem, repeats: Sequence[Repeat], columns: dict[int, Column]
) -> tuple[list[Block], Array]:
    """Those that vary, and their weights. The rows of a fit come from its table."""
    size, blocks, weights = len(problem.variables), [], [np.zeros(0)]
    if not repeats:
        terms = enumerate(problem.summands)
        rows = {
            k: trees.power(problem._tree(s.residual), s.exponent // 2)
            for k, s in terms
            if s.residual.degree
        }
        blocks = list(tabulated(rows, columns, size))
        return blocks, np.array(
            [problem.summands[k].weight for b in blocks for k in b.origins], object
        )
    for tree, exponent, weight, cells, factors, origins in repeats:
        places = [*range(size), *range(size + len(columns), size + len(columns) + len(cells))]
        columns.update(zip(places[size:], map(Column, cells)))
        own = trees.mapped(tree, partial(Polynomial.renumbered, numbers=places))
        blocks.append(Block(trees.power(own, exponent // 2), origins))
        factors = np.ones(len(origins)) if factors is None else factors
        if weight != 1:
            factors = np.array([weight * Column(factors).exact(k) for k in range(len(factors))])
        weights.append(factors)
    return blocks, np.concatenate(weights)


def is_plainly_nonnegative(tree: Tree) -> bool:
    if isinstance(tree, Polynomial):
        return not tree.degree and tree.coefficient() >= 0
    if tree.function is not None and (tree.function.is_nonnegative or tree.operation != "^"):
        return tree.function.is_nonnegative
    return all(map(is_plainly_nonnegative, tree.parts))


def _conditions(problem: Problem, constraint: Constraint, number: int) -> Iterator[Condition]:
    """A semidefinite matrix has no negative principal minor."""
    origins = np.array([number])
    if constraint.kind is not Kind.PSD:
        tree = problem._tree(constraint.polynomial)
        yield Condition(Block(tree, origins), constraint.kind is Kind.ZERO, "constraint")
        return
    rows = [[problem._tree(entry) for entry in row] for row in constraint.matrix.rows]
    for size in range(1, 1 + (len(rows) if len(rows) <= LARGEST_MINOR else 2)):
        for lines in combinations(range(len(rows)), size):
            minor = _determinant([[rows[i][j] for j in lines] for i in lines])
            yield Condition(Block(minor, origins), False, None)


def _determinant(rows: Sequence[Sequence[Tree]]) -> Tree:
    minors = (
        [ONE * (-1) ** k, entry, _determinant([[*row[:k], *row[k + 1 :]] for row in rows[1:]])]
        for k, entry in enumerate(rows[0] if rows else ())
        if entry != ZERO
    )
    return trees.total(map(trees.product, minors)) if rows else ONE
