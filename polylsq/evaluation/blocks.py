"""Rows that differ only in their numbers, as one tree over columns of those numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import as_rational
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.deadline import checkpoint
from polylsq.functions.intervals import Number

LOG_OF_ZERO = -1e100
"""A cell that stands for −∞. Its exponential is 0 for any exponent that a fit can tell from 0, and
its square is finite."""

Shape = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Column:
    cells: Array
    """Fractions, integers, or doubles that mean the shortest decimal that prints them."""

    def exact(self, row: int) -> Fraction:
        cell = self.cells[row]
        return cell if isinstance(cell, Fraction) else as_rational(cell) or Fraction()

    @cached_property
    def number(self) -> Number:
        values = self.cells.astype(float)
        if self.cells.dtype == object:
            return Number.near(
                values, np.array([a == b for a, b in zip(self.cells, values.tolist())])
            )
        is_short = (values * 256 % 1 == 0) & (abs(values) < 1e7)
        return Number.near(values, is_short | ((values % 1 == 0) & (abs(values) < 2**53)))


Columns = Mapping[int, Column]
"""By the number of the variable that stands for each."""


class Block(NamedTuple):
    tree: Tree
    origins: Array
    """For each row, its number among the problem's terms or constraints."""

    @property
    def length(self) -> int:
        return len(self.origins)


def at_row(tree: Tree, columns: Columns, row: int) -> Tree:
    used = columns.keys() & trees.variables(tree)
    return trees.substituted(tree, {k: Polynomial.constant(columns[k].exact(row)) for k in used})


def tabulated(rows: Mapping[int, Tree], columns: dict[int, Column], size: int) -> Iterator[Block]:
    """The rows as blocks. New columns are added, and numbered after `size` unknowns."""
    groups: dict[Shape, dict[int, list[Fraction]]] = {}
    for origin, tree in rows.items():
        checkpoint()
        numbers: list[Fraction] = []
        groups.setdefault(_shape(tree, numbers), {})[origin] = numbers
    for shape, members in groups.items():
        slots: list[Tree] = []
        made: dict[tuple[Fraction, ...], Tree] = {}
        for cells in zip(*members.values()):
            if cells not in made and len(set(cells)) == 1:
                made[cells] = Polynomial.constant(cells[0])
            elif cells not in made:
                made[cells] = Polynomial.variable(place := size + len(columns))
                columns[place] = Column(np.array(cells, object))
            slots.append(made[cells])
        tree = _filled(shape, slots) if len(members) > 1 else rows[min(members)]
        yield Block(tree, np.array(list(members)))


def _shape(tree: Tree, numbers: list[Fraction]) -> Shape:
    """The tree without its numbers, which are appended to the list. Every sum and product gets
    one, so that a 0 or a 1 in the data does not make another shape."""

    def slot(value: Fraction) -> Shape:
        numbers.append(value)
        return "number", len(numbers) - 1, 1

    if isinstance(tree, Polynomial):
        used = sorted(filter(None, tree.numerators))
        terms = [("*", (slot(tree.coefficient(m)), ("unknown", m[0], 1)), 1) for m in used]
        return "+", (slot(tree.coefficient()), *terms), 1
    if tree.function is not None:
        return tree.operation, tuple(_shape(part, numbers) for part in tree.parts), tree.exponent
    varying = [part for part in tree.parts if not trees.is_constant(part)]
    fixed = tuple(part for part in tree.parts if trees.is_constant(part))
    value = trees.value(Node(tree.operation, fixed), ()) if fixed else int(tree.operation == "*")
    return tree.operation, (slot(Fraction(value)), *(_shape(p, numbers) for p in varying)), 1


def _filled(shape: Shape, slots: Sequence[Tree]) -> Tree:
    operation, parts, exponent = shape
    if operation in ("number", "unknown"):
        return slots[parts] if operation == "number" else Polynomial.variable(parts)
    return trees.rebuilt(Node(operation, (), exponent), [_filled(part, slots) for part in parts])
