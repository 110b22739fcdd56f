"""A relaxation in the paper's notation, (18) and (19): y_α stands for the monomial x^α."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.relaxation.assembly import MOMENT_BLOCK
from polylsq.relaxation.sdp import triangle
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula
from polylsq.typeset.matrices import by_entries, symmetric_grid
from polylsq.typeset.styles import Style

if TYPE_CHECKING:
    from polylsq.relaxation.relaxation import MomentRelaxation

_MOST_LINES, _LARGEST_BLOCK, _MOST_CLIQUES, _MOST_DIGITS = 60, 10, 10, 8


def relaxation_rows(relaxation: MomentRelaxation, style: Style) -> list[tuple[str, str]]:
    writer, sdp = _Writer(relaxation, style), relaxation.sdp
    count = sum(relaxation.block_sizes) + sum(relaxation.cone_sizes) + sdp.equalities
    is_whole = style.full or (count <= _MOST_LINES and relaxation.largest_block <= _LARGEST_BLOCK)
    used = np.flatnonzero(sdp.cost)
    parts = {
        "minimize": writer.written(writer.combination(used, sdp.cost[used])),
        "subject to": list(writer.whole() if is_whole else writer.by_clique()),
        "where": writer.legend(),
    }
    rows = [
        ("" if k else keyword, line)
        for keyword, lines in parts.items()
        for k, line in enumerate(lines)
    ]
    return rows + style.last_rows()


class _Writer:
    def __init__(self, relaxation: MomentRelaxation, style: Style) -> None:
        self.relaxation, self.style, self.letter = relaxation, style, style.fresh("yzm")
        self.has_digits = len(style.variables) <= _MOST_DIGITS and relaxation.order < 5

    def written(self, formula: Formula, before: str = "", after: str = "") -> list[str]:
        chunks = self.style.chunks(formula)
        return self.style.lines([before + chunks[0], *chunks[1:], after])

    def monomial(self, row: Array) -> Formula:
        runs = groupby(row[row >= 0].tolist())
        powers = (
            formulas.term(formulas.symbol(self.style.variables[v]), len(list(r))) for v, r in runs
        )
        return formulas.times(formulas.ONE, *powers)

    def moment(self, number: int) -> Formula:
        row = self.relaxation.monomials[number]
        digits = (
            "".join(map(str, np.bincount(row[row >= 0], minlength=len(self.style.variables))))
            if self.has_digits
            else ""
        )
        index = digits or self.style.line(self.monomial(row))
        return (
            Formula("words", label=self.style.subscripted(self.letter, [index]))
            if number
            else formulas.ONE
        )

    def combination(self, moments: Array, coefficients: Array) -> Formula:
        def term(pair: tuple[int, float]) -> Formula:
            short = Fraction(pair[1]).limit_denominator(1000)
            value = short if float(short) == pair[1] else Fraction(repr(pair[1]))
            return formulas.times(
                formulas.number(value, 20 if self.style.full else 10), self.moment(pair[0])
            )

        pairs = sorted(
            zip(moments.tolist(), coefficients.tolist()),
            key=lambda pair: (pair[1] < 0, not pair[0]),
        )
        return formulas.total(self.style.some([p for p in pairs if p[1]], 12, "terms", term))

    def row(self, number: int) -> Formula:
        matrix = self.relaxation.sdp.matrix
        own = slice(matrix.indptr[number], matrix.indptr[number + 1])
        return self.combination(matrix.indices[own], matrix.data[own])

    def legend(self) -> list[str]:
        style = self.style
        names = Formula("tuple", tuple(map(formulas.symbol, style.variables)))
        general = style.subscripted(self.letter, [style.name("α")])
        if not self.has_digits:
            return [general + style.words(" stands for the monomial ") + style.name("α")]
        return style.lines(
            [
                general + style.words(" stands for the monomial with those exponents in "),
                *style.chunks(names),
            ]
        )

    def whole(self) -> Iterator[str]:
        style, sdp, lines = self.style, self.relaxation.sdp, self.relaxation.lines
        first, blocks = 0, []
        for size, table in sdp.blocks:
            for places in table.tolist():
                blocks.append(
                    (int(lines.constraint[first]), int(lines.clique[first]), first, size, places)
                )
                first += size
        for constraint, _, first, size, places in sorted(blocks):
            yield from self._block(size, places)
            is_matrix = (
                constraint != MOMENT_BLOCK
                and self.relaxation.program.constraints[constraint].matrix.size > 1
            )
            basis = [
                formulas.times(
                    self.monomial(lines.monomial[k]), *[self._unit(lines.component[k])] * is_matrix
                )
                for k in range(first, first + size)
            ]
            kind = (
                "moment matrix"
                if constraint == MOMENT_BLOCK
                else f"localizing matrix of constraint {constraint + 1}"
            )
            yield from self.written(
                Formula("tuple", tuple(basis)),
                style.signs["indent"] + style.words(f"{kind}, basis "),
            )
        for size, table in sdp.cones:
            for places in table.tolist():
                yield from self.written(
                    Formula("tuple", tuple(map(self.row, places))),
                    after=style.signs["cone"].replace("#", str(size)),
                )
        for number in range(sdp.equalities):
            yield from self.written(formulas.relation("=", self.row(number), formulas.number(0)))

    def _unit(self, component: int) -> Formula:
        return Formula(
            "words", label=self.style.subscripted(self.style.fresh("eE"), [component + 1])
        )

    def _block(self, size: int, places: list[int]) -> list[str]:
        style, pairs = self.style, list(zip(*(side.tolist() for side in triangle(size)), places))
        if size == 1:
            return self.written(formulas.relation(">=", self.row(places[0]), formulas.number(0)))
        if size <= _LARGEST_BLOCK:
            grid = symmetric_grid(
                style, size, {(i, j): style.line(self.row(k)) for i, j, k in pairs}
            )
            if grid:
                return [f"{grid} {style.signs['psd']}"]
        counts = np.diff(self.relaxation.sdp.matrix.indptr)
        return by_entries(
            style, size, [(i, j, partial(self.row, k)) for i, j, k in sorted(pairs) if counts[k]]
        )

    def by_clique(self) -> Iterator[str]:
        relaxation, style = self.relaxation, self.style
        sizes: dict[tuple[int, bool], Counter[int]] = defaultdict(Counter)
        heights = relaxation.sdp.block_sizes
        for first, size in zip((np.cumsum(heights) - heights).tolist(), heights.tolist()):
            sizes[
                int(relaxation.lines.clique[first]),
                relaxation.lines.constraint[first] == MOMENT_BLOCK,
            ][size] += 1

        def clique(number: int) -> list[str]:
            names = Formula("tuple", tuple(map(formulas.symbol, relaxation.cliques[number])))
            shown = self.written(names, style.words(f"clique {number + 1}: "))
            for is_moment, kind in ((True, "moment"), (False, "localizing")):
                if tally := _tally(sizes[number, is_moment]):
                    shown.append(style.signs["indent"] + style.words(f"{kind} blocks: {tally}"))
            return shown

        yield style.words(
            f"every block is semidefinite: order {relaxation.order}, {relaxation.moments:,} moments"
        )
        for shown in style.some(range(len(relaxation.cliques)), _MOST_CLIQUES, "cliques", clique):
            yield from [style.line(shown)] if isinstance(shown, Formula) else shown
        if relaxation.cone_sizes:
            yield style.words(f"second-order cones: {_tally(Counter(relaxation.cone_sizes))}")
        if relaxation.sdp.equalities:
            yield style.words(f"linear equalities: {relaxation.sdp.equalities:,}")
        style.is_shortened = True


def _tally(sizes: Counter[int]) -> str:
    shown = [f"{count:,} of size {size}" for size, count in sorted(sizes.items(), reverse=True)]
    return ", ".join(shown[:3]) + ", and smaller" * (len(shown) > 3)
