"""A polynomial least squares problem, checked and compiled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.natural import NaturalFunction, tree_of
from polylsq.algebra.numbers import as_rational, to_float
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.algebra.sources import Source
from polylsq.algebra.symbolic import Reader, name_of, natural_order, to_expression
from polylsq.algebra.tracing import trace
from polylsq.algebra.trees import Tree
from polylsq.errors import ModelError, shorten
from polylsq.modeling.angles import angles_in, check_turns
from polylsq.modeling.constraints import FREE, Constraint, Interval, compile_constraints
from polylsq.modeling.layout import model_rows
from polylsq.modeling.objective import Objective, as_objective, sum_of_squares
from polylsq.modeling.terms import Summand, total_at
from polylsq.modeling.variables import (
    assumed_interval,
    check_variables,
    compile_bounds,
    point_values,
)
from polylsq.size_limits import enforce
from polylsq.typeset.display import Displayable
from polylsq.typeset.styles import Style


class Problem(Displayable):
    """Minimize Σ weight·residual^exponent + constant under constraints.

    `objective` is a sum of `Residual(f) ** even`, a SymPy sum of even powers, or a list or matrix
    of expressions whose squares are summed. `constraints` holds `g >= h`, `g <= h`,
    `sympy.Eq(g, h)` and `PSD(matrix)`. `bounds` maps a variable to (low, high), with None for an
    open side. `variables` fixes the variables' order, which is otherwise by name.
    """

    variables: tuple[sp.Expr, ...]
    summands: tuple[Summand, ...]
    constant: Polynomial
    conditions: tuple[Constraint, ...]
    intervals: tuple[Interval, ...]
    script: Any
    """The rule that a model file's `rewrite` line asks for, or None."""

    def __init__(
        self,
        objective: object,
        constraints: object = (),
        bounds: Mapping[sp.Expr, Any] | None = None,
        *,
        variables: Iterable[sp.Expr] | None = None,
    ) -> None:
        listed = list(variables if variables is not None else ())
        check_variables(listed)
        reader = Reader(listed)
        summands, constant = compile_objective(_gather(objective), reader)
        if not summands:
            raise ModelError(
                "the model is empty; write at least one term, as in Residual(x - 1) ** 2"
            )
        conditions = list(compile_constraints(() if constraints is None else constraints, reader))
        intervals, irrational = compile_bounds({} if bounds is None else bounds, reader)
        met = list(reader.numbers)
        if variables is not None and len(met) > len(listed):
            raise ModelError(f"{name_of(met[len(listed)])} is missing from variables=; add it")
        check_variables(met)
        ordered = sorted(met, key=natural_order) if variables is None else listed
        places = {variable: k for k, variable in enumerate(ordered)}
        numbers = [places[variable] for variable in met]

        def renumber(polynomial: Polynomial) -> Polynomial:
            return polynomial.renumbered(numbers)

        self._fill(
            ordered,
            [summand.map(renumber) for summand in summands],
            constant,
            [condition.map(renumber) for condition in conditions + irrational],
            [assumed_interval(v, intervals.get(reader.numbers[v], FREE)) for v in ordered],
        )
        check_turns(self.variables, self.summands, self.conditions)

    @staticmethod
    def _assemble(
        variables: Sequence[sp.Expr],
        summands: Sequence[Summand],
        constant: Polynomial = ZERO,
        conditions: Sequence[Constraint] = (),
        intervals: Sequence[Interval] | None = None,
        script: Any = None,
    ) -> Problem:
        """A problem from parts that are already compiled."""
        problem = Problem.__new__(Problem)
        intervals = [FREE] * len(variables) if intervals is None else intervals
        problem._fill(variables, summands, constant, conditions, intervals, script)
        return problem

    def _fill(
        self,
        variables: Sequence[sp.Expr],
        summands: Sequence[Summand],
        constant: Polynomial,
        conditions: Sequence[Constraint],
        intervals: Sequence[Interval],
        script: Any = None,
    ) -> None:
        vars(self).update(
            variables=tuple(variables),
            summands=tuple(summands),
            constant=constant,
            conditions=tuple(conditions),
            intervals=tuple(intervals),
            script=script,
        )

    def _replace(self, **changes: Any) -> Problem:
        names = ("variables", "summands", "constant", "conditions", "intervals", "script")
        return Problem._assemble(**{name: getattr(self, name) for name in names} | changes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Problem cannot be changed; make a new one")

    @cached_property
    def residuals(self) -> tuple[sp.Expr, ...]:
        """The residuals as SymPy expressions."""
        return tuple(to_expression(summand.residual, self.variables) for summand in self.summands)

    @property
    def weights(self) -> tuple[Fraction, ...]:
        return tuple(summand.weight for summand in self.summands)

    @property
    def exponents(self) -> tuple[int, ...]:
        """Each residual's exponent, as on the page: 2 for a square."""
        return tuple(summand.exponent for summand in self.summands)

    @property
    def bounds(self) -> dict[sp.Expr, Interval]:
        """(low, high) for each variable that has a bound."""
        return {v: ends for v, ends in zip(self.variables, self.intervals) if ends != FREE}

    @cached_property
    def _exact(self) -> bool:
        """Whether every coefficient is rational."""
        return all(function.exact for function in self._functions)

    @property
    def _functions(self) -> list[Polynomial]:
        entries = [entry for c in self.conditions for entry in c.matrix.polynomials]
        return [self.constant, *(summand.residual for summand in self.summands), *entries]

    @cached_property
    def _natural(self) -> bool:
        """Whether it holds a root, a quotient, an absolute value or an angle."""
        return any(isinstance(function, NaturalFunction) for function in self._functions)

    @cached_property
    def _has_poles(self) -> bool:
        natural = (f.tree for f in self._functions if isinstance(f, NaturalFunction))
        return any(node.exponent < 0 for tree in natural for node in trees.powers(tree))

    @cached_property
    def _provable(self) -> bool:
        """Whether it has no angle, and no constant but rationals and their roots."""
        if self._exact and not self._natural:
            return True
        written = [self._tree(function) for function in self._functions]
        exact = all(leaf.exact for tree in written for leaf in trees.leaves(tree))
        return exact and not angles_in(self._functions)

    @cached_property
    def _numbers(self) -> dict[sp.Expr, int]:
        return {variable: k for k, variable in enumerate(self.variables)}

    def _tree(self, function: Polynomial) -> Tree:
        """One of its functions in the form that was written, with algebraic numbers exact."""
        is_plain = function.exact and function.degree <= 1
        if isinstance(function, NaturalFunction) or is_plain or function.source is None:
            return tree_of(function)
        return trace(function.source.expression, self._numbers.__getitem__)

    def value(self, point: object) -> float:
        """The objective at a point, computed exactly and rounded once. Where it is undefined, that
        is a `ModelError`."""
        values = point_values(point, self.variables)
        return to_float(total_at(self.summands, values) + self.constant.coefficient())

    def _key(self) -> tuple[object, ...]:
        names = tuple(map(name_of, self.variables))
        return names, self.summands, self.constant, self.conditions, self.intervals

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = style(self.variables, full)
        return writer.table(
            model_rows(writer, self.summands, self.constant, self.conditions, self.intervals)
        )


def _gather(objective: object) -> Objective:
    if isinstance(objective, sp.MatrixExpr):
        objective = objective.as_explicit()
    if isinstance(objective, sp.MatrixBase):
        return sum_of_squares(objective.flat())
    if isinstance(objective, set | frozenset):
        return sum_of_squares(sorted(objective, key=str))
    if isinstance(objective, Iterable) and not isinstance(objective, str):
        return sum_of_squares(objective)
    return as_objective(objective)


def compile_objective(
    objective: Objective, reader: Reader, first: int = 1
) -> tuple[list[Summand], Polynomial]:
    """Check and convert each term, numbered from `first`; also return the sum of the constants."""
    summands: list[Summand] = []
    constants = []
    for power in objective.powers():
        if not power.exponent:
            constants.append(power.weight)
            continue
        try:
            weight, residual = as_rational(power.weight), power.residual
            if weight is None:  # An irrational weight moves into the residual.
                weight, residual = Fraction(1), sp.root(power.weight, power.exponent) * residual
            parts, exponent = reader.parts(Source(residual)), power.exponent
            if len(parts) == 2 and exponent > 2:
                parts, exponent = _modulus(parts, exponent, reader)
            for part in parts:
                enforce("degree", max(part.degree, 1) * exponent, "the term's degree")
        except ModelError as error:
            raise ModelError(f"term {len(summands) + first}, {power}: {error}") from None
        summands += [Summand(weight, (part,), exponent) for part in parts]
    total = sp.Add(*constants)
    try:
        return summands, reader(total)
    except ModelError as error:
        raise ModelError(f"the constant term {shorten(total)}: {error}") from None


def _modulus(
    parts: list[Polynomial], exponent: int, reader: Reader
) -> tuple[list[Polynomial], int]:
    """|a + ib|^(2p) is (a² + b²)^p, which is an even power of a polynomial if p is even."""
    real, imaginary = (part.source for part in parts)
    square, is_even = real.pattern**2 + imaginary.pattern**2, exponent % 4 == 0
    pattern, part = (square, "square") if is_even else (sp.sqrt(square), "modulus")
    return [reader(replace(real, pattern=pattern, part=part))], exponent // (1 + is_even)
