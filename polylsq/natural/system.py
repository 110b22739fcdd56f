"""A natural problem as rows: weighted residuals to be squared, then constraints."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.clearing import cleared
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.modeling.angles import angles_in
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.problem import Problem
from polylsq.natural.tape import Tape

LARGEST_MINOR = 4


class Condition(NamedTuple):
    tree: Tree
    is_equality: bool
    origin: list[object] | None = None
    """How a certificate names it, if it can."""


@dataclass(frozen=True, eq=False)
class System:
    """Minimize Σ weight·residual² where each condition is zero, or nonnegative."""

    size: int
    residuals: Sequence[Tree]
    weights: Sequence[Fraction]
    conditions: Sequence[Condition]
    terms: Sequence[int] = ()
    """Each residual's number in the problem."""

    @staticmethod
    def of(problem: Problem) -> System:
        """The radicands are conditions too, since a minimum may lie on the edge of a domain."""
        terms = [k for k, summand in enumerate(problem.summands) if summand.residual.degree]
        summands = [problem.summands[k] for k in terms]
        residuals = [trees.power(problem._tree(s.residual), s.exponent // 2) for s in summands]
        angles = angles_in(problem._functions)
        conditions = [
            condition
            for k, constraint in enumerate(problem.conditions)
            if constraint.limited is None
            or not (constraint.polynomial.exact or constraint.limited in angles)
            for condition in _conditions(problem, constraint, k)
        ]
        named: list[tuple[Tree, list[object] | None]] = [
            (tree, ["term", k]) for tree, k in zip(residuals, terms)
        ]
        edges = {
            node.parts[0]: Condition(node.parts[0], False, origin and [*origin, place])
            for tree, origin in [*named, *((c.tree, c.origin) for c in conditions)]
            for place, node in enumerate(trees.powers(tree))
            if node.exponent.denominator > 1 and not is_plainly_nonnegative(node.parts[0])
        }
        weights = [summand.weight for summand in summands]
        return System(
            len(problem.variables), residuals, weights, [*conditions, *edges.values()], terms
        )

    @property
    def count(self) -> int:
        return len(self.residuals)

    @cached_property
    def rows(self) -> list[Tree]:
        return [*self.residuals, *(condition.tree for condition in self.conditions)]

    @cached_property
    def tape(self) -> Tape:
        return Tape(self.rows)

    @cached_property
    def scales(self) -> Array:
        """What each row is multiplied by: the root of its weight."""
        return np.sqrt([*map(float, self.weights), *[1.0] * len(self.conditions)])

    @cached_property
    def one_sided(self) -> Array:
        return np.array([False] * self.count + [not c.is_equality for c in self.conditions], bool)

    @cached_property
    def cleared(self) -> tuple[System, Tape] | None:
        """The system of the residuals' numerators, and their denominators, if there are any."""
        if not any(node.exponent < 0 for tree in self.residuals for node in trees.powers(tree)):
            return None
        above, below = zip(*map(cleared, self.residuals))
        return replace(self, residuals=above), Tape(below)

    @cached_property
    def kinks(self) -> Tape:
        """The arguments of the absolute values."""
        nodes = (p for tree in self.rows for p in trees.subtrees(tree) if isinstance(p, Node))
        return Tape(list(dict.fromkeys(n.parts[0] for n in nodes if n.operation == "abs")))

    @cached_property
    def linear(self) -> tuple[int, ...]:
        """Unknowns in which all the residuals are jointly affine, and no condition holds."""
        barred = {v for condition in self.conditions for v in trees.variables(condition.tree)}
        rivals: dict[int, set[int]] = {}
        holds: list[set[int]] = []
        for step in self.tape.instructions:
            parts = [{step.parts[0]}] if step.operation == "x" else [holds[k] for k in step.parts]
            holds.append(set().union(*parts))
            if step.operation == "*":
                for left, right in permutations(parts, 2):
                    for v in left:
                        rivals.setdefault(v, set()).update(right)
            elif step.operation not in ("+", "x"):
                barred |= holds[-1]
        chosen: list[int] = []
        for v in sorted(set().union(*holds) - barred, key=lambda v: len(rivals.get(v, ()))):
            if rivals.get(v, set()).isdisjoint([v, *chosen]):
                chosen.append(v)
        return tuple(sorted(chosen))

    @cached_property
    def lengths(self) -> list[Array]:
        """For each unknown, sizes at which it balances the number that it is added to."""
        found: list[list[float]] = [[] for _ in range(self.size)]
        for tree in self.rows[:: 1 + len(self.rows) // 200]:
            for leaf in trees.leaves(tree):
                if constant := leaf.numerators.get(()):
                    for m, coefficient in leaf.numerators.items():
                        for v in m:
                            found[v].append(abs(constant / coefficient))
        return [np.array(sizes or [1.0]) for sizes in found]

    @cached_property
    def typical(self) -> Array:
        return np.array([np.median(sizes) for sizes in self.lengths])


def is_plainly_nonnegative(tree: Tree) -> bool:
    if isinstance(tree, Polynomial):
        return not tree.degree and tree.coefficient() >= 0
    if tree.operation == "abs" or tree.exponent % 2 != 1:
        return True
    return tree.operation in "+*^" and all(map(is_plainly_nonnegative, tree.parts))


def _conditions(problem: Problem, constraint: Constraint, number: int) -> Iterator[Condition]:
    """A semidefinite matrix has no negative principal minor."""
    if constraint.kind is not Kind.PSD:
        tree = problem._tree(constraint.polynomial)
        yield Condition(tree, constraint.kind is Kind.ZERO, ["constraint", number])
        return
    rows = [[problem._tree(entry) for entry in row] for row in constraint.matrix.rows]
    for size in range(1, 1 + (len(rows) if len(rows) <= LARGEST_MINOR else 2)):
        for lines in combinations(range(len(rows)), size):
            yield Condition(_determinant([[rows[i][j] for j in lines] for i in lines]), False)


def _determinant(rows: Sequence[Sequence[Tree]]) -> Tree:
    minors = (
        [ONE * (-1) ** k, entry, _determinant([[*row[:k], *row[k + 1 :]] for row in rows[1:]])]
        for k, entry in enumerate(rows[0] if rows else ())
        if entry != ZERO
    )
    return trees.total(map(trees.product, minors)) if rows else ONE
