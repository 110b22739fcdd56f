"""What the user wrote for one function: an expression, or one member of an indexed family."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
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


Limit = tuple[sp.Expr, sp.Expr, sp.Expr]
"""An index, and its first and last value."""


@dataclass(frozen=True, eq=False)
class Family:
    """The terms or constraints that one `Sum` or `ForAll` stands for."""

    limits: tuple[Limit, ...]
    """From the outermost loop inwards."""

    def members(self) -> Iterator[dict[sp.Expr, Any]]:
        return turns(self.limits, {})

    def place_of(self, source: Source) -> tuple[int, ...]:
        return tuple(int(source.values[index]) for index, _, _ in self.limits)


def turns(
    limits: Sequence[Limit], values: Mapping[sp.Expr, Any], repeats: int = 1
) -> Iterator[dict[sp.Expr, Any]]:
    """The values for each turn of some nested loops."""
    if not limits:
        yield dict(values)
        return
    index, *ends = limits[0]
    first, last = (instantiate(end, values) for end in ends)
    if not (first.is_Integer and last.is_Integer):
        raise ModelError(
            f"{index} runs from {shorten(first)} to {shorten(last)}; write integer ends"
        )
    repeats *= max(int(last - first) + 1, 1)
    enforce("terms", repeats, "the length of a sum")
    for k in range(first, last + 1):
        yield from turns(limits[1:], {**values, index: sp.Integer(k)}, repeats)


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers, or variables, that are looked up by index."""

    name: str
    entries: Any
    first: int = 0
    holds_variables: bool = False
    asked: set[tuple[int, ...]] | None = None
    """If it is to remember which entries were used."""

    def at(self, indices: Sequence[int]) -> Any:
        entry = self.entries
        if self.asked is not None:
            self.asked.add(tuple(indices))
        try:
            if isinstance(entry, Mapping):
                return entry[indices[0] if len(indices) == 1 else tuple(indices)]
            for index in indices:
                entry = entry[index - self.first if index >= self.first else len(entry)]
        except (LookupError, TypeError):
            raise ModelError(
                f"{self.name} has no entry {list(indices)}; it is counted from {self.first}"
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

    given: sp.Expr | None = None
    """The expression, where it was not made from the pattern."""
    is_expanded: bool = False
    """Whether users see the function expanded, and the pattern only in print."""

    @cached_property
    def expression(self) -> sp.Expr:
        if self.given is not None:
            return self.given
        return difference(instantiate(self.pattern, self.values) if self.values else self.pattern)

    def rewritten(self, pattern: sp.Expr, values: Mapping[sp.Expr, Any] | None = None) -> Source:
        """The same member of the same family, in another pattern."""
        values = {**self.values, **values} if values else self.values
        return Source(pattern, values, self.family, weight=self.weight)

    def varies(self, node: sp.Expr) -> bool:
        """Whether a part of the pattern holds an unknown."""
        if (found := self.values.get(node)) is not None:
            return not _as_sympy(found).is_number
        if is_variable(node) and not node.is_Symbol:
            table = self.values.get(node.args[0])
            return not is_lookup(node) if table is None else bool(table.holds_variables)
        if node.is_Symbol or isinstance(node, sp.Idx):
            return True
        return any(map(self.varies, node.args))


def is_variable(thing: object) -> bool:
    return isinstance(thing, sp.Symbol | sp.Indexed | MatrixElement)


def is_lookup(node: sp.Expr) -> bool:
    """Whether it is an entry of an explicit array or matrix, at an index that is not yet known."""
    return (
        is_variable(node)
        and not node.is_Symbol
        and isinstance(node.args[0], sp.NDimArray | sp.MatrixBase)
    )


def indices_of(variable: sp.Expr) -> tuple[sp.Expr, ...]:
    return () if variable.is_Symbol else tuple(variable.args[1:])


def instantiate(node: sp.Expr, values: Mapping[sp.Expr, Any]) -> sp.Expr:
    """The pattern with these values in it, and its inner sums written out."""
    if (found := values.get(node)) is not None:
        return _as_sympy(found)
    if not node.args:
        return node
    if isinstance(node, sp.Sum):
        return expand_sum(node, values)
    if is_variable(node):
        indices = [instantiate(index, values) for index in indices_of(node)]
        table = values.get(node.args[0])
        if table is not None and all(index.is_Integer for index in indices):
            return _number(table.at([int(index) for index in indices]), node)
        if is_lookup(node) and all(index.is_Integer for index in indices):
            if not all(0 <= k < size for k, size in zip(indices, node.args[0].shape)):
                raise ModelError(
                    f"the data have no entry {indices}; they are counted from 0, and their "
                    f"shape is {node.args[0].shape}"
                )
            return node.args[0][tuple(indices)]
        member = _entry(node.func, node.args[0], *indices)
        return values.get(member, member)
    return with_parts(node, [instantiate(part, values) for part in node.args])


@lru_cache(maxsize=1024)
def _entry(kind: Any, *parts: sp.Basic) -> sp.Expr:
    """Neighbouring members name the same variables, and SymPy is slow to make one."""
    return kind(*parts)


def _as_sympy(value: Any) -> sp.Expr:
    """Names and fractions are kept as they are until needed, since SymPy is slow to make its
    own."""
    if isinstance(value, Fraction):
        return sp.Rational(value.numerator, value.denominator)
    return sp.Symbol(value) if isinstance(value, str) else value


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
    if any(len(limit) != 3 for limit in node.limits):
        raise ModelError(f"{shorten(node)} has no ends; write (index, first, last)")
    index, *ends = node.limits[-1]
    first, last = (instantiate(end, values) for end in ends)
    if not (first.is_Integer and last.is_Integer):
        raise ModelError(f"{shorten(node)} has symbolic ends; write integer ends")
    enforce("terms", int(last - first), "the length of a sum")
    inner = sp.Sum(node.function, *node.limits[:-1]) if node.limits[:-1] else node.function
    members = ({**values, index: sp.Integer(k)} for k in range(first, last + 1))
    return sp.Add(*(instantiate(inner, member) for member in members))
