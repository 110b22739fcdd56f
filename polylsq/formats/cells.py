"""Numbers from the cells of a table, with decimal points or decimal commas."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError, shorten

_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)", re.IGNORECASE)
_MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nat",
    "null",
    "none",
    "-",
    "--",
    "?",
    ".",
}
_DATE = re.compile(
    r"[0-9]{1,4}([-/.])([0-9]{1,2}|[A-Za-z]{3})\1[0-9]{1,4}([ "
    r"T].*)?|[0-9]+:[0-9]{2}(:[0-9.,]+)?( ?[AP]M)?"
)
_MOMENTS = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


class Uncalculated(NamedTuple):
    """A workbook's formula that has no stored value."""

    cell: str


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{other} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _cleaned(cell: str) -> str:
    if not cell.isascii():
        cell = cell.translate(_SIGNS).translate(_FULL_WIDTH)
    return cell.strip().removeprefix("'")  # Spreadsheets mark text with '.


def looks_numeric(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, Real)
    return any(pattern.fullmatch(_cleaned(cell)) for pattern in _PATTERNS.values())


def has_unit(cell: object) -> bool:
    return (
        isinstance(cell, str)
        and cell != (bare := re.sub("[%‰$€£¥]", "", cell))
        and looks_numeric(bare)
    )


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(line.lstrip())


def is_missing(cell: object) -> bool:
    return cell is None or (
        not isinstance(cell, Uncalculated) and str(cell).strip().lower() in _MISSING
    )


def is_date(cell: object) -> bool:
    return isinstance(cell, _MOMENTS) or (
        isinstance(cell, str) and bool(_DATE.fullmatch(cell.strip()))
    )


def looks_like_data(cell: object) -> bool:
    """Unlike a unit, which may be blank or a dash."""
    is_gap = is_missing(cell) and str(cell).strip().lower() in ("nan", "n/a", "#n/a", "null")
    return (
        looks_numeric(cell)
        or has_unit(cell)
        or is_date(cell)
        or is_gap
        or isinstance(cell, Uncalculated)
    )


def decimal_mark(
    columns: Mapping[str, Sequence[object]], rows: Sequence[int], delimiter: str | None
) -> str:
    """The mark that the first telling cell uses. 1,234 and 1.234 tell nothing by themselves."""
    doubtful: dict[str, tuple[str, int, str]] = {}
    for name, cells in columns.items():
        for row, cell in zip(rows, cells):
            if isinstance(cell, str) and ("," in cell or "." in cell):
                fitting = [
                    mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_cleaned(cell))
                ]
                if len(fitting) == 1:
                    return fitting[0]
                if fitting:
                    doubtful.setdefault("," if "," in cell else ".", (name, row, cell))
    # Semicolons go with decimal commas, and every other separator with decimal points.
    usual, unusual = ",." if delimiter == ";" else ".,"
    if unusual in doubtful:
        name, row, cell = doubtful[unusual]
        raise ModelError(
            f"row {row}, column {name}: in {cell.strip()!r} the {unusual!r} may mark decimals or "
            "thousands; say which is the decimal mark, with --decimal . or --decimal ,"
        )
    return usual


def column_numbers(
    name: str, cells: Sequence[Any], rows: Sequence[int], mark: str, may_miss: bool = False
) -> Array:
    """The cells as floats. One that is not a number is refused, by row and column, unless it is
    missing and may be; then it is NaN."""
    try:
        if mark == "." and _PLAIN.fullmatch("\n".join(cells)):
            values = np.fromiter(map(float, cells), float, len(cells))
            if np.isfinite(values).all():
                return values
    except (TypeError, ValueError):
        pass  # The careful way below reads it, or names the cell.
    values = np.array([_number(cell, mark) for cell in cells], float)
    for k in np.flatnonzero(~np.isfinite(values)).tolist():
        if not (may_miss and is_missing(cells[k])):
            raise ModelError(
                f"row {rows[k]}, column {name}: {_fault(name, cells[k], values[k], mark)}"
            )
    return values


def column_labels(name: str, cells: Sequence[Any], rows: Sequence[int], may_miss: bool) -> Array:
    """Text stays text, also if it looks like a number. A missing label is None."""
    labels = np.empty(len(cells), object)
    for k, cell in enumerate(cells):
        cell = cell.item() if isinstance(cell, np.generic) and not is_date(cell) else cell
        is_gap = not cell.strip() if isinstance(cell, str) else is_missing(cell)
        if is_gap and not may_miss:
            raise ModelError(f"row {rows[k]}, column {name}: {_fault(name, None, math.nan, '.')}")
        labels[k] = None if is_gap else cell.strip() if isinstance(cell, str) else cell
    return labels


def _fault(name: str, cell: object, value: float, mark: str) -> str:
    skipping = "fill it in, or drop such rows with skip_missing=True (--skip-missing)"
    if is_missing(cell):
        written = (
            f"{cell.strip()!r} is not a finite number, so "
            if isinstance(cell, str) and cell.strip()
            else ""
        )
        return f"{written}the value is missing; {skipping}"
    if isinstance(cell, Uncalculated):
        return (
            f"the formula in cell {cell.cell} was never calculated; open and save the workbook "
            "in a spreadsheet program"
        )
    if is_date(cell):
        return (
            f"{shorten(cell, 40)} is a date or a time, which has no unit or origin as a number; "
            f"choose them, as in days since the first row: (frame[{name!r}] - "
            f"frame[{name!r}].min()) / pandas.Timedelta(days=1)"
        )
    if has_unit(cell):
        return (
            f"{shorten(repr(cell), 40)} has a percent or currency sign; if that is the column's "
            "format, change it to plain numbers and save again"
        )
    if isinstance(cell, str) and looks_numeric(cell) and math.isnan(value):
        return f"{cell.strip()!r} does not use the decimal mark {mark!r} that other cells use"
    return f"{shorten(repr(cell), 40)} is not a finite number; correct it, or remove the row"


def _number(cell: object, mark: str) -> float:
    if isinstance(cell, str):
        if not _PATTERNS[mark].fullmatch(text := _cleaned(cell).lower()):
            return math.nan
        return float(re.sub(f"[^-+0-9e{mark}]", "", text.replace("d", "e")).replace(",", "."))
    if isinstance(cell, _MOMENTS):
        return math.nan
    try:
        return float(cell) if isinstance(cell, Real | Decimal) else math.nan
    except OverflowError:
        return math.inf
