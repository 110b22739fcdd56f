"""Blocks of rows as one list of array operations.

Equal parts share their instructions, and parts without unknowns are worked out once. Arrays have a
line for each point or box, and a column for each row.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Tree
from polylsq.deadline import checkpoint
from polylsq.evaluation.blocks import Block, Columns
from polylsq.functions.function import Function
from polylsq.functions.intervals import Interval, Number


class Instruction(NamedTuple):
    operation: str
    """+, *, "call", "unknown" or "number"."""
    parts: tuple[int, ...] = ()
    """The places of its operands in the tape; for an unknown, its number."""
    function: Function | None = None
    number: Number | None = None


class Tape:
    def __init__(self, blocks: Sequence[Block], columns: Columns) -> None:
        self.instructions: list[Instruction] = []
        self.outputs: list[tuple[int, slice]] = []
        """Each block's last instruction, and its rows."""
        self.count = self.entries = 0
        """Its rows, and about how many numbers one point puts through it."""
        self._columns = columns
        self._places: dict[object, int] = {}
        for block in blocks:
            checkpoint()
            before = len(self.instructions)
            with np.errstate(all="ignore"):
                last = self._placed(self._emit(block.tree))
            self.outputs.append((last, slice(self.count, self.count + block.length)))
            self.count += block.length
            self.entries += block.length * (len(self.instructions) - before + 1)

    @cached_property
    def spent(self) -> list[list[int]]:
        """For each instruction, the results that are not needed after it."""
        steps = enumerate(self.instructions)
        last = {k: place for place, s in steps if s.operation != "unknown" for k in s.parts}
        spent: list[list[int]] = [[] for _ in self.instructions]
        for k in last.keys() - {place for place, _ in self.outputs}:
            spent[last[k]].append(k)
        return spent

    def seconds(self, boxes: int) -> float:
        """Predicted, for affine arithmetic over this many boxes."""
        return 5e-4 + 8e-5 * len(self.instructions) + boxes * (1e-5 + 1e-7 * self.entries)

    @property
    def batch(self) -> int:
        """Points or boxes at once: enough to hide Python, and few enough for the cache."""
        return max(1, 400_000 // max(self.entries, 1))

    def _emit(self, tree: Tree) -> int | Number:
        if isinstance(tree, Polynomial):
            terms = [
                self._joined("*", [_constant(value), *map(self._variable, monomial)])
                for monomial, value in tree.items()
            ]
            return self._joined("+", terms or [_constant(Fraction())])
        parts = [self._emit(part) for part in tree.parts]
        if (function := tree.function) is None:
            return self._joined(tree.operation, parts)
        if parts[1:] and isinstance(parts[0], Number) and np.all(parts[0].low > 0):
            smooth = function.smooth(trees, *tree.parts)
            if smooth is not None:
                return self._emit(smooth)
        if len(known := [part for part in parts if isinstance(part, Number)]) < len(parts):
            return self._placed(Instruction("call", tuple(map(self._placed, parts)), function))
        value = function.partial([part.value for part in known], ())
        return _settled(value, function.image(*known), known[0] if tree.operation == "^" else None)

    def _variable(self, number: int) -> int | Number:
        if number in self._columns:
            return self._columns[number].number
        return self._placed(Instruction("unknown", (number,)))

    def _joined(self, operation: str, parts: Sequence[int | Number]) -> int | Number:
        places = [part for part in parts if isinstance(part, int)]
        if known := [part for part in parts if isinstance(part, Number)]:
            number = reduce(_sum if operation == "+" else _product, known)
            is_neutral = number.is_one if operation == "*" else not np.any(number.largest)
            if not places:
                return number
            places = places if is_neutral else [self._placed(number), *places]
        return self._placed(Instruction(operation, tuple(places))) if places[1:] else places[0]

    def _placed(self, step: int | Number | Instruction) -> int:
        if isinstance(step, int):
            return step
        key: object = step
        if isinstance(step, Number):
            key = np.shape(step.value), *(np.asarray(a).tobytes() for a in (step.low, step.high))
            step = Instruction("number", number=step)
        place = self._places.setdefault(key, len(self.instructions))
        if place == len(self.instructions):
            self.instructions.append(step)
        return place


def _constant(number: Fraction) -> Number:
    if number and not float(number):
        raise OverflowError
    return Number.near(np.array(float(number)), float(number) == number)


def _sum(a: Number, b: Number) -> Number:
    return _settled(a.value + b.value, a + b)


def _product(a: Number, b: Number) -> Number:
    if a.is_one or b.is_one:
        return b if a.is_one else a
    return _settled(a.value * b.value, a * b, b)


def _settled(value: float, span: Interval, factor: Number | None = None) -> Number:
    """Where a factor is exactly 0, and so is the value, there is no rounding."""
    zero = False if factor is None else (factor.largest == 0) & (value == 0)
    return Number(value, np.where(zero, 0.0, span.low), np.where(zero, 0.0, span.high))
