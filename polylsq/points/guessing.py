"""Starts at the sizes that the data suggest, whatever their units.

A wanted value is passed down each tree. A function wants an argument of size 1, the terms of a sum
want to balance, and the last factor of a product makes up what the others lack. So in
exp(−(x − m)²/s²), m is drawn among the x, and s among their differences.
"""

from __future__ import annotations

import math

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.evaluation.blocks import LOG_OF_ZERO, Block
from polylsq.evaluation.system import System

FIXED_GUESSES = 33
"""Enough for a median."""


def guesses(
    system: System, low: Array, high: Array, count: int, random: np.random.Generator
) -> Array:
    """By start and unknown."""
    draw = _Draw(system, low, high, count, random)
    blocks = sorted(system.blocks, key=lambda block: -block.length)
    with np.errstate(all="ignore"):
        for block in blocks:
            draw.turn_to(block)
            draw.want(block.tree, None)
        for k in range(system.size):
            draw.want(Polynomial.variable(k), None)
    return np.array([draw.values[k] for k in range(system.size)]).reshape(-1, count).T


def fixed_guesses(system: System, low: Array, high: Array) -> Array:
    """A few that are the same in every call."""
    key = fixed_guesses, low.tobytes(), high.tobytes()
    if key not in system.derived:
        system.derived[key] = guesses(system, low, high, FIXED_GUESSES, np.random.default_rng(0))
    return system.derived[key].copy()


def typical_sizes(drawn: Array, low: Array, high: Array) -> Array:
    """The median sizes of some guesses, moved within the bounds, and never 0."""
    least, most = abs(np.clip(0, low, high)), np.maximum(abs(low), abs(high))
    sizes = np.clip(np.median(abs(drawn), axis=0), least, most)
    return np.where(sizes > 0, sizes, 1.0)


class _Draw:
    block: Block

    def __init__(
        self, system: System, low: Array, high: Array, count: int, random: np.random.Generator
    ) -> None:
        self.system, self.low, self.high, self.count, self.random = system, low, high, count, random
        self.values: dict[int, Array] = {}

    def spread(self, least: float, most: float, positive: float = 0.5) -> Array:
        """Sizes between these powers of ten, of which a share is positive."""
        signs = np.where(self.coin(positive), 1, -1)
        return signs * 10 ** self.random.uniform(least, most, self.count)

    def coin(self, share: float = 0.5) -> Array:
        return self.random.random(self.count) < share

    def rows(self) -> Array:
        return self.usual_rows[self.random.integers(len(self.usual_rows), size=self.count)]

    def turn_to(self, block: Block) -> None:
        """A cell that stands for infinity says nothing of the sizes."""
        self.block, columns = block, self.system.columns
        is_usual = np.ones(block.length, bool)
        for k in trees.variables(block.tree) & columns.keys():
            is_usual &= abs(columns[k].number.value[: block.length]) != -LOG_OF_ZERO
        self.usual_rows = np.flatnonzero(is_usual | ~is_usual.any())

    def at(self, tree: Tree, rows: Array) -> Array:
        if isinstance(tree, Polynomial):
            columns = self.system.columns
            cells = {k: columns[k].number.value[rows] for k in tree.variables & columns.keys()}
            values = self.values | cells
            return sum(
                (float(c) * (values[m[0]] if m else 1.0) for m, c in tree.items()), 0.0 * rows
            )
        parts = [self.at(part, rows) for part in tree.parts]
        if tree.function is not None:
            return tree.function.partial(parts, ())
        return sum(parts) if tree.operation == "+" else math.prod(parts)

    def is_open(self, tree: Tree) -> bool:
        if isinstance(tree, Node):
            return any(map(self.is_open, tree.parts))
        return any(
            m and m[0] < self.system.size and m[0] not in self.values for m in tree.numerators
        )

    def want(self, tree: Tree, wanted: Array) -> None:
        """Draw the tree's open unknowns, so that it has about this value, if one is given."""
        if not self.is_open(tree):
            return
        if isinstance(tree, Polynomial) and len(tree.numerators) == 1:
            ((monomial, factor),) = tree.items()
            self.choose(monomial[0], None if wanted is None else wanted / float(factor))
        elif isinstance(tree, Polynomial):
            self.balance(Node("+", tuple(Polynomial.of({m: c}) for m, c in tree.items())), wanted)
        elif (function := tree.function) is None:
            self.balance(tree, wanted)
        else:
            most = math.log10(math.pi * self.block.length) if function.is_periodic else 1.3
            for place, part in reversed(list(enumerate(tree.parts))):
                later = [self.at(other, self.rows()) for other in tree.parts[place + 1 :]]
                self.want(part, function.guess(wanted, self.spread(-0.7, most), later, place))

    def balance(self, tree: Node, wanted: Array) -> None:
        """Parts with data go first, since they set the scales of the others."""
        is_sum, size = tree.operation == "+", self.system.size
        ranks = [(self.is_open(p), max(trees.variables(p), default=0) < size) for p in tree.parts]
        *first, last = (tree.parts[k] for k in sorted(range(len(ranks)), key=ranks.__getitem__))
        for k, part in enumerate(first):
            known = (
                self.at(Node("+", tuple(first[:k])), self.rows()) * self.spread(-1, 0.3)
                if k
                else None
            )
            self.want(part, (known if wanted is None else wanted) if is_sum else None)
        one, other = (self.at(tree._replace(parts=tuple(first)), self.rows()) for _ in range(2))
        if is_sum:
            change = np.where(one == other, one, one - other) if wanted is None else wanted
            beside = change * self.spread(-1.5, 0.3) - one
            alone = one * self.spread(-2, 1.5, 0.8) if wanted is None else wanted
            self.want(last, np.where(self.coin(), beside, alone))
        else:
            rest = np.where(self.coin(0.7) & (one != other), one - other, one)
            self.want(last, None if wanted is None else wanted / rest)

    def choose(self, unknown: int, wanted: Array) -> None:
        usual = self.spread(-1.5, 1.5, 0.7)
        value: Array = (
            usual if wanted is None else np.where(abs(np.log(abs(wanted))) < 300, wanted, usual)
        )
        low, high, share = self.low[unknown], self.high[unknown], self.random.random(self.count)
        value = np.where((value < low) | (value > high), -value, value)
        anywhere = low + abs(value) if math.isinf(high) else high - abs(value)
        if is_boxed := math.isfinite(high - low):
            by_ratio = low * (high / low) ** share if low * high > 0 else low + (high - low) * share
            anywhere = np.where(self.coin(), by_ratio, low + (high - low) * share)
        is_out = (value < low) | (value > high) | self.coin(0.3 * is_boxed)
        self.values[unknown] = np.where(is_out, anywhere, value)
