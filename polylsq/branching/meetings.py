"""Columns that meet, so that their cones would hold everything.

Their divided differences span the same space, and the n-th of those lies in the hull of φ⁽ⁿ⁾ over
their common box. What a shape becomes at 0 takes part too, if that is nothing or an intercept's. So
does a shape such as exp(−kt) − exp(−lt), which is nothing where two of its unknowns are equal.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from polylsq.algebra import trees
from polylsq.algebra.calculus import at_zero, summands
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.algebra.trees import Tree
from polylsq.branching.cells import Box
from polylsq.evaluation.terms import Term
from polylsq.functions.function import Unary
from polylsq.functions.precision import Undefined

_ANY = (-math.inf, math.inf)
_APART = 0.3  # Intervals meet unless the gap between them is this share of their widths.


class Use(NamedTuple):
    """A column as one box needs it."""

    term: int
    by: tuple[int, ...]
    """The unknowns by which the term's shape is differentiated."""
    box: Box
    amplitude: tuple[float, float]
    splits: tuple[int, ...]
    """For each side of the box, the unknown whose splitting narrows it most."""


class Meetings:
    def __init__(self, terms: Sequence[Term], has_intercept: bool) -> None:
        self.terms, patterns = terms, [term.pattern for term in terms]
        self.twins = [patterns.index(pattern) for pattern in patterns]
        self.is_smooth = [
            all(isinstance(f, Unary) for shape in term.shapes for f, _ in trees.calls(shape))
            for term in terms
        ]
        self.anchors = [
            [place for place, k in enumerate(term.axes) if _vanishes(term, k, has_intercept)]
            for term in terms
        ]
        self.diagonals = [
            [pair for pair in combinations(range(len(term.axes)), 2) if _cancels(term, *pair)]
            for term in terms
        ]

    def uses(self, low: list[float], high: list[float], amplitudes: list[list[float]]) -> list[Use]:
        boxes = [tuple((low[k], high[k]) for k in term.axes) for term in self.terms]
        uses: list[list[Use]] = []
        for j, (term, box, (least, most)) in enumerate(zip(self.terms, boxes, amplitudes)):
            own = [Use(j, (), box, (least, most), term.axes)]
            if math.isinf(most - least) and self.is_smooth[j]:
                for place in (p for p in self.anchors[j] if _meet([box[p]], [(0.0, 0.0)])):
                    wider = (*box[:place], *_joined([box[place]], [(0.0, 0.0)]), *box[place + 1 :])
                    own = [Use(j, (term.axes[place],), wider, _ANY, term.axes)]
                for p, q in (d for d in self.diagonals[j] if _meet([box[d[0]]], [box[d[1]]])):
                    wider = (*box[:p], *_joined([box[p]], [box[q]]), *box[p + 1 :])
                    splits = [*term.axes]
                    splits[p] = max(splits[p], splits[q], key=lambda k: high[k] - low[k])
                    own = [Use(j, (term.axes[p],), wider, _ANY, tuple(splits))]
                for i, (other, *_) in enumerate(uses):
                    (a, b), order = amplitudes[i], len(other.by)
                    may_cancel = (
                        math.isinf(b - a) and math.isinf(a + least) and math.isinf(b + most)
                    )
                    is_next = len(own[0].by) <= order < (2 if len(box) == 1 else 1)
                    if (
                        self.twins[i] == self.twins[j]
                        and may_cancel
                        and is_next
                        and _meet(box, boxes[i])
                    ):
                        pairs = zip(term.axes, other.splits)
                        widest = tuple(max(pair, key=lambda k: high[k] - low[k]) for pair in pairs)
                        own = [
                            Use(j, (k,) * (order + 1), _joined(box, other.box), _ANY, widest)
                            for k in term.axes
                        ]
                        uses[i][0] = other._replace(amplitude=_ANY)
            uses.append(own)
        return [use for own in uses for use in own]


def _vanishes(term: Term, variable: int, has_intercept: bool) -> bool:
    try:
        shapes = [at_zero(shape, variable) for shape in term.shapes]
    except Undefined:
        return False
    return all(s == ZERO or (has_intercept and trees.variables(s) <= {*term.axes}) for s in shapes)


def _cancels(term: Term, one: int, other: int) -> bool:
    same = {term.axes[one]: Polynomial.variable(term.axes[other])}
    totals: dict[tuple[int, Tree], Fraction] = defaultdict(Fraction)
    for block, shape in enumerate(term.shapes):
        for number, part in summands(shape, trees.is_constant):
            try:
                totals[block, trees.substituted(part, same)] += number
            except Undefined:
                return False
    return not any(totals.values())


def _meet(one: Sequence[tuple[float, float]], other: Sequence[tuple[float, float]]) -> bool:
    return all(max(a - d, c - b) <= _APART * (b - a + d - c) for (a, b), (c, d) in zip(one, other))


def _joined(one: Sequence[tuple[float, float]], other: Sequence[tuple[float, float]]) -> Box:
    return tuple((min(a, c), max(b, d)) for (a, b), (c, d) in zip(one, other))
