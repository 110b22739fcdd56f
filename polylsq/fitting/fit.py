"""`fit`: the global least squares fit of a residual to a table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.fitting.data import as_column, load_columns
from polylsq.fitting.formulas import conditions, row_objective
from polylsq.fitting.gram import Column, compressed_rows
from polylsq.fitting.statistics import row_residuals, standard_errors
from polylsq.formats.tables import TableOptions
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.modeling.variables import within_box
from polylsq.results.result import Fit
from polylsq.search.solving import solve


def fit(
    residual: object,
    data: object,
    *,
    weights: object = None,
    power: int = 2,
    constraints: object = (),
    bounds: Mapping[Any, Any] | None = None,
    box: object = None,
    unknowns: Iterable[Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Fit:
    """Minimize Σ weight·residual^power over the rows of `data`, globally.

    `residual` is an expression or text in unknowns and column names, a list of them, or terms such
    as `Residual(f) ** 4`. `data` is a dict of arrays, a DataFrame, or the path of a CSV, TSV or
    xlsx file. Names that are not columns are the unknowns; listing `unknowns` makes a misspelt
    column an error. `weights` is a column's name or an array. `constraints` and `bounds` are as in
    `Problem`, or in text and by name. Other keywords go to `solve`.
    """
    row = Problem(row_objective(residual, power))
    symbols = {name_of(variable): variable for variable in row.variables}
    listed = None if unknowns is None else [_name(unknown) for unknown in unknowns]
    weighing = _name(weights) if isinstance(weights, str | sp.Symbol) else None
    names = [name for name in symbols if name not in (listed or ())]
    names += [weighing] if weighing is not None and weighing not in names else []
    table, rows = load_columns(
        data, names, listed is not None, TableOptions(encoding, decimal, sheet)
    )
    for name in names:
        if name not in table and (listed is not None or name == weighing):
            raise ModelError(f"there is no column {shorten(name)}; check its spelling")
    used = [name for name in symbols if name in table]
    free = [symbol for name, symbol in symbols.items() if name not in table]
    if not free or not used:
        lacking = "unknown" if used else "column"
        raise ModelError(
            f"the residual has no {lacking}; its names are {shorten(', '.join(symbols))}"
        )
    shell = _shell(free, conditions(constraints, symbols), bounds or {}, symbols, used)
    order = {
        variable: k for k, variable in enumerate([*shell.variables, *(symbols[n] for n in used)])
    }
    numbers = [order[variable] for variable in row.variables]
    summands = [summand.map(lambda p: p.renumbered(numbers)) for summand in row.summands]
    columns = [table[name] for name in used]
    factors = _row_weights(table[weighing] if weighing else weights, rows)
    problem = _compressed(shell, summands, row.constant * len(rows), columns, factors)
    if box is not None:
        problem = problem._replace(intervals=within_box(problem.intervals, box))
    result = solve(problem, **options)
    residuals = errors = None
    if result.point is not None and result.value is not None:
        point = list(result.point.values())
        residuals = row_residuals([summand.residual for summand in summands], point, columns)
        spread = np.full(len(point), math.nan)
        if all(summand.exponent == 2 for summand in summands):
            count = len(rows) if factors is None else int(np.count_nonzero(factors))
            squares = max(result.value - float(row.constant.coefficient()) * len(rows), 0.0)
            spread = standard_errors(problem, point, squares, count * len(summands))
        errors = dict(zip(problem.variables, spread.tolist()))
    return Fit(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        unknowns=problem.variables,
        columns=tuple(table),
        residuals=residuals,
        standard_errors=errors,
        problem=problem,
    )


def _name(thing: object) -> str:
    return thing if isinstance(thing, str) else name_of(thing)


def _shell(
    free: list[sp.Expr],
    constraints: list[object],
    bounds: Mapping[Any, Any],
    symbols: Mapping[str, sp.Expr],
    columns: list[str],
) -> Problem:
    """A problem that holds the unknowns, with their constraints and bounds."""
    if stray := [key for key in bounds if symbols.get(_name(key)) not in free]:
        raise ModelError(f"{shorten(stray[0])} has bounds, but is not an unknown of the residual")
    shell = Problem(free, constraints, {symbols[_name(key)]: ends for key, ends in bounds.items()})
    if clash := [variable for variable in shell.variables if name_of(variable) in columns]:
        raise ModelError(
            f"a constraint uses the column {clash[0]}; write constraints in the unknowns only"
        )
    return shell


def _row_weights(weights: object, rows: Sequence[int]) -> Array | None:
    if weights is None:
        return None
    factors = as_column("weights", [weights] * len(rows) if np.ndim(weights) == 0 else weights)  # type: ignore[arg-type]
    if len(factors) != len(rows):
        raise ModelError(f"there are {len(factors):,} weights for {len(rows):,} rows")
    for k in np.flatnonzero(factors < 0)[:1]:
        raise ModelError(
            f"row {rows[k]}: the weight {factors[k]} is negative; "
            "write one that is positive or zero"
        )
    return factors


def _compressed(
    shell: Problem,
    summands: list[Summand],
    constant: Polynomial,
    columns: list[Array],
    weights: Array | None,
) -> Problem:
    """The same objective as all the rows together, in a number of terms that does not grow with
    them."""
    exact, squares = [Column.of(column) for column in columns], []
    factors = None if weights is None else Column.of(weights)
    for summand in summands:
        root = summand.residual ** (summand.exponent // 2)
        for weight, row in compressed_rows(root, len(shell.variables), exact, factors):
            if row.degree:
                entry = Polynomial(row.numerators, row.denominator, root.exact)
                squares.append(Summand(weight * summand.weight, (entry,), 2))
            else:
                constant = constant + Polynomial.of({(): weight * summand.weight}, root.exact)
    return shell._replace(summands=squares or [Summand(Fraction(1), (ZERO,), 2)], constant=constant)
