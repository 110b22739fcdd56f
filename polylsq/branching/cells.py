"""A column φ(θ) over a small box, as the convex hull of a few vectors and a remainder in each row.

φ is its cubic Chebyshev interpolant plus a remainder of at most Σₖ Λᵏ·sup|∂ₖ⁴φ|·hₖ⁴/(4!·2³), and
the interpolant lies in the hull of its Bernstein control vectors. So the rows move together.

A factor exp(E) is also tried as exp(E − E₀)·exp(E₀), where E₀ is the largest row's exponent and
goes into the amplitude. That leaves only the change of shape to enclose, and cannot overflow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import EPSILON, Array, norms, power_of_two
from polylsq.algebra.calculus import MINUS, difference, factors, summands, times
from polylsq.algebra.polynomial import ONE, Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.deadline import checkpoint
from polylsq.evaluation.blocks import Block, Columns
from polylsq.evaluation.enclosures import Enclosure, enclose
from polylsq.evaluation.majorants import majorants
from polylsq.evaluation.tape import Tape
from polylsq.functions.intervals import Interval

_NODES = -np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_TO_BERNSTEIN = np.linalg.inv(
    [[math.comb(3, k) * t**k * (1 - t) ** (3 - k) for k in range(4)] for t in (_NODES + 1) / 2]
)
_LEBESGUE = 1.85
# Variables for an exponent's known parts start here. Add the others for their reference and change.
_KNOWN, _BEFORE, _CHANGE = 10**6, 10**6, 2 * 10**6
_SMOOTH = 1e-6
_ENTRIES_AT_ONCE, _ENTRIES_KEPT = 200_000, 8_000_000

Box = tuple[tuple[float, float], ...]


class Cell(NamedTuple):
    """The column is factor·(a point of the hull ± remainders), in weighted rows."""

    controls: Array
    remainders: Array
    sizes: Array
    """At least the size of each row."""
    factor: tuple[float, float]
    moves: Array
    """How far each axis moves it."""
    roughness: float
    """The remainders beside the column."""


class Shape:
    """One term's column, and its enclosures over the boxes that have been asked for."""

    def __init__(
        self,
        blocks: Sequence[Block],
        columns: Columns,
        axes: Sequence[int],
        scales: Array,
        is_cone: bool,
    ) -> None:
        self.blocks, self.columns, self.axes, self.scales = blocks, columns, axes, scales
        self.tape, self.is_cone = Tape(blocks, columns), is_cone
        self.places = np.array(list(product(np.linspace(0, 1, 4), repeat=len(axes))))
        """Where in its box each control vector stands."""
        self._known: dict[Tree, Interval] = {}
        """The largest parts of the exponent that hold only data."""
        self.kept: dict[Box, Cell] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"kept": {}}

    def cells(self, boxes: Sequence[Box]) -> list[Cell]:
        entries = len(self.places) * self.tape.count
        found = {box: self.kept.get(box) for box in boxes}
        missing, step = (
            [box for box, cell in found.items() if cell is None],
            1 + _ENTRIES_AT_ONCE // entries,
        )
        for start in range(0, len(missing), step):
            checkpoint()
            found.update(zip(some := missing[start : start + step], self._enclosed(np.array(some))))
        if (len(self.kept) + len(found)) * entries > _ENTRIES_KEPT:
            self.kept = {}
        self.kept |= {box: cell for box, cell in found.items() if cell}
        return [cell for box in boxes if (cell := found[box])]

    def _enclosed(self, boxes: Array) -> list[Cell]:
        spans = {k: Interval(boxes[:, j, :1], boxes[:, j, 1:]) for j, k in enumerate(self.axes)}
        cells = self._interpolated(self.tape, spans, Interval(*np.ones((2, len(boxes), 1))))
        rough = [k for k, cell in enumerate(cells) if not cell.roughness < _SMOOTH]
        if rough and self._rescaled:
            spans = {k: Interval(span.low[rough], span.high[rough]) for k, span in spans.items()}
            for k, cell in zip(rough, self._relative(spans, len(rough))):
                cells[k] = min(cells[k], cell, key=lambda cell: cell.roughness)
        return cells

    @cached_property
    def _rescaled(self) -> tuple[Tape, Tape, Tape] | None:
        """E, exp(E₀), and the rest."""
        exponents, others = [], []
        for base, power in factors(self.blocks[0].tree):
            function = base.function if isinstance(base, Node) else None
            factor, degree = (function and function.exponential) or (0, 0)
            # The tails of a bell matter only if the amplitude can make up for them.
            if isinstance(base, Node) and 0 < degree <= 1 + self.is_cone:
                exponents.append(times(ONE * (factor * power), trees.power(base.parts[0], degree)))
            elif (
                isinstance(base, Node)
                and function
                and function.has_exponential_tail
                and self.is_cone
            ):
                exponents.append(times(ONE * power, base.parts[0]))
                others.append(
                    trees.power(trees.rebuilt(base, [times(MINUS, base.parts[0])]), power)
                )
            elif self.is_cone and power == 1 and (inside := _only_exponent(base)) is not None:
                exponents.append(inside)  # c·exp(E) + r = exp(E)·(c + r·exp(−E))
                inverse, own = (
                    trees.applied("exp", times(MINUS, inside)),
                    trees.applied("exp", inside),
                )
                parts = summands(base, trees.is_constant)
                others.append(
                    trees.total(
                        ONE * c if p == own else times(ONE * c, p, inverse) for c, p in parts
                    )
                )
            else:
                others.append(trees.power(base, power))
        exponent = self._with_known_parts(trees.total(exponents))
        if len(self.blocks) > 1 or not self._known:
            return None
        used = range(_KNOWN, _KNOWN + len(self._known))

        def before(tree: Tree) -> Tree:
            return trees.substituted(tree, {k: Polynomial.variable(_BEFORE + k) for k in used})

        def change(leaf: Polynomial) -> Tree:
            own = (k for k in used if (k,) in leaf.numerators)
            return trees.total(
                Node("*", (ONE * leaf.coefficient((k,)), Polynomial.variable(_CHANGE + k)))
                for k in own
            )

        rest = times(*others, trees.applied("exp", difference(exponent, before, change)))
        whole, one = self.blocks[0].origins, self.blocks[0].origins[:1]
        made = (
            Block(exponent, whole),
            Block(trees.applied("exp", before(exponent)), one),
            Block(rest, whole),
        )
        first, second, third = (Tape([block], self.columns) for block in made)
        return first, second, third

    def _with_known_parts(self, tree: Tree) -> Tree:
        held = trees.variables(tree)
        if held and held <= self.columns.keys():
            tape = Tape([self.blocks[0]._replace(tree=tree)], self.columns)
            self._known[tree] = ranges_at(tape, {}, ())
            return Polynomial.variable(_KNOWN + list(self._known).index(tree))
        if isinstance(tree, Node):
            return trees.rebuilt(tree, [self._with_known_parts(part) for part in tree.parts])
        return trees.substituted(
            tree,
            {k: self._with_known_parts(Polynomial.variable(k)) for k in held & {*self.columns}},
        )

    def _relative(self, spans: dict[int, Interval], count: int) -> list[Cell]:
        assert self._rescaled is not None
        exponent, factor, rest = self._rescaled
        known = dict(enumerate(self._known.values(), _KNOWN))
        middles = {k: Interval(*[span.ball()[0]] * 2) for k, span in spans.items()} | known
        largest = np.nan_to_num(ranges_at(exponent, middles, (count,)).high, nan=-np.inf).argmax(
            axis=1
        )
        used = (self.columns[k].cells for tree in self._known for k in trees.variables(tree))
        is_same = np.all([cells == cells[largest, None] for cells in used], axis=0)
        for k, number in known.items():
            spans[k] = number
            spans[_BEFORE + k] = own = Interval(
                number.low[largest, None], number.high[largest, None]
            )
            change = number + -own
            spans[_CHANGE + k] = Interval(
                *(np.where(is_same, 0.0, end) for end in (change.low, change.high))
            )
        return self._interpolated(rest, spans, ranges_at(factor, spans, (count,)))

    def _interpolated(self, tape: Tape, spans: dict[int, Interval], factor: Interval) -> list[Cell]:
        count, size, at_nodes, steps = len(factor.low), len(self.axes), dict(spans), {}
        for j, k in enumerate(self.axes):
            middle, radius = spans[k].ball()
            steps[k] = np.eye(size)[j, :, None, None] * radius
            nodes = middle + radius * _NODES.reshape(-1, *[1] * (size + 1 - j))
            # The sum errs by half a last place, which is much where a peak lies in Unix time.
            sides = (np.nextafter(nodes + s * 4 * EPSILON * radius, s * np.inf) for s in (-1, 1))
            at_nodes[k] = Interval(*sides)
        span, first, last = majorants(tape, spans, steps)
        controls, errors = ranges_at(tape, at_nodes, (*[4] * size, count)).ball()
        errors = (
            (errors + 3**size * 4 * EPSILON * abs(controls))
            .reshape(-1, count, tape.count)
            .max(axis=0)
        )
        for j in range(size):
            controls = _TO_BERNSTEIN @ controls.reshape(4**j, 4, -1)
        remainders = (
            np.tensordot(_LEBESGUE ** np.arange(size), last, 1) / 8 + _LEBESGUE**size * errors
        )
        middle, radius = span.ball()
        flat = ~(remainders < radius / 2)  # There the plain interval is better.
        controls = (
            np.where(flat, middle, controls.reshape(-1, count, tape.count)).swapaxes(0, 1)
            * self.scales
        )
        remainders = np.where(flat, radius, remainders) * self.scales
        roughness = np.nan_to_num(
            norms(remainders) / norms(abs(controls).min(axis=1)), nan=np.inf, posinf=np.inf
        )
        moves = norms(np.nan_to_num(first * self.scales, nan=1e290, posinf=1e290)).T
        # Columns of any size become ones near 1, by a power of two that goes into the factor.
        sizes = abs(controls).max(axis=1) + remainders
        units = power_of_two(sizes.max(axis=1, keepdims=True, where=sizes < 1e290, initial=0.0))
        controls, remainders = (
            controls / units[..., None],
            remainders / units + 1e-200 * (sizes > 0),
        )
        ends = zip((factor.low * units)[:, 0].tolist(), (factor.high * units)[:, 0].tolist())
        return list(
            map(
                Cell,
                controls,
                remainders,
                abs(controls).max(axis=1) + remainders,
                ends,
                moves,
                roughness.tolist(),
            )
        )


def _only_exponent(tree: Tree) -> Tree | None:
    """E, if a multiple of exp(E) is the only summand that is not a number."""
    varying = [part for _, part in summands(tree, trees.is_constant) if not trees.is_constant(part)]
    is_exp = len(varying) == 1 and isinstance(call := varying[0], Node) and call.operation == "exp"
    return call.parts[0] if is_exp and isinstance(call, Node) else None


def ranges_at(tape: Tape, spans: dict[int, Interval], shape: tuple[int, ...]) -> Interval:
    """By the spans' own axes, and row."""
    low, high = np.empty((2, *shape, tape.count))
    inputs = {k: Enclosure(span, None) for k, span in spans.items()}
    for (span, _, _), rows in enclose(tape, inputs, shape, False).groups:
        low[..., rows], high[..., rows] = span.low, span.high
    return Interval(low, high)
