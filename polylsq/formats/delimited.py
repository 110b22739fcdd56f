"""The rows of CSV, TSV and whitespace-separated text."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from polylsq.errors import ModelError
from polylsq.formats.cells import is_comment
from polylsq.formats.headers import Commented, Row, has_number

DELIMITERS = (",", ";", "\t", "|", " ")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_CAPTION = re.compile(r"\s*[A-Za-z][A-Za-z _-]*[:=]\s+")


@contextmanager
def cells_of_any_length() -> Iterator[None]:
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def split_rows(text: str, delimiter: str, names: Collection[str] = ()) -> Iterator[Row]:
    """A line that starts with # or % is split by itself, so that a quote in it opens nothing. One
    of the `names` may start with % too."""
    marked = tuple(name for name in names if name.startswith("%"))
    remark: list[str] = []
    at_start = True

    def lines() -> Iterator[str]:
        nonlocal at_start
        for match in _LINE.finditer(text):
            line = match[0]
            if (
                at_start
                and ("#" in line or "%" in line)
                and is_comment(line)
                and not line.startswith(marked)
            ):
                remark.append(_without_caption(line.strip().lstrip("#%"), names))
                line = "\n"
            at_start = False
            yield _tidied(line, delimiter)

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, row in enumerate(reader):
            at_start = True
            if remark:
                alone = [_tidied(remark.pop(), delimiter)]
                yield Commented(
                    next(csv.reader(alone, delimiter=delimiter, skipinitialspace=True), [])
                )
                continue
            if reader.line_num > number + 1 and any(
                _holds_rows(c, delimiter, len(row)) for c in row
            ):
                raise csv.Error("a quoted cell holds what looks like whole rows; close its quote")
            yield row
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num}: {error}") from None


def _without_caption(remark: str, names: Collection[str]) -> str:
    """A header may be introduced, as in "# Columns: x y"."""
    caption = _CAPTION.match(remark)
    if caption is None or not {*names}.isdisjoint(re.findall(r"\w+", caption[0])):
        return remark
    rest = remark[caption.end() :]
    return remark if {*names}.isdisjoint(re.findall(r"\w+", rest)) else rest


def _tidied(line: str, delimiter: str) -> str:
    return line.strip().replace("\t", " ") + "\n" if delimiter == " " else line


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    later = (line.strip().split(delimiter) for line in cell.split("\n")[1:])
    return any(len(cells) >= width - 1 and len(cells) > 1 and has_number(cells) for cells in later)
