"""The two notations: LaTeX, and text for a terminal."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

from polylsq.functions.function import REGISTRY
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula, Loop
from polylsq.typeset.names import escape, is_wordy, latex_name, text_name, with_subscript
from polylsq.typeset.styles import Style

_DIGITS = {
    "pi": "3.14159…",
    "phi": "1.61803…",
    "gamma": "0.577215…",
    "e": "2.71828…",
    "catalan": "0.915965…",
}
_TEX_CONSTANTS = {
    "e": r"\mathrm{e}",
    "j": r"\mathrm{j}",
    "catalan": r"\mathrm{G}",
    "infinity": r"\infty",
    "dots": r"\ldots",
}
_TEXT_CONSTANTS = {
    "phi": "GoldenRatio",
    "gamma": "EulerGamma",
    "catalan": "Catalan",
    "e": "exp(1)",
    "j": "1j",
    "infinity": "inf",
    "dots": "…",
}
_OF_MATRICES = {"Trace": r"\operatorname{tr}", "Determinant": r"\det"}
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|[0-9]+|[^ ]")
_LAST_INDEX = re.compile(r"(\\ldots, )[0-9]+")
_NUMBERED = re.compile(r"_\{[0-9]+\}")
_LARGE = 50
# In points, at ten points.
_WIDTHS = {
    **dict.fromkeys(("+", "-"), 12.3),
    **dict.fromkeys(
        ("=", r"\geq", r"\leq", r"\succeq", r"\in", r"\neq", r"\ldots", r"\cdots"), 13.5
    ),
    **dict.fromkeys((r"\left", r"\right", r"\Bigl", r"\Bigr", r"\,", r"\;", "."), 2.8),
    **dict.fromkeys(
        (r"\text", r"\mathit", r"\mathtt", r"\mathrm", r"\mathcal", r"\displaystyle"), 0.0
    ),
    **{f.latex or "\\" + f.name: 16.0 for f in REGISTRY.values()},
    **{",": 4.5, "(": 4.2, ")": 4.2, r"\sum": 8.0, r"\quad": 10.0, r"\sqrt": 10.0, r"\cdot": 7.3},
}


class LatexStyle(Style):
    room = 280.0
    signs: ClassVar[dict[str, str]] = {
        **{"=": "=", ">=": r"\geq", "<=": r"\leq", "!=": r"\neq", "psd": r"\succeq O"},
        **{
            "comma": r",\; ",
            "list": ", ",
            "for": r",\quad ",
            "and": r",\; ",
            "indent": r"\quad {}",
        },
        **{"dots": r"\cdots", "ldots": r"\ldots", "mirror": r"\ast", "transposed": r"^{\top}"},
        **{"cone": r" \in \mathcal{K}^{#}", "identity": "I", "number": "^{(#)}"},
    }

    def name(self, name: str) -> str:
        return latex_name(name)

    def plain_name(self, name: str) -> str:
        return escape(name)

    @cached_property
    def _times(self) -> str:
        """Beside a name of several letters, a product needs its dot."""
        stems = {re.split("_", look)[0] for look in self.names.spelled.values()}
        return r" \cdot " if any(map(is_wordy, stems)) else " "

    def words(self, text: str) -> str:
        return r"\text{" + text + "}" if text else ""

    def literal(self, formula: Formula) -> str:
        digits: str = formula.label
        if formula.kind == "constant":
            look = _TEX_CONSTANTS.get(digits, "\\" + digits)
            if not (digits in _DIGITS and self.names.is_taken(look)):
                return look
            digits = _DIGITS[digits]
        mantissa, _, exponent = digits.lower().replace("…", "#").partition("e")
        mantissa = mantissa.replace("#", r"{\ldots}")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    def subscripted(self, stem: str, indices: Sequence[object]) -> str:
        return with_subscript(stem, ",".join(map(str, indices)))

    def script(self, formula: Formula) -> str:
        """A stacked fraction would be too small to read."""
        if formula.kind == "negative" and formula.parts[0].kind == "quotient":
            return "-" + self.script(formula.parts[0])
        if formula.kind != "quotient":
            return self.line(formula)
        return "/".join(map(self.line, self._laid_out(formula, True)[1]))

    def binding(self, formula: Formula) -> int:
        if formula.kind == "number" and "e" in formula.label.lower():
            return 3
        return 4 if formula.kind == "call" and formula.label != "abs" else super().binding(formula)

    def needs(self, formula: Formula, place: int, is_broken: bool) -> int:
        is_set_off = (formula.kind == "quotient" and not is_broken) or (
            formula.kind == "power" and place
        )
        return 0 if is_set_off else super().needs(formula, place, is_broken)

    def _laid_out(self, formula: Formula, is_broken: bool) -> tuple[list[str], list[Formula]]:
        if formula.kind == "quotient" and not is_broken:  # The bar does what the brackets did.
            formula = formula._replace(
                parts=tuple(p.parts[0] if p.kind == "brackets" else p for p in formula.parts)
            )
        if formula.kind == "power":
            formula = formula._replace(
                parts=(formula.parts[0], Formula("words", label=self.script(formula.parts[1])))
            )
        return super()._laid_out(formula, is_broken)

    def around(self, formula: Formula, is_broken: bool) -> list[str]:
        kind, parts, label = formula
        left, right = (r"\Bigl", r"\Bigr") if is_broken else (r"\left", r"\right")
        if kind == "product":
            return ["", *(self._between(a, b) for a, b in pairwise(parts)), ""]
        if kind in ("sum", "relation"):
            return ["", *[f" {self.signs[label] if label else '+'} "] * (len(parts) - 1), ""]
        if kind == "call" and label in REGISTRY:
            before, after = REGISTRY[label].latex_around(left, right, is_broken)
            return [before, *[self.signs["comma"]] * (len(parts) - 1), after]
        if kind == "norm":
            return [left + r"\|", right + r"\|"]
        if kind in ("call", "brackets", "tuple", "each"):
            name = _OF_MATRICES.get(label) or escape(label) if kind == "call" else ""
            below = (
                "_{" + self.signs["and"].join(map(self.loop, label)) + "}" if kind == "each" else ""
            )
            return [f"{name}{left}(", *[self.signs["comma"]] * (len(parts) - 1), f"{right}){below}"]
        if kind == "over":
            return [" ".join(map(self._sigma, _merged(label))) + " ", ""]
        if kind == "quotient":
            return ["", r" \big/ ", ""] if is_broken else [r"\frac{", "}{", "}"]
        return ["-", ""] if kind == "negative" else ["", "^{", "}"]

    def _between(self, before: Formula, after: Formula) -> str:
        first = after
        while first.kind in ("power", "product"):
            first = first.parts[0]
        if first.kind == "number" or (
            first.kind == "quotient" and before.kind in ("number", "quotient")
        ):
            return r" \cdot "
        is_name = before.kind in ("symbol", "indexed", "power") and first.kind in (
            "symbol",
            "indexed",
        )
        is_wordy_stem = any(
            f.kind == "indexed" and is_wordy(self.names.stem(f.label)) for f in (before, first)
        )
        return (r" \cdot " if is_wordy_stem else self._times) if is_name else " "

    def _sigma(self, loops: list[Loop]) -> str:
        loop, rest = loops[0], "".join(r",\; " + self.loop(other) for other in loops[1:])
        if loop.relation != "range":
            return r"\sum_{" + self.loop(loop) + rest + "}"
        first, last = map(self.line, loop.items)
        return rf"\sum_{{{self.line(loop.indices)} = {first}{rest}}}^{{{last}}}"

    def grid(self, cells: list[list[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in cells)
        return rf"\left(\begin{{array}}{{{'c' * len(cells[0])}}} {body} \end{{array}}\right)"

    def table(self, rows: list[tuple[str, str]]) -> str:
        tall = [
            any(mark in formula for mark in (r"\begin", r"\sum", r"\frac")) for _, formula in rows
        ]
        lines = [
            f"{self.words(keyword)} & "
            + r"\displaystyle " * (r"\sum" in formula or r"\frac" in formula)
            + formula
            for keyword, formula in rows
        ]
        # Tall rows touch each other without the extra space.
        ends = [
            r" \\[2.5ex]" if a else r" \\[1.2ex]" if b else r" \\[0.5ex]" for a, b in pairwise(tall)
        ]
        body = "\n".join(line + end for line, end in zip(lines, [*ends, ""]))
        return "\\begin{array}{ll}\n" + body + "\n\\end{array}"

    def width(self, text: str) -> float:
        if array := re.search(r"\\begin\{array\}\{c+\} (.*) \\end\{array\}", text):
            columns = zip(*(row.split(" & ") for row in array[1].split(r" \\ ")))
            inside = sum(10 + max(map(self.width, column)) for column in columns)
            return inside + 8 + self.width(text.replace(array[0], ""))
        # An index counts as the same width whatever its digits, so that a large model breaks in
        # the same places at every size.
        text = _LAST_INDEX.sub(r"\1ooooo", text)
        text = _NUMBERED.sub("_{ooooo}", text) if len(self.variables) >= _LARGE else text
        tokens = _TOKEN.findall(text)[::-1]
        return _width_of(tokens, False)


def _width_of(tokens: list[str], is_script: bool) -> float:
    """Up to the next closing brace."""
    total = 0.0

    def group(in_script: bool) -> float:
        token = tokens.pop() if tokens else "}"
        return _width_of(tokens, in_script) if token == "{" else 20.0

    while tokens and (token := tokens.pop()) != "}":
        if token == "{":
            total += _width_of(tokens, is_script)
        elif token == r"\frac":
            total += max(group(is_script), group(is_script)) + 3
        elif token in "_^":
            total += group(True) * (0.7 if not is_script else 1)
        elif token.isdigit():
            total += 8.0 if is_script else 5.0 * len(token)
        else:
            total += _WIDTHS.get(token, 8.5 if token.isupper() else 5.6) * (
                0.65 if is_script and token in "+-=" else 1
            )
    return total


def _merged(loops: tuple[Loop, ...]) -> list[list[Loop]]:
    """An exception stands under the Σ before it."""
    groups: list[list[Loop]] = []
    for loop in loops:
        groups += [] if loop.relation == "except" else [[]]
        groups[-1].append(loop)
    return groups


class TextStyle(Style):
    room = 78.0
    signs: ClassVar[dict[str, str]] = {
        **{"=": "=", ">=": "≥", "<=": "≤", "!=": "≠", "psd": "⪰ 0"},
        **{"comma": ", ", "list": ", ", "for": "  for ", "and": " and ", "indent": "  "},
        **{"dots": "…", "ldots": "…", "mirror": "*", "transposed": "ᵀ"},
        **{"cone": " ∈ K^#", "identity": "I", "number": "#"},
    }

    def name(self, name: str) -> str:
        return text_name(name)

    def plain_name(self, name: str) -> str:
        return '"' + text_name(name).strip('"') + '"'

    def words(self, text: str) -> str:
        return text

    def literal(self, formula: Formula) -> str:
        label: str = formula.label
        if formula.kind == "number":
            return label
        look = _TEXT_CONSTANTS.get(label, label)
        return _DIGITS[label] if label in _DIGITS and self.names.is_taken(look) else look

    def subscripted(self, stem: str, indices: Sequence[object]) -> str:
        return f"{stem}[{', '.join(map(str, indices))}]"

    def line(self, formula: Formula) -> str:
        kinds = [(part.kind, part.label == "j") for part in formula.parts[:2]]
        if formula.kind == "product" and kinds == [("number", False), ("constant", True)]:
            imaginary = Formula("number", label=formula.parts[0].label + "j")
            formula = formulas.times(imaginary, *formula.parts[2:])
        return super().line(formula)

    def needs(self, formula: Formula, place: int, is_broken: bool) -> int:
        if formula.kind == "product" and place and formula.parts[place].kind == "quotient":
            return 4
        return super().needs(formula, place, is_broken)

    def around(self, formula: Formula, is_broken: bool) -> list[str]:
        kind, parts, label = formula
        if kind in ("call", "brackets", "tuple", "each"):
            name = text_name(label) if kind == "call" else ""
            return [
                name + "(",
                *[", "] * (len(parts) - 1),
                self.for_all(label)[1:] + ")" if kind == "each" else ")",
            ]
        if kind == "over":
            return ["Σ[" + "; ".join(map(self.loop, label)) + "] ", ""]
        if kind in ("negative", "norm"):
            return ["-", ""] if kind == "negative" else ["‖", "‖"]
        joints = {"sum": " + ", "product": "*", "quotient": "/", "power": "^"}
        return ["", *[joints.get(kind) or f" {self.signs[label]} "] * (len(parts) - 1), ""]

    def grid(self, cells: list[list[str]]) -> str:
        widths = [max(map(len, column)) for column in zip(*cells)]
        lines = ["  ".join(cell.center(w) for cell, w in zip(row, widths)) for row in cells]
        edges = ["⎡⎤", *["⎢⎥"] * (len(lines) - 2), "⎣⎦"] if len(lines) > 1 else ["[]"]
        return "\n".join(f"{pair[0]} {line} {pair[1]}" for line, pair in zip(lines, edges))

    def table(self, rows: list[tuple[str, str]]) -> str:
        return "\n".join(
            f"{keyword:<12}" + formula.replace("\n", "\n" + " " * 12) for keyword, formula in rows
        )

    def width(self, text: str) -> float:
        return len(text.rpartition("\n")[2])
