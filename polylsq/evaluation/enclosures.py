"""Enclosures of a tape's rows over many boxes: intervals, and affine forms if they are wanted.

Each narrows the other. Intervals win on wide boxes and beside poles, and forms on narrow boxes.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.affine import Affine, through
from polylsq.evaluation.tape import Tape
from polylsq.functions.intervals import Interval, Number


class Enclosure(NamedTuple):
    range: Interval
    form: Affine | None
    columns: Any = None
    """Along its first axis, the coefficients of unknowns that enter linearly and are left free. It
    is a form if `form` is, and else an interval."""


class Enclosed(NamedTuple):
    groups: list[tuple[Enclosure, slice]]
    """Each with its rows."""
    void: Array
    """The boxes in which some row is nowhere defined."""
    singular: Array
    """The boxes that may hold a pole."""


def enclose(
    tape: Tape, inputs: Mapping[int, Enclosure], count: int | tuple[int, ...], with_forms: bool
) -> Enclosed:
    found: list[Any] = []
    void, singular = np.zeros(count, bool), np.zeros(count, bool)
    for step, spent in zip(tape.instructions, tape.spent):
        if step.number is not None:
            result = Enclosure(step.number, Affine.of(step.number) if with_forms else None)
        elif step.operation == "unknown":
            result = inputs[step.parts[0]]
        elif step.function is None:
            result = found[step.parts[0]]
            for part in step.parts[1:]:
                result = {"+": _sum, "*": _product}[step.operation](result, found[part])
        else:
            parts = [found[part] for part in step.parts]
            spans = [form.narrowing(span) if form else span for span, form, _ in parts]
            for flags, news in zip((void, singular), step.function.domain(*spans)):
                if news is not False:
                    flags |= np.atleast_1d(news).any(axis=-1)
            image, form = step.function.image(*spans), None
            if with_forms:
                form = through([p.form for p in parts], *step.function.line(spans, image), image)
            result = Enclosure(image, form)
        found.append(result)
        for place in spent:  # Freed memory is reused at once, and so stays in the cache.
            found[place] = None
    return Enclosed([(found[place], rows) for place, rows in tape.outputs], void, singular)


def _plus(a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else a + b


def _sum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(a.range + b.range, _plus(a.form, b.form), _plus(a.columns, b.columns))


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    """At most one factor has columns."""
    if isinstance(b.range, Number) or a.columns:
        a, b = b, a

    def times(other: Any) -> Any:
        if a.form is None:
            return a.range * other
        return other.times(a.range) if isinstance(a.range, Number) else other * a.form

    return Enclosure(a.range * b.range, b.form and times(b.form), b.columns and times(b.columns))


def ranges(tape: Tape, low: Array, high: Array) -> tuple[Interval, Enclosed]:
    """Plain interval arithmetic, by box and row. It takes infinite boxes too."""
    spans = (Interval(a[:, None], b[:, None]) for a, b in zip(low.T, high.T))
    inputs = {k: Enclosure(span, None) for k, span in enumerate(spans)}
    enclosed = enclose(tape, inputs, len(low), False)
    least, most, gap = np.zeros((3, len(low), tape.count))
    for (span, _, _), rows in enclosed.groups:
        least[:, rows], most[:, rows], gap[:, rows] = span.low, span.high, span.smallest
    return Interval(least, most, gap), enclosed
