"""Columns that meet, so that their cones would hold everything.

Their divided differences span the same space, and the n-th of those lies in the hull of φ⁽ⁿ⁾ over
their common box. What a shape becomes at 0 takes part too, if that is nothing or an intercept's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from polylsq.algebra import trees
from polylsq.algebra.calculus import at_zero
from polylsq.algebra.polynomial import ZERO
from polylsq.branching.cells import Box
from polylsq.evaluation.terms import Term
from polylsq.functions.function import Unary, Undefined

_ANY = (-math.inf, math.inf)
_APART = 0.3  # Intervals meet unless the gap between them is this share of their widths.


class Use(NamedTuple):
    """A column as one box needs it."""

    term: int
    by: tuple[int, ...]
    """The unknowns by which the term's shape is differentiated."""
    box: Box
    amplitude: tuple[float, float]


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

    def uses(self, low: list[float], high: list[float], amplitudes: list[list[float]]) -> list[Use]:
        boxes = [tuple((low[k], high[k]) for k in term.axes) for term in self.terms]
        uses: list[list[Use]] = []
        for j, (term, box, (least, most)) in enumerate(zip(self.terms, boxes, amplitudes)):
            own = [Use(j, (), box, (least, most))]
            if math.isinf(most - least) and self.is_smooth[j]:
                for place in (p for p in self.anchors[j] if _meet([box[p]], [(0.0, 0.0)])):
                    wider = (*box[:place], *_joined([box[place]], [(0.0, 0.0)]), *box[place + 1 :])
                    own = [Use(j, (term.axes[place],), wider, _ANY)]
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
                        own = [
                            Use(j, (k,) * (order + 1), _joined(box, other.box), _ANY)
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


def _meet(one: Sequence[tuple[float, float]], other: Sequence[tuple[float, float]]) -> bool:
    return all(max(a - d, c - b) <= _APART * (b - a + d - c) for (a, b), (c, d) in zip(one, other))


def _joined(one: Sequence[tuple[float, float]], other: Sequence[tuple[float, float]]) -> Box:
    return tuple((min(a, c), max(b, d)) for (a, b), (c, d) in zip(one, other))
