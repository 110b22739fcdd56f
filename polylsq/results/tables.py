"""Tables as CSV, LaTeX and HTML, in which users' text stays text."""

from __future__ import annotations

import csv
import html
import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from polylsq.typeset.document import table_document
from polylsq.typeset.names import escape
from polylsq.typeset.terminal import for_terminal


class Table(NamedTuple):
    """Its cells are floats, text, or None."""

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
        return [
            ["" if c is None else str(c) if isinstance(c, str | int) else f"{c:.6g}" for c in row]
            for row in self.rows
        ]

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
        header = "".join(f"<th>{html.escape(cell)}</th>" for cell in self.header)
        rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self.as_text())
        body = "".join(f"<tr>{row}</tr>" for row in [header, *rows])
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'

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


def _in_latex(cell: Any) -> str:
    if cell is None or isinstance(cell, str):
        return r" \times ".join(map(escape, cell.split("×"))) if cell else ""
    if isinstance(cell, int):
        return str(cell)
    if not math.isfinite(cell):
        return r"\text{--}" if math.isnan(cell) else "-" * (cell < 0) + r"\infty"
    mantissa, _, exponent = f"{cell:.6g}".partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa
