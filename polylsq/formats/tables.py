"""The columns that a residual names, from CSV, TSV or xlsx as people save them.

The names being known makes the rest findable: the separator and the header row are those that
show most of them, above a row of numbers.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError, located, shorten
from polylsq.files import PathLike, read_bytes
from polylsq.formats.cells import (
    Uncalculated,
    column_numbers,
    decimal_mark,
    looks_like_data,
    looks_numeric,
)
from polylsq.formats.decoding import decode
from polylsq.formats.delimited import DELIMITERS, cells_of_any_length, split_rows
from polylsq.formats.headers import (
    Commented,
    Row,
    Score,
    best_header,
    has_number,
    is_blank,
    label_of,
    match_columns,
)
from polylsq.formats.workbooks import sheets_of

_HEADER_ROWS = 200
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum(me)?|gesamt|average|mean):?\s*", re.IGNORECASE)


class TableOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    names: Sequence[str] | None = None
    skip_missing: bool = False
    """Then a missing value is read as NaN."""
    comments: bool = True


class Reading(NamedTuple):
    """What is known of a table beside its numbers."""

    rows: Sequence[int]
    """Each row's number in its source."""
    unused: Sequence[str]
    """The other columns' labels."""
    notes: Sequence[str] = ()
    """What was skipped or assumed."""


class _Found(NamedTuple):
    header: Row
    rows: Iterator[tuple[int, Row]]
    delimiter: str | None
    is_guessed: bool
    """Whether the encoding is."""
    notes: list[str]


def read_columns(
    path: PathLike, names: Collection[str], sure: bool, options: TableOptions
) -> tuple[dict[str, Array], Reading]:
    """Those of the names that are columns of the file, with their numbers."""
    content = read_bytes(path, "data_bytes")
    with located(str(path)), cells_of_any_length():
        found = _find_rows(content, names, options)
        places = match_columns(names, found.header, sure)
        if found.is_guessed and (
            doubtful := [n for n in names if n not in places and not n.isascii()]
        ):
            raise ModelError(
                f"it is not UTF-8, so the header may hold {doubtful[0]} in some code page; "
                "name the encoding, as in --encoding cp1251"
            )
        cells, numbers = _cells(found, places, options)
        mark = options.decimal or decimal_mark(cells, numbers, found.delimiter)
        if (
            mark == ","
            and not options.decimal
            and any("," in c for column in cells.values() for c in column if isinstance(c, str))
        ):
            found.notes.append("Commas in the numbers were read as decimal marks.")
        columns = {
            n: column_numbers(n, c, numbers, mark, options.skip_missing) for n, c in cells.items()
        }
    return columns, reading_of(found.header, places, numbers, found.notes)


def reading_of(
    header: Row, places: dict[str, int], rows: Sequence[int], notes: Sequence[str] = ()
) -> Reading:
    labels = [label_of(cell) for cell in header]
    taken = [
        f"The column {labels[k]} was taken for {name}."
        for name, k in places.items()
        if labels[k] != name
    ]
    unused = [label for k, label in enumerate(labels) if label and k not in places.values()]
    return Reading(rows, unused, [*notes, *taken])


def _cells(
    found: _Found, places: dict[str, int], options: TableOptions
) -> tuple[dict[str, list[object]], list[int]]:
    """The cells of the columns in use, and their rows' numbers."""
    delimiter, width = found.delimiter, len(found.header)
    while delimiter and width > 1 and is_blank(found.header[width - 1 : width]):
        width -= 1
    cells: dict[str, list[object]] = {name: [] for name in places}
    numbers: list[int] = []
    last: Row = ()
    for number, row in _measurements(found, places.values(), options.comments):
        is_short = delimiter == " " and len(row) < width
        if is_short and options.skip_missing:
            row = ()
        elif is_short or (delimiter and len(row) > width and not is_blank(row[width:])):
            raise ModelError(
                f"row {number} has {len(row)} cells under a header of {width}; a value may be "
                f"missing, or hold an unquoted {delimiter!r}"
            )
        numbers.append(number)
        last = row
        for name, k in places.items():
            cells[name].append(row[k] if k < len(row) else None)
    if total := next((c for c in last if isinstance(c, str) and _TOTAL.fullmatch(c)), None):
        raise ModelError(
            f"row {numbers[-1]} is labelled {total!r}, so it is no measurement; remove it"
        )
    return cells, numbers


def _measurements(
    found: _Found, used: Collection[int], comments: bool
) -> Iterator[tuple[int, Row]]:
    """The rows without blanks, units and comments. If every row starts with #, that is a label."""
    remarks: list[tuple[int, Row]] = []
    count, may_be_units = 0, True
    for number, row in found.rows:
        if found.delimiter is None:  # A formula in a column that is not used does not make a row.
            row = type(row)(
                None if isinstance(c, Uncalculated) and k not in used else c
                for k, c in enumerate(row)
            )  # type: ignore[call-arg]
        if is_blank(row):
            continue
        if comments and isinstance(row, Commented):
            remarks.append((number, row))
        elif may_be_units and not any(map(looks_like_data, row)):
            may_be_units = False
            found.notes.append(f"Row {number} has no number, and was skipped as a row of units.")
        else:
            count, may_be_units = count + 1, False
            yield number, row
    if not count:
        yield from remarks
    elif remarks:
        lines = (
            "1 line that starts with # was"
            if len(remarks) == 1
            else f"{len(remarks):,} lines that start with # were"
        )
        found.notes.append(
            f"{lines} skipped, from row {remarks[0][0]}; comments=False keeps such lines."
        )


def _find_rows(content: bytes, names: Collection[str], options: TableOptions) -> _Found:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("it is an old or encrypted Excel file; save it as xlsx or CSV")

    def judged(head: Sequence[Row]) -> tuple[Score, int]:
        return (
            best_header(head, names)
            if options.names is None
            else _first_numbers(head, len(options.names))
        )

    rows: Iterable[Row]
    delimiter, is_guessed, notes, hint = None, False, [], ""
    if content.startswith(b"PK\x03\x04"):
        sheets, hidden = sheets_of(content, options.sheet)
        found = {title: judged(page[:_HEADER_ROWS]) for title, page in sheets.items()}
        top = max((score[:2] for score, _ in found.values()), default=(0, 0))
        titles = [title for title, (score, _) in found.items() if score[:2] == top]
        if len(titles) != 1 and top[1]:
            raise ModelError(
                f"the sheets {', '.join(titles)} all have these columns; choose one with --sheet"
            )
        rows, (score, place) = (sheets[titles[0]], found[titles[0]]) if titles else ([], (top, 0))
        if options.sheet is None and titles and len(sheets) + len(hidden) > 1:
            hint = (
                f"; hidden sheets ({', '.join(hidden)}) are read only if sheet= names one"
                * bool(hidden)
            )
            notes.append(f"The sheet {titles[0]} was read{hint}.")
    else:
        text, is_guessed = decode(content, options.encoding)
        heads = {d: _head(text, d) or [[]] for d in DELIMITERS}
        found = {d: judged(head) for d, head in heads.items()}
        # A lone column reads best as tab-separated, since a comma in it is part of the number.
        delimiter = max(
            heads,
            key=lambda d: (
                found[d][0][:2],
                d != " ",
                len(heads[d][max(found[d][1], 0)]),
                d == "\t",
                d == ";",
            ),
        )
        rows, (score, place) = split_rows(text, delimiter), found[delimiter]
    numbered = enumerate(rows, start=1)
    above = [row for _, row in islice(numbered, place + 1 if score[1] else _HEADER_ROWS)]
    if not score[1]:
        raise ModelError(_no_header(above, names, options) + hint)
    header = above.pop() if options.names is None else options.names
    if skipped := sum(not is_blank(row) for row in above):
        notes.append(
            f"{skipped:,} line{'s' * (skipped > 1)} above the table "
            f"{'were' if skipped > 1 else 'was'} skipped."
        )
    return _Found(header, numbered, delimiter, is_guessed, notes)


def _first_numbers(rows: Sequence[Row], width: int) -> tuple[Score, int]:
    """For a table without a header: how well it has this many columns, and where one would be."""
    numeric = [k for k, row in enumerate(rows) if has_number(row)]
    data = [k for k in numeric if not isinstance(rows[k], Commented)] or numeric
    fitting = [k for k in data if len(rows[k]) >= width and is_blank(rows[k][width:])]
    if not fitting:
        return (0, 0), 0
    # A row of numbers that does not fit is not passed over in silence, as a title would be.
    first = next(k for k in data if k in fitting or all(looks_numeric(c) for c in rows[k] if c))
    return (True, sum(looks_numeric(cell) for k in fitting for cell in rows[k])), first - 1


def _no_header(rows: Sequence[Row], names: Collection[str], options: TableOptions) -> str:
    first = next((row for row in rows if not is_blank(row)), None)
    seen = (
        "it is empty"
        if first is None
        else f"its first row is {shorten(', '.join(map(label_of, first)))}"
    )
    if options.names is not None:
        return f"no row has numbers in the {len(options.names)} columns that names= lists; {seen}"
    advice = ". If it has no header, name its columns in order with names= (--names)" * (
        first is not None
    )
    return f"no header row has any of the names {shorten(', '.join(names))}; {seen}{advice}"


def _head(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(ModelError):  # Under the right delimiter, the full reading reports it.
        rows.extend(islice(split_rows(text[:1_000_000], delimiter), _HEADER_ROWS))
    return rows
