"""The columns that a residual names, from CSV, TSV or xlsx as people save them.

The names being known makes the rest findable: the separator and the header row are those that
show most of them, above a row of numbers.
"""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError, located, shorten
from polylsq.extras import require
from polylsq.files import PathLike, read_bytes
from polylsq.formats.cells import column_numbers, decimal_mark, looks_numeric
from polylsq.formats.decoding import decode, plain_lines
from polylsq.size_limits import enforce

Row = Sequence[object]
_HEADER_ROWS = 100
_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum(me)?|gesamt|average|mean):?\s*", re.IGNORECASE)
_DELIMITERS = (",", ";", "\t", "|", " ")


class TableOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def _label(cell: object) -> str:
    return plain_lines("" if cell is None else str(cell)).strip().lstrip("#\ufeff").strip()


def _loose(label: str) -> str:
    return re.sub(r"[\s_]+", "_", label.casefold())


def match_columns(names: Collection[str], header: Row, sure: bool) -> dict[str, int]:
    """Which of the names are columns, and where. Letter case and spaces may differ.

    Unless the caller is `sure` that all the names are columns, a lone letter in another case is
    refused when other names match exactly, since `a` may be an unknown beside a column `A`.
    """
    labels, found = [_label(cell) for cell in header], {}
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


def _is_blank(row: Row) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row)


def _header_score(rows: list[Row], names: Collection[str]) -> tuple[tuple[bool, int], int]:
    """How good the best header among the first rows is, and its place."""
    wanted, best = {_loose(name) for name in names}, ((False, 0), 0)
    for place, row in enumerate(rows):
        columns = [k for k, cell in enumerate(row) if _loose(_label(cell)) in wanted]
        below = next((other for other in rows[place + 1 :] if not _is_blank(other)), ())
        numeric = sum(k < len(below) and looks_numeric(below[k]) for k in columns)
        best = max(
            best, ((0 < len(columns) <= 2 * numeric, len(columns)), place), key=lambda b: b[0]
        )
    return best


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterable[str] = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (re.sub(r"^[#\s]+|\s+$", "", line).replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(
                "\n" in cell and cell.count(delimiter) >= len(row) - 1 > 0
                for cell in row
                if len(cell) > 2 * len(row)
            ):
                raise csv.Error("a quoted cell holds what looks like whole rows; close its quote")
            yield row
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num}: {error}") from None


def _sheets(content: bytes, sheet: str | None) -> dict[str, list[Row]]:
    openpyxl = require("openpyxl", "xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            enforce(
                "data_bytes",
                sum(item.file_size for item in archive.infolist()),
                "its unpacked size",
            )
        with warnings.catch_warnings(action="ignore"):  # They are about styles.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise ModelError(
                f"it has no sheet {sheet!r}; its sheets are {', '.join(book.sheetnames)}"
            )
        for page in book.worksheets:
            page.reset_dimensions()  # Some programs store wrong ones, which would hide rows.
        return {
            p.title: list(p.iter_rows(values_only=True))
            for p in book.worksheets
            if sheet in (None, p.title)
        }
    except ModelError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file.
        raise ModelError(f"it is not a readable xlsx workbook ({shorten(error)})") from None


def _find_rows(
    content: bytes, names: Collection[str], options: TableOptions
) -> tuple[Iterator[tuple[int, Row]], str | None, bool]:
    """The numbered rows from the header on, their delimiter, and whether the encoding is a
    guess."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("it is an old or encrypted Excel file; save it as xlsx or CSV")
    rows: Iterable[Row]
    delimiter, guessed = None, False
    if content.startswith(b"PK\x03\x04"):
        sheets = _sheets(content, options.sheet)
        scores = {
            title: _header_score(page[:_HEADER_ROWS], names) for title, page in sheets.items()
        }
        top = max((score for score, _ in scores.values()), default=(False, 0))
        titles = [title for title, (score, _) in scores.items() if score == top]
        if len(titles) != 1 and top[1]:
            raise ModelError(
                f"the sheets {', '.join(titles)} all have these columns; choose one with --sheet"
            )
        rows, (score, place) = (sheets[titles[0]], scores[titles[0]]) if titles else ([], (top, 0))
    else:
        text, guessed = decode(content, options.encoding)
        heads = {d: _head(text, d) or [[]] for d in _DELIMITERS}
        scores = {d: _header_score(head, names) for d, head in heads.items()}
        # A lone column reads best as tab-separated, since a comma in it is part of the number.
        delimiter = max(
            heads, key=lambda d: (scores[d][0], d != " ", len(heads[d][scores[d][1]]), d == "\t")
        )
        rows, (score, place) = _split(text, delimiter), scores[delimiter]
    if not score[1]:
        first = next((row for row in islice(rows, _HEADER_ROWS) if not _is_blank(row)), None)
        seen = (
            "it is empty"
            if first is None
            else f"its first row is {shorten(', '.join(map(_label, first)))}"
        )
        raise ModelError(f"no header row has any of the names {shorten(', '.join(names))}; {seen}")
    return islice(enumerate(rows, start=1), place, None), delimiter, guessed


def _head(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(ModelError):  # Under the right delimiter, the full reading reports it.
        rows.extend(islice(_split(text[:1_000_000], delimiter), _HEADER_ROWS))
    return rows


def read_columns(
    path: PathLike, names: Collection[str], sure: bool, options: TableOptions
) -> tuple[dict[str, Array], Sequence[int]]:
    """Those of the names that are columns of the file, with their numbers, and each row's
    number."""
    content = read_bytes(path, "data_bytes")
    with located(str(path)):
        rows, delimiter, guessed = _find_rows(content, names, options)
        _, header = next(rows)
        places = match_columns(names, header, sure)
        if guessed and (doubtful := [n for n in names if n not in places and not n.isascii()]):
            raise ModelError(
                f"it is not UTF-8, so the header may hold {doubtful[0]} in some code page; "
                "name the encoding, as in --encoding cp1251"
            )
        width = len(header)
        while delimiter and width > 1 and _is_blank(header[width - 1 : width]):
            width -= 1
        cells: dict[str, list[object]] = {name: [] for name in places}
        numbers = []
        last: Row = ()
        for number, row in rows:
            if _is_blank(row):
                continue
            if delimiter and (
                not _is_blank(row[width:]) or (delimiter == " " and len(row) < width)
            ):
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
        mark = options.decimal or decimal_mark(cells, numbers, delimiter)
        return {
            name: column_numbers(name, column, numbers, mark) for name, column in cells.items()
        }, numbers
