"""Tables as CSV, LaTeX and HTML, in which users' text stays text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from polylsq.results.result import html_table
from polylsq.results.rounding import Rounded
from polylsq.typeset.document import table_document
from polylsq.typeset.names import escape
from polylsq.typeset.terminal import for_terminal


class Table(NamedTuple):
    """Its cells are numbers, `Rounded` ones, text, or None."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def as_csv(self) -> str:
        """Text is quoted, and marked with ' where a spreadsheet would take it for a formula."""
        stream = io.StringIO()
        csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
            [
                "'" + cell
                if isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r")
                else cell
                for cell in row
            ]
            for row in (self.header, *self.rows)
        )
        return stream.getvalue()

    def as_text(self) -> list[list[str]]:
        return [[_in_text(cell) for cell in row] for row in self.rows]

    def as_lines(self) -> str:
        """For a terminal, with the first and the last column to the left."""
        rows = [list(self.header), *self.as_text()]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = (
            [row[0].ljust(widths[0]), *(c.rjust(w) for c, w in zip(row[1:-1], widths[1:])), row[-1]]
            for row in rows
        )
        return for_terminal("\n".join("  ".join(line).rstrip() for line in lines))

    def as_html(self) -> str:
        return html_table(self.as_text(), self.header)

    def as_latex(self) -> str:
        """For mathematics mode."""
        header, *lines = self._latex_lines()
        body = " \\\\\n".join(lines)
        return (
            f"\\begin{{array}}{{l{'r' * (len(self.header) - 1)}}}\n{header} \\\\ "
            f"\\hline\n{body}\n\\end{{array}}"
        )

    def as_document(self) -> str:
        columns = zip(self.header, *self.as_text())
        return table_document(self._latex_lines(), [max(map(len, column)) for column in columns])

    def _latex_lines(self) -> list[str]:
        return [" & ".join(map(_in_latex, row)) for row in (self.header, *self.rows)]


_SIGNS = {"×": r" \times ", "±": r" \pm "}


def _in_text(cell: Any) -> str:
    if cell is None:
        return ""
    return str(cell) if isinstance(cell, str | int | Rounded) else f"{cell:.6g}"


def _in_latex(cell: Any) -> str:
    if cell is None or isinstance(cell, str):
        parts = filter(None, re.split(" ?([×±]) ?", cell or ""))
        return "".join(_SIGNS.get(part) or escape(part) for part in parts)
    if not isinstance(cell, Rounded):
        return _number_in_latex(_in_text(cell))
    pair = _SIGNS["±"].join(_number_in_latex(part) for part in cell[:2] if part)
    return rf"({pair}) \cdot 10^{{{cell.exponent}}}" if cell.exponent else pair


def _number_in_latex(text: Any) -> str:
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    if mantissa == "nan":
        return r"\text{--}"
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else str(mantissa)
