"""From a sample to the problem that is solved."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import as_rational
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.fitting.evaluation import linearized
from polylsq.fitting.formulas import conditions
from polylsq.fitting.gram import Column
from polylsq.fitting.layout import Layout, member, pieces
from polylsq.fitting.rows import Row
from polylsq.fitting.sample import Sample, name_for
from polylsq.modeling.constraints import FREE
from polylsq.modeling.layout import term_formula
from polylsq.modeling.objective import Residual
from polylsq.modeling.problem import Problem
from polylsq.modeling.tables import Tabulated
from polylsq.modeling.terms import Summand
from polylsq.modeling.variables import within_box
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula
from polylsq.typeset.styles import Style


def shell_of(sample: Sample, constraints: object, bounds: Any, box: object) -> Problem:
    """A problem that holds the unknowns, with their constraints and bounds."""
    members = {
        stem: [sp.Symbol(member(stem, label)) for label in labels]
        for stem, (_, labels) in sample.groups.items()
    }
    unknowns = [*sample.unknowns, *(symbol for own in members.values() for symbol in own)]
    if len(free := {name_of(unknown): unknown for unknown in unknowns}) < len(unknowns):
        raise ModelError("two labels of a column read the same as text; make them differ")
    bounds = {} if bounds is None else bounds
    if not isinstance(bounds, Mapping):
        if np.shape(bounds) != (2,):
            raise ModelError(
                'bounds must be a dict such as {"k": (0, 5)}, or one (low, high) for all'
            )
        bounds = dict.fromkeys(free, tuple(bounds))
    ends: dict[Any, Any] = dict.fromkeys(unknowns, FREE)
    for key, pair in sorted(bounds.items(), key=lambda item: name_for(item[0]) in free):
        stem = next(
            (s for s, c in sample.stems.items() if name_for(key) in (s, member(s, c))), None
        )
        if name_for(key) not in free and stem is None:
            raise ModelError(f"{shorten(key)} has bounds, but is not an unknown of the residual")
        ends |= dict.fromkeys([free[name_for(key)]] if stem is None else members[stem], pair)
    shell = Problem([Residual(0) ** 2], conditions(constraints, free), ends)
    if clash := [variable for variable in shell.variables if name_of(variable) in sample.columns]:
        raise ModelError(
            f"a constraint uses the column {clash[0]}; write constraints in the unknowns only"
        )
    return shell if box is None else shell._replace(intervals=within_box(shell.intervals, box))


@dataclass(frozen=True)
class Assembly:
    """A compiled row, and the rows of data that it is for."""

    sample: Sample
    shell: Problem
    layout: Layout
    row: Row
    """Its unknowns are the layout's, and then the true values of the measured columns."""

    @staticmethod
    def of(sample: Sample, shell: Problem) -> Assembly:
        layout = Layout(shell.variables, sample.groups)
        exact = {c: column for c, column in sample.table.items() if c not in sample.column_weights}
        row = Row.of(sample.formulas.objective, [*layout.unknowns, *sample.column_weights], exact)
        return Assembly(sample, shell, layout, row)

    @cached_property
    def columns(self) -> list[Array]:
        return self.row.columns_from(self.sample.table, self.sample.rows)

    @cached_property
    def true_values(self) -> list[sp.Symbol]:
        """An unknown for each row of each measured column."""
        return [
            sp.Symbol(f"true {name_of(c)}[{row}]")
            for c in self.sample.column_weights
            for row in self.sample.rows
        ]

    @cached_property
    def places(self) -> Array:
        places = self.layout.places(self.sample.labels, len(self.sample.rows))
        own = len(self.shell.variables) + np.arange(len(self.true_values)).reshape(-1, len(places))
        return np.hstack([places, own.T]) if len(own) else places

    @cached_property
    def constant(self) -> Polynomial:
        weights = self.sample.weights
        if not self.row.constant or weights is None:
            return self.row.constant * len(self.sample.rows)
        exact = Column.of(weights)
        return self.row.constant * Fraction(
            int(exact.integers(slice(None)).sum()), exact.denominator
        )

    @cached_property
    def problem(self) -> Problem:
        row, shell, weights, variables = (
            self.row,
            self.shell,
            self.sample.weights,
            self.shell.variables,
        )
        if self.true_values:
            return self._with_true_values()
        data = self.columns, weights, self.places
        repeats = list(row.repeats(*data, shell.intervals))
        if not row.is_polynomial:
            self._check_rows()
            rows = partial(row.written_out, *data, variables, self.sample.rows)
            return shell._replace(
                constant=self.constant, _table=Tabulated(repeats, rows) if repeats else None
            )
        summands, constant = [], self.constant
        for numbers, own in pieces(self.places):
            squares, rest = row.compressed(
                [c[own] for c in self.columns], None if weights is None else weights[own]
            )
            summands += [s.map(partial(Polynomial.renumbered, numbers=numbers)) for s in squares]
            constant = constant + rest
        first = zip(row.summands, next(row.members(*data, variables)))
        shown = [replace(s, vector=(s.residual.shown_as(source),)) for s, source in first]
        typed = partial(_as_one_sum, shown, self.constant)
        return shell._replace(
            summands=summands, constant=constant, _typed=typed, _table=Tabulated(repeats, None)
        )

    def _with_true_values(self) -> Problem:
        sample, shell = self.sample, self.shell
        variables = (*shell.variables, *self.true_values)
        summands = list(
            self.row.written_out(self.columns, sample.weights, self.places, variables, sample.rows)
        )
        cells = (
            pair
            for c, weights in sample.column_weights.items()
            for pair in zip(sample.table[c], weights)
        )
        for k, (cell, weight) in enumerate(cells, len(shell.variables)):
            error = Polynomial.variable(k) - (as_rational(cell) or 0)
            summands.append(Summand(as_rational(weight) or Fraction(), (error,), 2))
        intervals = [*shell.intervals, *[FREE] * len(self.true_values)]
        return shell._replace(
            variables=variables, summands=summands, constant=self.constant, intervals=intervals
        )

    def _check_rows(self) -> None:
        """Refuse a row that is undefined whatever the unknowns are. Writing it out shows that."""
        sample, anywhere = (
            self.sample,
            np.random.default_rng(0).uniform(0.5, 1, self.places.shape[1]),
        )
        values = linearized(
            self.row, np.tile(anywhere, (len(self.places), 1)), self.columns, False
        )[0]
        if len(some := np.flatnonzero(~np.isfinite(values).all(axis=1))[:20]):
            weights = None if sample.weights is None else sample.weights[some]
            data = [column[some] for column in self.columns], weights, self.places[some]
            list(self.row.written_out(*data, self.shell.variables, [sample.rows[k] for k in some]))


def _as_one_sum(first_row: Sequence[Summand], constant: Polynomial, style: Style) -> Formula:
    terms = (
        term_formula(style, [s], True) for s in first_row if s.residual.source.part != "imaginary"
    )
    rows = formulas.over(
        style.loops(first_row[0].residual.source.family.limits), formulas.total(terms)
    )
    return formulas.total([rows, *[style.function(constant)] * bool(constant)])
