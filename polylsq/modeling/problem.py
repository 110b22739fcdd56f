"""A least squares problem, checked and compiled."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.natural import NaturalFunction, tree_of
from polylsq.algebra.numbers import (
    entries_of,
    rational_expression,
    to_float,
)
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.algebra.sources import Table
from polylsq.algebra.symbolic import Reader, name_of, natural_order, to_expression
from polylsq.algebra.tracing import trace
from polylsq.algebra.trees import Tree
from polylsq.errors import ModelError, shorten
from polylsq.functions.function import Function
from polylsq.modeling.angles import angles_among, uses
from polylsq.modeling.compiling import compile_objective
from polylsq.modeling.constraints import FREE, Constraint, Interval, compile_constraints
from polylsq.modeling.layout import given_rows, model_rows
from polylsq.modeling.objective import Objective, Power, Repeated, as_objective, sum_of_squares
from polylsq.modeling.parameters import ParameterReader, Parts, Template
from polylsq.modeling.tables import Repeat, Tabulated
from polylsq.modeling.terms import Summand, total_at
from polylsq.modeling.variables import (
    assumed_interval,
    check_variables,
    compile_bounds,
    flattened,
    point_values,
)
from polylsq.typeset.display import Displayable
from polylsq.typeset.formulas import Formula
from polylsq.typeset.styles import Style


class Problem(Displayable):
    """Minimize Σ weight·residual^exponent + constant under constraints.

    `objective` is a sum of `Residual(f) ** even`, a SymPy sum of even powers, or a list or matrix
    of expressions whose squares are summed. `constraints` holds `g >= h`, `g <= h`,
    `sympy.Eq(g, h)`, `PSD(matrix)` and `ForAll`. `bounds` maps a variable, or a matrix of them, to
    (low, high), with None for an open side. `variables` fixes the variables' order, which is
    otherwise by name. `parameters` lists the symbols that `subs` will give values.
    """

    variables: tuple[sp.Expr, ...]
    constant: Polynomial
    conditions: tuple[Constraint, ...]
    intervals: tuple[Interval, ...]
    script: Any
    """The rule that a model file's `rewrite` line asks for, or None."""
    _template: Template | None = None
    """While parameters have no values. They are numbered after the variables."""
    _typed: Callable[[Style], Formula] | None = None
    """The objective as it was written, where the terms do not show that."""
    _written: Objective | None = None
    _table: Tabulated | None = None
    """The rows of a fit."""

    def __init__(
        self,
        objective: object,
        constraints: object = (),
        bounds: Mapping[Any, Any] | None = None,
        *,
        variables: Iterable[Any] | None = None,
        parameters: Iterable[Any] = (),
    ) -> None:
        listed = flattened(() if variables is None else variables)
        check_variables(listed)
        declared, terms = flattened(parameters), _gather(objective)
        reader = ParameterReader(listed, declared) if declared else Reader(listed)
        summands, constant = compile_objective(terms, reader)
        if not summands:
            raise ModelError(
                "the model is empty; write at least one term, as in Residual(x - 1) ** 2"
            )
        conditions = list(compile_constraints(() if constraints is None else constraints, reader))
        intervals, irrational = compile_bounds({} if bounds is None else bounds, reader)
        met = list(reader.numbers)
        unknowns = [variable for variable in met if not reader.is_known(variable)]
        if variables is not None and unknowns != listed:
            stray = next(v for v in met if (v in unknowns) != (v in listed))
            raise ModelError(
                f"{name_of(stray)} is "
                + (
                    "both a variable and a parameter"
                    if stray in listed
                    else "missing from variables=; add it"
                )
            )
        check_variables(unknowns)
        ordered = sorted(unknowns, key=natural_order) if variables is None else listed
        known = [variable for variable in met if reader.is_known(variable)]
        places = {variable: k for k, variable in enumerate([*ordered, *known])}
        numbers = [places[variable] for variable in met]

        def renumber(polynomial: Polynomial) -> Polynomial:
            return polynomial.renumbered(numbers)

        self._fill(
            ordered,
            [summand.map(renumber) for summand in summands],
            renumber(constant),
            [condition.map(renumber) for condition in conditions + irrational],
            [assumed_interval(v, intervals.get(reader.numbers[v], FREE)) for v in ordered],
        )
        if isinstance(reader, ParameterReader):
            vars(self)["_template"] = reader.template(self._parts(), known, len(conditions))
        if any(isinstance(part, Repeated) and part.sympy_sum is not None for part in terms.parts()):
            vars(self)["_written"] = terms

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
        typed = changes.pop("_typed", None if changes.keys() & {*names[:3]} else self._typed)
        table = changes.pop("_table", None if changes.keys() & {*names[:2]} else self._table)
        changes |= {"summands": ()} if table and table.written_out else {}
        kept = {name: getattr(self, name) for name in names if name not in changes}
        problem = Problem._assemble(**kept, **changes)
        vars(problem).update(_typed=typed, _table=table)
        if table and table.written_out:
            del vars(problem)["summands"]
        return problem

    @cached_property
    def summands(self) -> tuple[Summand, ...]:
        assert self._table and self._table.written_out
        return tuple(self._table.written_out())

    @property
    def _repeats(self) -> Sequence[Repeat]:
        """The rows of a fit, if they stand in place of the terms."""
        return self._table.repeats if self._table and self._table.written_out else ()

    def _parts(self) -> Parts:
        return Parts(self.variables, self.summands, self.constant, self.conditions, self.intervals)

    @property
    def parameters(self) -> tuple[sp.Expr, ...]:
        """Those that have no values yet."""
        return self._template.open if self._template else ()

    def subs(self, values: object) -> Problem:
        """The problem with values for parameters: a dict by symbol or name, or all of them in
        order.

        An indexed base or a matrix takes an array. Nothing is compiled again.
        """
        if self._template is None:
            raise ModelError("this problem has no parameters; write Problem(…, parameters=[a, b])")
        template = self._template.given(values)
        problem = Problem._assemble(*(template.parts if template.open else template.filled()))
        vars(problem)["_template"] = template if template.open else None
        return problem

    def _require_values(self) -> None:
        if self.parameters:
            names = shorten(", ".join(map(name_of, self.parameters)))
            raise ModelError(f"the parameters {names} have no values; give them with .subs({{…}})")

    @cached_property
    def _symbols(self) -> tuple[sp.Expr, ...]:
        return self.variables + (self._template.known if self._template else ())

    @property
    def objective(self) -> Objective:
        """The terms and the constant, as `Problem` takes them."""
        powers = [
            Power(
                self._template.weight_of(k) if self._template else rational_expression(s.weight),
                to_expression(s.residual, self._symbols, rounded=False),
                s.exponent,
                s.residual.source,
            )
            for k, s in enumerate(self.summands)
        ]
        constant = to_expression(self.constant, self._symbols, rounded=False)
        return Objective((*powers, *[Power(constant, sp.S.One, 0)] * bool(self.constant)))

    @property
    def constraints(self) -> tuple[object, ...]:
        """Each as a SymPy comparison or a `PSD`. Bounds that are rational are in `bounds`."""
        return tuple(condition.as_given(self._symbols) for condition in self.conditions)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Problem cannot be changed; make a new one")

    @cached_property
    def residuals(self) -> tuple[sp.Expr, ...]:
        """The residuals as SymPy expressions."""
        return tuple(to_expression(summand.residual, self._symbols) for summand in self.summands)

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
        return [self.constant, *self._residuals, *entries]

    @cached_property
    def _residuals(self) -> list[Polynomial]:
        """One stands for all the rows of a fit."""
        repeated: list[Polynomial] = [NaturalFunction(repeat.tree) for repeat in self._repeats]
        return repeated or [summand.residual for summand in self.summands]

    @cached_property
    def _natural(self) -> bool:
        """Whether it is not polynomial."""
        return any(isinstance(function, NaturalFunction) for function in self._functions)

    @cached_property
    def _calls(self) -> set[Function]:
        natural = (f.tree for f in self._functions if isinstance(f, NaturalFunction))
        return {function for tree in natural for function, _ in trees.calls(tree)}

    @property
    def _has_poles(self) -> bool:
        return any(function.has_poles for function in self._calls)

    @cached_property
    def _angles(self) -> set[int]:
        """The unknowns in which it is periodic, their own bounds aside."""
        if not any(function.is_periodic for function in self._calls):
            return set()
        size = len(self.variables)
        entries = [p for c in self.conditions if c.limited is None for p in c.matrix.polynomials]
        plain = entries if self._repeats else [*self._residuals, *entries]
        found = [use for function in plain for use in uses(tree_of(function))]
        for tree, _, _, columns, *_ in self._repeats:
            whole = {k for k, column in enumerate(columns, size) if not (column % 1).any()}
            found += [use for use in uses(tree, whole) if use[0] < size]
        return angles_among(found)

    @cached_property
    def _table_names(self) -> list[str]:
        sources = {f.source.family: f.source for f in self._functions if f.source is not None}
        return [
            v.name
            for s in sources.values()
            if s.family
            for v in s.values.values()
            if isinstance(v, Table)
        ]

    @cached_property
    def _compiled(self) -> dict[object, Any]:
        """Forms that later layers have made of it, so that each is made once."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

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
        self._require_values()
        values = point_values(point, self.variables)
        for function in self._functions[1 + len(self._residuals) :] if self._natural else ():
            function(values)
        return to_float(total_at(self.summands, values) + self.constant.coefficient())

    def _key(self) -> tuple[object, ...]:
        names: tuple[object, ...] = tuple(map(name_of, self.variables))
        names += self._template.key if self._template else ()
        return names, self.summands, self.constant, self.conditions, self.intervals

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = style(self._symbols, full)
        rows = model_rows(writer, *self._parts()[1:], self._typed)
        return writer.table(
            rows + given_rows(writer, self._template.values if self._template else {})
        )


def _gather(objective: object) -> Objective:
    if (entries := entries_of(objective)) is not None:
        return sum_of_squares(entries)
    if isinstance(objective, set | frozenset):
        return sum_of_squares(sorted(objective, key=str))
    if isinstance(objective, Iterable) and not isinstance(objective, str):
        return sum_of_squares(objective)
    return as_objective(objective)
