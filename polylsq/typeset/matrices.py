"""A matrix inequality: whole if it fits, and else by blocks or by entries."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula, Loop
from polylsq.typeset.styles import Style

_MOST_ROWS = 6
_MOST_ENTRIES = 8


def symmetric_grid(style: Style, size: int, cells: Mapping[tuple[int, int], str]) -> str | None:
    """From the upper triangle, if it fits a line. If need be, that is written once."""
    lines = range(size)
    for mirror in (None, style.signs["mirror"]):
        grid = style.grid(
            [
                [
                    mirror
                    if mirror and i > j and (j, i) in cells
                    else cells.get((min(i, j), max(i, j)), "0")
                    for j in lines
                ]
                for i in lines
            ]
        )
        if style.width(f"{grid} {style.signs['psd']}") <= style.room:
            return grid
    return None


def by_entries(
    style: Style,
    size: int,
    entries: Sequence[tuple[int, int, Callable[[], Formula]]],
    loops: Sequence[Loop] = (),
) -> list[str]:
    name = Formula("words", label=style.primed("MNG"))

    def entry(item: tuple[int, int, Callable[[], Formula]]) -> list[str]:
        place = Formula("words", label=style.subscripted(name.label, [item[0] + 1, item[1] + 1]))
        return style.lines(style.chunks(formulas.relation("=", place, item[2]())))

    sentence = style.words(f" (symmetric, of {size:,} rows, and 0 but for these)")
    lines = style.lines([f"{name.label} {style.signs['psd']}", sentence], style.for_all(loops))
    for shown in style.some(entries, _MOST_ENTRIES, "entries", entry):
        lines += [
            style.signs["indent"] + line
            for line in ([style.line(shown)] if isinstance(shown, Formula) else shown)
        ]
    return lines


def matrix_lines(
    style: Style,
    matrix: PolynomialMatrix,
    entry: Callable[[int], Formula],
    border: Callable[[], Formula],
    loops: Sequence[Loop],
) -> list[str]:
    """`entry` shows the stored entry of that number, and `border` all those off the diagonal."""
    last, after = matrix.size - 1, " " + style.signs["psd"]
    if matrix.size <= _MOST_ROWS:
        cells = {(i, j): style.line(entry(k)) for k, (i, j, _) in enumerate(matrix.entries)}
        if grid := symmetric_grid(style, matrix.size, cells):
            return style.lines([grid + after], style.for_all(loops))
    diagonal = [p for i, j, p in matrix.entries if i == j < last]
    beside = [j for i, j, _ in matrix.entries if i != j]
    if (
        len(diagonal) == last
        and beside == [last] * last
        and all(p == diagonal[0] for p in diagonal)
    ):
        name = style.numbered("wvz", loops)
        identity = Formula("words", label=style.signs["identity"])
        first = style.line(formulas.times(entry(0), identity) if last > 1 else entry(0))
        lower = name + style.signs["transposed"] * (last > 1)
        grid = style.grid([[first, name], [lower, style.line(entry(-1))]])
        if style.width(grid + after) <= style.room:
            vector = border()
            vector = vector.parts[0] if last == 1 else vector
            meaning = style.lines(
                style.chunks(formulas.relation("=", Formula("words", label=name), vector))
            )
            return [*style.lines([grid + after], style.for_all(loops)), *meaning]
    entries = [(i, j, partial(entry, k)) for k, (i, j, _) in enumerate(matrix.entries)]
    return by_entries(style, matrix.size, entries, loops)
