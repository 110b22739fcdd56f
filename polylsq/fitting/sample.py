"""Matching a fit's names with a table's columns, and choosing its rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.sources import instantiate
from polylsq.algebra.symbolic import name_of, natural_order
from polylsq.errors import ModelError, shorten
from polylsq.fitting.data import aligned, as_column, load_columns
from polylsq.fitting.formulas import Formulas, doubtful_constants, read_formulas
from polylsq.formats.headers import near_miss
from polylsq.formats.tables import Reading, TableOptions
from polylsq.modeling.variables import check_variables

_WITH_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|/.*)$")


class Sample(NamedTuple):
    formulas: Formulas
    unknowns: list[sp.Expr]
    table: Mapping[sp.Expr, Array]
    """The columns that the formulas use."""
    columns: tuple[str, ...]
    """Their names, and that of the weights."""
    rows: Sequence[int]
    weights: Array | None
    notes: list[str]


def name_for(thing: object) -> str:
    return thing if isinstance(thing, str) else name_of(thing)


def _symbols(formulas: Formulas) -> dict[str, sp.Expr]:
    written = (instantiate(power.source.expression, {}) for power in formulas.objective.powers())
    found = sorted({v for residual in written for v in variables_in(residual)}, key=natural_order)
    check_variables(found)
    return {name_of(variable): variable for variable in found}


def sample_of(
    residual: object,
    power: int,
    data: object,
    unknowns: Iterable[Any] | None,
    weights: object,
    sigma: object,
    options: TableOptions,
) -> Sample:
    if weights is not None and sigma is not None:
        raise ModelError("give weights or sigma, not both; sigma stands for the weights 1/sigma^2")
    role, given = ("weights", weights) if sigma is None else ("sigma", sigma)
    weighing = name_for(given) if isinstance(given, str | sp.Symbol) else None
    residual = list(residual) if isinstance(residual, Iterator) else residual
    read, listed = (
        read_formulas(residual, power),
        None if unknowns is None else [*map(name_for, unknowns)],
    )
    constants = doubtful_constants(residual) if (symbols := _symbols(read(("pi", "π")))) else set()
    wanted = [name for name in symbols if name not in (listed or ())]
    wanted += [weighing] if weighing is not None and weighing not in wanted else []
    table, reading = load_columns(data, wanted, listed is not None, options)
    formulas = read([*table, *(listed or ())])
    symbols = _symbols(formulas)
    for name in wanted:
        if name not in table and name not in constants and (listed is not None or name == weighing):
            raise ModelError(_no_column(name, reading))
    free = [symbol for name, symbol in symbols.items() if name not in table]
    notes = [*reading.notes, *_checked_unknowns(free, formulas, reading, listed is not None)]
    notes += [
        f"{name} is the column of that name, not the constant."
        for name in constants
        if name in table
    ]
    if not free or len(free) == len(symbols):
        lacking = "column" if free else "unknown"
        raise ModelError(
            f"the residual has no {lacking}; its names are {shorten(', '.join(symbols))}"
        )
    factors = table[weighing] if weighing else _column(role, given, data, reading.rows, options)
    used = {symbol: table[name] for name, symbol in symbols.items() if name in table}
    rows = reading.rows
    gaps = [
        np.isnan(column) for column in (*used.values(), *([] if factors is None else [factors]))
    ]
    if (missing := np.any(gaps, axis=0)).any():
        if missing.all():
            raise ModelError("every row has a missing value")
        count, first = int(missing.sum()), rows[int(missing.argmax())]
        notes.append(
            f"{count:,} row{'s' * (count > 1)} with a missing value "
            f"{'were' if count > 1 else 'was'} skipped, from row {first}."
        )
        used = {symbol: column[~missing] for symbol, column in used.items()}
        rows, factors = (
            np.array(rows)[~missing].tolist(),
            None if factors is None else factors[~missing],
        )
    factors = None if factors is None else _as_weights(factors, role, rows)
    return Sample(formulas, free, used, tuple(table), rows, factors, notes)


def _meant(name: str, reading: Reading) -> str | None:
    """An unused column that is the name with a slip, or with a unit after it."""
    for label in reading.unused:
        stem = _WITH_UNIT.sub("", label)
        if stem != label and (
            stem == name or (len(name) > 1 and stem.casefold() == name.casefold())
        ):
            return f'"{label}", in quotes'
    return near_miss(name, reading.unused)


def _no_column(name: str, reading: Reading) -> str:
    close = _meant(name, reading)
    return f"there is no column {shorten(name)}; " + (
        f"did you mean {close}?" if close else "check its spelling"
    )


def _checked_unknowns(
    free: list[sp.Expr], formulas: Formulas, reading: Reading, are_listed: bool
) -> list[str]:
    """Refuse a name that was meant to be a column."""
    for law in formulas.laws:
        for variable in variables_in(law.left):
            if variable in free and (
                law.is_directed
                or (
                    law.left == variable
                    and not are_listed
                    and any(v in free for v in variables_in(law.right))
                )
            ):
                raise ModelError(_no_column(name_of(variable), reading))
    for name in () if are_listed else map(name_of, free):
        if close := _meant(name, reading):
            raise ModelError(
                f"{name} is not a column; did you mean {close}? If it is an unknown, list "
                "the unknowns, with unknowns= (--unknowns)"
            )
    return [
        "I was taken as an unknown; the imaginary unit is written 1j."
        for v in free
        if name_of(v) == "I"
    ]


def _column(
    role: str, given: Any, data: object, rows: Sequence[int], options: TableOptions
) -> Array | None:
    if given is None:
        return None
    values = [given] * len(rows) if np.ndim(given) == 0 else aligned(role, given, data)
    factors = as_column(role, values, options)
    if len(factors) != len(rows):
        raise ModelError(
            f"there are {len(factors):,} "
            f"{'weights' if role == 'weights' else 'values of sigma'} for {len(rows):,} rows"
        )
    return factors


def _as_weights(factors: Array, role: str, rows: Sequence[int]) -> Array:
    if np.iscomplexobj(factors):
        raise ModelError(f"{role} must be real")
    if role == "sigma":
        for k in np.flatnonzero(~((factors > 1e-150) & (factors < 1e150)))[:1]:
            raise ModelError(
                f"row {rows[k]}: sigma is {factors[k]}; write a standard deviation that is positive"
            )
        return (1 / factors) ** 2
    for k in np.flatnonzero(factors < 0)[:1]:
        raise ModelError(
            f"row {rows[k]}: the weight {factors[k]} is negative; write one that is "
            "positive or zero"
        )
    return factors
