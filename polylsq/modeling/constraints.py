"""Constraints as users write them, and as the rest of polylsq holds them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy as sp

from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.natural import NaturalFunction
from polylsq.algebra.numbers import as_expression, entries_of
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import Family, Limit, Source, instantiate, turns
from polylsq.algebra.symbolic import Reader, to_expression
from polylsq.errors import ModelError, located, shorten
from polylsq.typeset.display import Displayable
from polylsq.typeset.styles import Style

Interval = tuple[Fraction | None, Fraction | None]
FREE: Interval = (None, None)


class PSD:
    """The constraint that a symmetric matrix of polynomials is positive semidefinite."""

    def __init__(self, matrix: object) -> None:
        matrix = matrix.as_explicit() if hasattr(matrix, "as_explicit") else matrix
        rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
        if not (
            isinstance(rows, list | tuple)
            and rows
            and all(isinstance(row, list | tuple) and len(row) == len(rows) for row in rows)
        ):
            raise ModelError(
                f"PSD({shorten(matrix)}) needs a square matrix; "
                "write PSD(sympy.Matrix([[a, b], [b, c]]))"
            )
        self.matrix = sp.ImmutableMatrix([[as_expression(entry) for entry in row] for row in rows])

    def __repr__(self) -> str:
        return f"PSD({self.matrix.tolist()})"


@dataclass(frozen=True, repr=False, eq=False)
class Quantified(Displayable):
    """What `ForAll` gives: some constraints, once for each turn of some loops."""

    constraints: tuple[object, ...]
    limits: tuple[Limit, ...]

    def _typeset(self, style: type[Style], full: bool) -> str:
        written = [c for c in self.constraints if isinstance(c, sp.Rel)]
        writer = style.for_expressions(written, full)
        shown = (
            writer.line(writer.formula(c)) if c in written else writer.signs["dots"]
            for c in self.constraints
        )
        return writer.signs["comma"].join(shown) + writer.for_all(writer.loops(self.limits))


class Kind(Enum):
    ZERO = "zero"
    NONNEGATIVE = "nonnegative"
    PSD = "psd"
    CONE = "cone"  # (t, w) in the second-order cone, held as its arrow matrix.


@dataclass(frozen=True, slots=True)
class Constraint:
    """A polynomial that is zero or nonnegative, or a matrix that is positive semidefinite.

    `origin` tells the maker of a certificate why the constraint holds.
    """

    kind: Kind
    matrix: PolynomialMatrix
    origin: object = field(default=None, compare=False)

    @staticmethod
    def zero(polynomial: Polynomial, origin: object = None) -> Constraint:
        return Constraint(Kind.ZERO, PolynomialMatrix.scalar(polynomial), origin)

    @staticmethod
    def nonnegative(polynomial: Polynomial, origin: object = None) -> Constraint:
        return Constraint(Kind.NONNEGATIVE, PolynomialMatrix.scalar(polynomial), origin)

    @property
    def polynomial(self) -> Polynomial:
        """The last diagonal entry: a scalar constraint's polynomial, or a cone's t."""
        return self.matrix.entries[-1][2]

    @property
    def limited(self) -> int | None:
        """The variable, if all that the constraint says is that it lies on one side of a number."""
        function = self.polynomial
        if self.kind is not Kind.NONNEGATIVE or isinstance(function, NaturalFunction):
            return None
        return min(function.variables) if function.degree == len(function.variables) == 1 else None

    @property
    def border(self) -> list[Polynomial]:
        """The w of an arrow matrix."""
        return [entry for row, column, entry in self.matrix.entries if row != column]

    def as_given(self, variables: Sequence[sp.Expr]) -> object:
        if self.kind is Kind.PSD:
            return PSD(
                [
                    [to_expression(p, variables, rounded=False) for p in row]
                    for row in self.matrix.rows
                ]
            )
        source = self.polynomial.source
        if source is not None and source.pattern.is_Relational and source.given is None:
            return instantiate(source.pattern, source.values)
        left = to_expression(self.polynomial, variables, rounded=False)
        return (sp.Eq if self.kind is Kind.ZERO else sp.Ge)(left, 0, evaluate=False)

    def map(self, change: Callable[[Polynomial], Polynomial]) -> Constraint:
        return Constraint(self.kind, self.matrix.map(change), self.origin)


def within_limits(
    intervals: Sequence[Interval], conditions: Iterable[Constraint]
) -> list[Interval]:
    """The bounds, narrowed by those of the constraints that limit one variable."""
    narrowed = list(intervals)
    for condition in conditions:
        if (k := condition.limited) is not None:
            slope, (low, high) = condition.polynomial.coefficient((k,)), narrowed[k]
            end = -condition.polynomial.coefficient() / slope
            if slope > 0:
                narrowed[k] = (end if low is None else max(low, end), high)
            else:
                narrowed[k] = (low, end if high is None else min(high, end))
    return narrowed


def compile_constraints(things: object, reader: Reader) -> Iterator[Constraint]:
    """Check and convert what the user gave as `constraints`."""
    listed = things if isinstance(things, Iterable) and not isinstance(things, str) else [things]
    for number, thing in enumerate(listed, start=1):
        try:
            yield from compile_constraint(thing, reader)
        except ModelError as error:
            raise ModelError(f"constraint {number} ({shorten(thing)}): {error}") from None


_ALONE = Source(sp.S.Zero)


def compile_constraint(
    thing: object, reader: Reader, member: Source = _ALONE
) -> Iterator[Constraint]:
    """Check and convert one of the user's constraints, as a member of the family of `member`."""
    if isinstance(thing, bool | np.bool_):
        raise ModelError(
            "Python's == compares expressions at once and leaves only True or False; "
            "write sympy.Eq(left, right) for an equality"
        )
    if isinstance(thing, PSD):
        yield _compile_matrix(thing.matrix, reader, member)
    elif isinstance(thing, Quantified):
        family = _family(member.family.limits if member.family else (), thing)
        for values in turns(thing.limits, member.values):
            for part in thing.constraints:
                yield from compile_constraint(part, reader, Source(sp.S.Zero, values, family))
    elif isinstance(thing, sp.And):
        for part in sorted(thing.args, key=sp.default_sort_key):
            yield from compile_constraint(part, reader, member)
    elif isinstance(thing, sp.Eq) and thing.lhs.is_Matrix:
        if not thing.rhs.is_Matrix or thing.lhs.shape != thing.rhs.shape:
            raise ModelError("its sides differ in shape; write two matrices of one shape")
        for left, right in zip(entries_of(thing.lhs) or (), entries_of(thing.rhs) or ()):
            yield from compile_constraint(sp.Eq(left, right, evaluate=False), reader, member)
    elif isinstance(thing, sp.Eq):
        yield from map(Constraint.zero, reader.parts(member.rewritten(thing)))
    elif isinstance(thing, sp.GreaterThan | sp.LessThan):
        yield Constraint.nonnegative(reader(member.rewritten(thing)))
    elif thing is sp.false:
        raise ModelError(
            "SymPy decided that it is false before polylsq saw it. The usual causes are Eq of a "
            "matrix and a number, as in Eq(p.T*p, 1), for which write Eq((p.T*p)[0, 0], 1); Eq of "
            "matrices of two shapes; and a symbol's assumptions, as in z <= 0 for a positive z"
        )
    elif isinstance(thing, sp.Rel):
        raise ModelError("a minimum needs a closed set; write >=, <= or sympy.Eq(left, right)")
    elif thing is not sp.true:
        raise ModelError("not a constraint; write g >= 0, g <= 0, sympy.Eq(g, 0) or PSD(matrix)")


@lru_cache(maxsize=16)
def _family(outer: tuple[Limit, ...], loop: Quantified) -> Family:
    """The same one in each turn of the outer loops."""
    return Family(outer + loop.limits)


def _compile_matrix(matrix: sp.MatrixBase, reader: Reader, member: Source) -> Constraint:
    entries = []
    for row in range(matrix.rows):
        for column in range(row, matrix.rows):
            with located(f"entry ({row + 1}, {column + 1})"):
                entry = reader(member.rewritten(matrix[row, column]))
                if entry != reader(member.rewritten(matrix[column, row])):
                    raise ModelError("it differs from its mirror image; write a symmetric matrix")
            if entry or row == column:
                entries.append((row, column, entry))
    kind = Kind.PSD if matrix.rows > 1 else Kind.NONNEGATIVE
    return Constraint(kind, PolynomialMatrix(matrix.rows, tuple(entries)))
