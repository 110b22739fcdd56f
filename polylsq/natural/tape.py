"""Many trees as one list of array operations.

Rows that differ only in their numbers, as those of a fit do, share their instructions. So do equal
parts of different rows. Arrays have a line for each point or box, and a column for each row.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.deadline import checkpoint
from polylsq.natural.intervals import Number

Shape = tuple[Any, ...]


class Instruction(NamedTuple):
    operation: str
    """A node's, or "x" for a variable, or "c" for a number."""
    parts: tuple[int, ...]
    """The places of its operands in the tape; for "x", the variable."""
    exponent: Fraction = Fraction(1)
    number: Number | None = None


class Tape:
    def __init__(self, rows: Sequence[Tree]) -> None:
        groups: dict[Shape, list[tuple[int, list[Fraction]]]] = {}
        for k, tree in enumerate(rows):
            checkpoint()
            numbers: list[Fraction] = []
            groups.setdefault(_shape(tree, numbers), []).append((k, numbers))
        self.count = len(rows)
        self.instructions: list[Instruction] = []
        self.outputs: list[tuple[int, Array | slice]] = []
        """Each group's last instruction, and its rows."""
        self._places: dict[object, int] = {}
        self.entries = 0
        """About how many numbers one point puts through it."""
        for shape, members in groups.items():
            places, before = [k for k, _ in members], len(self.instructions)
            last = self._emit(shape, list(zip(*(numbers for _, numbers in members))))
            is_run = places[-1] - places[0] == len(places) - 1
            self.outputs.append(
                (last, slice(places[0], places[-1] + 1) if is_run else np.array(places))
            )
            self.entries += len(places) * (len(self.instructions) - before + 1)

    @cached_property
    def spent(self) -> list[list[int]]:
        """For each instruction, the results that are not needed after it."""
        last = {
            k: place
            for place, step in enumerate(self.instructions)
            if step.operation != "x"
            for k in step.parts
        }
        spent: list[list[int]] = [[] for _ in self.instructions]
        for k in last.keys() - {place for place, _ in self.outputs}:
            spent[last[k]].append(k)
        return spent

    def _emit(self, shape: Shape, columns: Sequence[Sequence[Fraction]]) -> int:
        operation, parts, exponent = shape
        if operation == "c":
            return self._constant(columns[parts])
        if operation == "x":
            return self._place(Instruction("x", (parts,)))
        places = [self._emit(part, columns) for part in parts]
        if operation in "+*":
            places = [k for k in places if not self._is_neutral(k, operation)] or places[:1]
            if len(places) == 1:
                return places[0]
        return self._place(Instruction(operation, tuple(places), exponent))

    def _is_neutral(self, place: int, operation: str) -> bool:
        number = self.instructions[place].number
        return number is not None and (
            number.is_one if operation == "*" else not np.any(number.value)
        )

    def _constant(self, column: Sequence[Fraction]) -> int:
        ratios = [number.as_integer_ratio() for number in column]
        ratios = ratios[:1] if len(set(ratios)) == 1 else ratios
        floats = [p / q for p, q in ratios]
        exact = [value.as_integer_ratio() == ratio for value, ratio in zip(floats, ratios)]
        if any(p and abs(value) < 1e-300 for value, (p, _) in zip(floats, ratios)):
            raise OverflowError
        number = Number(*(np.array(v if len(v) > 1 else v[0]) for v in (floats, exact)))
        return self._place(Instruction("c", (), number=number), (*floats, *exact))

    def _place(self, instruction: Instruction, key: object = None) -> int:
        place = self._places.setdefault(key or instruction, len(self.instructions))
        if place == len(self.instructions):
            self.instructions.append(instruction)
        return place


def _shape(tree: Tree, numbers: list[Fraction]) -> Shape:
    """The tree without its numbers, which are appended to the list. Every sum and product gets
    one, so that a 0 or a 1 in the data does not make another shape."""

    def slot(value: Fraction) -> Shape:
        numbers.append(value)
        return "c", len(numbers) - 1, 1

    if isinstance(tree, Polynomial):
        terms = [
            ("*", (slot(tree.coefficient(m)), ("x", m[0], 1)), 1)
            for m in sorted(tree.numerators)
            if m
        ]
        return "+", (slot(tree.coefficient()), *terms), 1
    if tree.operation not in "+*":
        return tree.operation, (_shape(tree.parts[0], numbers),), tree.exponent
    varying = [part for part in tree.parts if not trees.is_constant(part)]
    fixed = tuple(part for part in tree.parts if trees.is_constant(part))
    value = trees.value(Node(tree.operation, fixed), ()) if fixed else int(tree.operation == "*")
    return tree.operation, (slot(Fraction(value)), *(_shape(p, numbers) for p in varying)), 1
