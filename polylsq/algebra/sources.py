"""What the user wrote for one function: an expression, or one member of an indexed family."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from polylsq.algebra.numbers import as_expression
from polylsq.errors import ModelError, shorten
from polylsq.size_limits import enforce


class Slot(sp.Dummy):  # type: ignore[misc]
    """Stands in a pattern for a variable that a rule made, which differs from member to member."""


def difference(written: sp.Basic) -> sp.Expr:
    """A comparison's greater side less the other, without SymPy rounding the floats in them."""
    if not written.is_Relational:
        return written
    left, right = written.args[:: -1 if isinstance(written, sp.Le) else 1]
    if right == 0:
        return left
    negated = -right if right.is_Atom else sp.Mul(-1, right, evaluate=False)
    return sp.Add(left, negated, evaluate=False)


@dataclass(frozen=True, eq=False)
class Family:
    """The terms or constraints that one `Sum` or `ForAll` stands for."""

    limits: tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...]
    """Each index with its first and last value, from the outermost loop inwards."""
    size: int


@dataclass(frozen=True)
class Table:
    """Numbers that are looked up by index."""

    name: str
    entries: Any = field(hash=False)

    def at(self, indices: Sequence[int]) -> Any:
        entry = self.entries
        try:
            if isinstance(entry, Mapping):
                return entry[indices[0] if len(indices) == 1 else tuple(indices)]
            for index in indices:
                entry = entry[index if index >= 0 else len(entry)]
        except (LookupError, TypeError):
            raise ModelError(
                f"{self.name} has no entry {list(indices)}; data are counted from 0"
            ) from None
        return entry


@dataclass(frozen=True, eq=False)
class Source:
    pattern: sp.Basic
    """An expression, or a comparison, which stands for the difference of its sides."""
    values: Mapping[sp.Expr, Any] = field(default_factory=dict)
    """What the pattern's indices, slots, parameters and tables are for this member."""
    family: Family | None = None
    typed: Any = None
    """How to print it, if that is not how its pattern prints."""
    whole: Source | None = None
    """The complex expression of which it is the `part`."""
    part: str = ""
    weight: sp.Expr | None = None
    """The pattern of its term's weight, if that is not just a number."""

    @cached_property
    def expression(self) -> sp.Expr:
        return difference(instantiate(self.pattern, self.values) if self.values else self.pattern)

    def rewritten(self, pattern: sp.Expr, values: Mapping[sp.Expr, Any] | None = None) -> Source:
        """The same member of the same family, in another pattern."""
        values = {**self.values, **values} if values else self.values
        return Source(pattern, values, self.family, weight=self.weight)

    def varies(self, node: sp.Expr) -> bool:
        """Whether a part of the pattern holds an unknown."""
        if (found := self.values.get(node)) is not None:
            return not found.is_number
        if is_variable(node):
            return node.is_Symbol or node.args[0] not in self.values
        return any(map(self.varies, node.args))


def is_variable(thing: object) -> bool:
    return isinstance(thing, sp.Symbol | sp.Indexed | MatrixElement)


def indices_of(variable: sp.Expr) -> tuple[sp.Expr, ...]:
    return () if variable.is_Symbol else tuple(variable.args[1:])


def instantiate(node: sp.Expr, values: Mapping[sp.Expr, Any]) -> sp.Expr:
    """The pattern with these values in it, and its inner sums written out."""
    if (found := values.get(node)) is not None:
        return found
    if not node.args:
        return node
    if isinstance(node, sp.Sum):
        return expand_sum(node, values)
    if is_variable(node):
        indices = [instantiate(index, values) for index in indices_of(node)]
        table = values.get(node.args[0])
        if table is not None and all(index.is_Integer for index in indices):
            return _number(table.at([int(index) for index in indices]), node)
        member = node.func(node.args[0], *indices)
        return values.get(member, member)
    return with_parts(node, [instantiate(part, values) for part in node.args])


def with_parts(node: sp.Basic, parts: Sequence[sp.Basic]) -> sp.Basic:
    """The same operation on other parts. A comparison is never decided."""
    if all(new is old for new, old in zip(parts, node.args)):
        return node
    return node.func(*parts, evaluate=False) if node.is_Relational else node.func(*parts)


def _number(entry: object, node: sp.Expr) -> sp.Expr:
    try:
        return as_expression(entry)
    except ModelError as error:
        raise ModelError(f"the data for {shorten(node)}: {error}") from None


def expand_sum(node: sp.Sum, values: Mapping[sp.Expr, Any] | None = None) -> sp.Expr:
    """Write out a `sympy.Sum` with integer ends."""
    values = values or {}
    index, *ends = node.limits[-1]
    first, last = (instantiate(end, values) for end in ends)
    if not (first.is_Integer and last.is_Integer):
        raise ModelError(f"{shorten(node)} has symbolic ends; write integer ends")
    enforce("terms", int(last - first), "the length of a sum")
    inner = sp.Sum(node.function, *node.limits[:-1]) if node.limits[:-1] else node.function
    members = ({**values, index: sp.Integer(k)} for k in range(first, last + 1))
    return sp.Add(*(instantiate(inner, member) for member in members))
