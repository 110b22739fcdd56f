"""The two notations, LaTeX and terminal text, behind one set of methods."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.natural import NaturalFunction
from polylsq.algebra.polynomial import Polynomial, graded
from polylsq.algebra.symbolic import to_expression
from polylsq.typeset.printers import MathPrinter, TextPrinter, readable

_MOST_MONOMIALS = 10
_MOST_ROWS = 6


@dataclass(frozen=True)
class Style(ABC):
    """How to write the pieces of a model. Unless `full`, long pieces are cut, and say so."""

    variables: Sequence[sp.Expr]
    full: bool

    signs: ClassVar[dict[str, str]]

    @abstractmethod
    def expression(self, expression: sp.Expr) -> str: ...

    @abstractmethod
    def words(self, text: str) -> str:
        """Our own words, never the user's."""

    @abstractmethod
    def brackets(self, text: str) -> str: ...

    @abstractmethod
    def norm(self, text: str) -> str: ...

    @abstractmethod
    def power(self, base: str, exponent: int) -> str: ...

    @abstractmethod
    def grid(self, cells: list[list[str]], after: str) -> str: ...

    @abstractmethod
    def table(self, rows: list[tuple[str, str]]) -> str:
        """Rows of a keyword and a formula."""

    @abstractmethod
    def width(self, text: str) -> int:
        """Roughly how many characters wide the text is when shown."""

    def omitted(self, count: int, noun: str) -> str:
        return self.signs["dots"] + " " + self.words(f"({count:,} more {noun})")

    def some(self, count: int, most: int, noun: str, show: Callable[[int], str]) -> list[str]:
        """Show all of `count` things, or the first few, how many are left out, and the last."""
        if self.full or count <= most:
            return [show(k) for k in range(count)]
        shown = most // 2
        return [*map(show, range(shown)), self.omitted(count - shown - 1, noun), show(count - 1)]

    def polynomial(self, polynomial: Polynomial) -> str:
        if isinstance(polynomial, NaturalFunction):
            return self._readable(polynomial)
        count = len(polynomial.numerators)
        typed = polynomial.source is not None and sp.count_ops(polynomial.source.expression) <= 40
        if self.full or typed or count <= _MOST_MONOMIALS:
            return self._readable(polynomial)
        first = sorted(polynomial.numerators, key=graded, reverse=True)[:4]
        head = Polynomial.of({m: polynomial.coefficient(m) for m in first}, polynomial.exact)
        return self._readable(head) + " + " + self.omitted(count - len(first), "terms")

    def _readable(self, polynomial: Polynomial) -> str:
        expression = to_expression(polynomial, self.variables)
        return self.expression(readable(expression, rounded=not self.full))

    def vector(self, entries: Sequence[Polynomial]) -> str:
        shown = self.some(len(entries), 4, "entries", lambda k: self.polynomial(entries[k]))
        if sum(map(self.width, shown)) <= 50:
            return self.brackets(self.signs["comma"].join(shown))
        return self.grid([[entry] for entry in shown], "")

    def matrix(self, matrix: PolynomialMatrix, after: str) -> str:
        kept: list[int | None] = list(range(matrix.size))
        if not self.full and matrix.size > _MOST_ROWS:
            kept = [0, 1, None, matrix.size - 1]
            after += " " + self.words(f" ({matrix.size - 3:,} more rows)")
        entries = {(row, column): entry for row, column, entry in matrix.entries}
        # A long border is written once, as is usual for symmetric matrices.
        cells = {k: self.polynomial(p) for k, p in entries.items() if set(k) <= set(kept)}
        wide = sum(self.width(text) for (row, column), text in cells.items() if row < column) > 45

        def cell(row: int | None, column: int | None) -> str:
            if row is None or column is None:
                return self.signs[
                    "ddots" if row == column else "vdots" if column is not None else "dots"
                ]
            key = (min(row, column), max(row, column))
            return (
                self.signs["mirror"]
                if wide and row > column and key in cells
                else (cells.get(key, "0"))
            )

        return self.grid([[cell(row, column) for column in kept] for row in kept], after)


class LatexStyle(Style):
    signs: ClassVar[dict[str, str]] = {
        ">=": r"\geq",
        "<=": r"\leq",
        "psd": r"\succeq O",
        "cone": r"\in \mathcal{K}",
        "times": r"\,",
        "comma": r",\; ",
        "indent": r"\quad {}",
        "mirror": r"\ast",
        "dots": r"\cdots",
        "vdots": r"\vdots",
        "ddots": r"\ddots",
    }

    def expression(self, expression: sp.Expr) -> str:
        return str(MathPrinter({"order": "grlex"}).doprint(expression))

    def words(self, text: str) -> str:
        return r"\text{" + text + "}" if text else ""

    def brackets(self, text: str) -> str:
        return rf"\left({text}\right)"

    def norm(self, text: str) -> str:
        return rf"\left\|{text}\right\|"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{{{exponent}}}"

    def grid(self, cells: list[list[str]], after: str) -> str:
        body = r" \\ ".join(" & ".join(row) for row in cells)
        columns = "c" * len(cells[0])
        return self.brackets(rf"\begin{{array}}{{{columns}}} {body} \end{{array}}") + after

    def table(self, rows: list[tuple[str, str]]) -> str:
        lines = [f"{self.words(keyword)} & {formula}" for keyword, formula in rows]
        # Matrices touch each other without the extra space.
        ends = [r" \\[2.5ex]" if r"\begin" in line else r" \\[0.5ex]" for line in lines[:-1]]
        body = "\n".join(line + end for line, end in zip(lines, [*ends, ""]))
        return "\\begin{array}{ll}\n" + body + "\n\\end{array}"

    def width(self, text: str) -> int:
        for command in ("left", "right", "frac", "mathit", "mathtt", "text", "cdots", "cdot"):
            text = text.replace("\\" + command, "")
        return sum(character not in "{}_^\\ " for character in text) + text.count(" + ")


class TextStyle(Style):
    signs: ClassVar[dict[str, str]] = {
        ">=": "≥",
        "<=": "≤",
        "psd": "⪰ 0",
        "cone": "∈ K",
        "times": "*",
        "comma": ", ",
        "indent": "  ",
        "mirror": "*",
        "dots": "…",
        "vdots": "⋮",
        "ddots": "⋱",
    }

    def expression(self, expression: sp.Expr) -> str:
        return str(TextPrinter({"order": "grlex"}).doprint(expression))

    def words(self, text: str) -> str:
        return text

    def brackets(self, text: str) -> str:
        return f"({text})"

    def norm(self, text: str) -> str:
        return f"‖{text}‖"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def grid(self, cells: list[list[str]], after: str) -> str:
        if len(cells[0]) == 1:
            return self.brackets(", ".join(row[0] for row in cells)) + after
        widths = [max(map(len, column)) for column in zip(*cells)]
        lines = ["  ".join(cell.center(w) for cell, w in zip(row, widths)) for row in cells]
        edges = ["⎡⎤", *["⎢⎥"] * (len(lines) - 2), "⎣⎦"]
        return "\n".join(f"{pair[0]} {line} {pair[1]}" for line, pair in zip(lines, edges)) + after

    def table(self, rows: list[tuple[str, str]]) -> str:
        return "\n".join(
            f"{keyword:<12}" + formula.replace("\n", "\n" + " " * 12) for keyword, formula in rows
        )

    def width(self, text: str) -> int:
        return len(text)
