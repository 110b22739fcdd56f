"""Matching a fit's names with a table's columns, and choosing its rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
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
from polylsq.fitting.layout import Groups, group_of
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
    labels: Mapping[str, Array]
    """The columns of labels."""
    stems: Mapping[str, str]
    """For A[run], the column of A."""
    column_weights: Mapping[sp.Expr, Array]
    """For each column that was measured too, 1/sigma²."""

    @property
    def groups(self) -> Groups:
        return {
            stem: (c, list(dict.fromkeys(self.labels[c].tolist())))
            for stem, c in self.stems.items()
        }

    def subset(self, chosen: Array) -> Sample:
        def taken(columns: Mapping[Any, Array]) -> dict[Any, Array]:
            return {key: column[chosen] for key, column in columns.items()}

        return self._replace(
            table=taken(self.table),
            rows=np.array(self.rows)[chosen].tolist(),
            weights=None if self.weights is None else self.weights[chosen],
            labels=taken(self.labels),
            column_weights=taken(self.column_weights),
        )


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
    column_sigma: Mapping[Any, object],
    options: TableOptions,
) -> Sample:
    if weights is not None and sigma is not None:
        raise ModelError("give weights or sigma, not both; sigma stands for the weights 1/sigma^2")
    role, given = ("weights", weights) if sigma is None else ("sigma", sigma)
    read = read_formulas(residual, power)
    listed = None if unknowns is None else [*map(name_for, unknowns)]
    constants = doubtful_constants(residual) if (symbols := _symbols(read(("pi", "π")))) else set()
    stems = _stems(symbols.values())
    options = options._replace(labels=[*dict.fromkeys([*options.labels, *stems.values()])])
    needed = [
        *(name_for(g) for g in (given, *column_sigma.values()) if isinstance(g, str | sp.Symbol)),
        *options.labels,
    ]
    plain = (name for name, v in symbols.items() if name not in (listed or ()) and not group_of(v))
    wanted = list(dict.fromkeys([*plain, *needed]))
    table, reading = load_columns(data, wanted, listed is not None, options)
    formulas = read([*table, *(listed or ())])
    symbols = {name: v for name, v in _symbols(formulas).items() if not group_of(v)}
    for name in wanted:
        if name not in table and name not in constants and (listed is not None or name in needed):
            raise ModelError(_no_column(name, reading))
    if both := [name for name in options.labels if name in symbols]:
        raise ModelError(f"{both[0]} holds labels, so it cannot be a number in the model too")
    free = [symbol for name, symbol in symbols.items() if name not in table]
    _check_unknowns(free, formulas, reading, listed is not None)
    notes = list(reading.notes)
    if "I" in map(name_of, free) and any(map(np.iscomplexobj, table.values())):
        notes.append("I was taken as an unknown; the imaginary unit is written 1j.")
    notes += [
        f"{name} is the column of that name, not the constant."
        for name in constants
        if name in table
    ]
    if not (free or stems) or len(free) == len(symbols):
        lacking = "column" if free or stems else "unknown"
        raise ModelError(
            f"the residual has no {lacking}; its names are {shorten(', '.join(symbols))}"
        )

    def column(role: str, given: Any) -> Array:
        is_name = isinstance(given, str | sp.Symbol)
        return (
            table[name_for(given)] if is_name else _column(role, given, data, reading.rows, options)
        )

    used = {symbol: table[name] for name, symbol in symbols.items() if name in table}
    if stray := [key for key in column_sigma if symbols.get(name_for(key)) not in used]:
        raise ModelError(
            f"column_sigma names {shorten(stray[0])}, which is not a column of the model"
        )
    sigmas = {symbols[name_for(key)]: column("sigma", value) for key, value in column_sigma.items()}
    labels = {name: table[name] for name in options.labels}
    sample = _complete(
        Sample(
            formulas,
            free,
            used,
            tuple(table),
            reading.rows,
            column(role, given),
            notes,
            labels,
            stems,
            sigmas,
        )
    )
    return sample._replace(
        weights=None if given is None else _as_weights(sample.weights, role, sample.rows),
        column_weights={
            c: _as_weights(s, "sigma", sample.rows) for c, s in sample.column_weights.items()
        },
    )


def _stems(variables: Iterable[sp.Expr]) -> dict[str, str]:
    stems: dict[str, str] = {}
    for stem, column in filter(None, map(group_of, variables)):
        if stems.setdefault(stem, column) != column:
            raise ModelError(
                f"{stem} is indexed by both {stems[stem]} and {column}; give each its own name"
            )
    return stems


def _complete(sample: Sample) -> Sample:
    """Without the rows in which a value is missing."""
    numbers = [*sample.table.values(), *sample.column_weights.values(), sample.weights]
    gaps = [np.isnan(column) for column in numbers if column is not None]
    gaps += [np.equal(labels, None) for labels in sample.labels.values()]  # type: ignore[call-overload]
    if not (missing := np.any(gaps, axis=0)).any():
        return sample
    if missing.all():
        raise ModelError("every row has a missing value")
    count, first = int(missing.sum()), sample.rows[int(missing.argmax())]
    sample.notes.append(
        f"{count:,} row{'s' * (count > 1)} with a missing value "
        f"{'were' if count > 1 else 'was'} skipped, from row {first}."
    )
    return sample.subset(~missing)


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


def _check_unknowns(
    free: list[sp.Expr], formulas: Formulas, reading: Reading, are_listed: bool
) -> None:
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
    for law in () if are_listed else formulas.laws:
        right = variables_in(law.right)
        if len(right) > 1 and all(v in free for v in right) and reading.unused:
            raise ModelError(
                f"none of {shorten(', '.join(map(name_of, right)))} is a column, while the columns "
                f"{shorten(', '.join(reading.unused))} are not used; check the spelling, or list "
                "the unknowns, with unknowns= (--unknowns)"
            )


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
