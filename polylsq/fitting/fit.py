"""`fit`: the global least squares fit of a residual to a table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.deadline import now
from polylsq.errors import ModelError, shorten
from polylsq.fitting.derived import evaluated
from polylsq.fitting.evaluation import FittedCurve, check_rows, row_values
from polylsq.fitting.formulas import Law, conditions
from polylsq.fitting.gram import Column
from polylsq.fitting.rows import Row
from polylsq.fitting.sample import Sample, name_for, sample_of
from polylsq.fitting.statistics import caveats, spread_at
from polylsq.formats.tables import TableOptions
from polylsq.modeling.layout import term_formula
from polylsq.modeling.objective import Residual, sum_of_squares
from polylsq.modeling.problem import Problem
from polylsq.modeling.tables import Tabulated
from polylsq.modeling.terms import Summand
from polylsq.modeling.variables import within_box
from polylsq.results.fit import Fit
from polylsq.results.result import Result, coordinates
from polylsq.rewriting.lifting import is_liftable
from polylsq.search.rivals import rivals_of
from polylsq.search.solving import solve
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula
from polylsq.typeset.styles import Style

_SECONDS_FOR_RIVALS = 2.0


def fit(
    residual: object,
    data: object,
    *,
    weights: object = None,
    sigma: object = None,
    power: int = 2,
    constraints: object = (),
    bounds: Mapping[Any, Any] | None = None,
    box: object = None,
    unknowns: Iterable[Any] | None = None,
    names: Iterable[Any] | None = None,
    skip_missing: bool = False,
    comments: bool = True,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Fit:
    """Minimize Σ weight·residual^power over the rows of `data`, globally.

    `residual` is "y ~ model", "y = model", an expression or text in unknowns and column names, a
    list of them, or terms such as `Residual(f) ** 4`. `data` is a dict of arrays, a data frame, or
    the path of a CSV, TSV or xlsx file. Names that are not columns are the unknowns; listing
    `unknowns` makes any other an error.

    `weights`, or `sigma` for known standard deviations, is a column's name, an array or a number.
    `names` names the columns of a table without a header, `skip_missing` drops incomplete rows, and
    `comments=False` keeps lines that start with #. `constraints` and `bounds` are as in `Problem`,
    or in text and by name. Other keywords go to `solve`.
    """
    if isinstance(names, str):
        names = [name.strip() for name in names.split("," if "," in names else None)]
    labels = None if names is None else [name_for(name) for name in names]
    reading = TableOptions(encoding, decimal, sheet, labels, bool(skip_missing), bool(comments))
    sample = sample_of(residual, power, data, unknowns, weights, sigma, reading)
    shell = _shell(sample, constraints, bounds or {})
    row = Row.of(sample.formulas.objective, shell.variables, sample.table)
    if sigma is not None and any(summand.exponent != 2 for summand in row.summands):
        raise ModelError("sigma needs squared residuals; with a higher power, give weights")
    columns = row.columns_from(sample.table, sample.rows)
    problem = _problem(shell, row, columns, sample)
    if box is not None:
        problem = problem._replace(intervals=within_box(problem.intervals, box))
    curve, began = _curve(sample, row, reading), now()
    result = solve(problem, **options)
    found = {field.name: getattr(result, field.name) for field in fields(result)}
    notes = [*sample.notes, *_derived_note(row), *result.notes]
    if result.point is not None:
        found |= _statistics(problem, result, row, columns, sample, sigma is not None)
        limit = options.get("time_limit", 60.0)
        left = math.inf if limit is None else limit - (now() - began)
        notes += caveats(problem, result.x, found["covariance"])
        if not np.isinf(found["covariance"]).any() and result.stopped != "interrupted" and left > 0:
            notes += _rival_note(problem, result, options.get("tolerance", 1e-6), left)
    found["notes"] = tuple(notes)
    return Fit(
        **found,
        unknowns=problem.variables,
        columns=sample.columns,
        problem=problem,
        has_sigma=sigma is not None,
        curve=curve,
    )


def _shell(sample: Sample, constraints: object, bounds: Mapping[Any, Any]) -> Problem:
    """A problem that holds the unknowns, with their constraints and bounds."""
    free = {name_of(unknown): unknown for unknown in sample.unknowns}
    if stray := [key for key in bounds if name_for(key) not in free]:
        raise ModelError(f"{shorten(stray[0])} has bounds, but is not an unknown of the residual")
    ends = {free[name_for(key)]: pair for key, pair in bounds.items()}
    shell = Problem(
        [Residual(0) ** 2],
        conditions(constraints, free),
        dict.fromkeys(sample.unknowns, (None, None)) | ends,
    )
    if clash := [variable for variable in shell.variables if name_of(variable) in sample.columns]:
        raise ModelError(
            f"a constraint uses the column {clash[0]}; write constraints in the unknowns only"
        )
    return shell


def _total_weight(sample: Sample) -> Fraction:
    if sample.weights is None:
        return Fraction(len(sample.rows))
    exact = Column.of(sample.weights)
    return Fraction(int(exact.integers(slice(None)).sum()), exact.denominator)


def _problem(shell: Problem, row: Row, columns: list[Array], sample: Sample) -> Problem:
    constant = row.constant * _total_weight(sample) if row.constant else row.constant
    repeats = row.repeats(columns, sample.weights)
    if not row.is_polynomial and len(repeats[0].terms):
        check_rows(row, columns, sample.weights, sample.rows)
        rows = partial(row.written_out, columns, sample.weights, sample.rows)
        return shell._replace(constant=constant, _table=Tabulated(repeats, rows))
    if not row.is_polynomial:
        return shell._replace(constant=constant)
    summands, rest = row.compressed(columns, sample.weights)
    first = next(row.members(columns, sample.weights))
    shown = [
        replace(s, vector=(s.residual.shown_as(source),)) for s, source in zip(row.summands, first)
    ]
    return shell._replace(
        summands=summands,
        _table=Tabulated(repeats, None),
        constant=constant + rest,
        _typed=partial(_as_one_sum, shown, constant),
    )


def _as_one_sum(first_row: Sequence[Summand], constant: Polynomial, style: Style) -> Formula:
    terms = (
        term_formula(style, [s], True) for s in first_row if s.residual.source.part != "imaginary"
    )
    rows = formulas.over(
        style.loops(first_row[0].residual.source.family.limits), formulas.total(terms)
    )
    return formulas.total([rows, *[style.function(constant)] * bool(constant)])


def _curve(sample: Sample, row: Row, reading: TableOptions) -> FittedCurve | None:
    """The models of "y ~ model", or of "y = model" either way round."""
    laws = [_directed(law, sample) for law in sample.formulas.laws]
    if not laws or None in laws:
        return None
    sides = [law for law in laws if law is not None]
    sizes = [
        len(Row.of(sum_of_squares([law.right]), row.unknowns, sample.table).summands)
        for law in sides
    ]
    model = Row.of(sum_of_squares(law.right for law in sides), row.unknowns, sample.table)
    response = str(sides[0].left), evaluated(sides[0].left, sample.table, sample.rows)
    return FittedCurve(
        model, sizes, sample.table, response, reading._replace(names=None, skip_missing=False)
    )


def _directed(law: Law, sample: Sample) -> Law | None:
    for left, right in (law[:2], law[1::-1]):
        if (held := variables_in(left)) and all(variable in sample.table for variable in held):
            return Law(left, right, True)
    return None


def _statistics(
    problem: Problem,
    result: Result,
    row: Row,
    columns: Sequence[Array],
    sample: Sample,
    has_sigma: bool,
) -> dict[str, Any]:
    assert result.value is not None
    residuals, (covariance, directions) = (
        row_values(row, result.x, columns),
        spread_at(problem, result.x),
    )
    count = len(sample.rows) if sample.weights is None else int(np.count_nonzero(sample.weights))
    freedom = count * len(row.summands) - directions
    squares = (
        max(result.value - to_float(row.constant.coefficient() * _total_weight(sample)), 0.0)
        if row.constant
        else result.value
    )
    if any(summand.exponent != 2 for summand in row.summands) or not (has_sigma or freedom > 0):
        covariance = covariance + math.nan
    elif not has_sigma:
        covariance = np.where(
            np.isinf(covariance),
            covariance,
            np.nan_to_num(covariance, nan=math.nan, posinf=0) * squares / freedom,
        )
    return {
        "residuals": residuals[:, 0] if len(row.summands) == 1 else residuals,
        "standard_errors": dict(zip(problem.variables, np.sqrt(np.diag(covariance)).tolist())),
        "covariance": covariance,
        "degrees_of_freedom": max(freedom, 0),
    }


def _derived_note(row: Row) -> Iterator[str]:
    if row.derived:
        parts = ", ".join(shorten(part, 40) for part in row.derived)
        yield (
            f"Each row's {parts} was rounded to a double; the value and the bound refer to "
            "those numbers."
        )


def _rival_note(
    problem: Problem, result: Result, tolerance: float, seconds: float
) -> Iterator[str]:
    others = [list(point.values()) for point in result.minimizers[1:]]
    # A closed tree on a transcendental model has met its rivals already.
    is_searched = result.status == "optimal" and not is_liftable(problem)
    others = (
        others
        if is_searched
        else others
        or [
            x.tolist()
            for x in rivals_of(problem, result.x, tolerance, min(seconds, _SECONDS_FOR_RIVALS))
        ]
    )
    if others:
        count = (
            "Another parameter set fits"
            if len(others) == 1
            else f"{len(others)} other parameter sets fit"
        )
        yield (
            f"{count} equally well: {coordinates(dict(zip(problem.variables, others[0])))}. "
            "The data cannot tell them apart; bounds can choose one."
        )
