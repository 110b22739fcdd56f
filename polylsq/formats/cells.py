"""Numbers from the cells of a table, with decimal points or decimal commas."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError, shorten

_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_PLAIN = re.compile(r"[-+0-9.eE\n]*")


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


def column_numbers(name: str, cells: Sequence[Any], rows: Sequence[int], mark: str) -> Array:
    """The cells as floats. One that is missing or is not a number is refused, by row and column."""
    try:
        if mark == "." and _PLAIN.fullmatch("\n".join(cells)):
            values = np.fromiter(map(float, cells), float, len(cells))
            if np.isfinite(values).all():
                return values
    except (TypeError, ValueError):
        pass  # The careful way below reads it, or names the cell.
    values = np.array([_number(cell, mark) for cell in cells], float)
    for k in np.flatnonzero(~np.isfinite(values))[:1]:
        cell = cells[k]
        if cell is None or (isinstance(cell, float) and math.isnan(cell)) or not str(cell).strip():
            cause = "the value is missing; fill it in, or remove the row"
        elif isinstance(cell, str) and looks_numeric(cell) and math.isnan(values[k]):
            cause = f"{cell.strip()!r} does not use the decimal mark {mark!r} that other cells use"
        else:
            cause = (
                f"{shorten(repr(cell), 40)} is not a finite number; correct it, or remove the row"
            )
        raise ModelError(f"row {rows[k]}, column {name}: {cause}")
    return values


def _number(cell: object, mark: str) -> float:
    if isinstance(cell, str):
        if not _PATTERNS[mark].fullmatch(text := _cleaned(cell)):
            return math.nan
        return float(re.sub(f"[^-+0-9eE{mark}]", "", text).replace(",", "."))
    try:
        return float(cell) if isinstance(cell, Real | Decimal) else math.nan
    except OverflowError:
        return math.inf
