"""Rows as data + Σ amplitude·shape, where the amplitudes are the unknowns that enter linearly."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

import networkx as nx

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.calculus import MINUS, by_unknown, factors, smoothed, summands, times
from polylsq.algebra.clearing import cleared
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.evaluation.agreement import agree
from polylsq.evaluation.system import System


class Term(NamedTuple):
    amplitude: Tree
    """The same in every row."""
    shapes: tuple[Tree, ...]
    """One for each block of its part."""
    axes: tuple[int, ...]
    """The unknowns in them, in the order in which they occur."""

    @property
    def pattern(self) -> tuple[Tree, ...]:
        """Twins, such as two peaks, have the same one."""
        return tuple(
            trees.substituted(s, {k: Polynomial.variable(-1 - j) for j, k in enumerate(self.axes)})
            for s in self.shapes
        )


class Part(NamedTuple):
    """Blocks of residuals that share no linear unknown with the others."""

    blocks: list[int]
    data: tuple[Tree, ...]
    terms: list[Term]


def parts_of(system: System, linear: Sequence[int]) -> Iterator[Part]:
    rows = [by_unknown(smoothed(block.tree), linear) for block in system.residuals]
    graph = nx.Graph((("block", b), k) for b, row in enumerate(rows) for k in row if k is not None)
    graph.add_edges_from(
        (("block", b), "none") for b, row in enumerate(rows) if row.keys() == {None}
    )
    for members in nx.connected_components(graph):
        blocks = sorted(member[1] for member in members if isinstance(member, tuple))
        own = sorted(member for member in members if isinstance(member, int))
        columns = {k: tuple(rows[b].get(k, ZERO) for b in blocks) for k in own}
        data, fixed = _fixed_terms([rows[b].get(None, ZERO) for b in blocks], system.size)
        yield Part(blocks, data, [*_linear_terms(columns, system.size), *fixed])


def is_faithful(system: System, parts: Sequence[Part], points: Array) -> bool:
    """Whether the parts add up to the system's residuals."""
    blocks, sums = [], []
    for part in parts:
        for place, block in enumerate(part.blocks):
            terms = (times(term.amplitude, term.shapes[place]) for term in part.terms)
            blocks.append(system.residuals[block])
            sums.append(trees.total([part.data[place], *terms]))
    return agree(blocks, sums, system.columns, points)


def _axes(shapes: Sequence[Tree], size: int) -> tuple[int, ...]:
    found = (k for s in shapes for leaf in trees.leaves(s) for k in sorted(leaf.variables))
    return tuple(dict.fromkeys(k for k in found if k < size))


def _fixed_terms(rests: Sequence[Tree], size: int) -> tuple[tuple[Tree, ...], list[Term]]:
    """What has no linear unknown: the data, and a term for each group of the other unknowns."""
    pieces = [
        (b, times(ONE * number, tree), _axes([tree], size))
        for b, rest in enumerate(rests)
        for number, tree in summands(rest, lambda part: not _axes([part], size))
    ]
    graph = nx.Graph((axes[0], k) for _, _, axes in pieces for k in axes)
    data, *groups = (
        tuple(
            trees.total(
                tree for own, tree, axes in pieces if own == b and (axes or [None])[0] in group
            )
            for b in range(len(rests))
        )
        for group in [{None}, *nx.connected_components(graph)]
    )
    return data, [Term(ONE, shapes, _axes(shapes, size)) for shapes in groups]


def _linear_terms(columns: dict[int, tuple[Tree, ...]], size: int) -> Iterator[Term]:
    """lo + (hi − lo)·g has the columns 1 − g and g. Where multiplying out leaves no more shapes
    than unknowns, those shapes are the terms, and their amplitudes are sums."""
    pairs: list[tuple[Tree, tuple[Tree, ...]]] = [
        (Polynomial.variable(k), c) for k, c in columns.items()
    ]
    if all(len(column) == 1 for column in columns.values()):
        shares: dict[Tree, list[Polynomial]] = defaultdict(list)
        for k, (column,) in columns.items():
            for number, shape in summands(column, lambda part: not _axes([part], size)):
                shares[shape].append(Polynomial.variable(k) * number)
        if len(shares) <= len(columns):
            pairs = [(Polynomial.sum(parts), (shape,)) for shape, parts in shares.items()]
    for amplitude, shapes in pairs:
        if len(shapes) == 1 and _axes(shapes, size):
            shared, shape = _without_shared_factors(shapes[0], size)
            amplitude, shapes = times(amplitude, shared), (shape,)
        yield Term(amplitude, shapes, _axes(shapes, size))


def _without_shared_factors(shape: Tree, size: int) -> tuple[Tree, Tree]:
    """The factors that are the same in every row, and the others. 1/(1 + x²/g²) = g²/(g² + x²)."""
    shared: list[Tree] = []
    own: list[Tree] = []
    for base, exponent in _with_logistics(list(factors(shape))):
        above, below = cleared(base)
        is_nested = exponent.denominator == 1 and exponent < 0 and _is_shared(below, size)
        for part, power in (
            [(above, exponent), (below, -exponent)] if is_nested else [(base, exponent)]
        ):
            (shared if _is_shared(part, size) else own).append(trees.power(part, power))
    return times(*shared), times(*own)


def _with_logistics(pairs: list[tuple[Tree, Fraction]]) -> list[tuple[Tree, Fraction]]:
    """1/(eᵃ + eᵇ) = σ(a − b)/eᵃ, where eᵃ is 1 or stands above the line, as in Hill's equation."""
    for base, exponent in pairs:
        is_sum_of_two = isinstance(base, Node) and base.operation == "+" and len(base.parts) == 2
        if not (isinstance(base, Node) and is_sum_of_two and exponent == -1):
            continue
        for one, other in permutations(base.parts):
            a, b = _logarithm(one), _logarithm(other)
            if a is None or b is None or not (one == ONE or (one, Fraction(1)) in pairs):
                continue
            kept = list(pairs)
            kept.remove((base, exponent))
            if one != ONE:
                kept.remove((one, Fraction(1)))
            return [*kept, (trees.applied("logistic", _factored_difference(a, b)), Fraction(1))]
    return pairs


def _factored_difference(a: Tree, b: Tree) -> Tree:
    """ca − cb = c·(a − b)."""
    left, right = (Counter(factors(side)) for side in (a, b))
    common = left & right

    def product(counts: Counter[tuple[Tree, Fraction]]) -> Tree:
        return times(*(trees.power(base, exponent) for base, exponent in counts.elements()))

    difference = trees.total([product(left - common), times(MINUS, product(right - common))])
    return times(product(common), difference)


def _logarithm(tree: Tree) -> Tree | None:
    is_exp = isinstance(tree, Node) and tree.function and tree.function.exponential == (1, 1)
    return tree.parts[0] if is_exp and isinstance(tree, Node) else ZERO if tree == ONE else None


def _is_shared(tree: Tree, size: int) -> bool:
    return max(trees.variables(tree), default=0) < size
