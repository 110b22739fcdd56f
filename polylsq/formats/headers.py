"""Which row of a table is its header, and which of its cells are the names that a fit uses."""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Collection, Iterable, Sequence

from polylsq.errors import ModelError
from polylsq.formats.cells import looks_numeric
from polylsq.formats.decoding import plain_lines

MOST_UNITS = 4
"""Rows of text between a header and its numbers."""

Row = Sequence[object]
Score = tuple[int, ...]
"""Whether numbers lie below, how many names it has, and then what breaks a tie."""


class Commented(list[object]):
    """The cells of a line that starts with # or %. It may be a comment, a header or a label."""


def label_of(cell: object) -> str:
    return plain_lines("" if cell is None else str(cell)).strip().lstrip("#\ufeff").strip()


def _loose(label: str) -> str:
    return re.sub(r"[\s_]+", "_", label.casefold())


def match_columns(names: Collection[str], header: Row, sure: bool) -> dict[str, int]:
    """Which of the names are columns, and where. Letter case and spaces may differ.

    Unless the caller is `sure` that all the names are columns, a lone letter in another case is
    refused when other names match exactly, since `a` may be an unknown beside a column `A`.
    """
    labels, found = [label_of(cell) for cell in header], {}
    for name in names:
        places = [k for k, label in enumerate(labels) if label == name] or [
            k
            for k, label in enumerate(labels)
            if _loose(label) == _loose(name) and label not in names
        ]
        if len(places) > 1:
            raise ModelError(
                f"columns {places[0] + 1} and {places[1] + 1} are both called {name}; rename one"
            )
        if places:
            found[name] = places[0]
    inexact = [name for name, k in found.items() if labels[k] != name]
    for name in inexact:
        shared = list(found.values()).count(found[name]) > 1
        if shared or (not sure and len(name) == 1 and len(inexact) < len(found)):
            raise ModelError(
                f"{name} may be an unknown or the column {labels[found[name]]}; spell it as the "
                "header does, or list the unknowns, with --unknowns"
            )
    return found


def is_blank(row: Row) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row)


def has_number(row: Row) -> bool:
    return any(map(looks_numeric, row))


def best_header(rows: Sequence[Row], names: Collection[str]) -> tuple[Score, int]:
    """How good the best header among the first rows is, and its place."""
    wanted = {_loose(name) for name in names}
    best: tuple[Score, int] = ((0, 0), 0)
    filled = [k for k, row in enumerate(rows) if not is_blank(row)]
    plain = [k for k in filled if not isinstance(rows[k], Commented)]
    for place, row in enumerate(rows):
        if not (columns := [k for k, cell in enumerate(row) if _loose(label_of(cell)) in wanted]):
            continue
        later = [rows[k] for k in filled[bisect(filled, place) :][:MOST_UNITS]]
        data = [rows[k] for k in plain[bisect(plain, place) :]] or later
        # Past some rows of units, which may have numbers in other columns, and past a row's name.
        near = data[: 1 + MOST_UNITS]
        below = next((r for r in near if has_number(r[columns[0] : columns[-1] + 2])), ())
        numeric = sum(
            k < len(below) and has_number(below[k : k + 1 + (len(below) > len(row))])
            for k in columns
        )
        exact = len({label_of(cell) for cell in row} & {*names})
        ties = len(row) == len(below), not isinstance(row, Commented), later[:1] == [below]
        if (
            score := (
                len(columns) <= 2 * numeric,
                len({_loose(label_of(row[k])) for k in columns}),
                exact,
                *ties,
            )
        ) > best[0]:
            best = score, place
    return best


def near_miss(name: str, labels: Iterable[str]) -> str | None:
    """A label that the name may be a misspelling of: one edit or swap away, and not in a digit."""
    for label in labels:
        a, b = _loose(name), _loose(label)
        if min(sum(map(str.isalpha, word)) for word in (a, b)) < 4:
            continue
        while a[:1] == b[:1] != "":
            a, b = a[1:], b[1:]
        while a[-1:] == b[-1:] != "":
            a, b = a[:-1], b[:-1]
        is_slip = max(len(a), len(b)) == 1 or (len(a) == 2 and a == b[::-1])
        if is_slip and not any(map(str.isdigit, a + b)):
            return label
    return None
