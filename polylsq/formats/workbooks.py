"""The rows of an xlsx workbook's sheets."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from polylsq.errors import ModelError, shorten
from polylsq.extras import require
from polylsq.formats.cells import Uncalculated, is_comment
from polylsq.formats.headers import Commented, Row
from polylsq.size_limits import enforce

# Programs that write formulas without calculating them ask for this, and store nothing or 0.
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


def sheets_of(content: bytes, sheet: str | None) -> tuple[dict[str, list[Row]], list[str]]:
    """The sheet that is named, or else the visible ones; and the titles of the hidden ones."""
    openpyxl = require("openpyxl", "xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            enforce(
                "data_bytes",
                sum(item.file_size for item in archive.infolist()),
                "its unpacked size",
            )
            books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            is_stale = any(_TO_BE_CALCULATED.search(archive.read(name)) for name in books)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
            for only in (True, False)
        )
        if sheet is not None and sheet not in values.sheetnames:
            raise ModelError(
                f"it has no sheet {sheet!r}; its sheets are {', '.join(values.sheetnames)}"
            )
        hidden = [page.title for page in values.worksheets if page.sheet_state != "visible"]
        shown = [page.title for page in values.worksheets if page.title not in hidden]
        wanted = [sheet] if sheet else shown
        pages = {title: list(_rows(values[title], formulas[title], is_stale)) for title in wanted}
        return pages, hidden
    except ModelError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file.
        raise ModelError(f"it is not a readable xlsx workbook ({shorten(error)})") from None


def _rows(values: Any, formulas: Any, is_stale: bool) -> Iterator[Row]:
    for page in (values, formulas):
        page.reset_dimensions()  # Some programs store wrong ones, which would hide rows.
    for stored, written in zip(values.iter_rows(), formulas.iter_rows()):
        row = [
            Uncalculated(formula.coordinate)
            if formula.data_type == "f" and _is_unknown(cell, is_stale)
            else cell.value
            for cell, formula in zip(stored, written)
        ]
        first = next((cell for cell in row if cell is not None), None)
        yield Commented(row) if isinstance(first, str) and is_comment(first) else row


def _is_unknown(cell: Any, is_stale: bool) -> bool:
    return not cell.value if is_stale else cell.value is None and cell.data_type == "n"
