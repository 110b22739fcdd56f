"""The columns that a residual names, from CSV, TSV or xlsx as people save them.

The names being known makes the rest findable: the separator and the header row are those that
show most of them, above a row of numbers.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import IO, Any, NamedTuple

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError, located, shorten
from polylsq.files import PathLike, name_of_file, read_bytes, unpacked
from polylsq.formats.cells import (
    column_labels,
    column_numbers,
    decimal_mark,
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
from polylsq.formats.measurements import (
    measurements,
    refuse_summaries,
    summary_label,
    without_remark,
)
from polylsq.formats.workbooks import sheets_of

_HEADER_ROWS = 200
_MOST_HEADER_ROWS = 5_000
"""Where the header is sought first, and at all. Some instruments list hundreds of settings."""


class TableOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    names: Sequence[str] | None = None
    skip_missing: bool = False
    """Then a missing value is read as NaN."""
    comments: bool = True
    skip_rows: int = 0
    labels: Collection[str] = ()
    """The columns that hold text."""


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
    path: PathLike | IO[Any], names: Collection[str], sure: bool, options: TableOptions
) -> tuple[dict[str, Array], Reading]:
    """Those of the names that are columns of the file, with their numbers."""
    content = read_bytes(path, "data_bytes")
    if isinstance(path, io.TextIOBase):  # It has decoded itself.
        options = options._replace(encoding="utf-8")
    with located(name_of_file(path)), cells_of_any_length():
        found = _find_rows(unpacked(content, "data_bytes"), names, options)
        found = _aligned(found) if options.names is None else found
        places = match_columns(names, found.header, sure)
        if found.is_guessed and (
            doubtful := [n for n in names if n not in places and not n.isascii()]
        ):
            raise ModelError(
                f"it is not UTF-8, so the header may hold {doubtful[0]} in some code page; "
                "name the encoding, as in --encoding cp1251"
            )
        cells, numbers, summaries = _cells(found, places, options)
        refuse_summaries(summaries, numbers, None)
        texts = {
            name: column_labels(name, cells.pop(name), numbers, options.skip_missing)
            for name in options.labels
            if name in cells
        }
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
        refuse_summaries(summaries, numbers, list(columns.values()))
    return columns | texts, reading_of(found.header, places, numbers, found.notes)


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


def _aligned(found: _Found) -> _Found:
    """With a header that has a name over each cell, as far as the first rows show."""
    head = list(islice(found.rows, _HEADER_ROWS))
    header, found = list(found.header), found._replace(rows=chain(head, found.rows))
    rows = [row for _, row in head if has_number(row) and not isinstance(row, Commented)]
    names, widths = [cell for cell in header if label_of(cell)], {len(row) for row in rows}
    if found.delimiter is None or not rows or not names:
        return found
    last = max(k for k, cell in enumerate(header) if label_of(cell))
    if max(widths) <= last and len(names) <= last:
        if max(widths) != len(names):
            raise ModelError(
                f"the header has empty cells, and no row has a cell under {label_of(names[-1])}; "
                "line the names up with their columns, or give names= and skip_rows="
            )
        return found._replace(header=names)
    firsts = [str(row[0]) for row in rows]
    is_counted = found.delimiter in " \t" and firsts == [str(k + 1) for k in range(len(rows))]
    is_named = len({*firsts}) == len(rows) and (is_counted or not has_number(firsts))
    if widths == {len(header) + 1} and is_named and not any(is_blank(row[-1:]) for row in rows):
        found.notes.append("The first cell of each row was read as its name, as R writes them.")
        return found._replace(header=["", *header])
    return found


def _cells(
    found: _Found, places: dict[str, int], options: TableOptions
) -> tuple[dict[str, list[object]], list[int], dict[int, str]]:
    """The cells of the columns in use, their rows' numbers, and the labels of summaries."""
    delimiter, width = found.delimiter, len(found.header)
    while delimiter and width > 1 and is_blank(found.header[width - 1 : width]):
        width -= 1
    cells: dict[str, list[object]] = {name: [] for name in places}
    numbers: list[int] = []
    summaries, used = {}, [k for name, k in places.items() if name not in options.labels]
    rows = (
        (k, without_remark(row, width) if delimiter and options.comments else row)
        for k, row in found.rows
    )
    for number, row in measurements(rows, used, options.comments, found.notes):
        is_short = delimiter == " " and len(row) < width
        if is_short and options.skip_missing:
            row = ()
        elif is_short or (delimiter and len(row) > width and not is_blank(row[width:])):
            raise ModelError(
                f"row {number} has {len(row)} cells under a header of {width}; a value may be "
                f"missing, or hold an unquoted {delimiter!r}"
            )
        if label := summary_label(row):
            summaries[len(numbers)] = label
        numbers.append(number)
        for name, k in places.items():
            cells[name].append(row[k] if k < len(row) else None)
    return cells, numbers, summaries


def _find_rows(content: bytes, names: Collection[str], options: TableOptions) -> _Found:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("it is an old or encrypted Excel file; save it as xlsx or CSV")

    def judged(head: Sequence[Row]) -> tuple[Score, int]:
        return (
            best_header(head, names)
            if options.names is None
            else _first_numbers(head, len(options.names))
        )

    def searched(heads: Callable[[int], dict[str, Sequence[Row]]]) -> dict[str, tuple[Score, int]]:
        for depth in (_HEADER_ROWS, _MOST_HEADER_ROWS):
            found = {key: judged(head) for key, head in heads(depth).items()}
            if any(score[:2] >= (True, min(len(names), 2)) for score, _ in found.values()):
                break
        return found

    rows: Iterable[Row]
    skip = options.skip_rows
    delimiter, is_guessed, notes, hint = None, False, [], ""
    if content.startswith(b"PK\x03\x04"):
        sheets, hidden = sheets_of(content, options.sheet)
        found = searched(lambda depth: {k: page[skip : skip + depth] for k, page in sheets.items()})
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
        skip = min(skip, text.count("\n") + 1)
        text = "\n" * skip + "".join(text.split("\n", skip)[skip:])
        heads: dict[str, Sequence[Row]] = {}

        def split(depth: int) -> dict[str, Sequence[Row]]:
            for delimiter in DELIMITERS:
                heads[delimiter] = _head(text[skip:], delimiter, names, depth) or [()]
            return heads

        found = searched(split)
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
        rows, (score, place) = split_rows(text, delimiter, names), found[delimiter]
    numbered = islice(enumerate(rows, start=1), skip, None)
    above = [row for _, row in islice(numbered, place + 1 if score[1] else _HEADER_ROWS)]
    if not score[1]:
        raise ModelError(_no_header(above, names, options) + hint)
    header = above.pop() if options.names is None else options.names
    if not all(map(is_blank, above)):
        lines = "line above the table was"
        if skip + len(above) > 1:
            lines = f"{skip + len(above):,} lines above the table were"
        notes.append(f"The {lines} skipped.")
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
    advice = (
        ". If it has no header, name its columns in order with names= (--names). If the header is "
        f"below line {_MOST_HEADER_ROWS:,}, give skip_rows= (--skip-rows)"
    ) * (first is not None)
    return f"no header row has any of the names {shorten(', '.join(names))}; {seen}{advice}"


def _head(text: str, delimiter: str, names: Collection[str], depth: int) -> list[Row]:
    rows: list[Row] = []
    with suppress(ModelError):  # Under the right delimiter, the full reading reports it.
        plain = 0
        for row in split_rows(text[:1_000_000], delimiter, names):
            rows.append(row)
            plain += not isinstance(row, Commented)
            if plain == depth:
                break
    return rows
