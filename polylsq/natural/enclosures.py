"""Enclosures of a tape's rows over many boxes: intervals, and affine forms if they are wanted.

Each narrows the other. Intervals win on wide boxes and beside poles, and forms on narrow boxes.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.natural.affine import Affine, absolute_line, power_line, wave_line
from polylsq.natural.intervals import Interval, Number
from polylsq.natural.tape import Instruction, Tape


class Enclosure(NamedTuple):
    range: Interval
    form: Affine | None
    columns: Any = None
    """Along its first axis, the coefficients of unknowns that enter linearly and are left free. It
    is a form if `form` is, and else an interval."""


class Enclosed(NamedTuple):
    groups: list[tuple[Enclosure, Array | slice]]
    """Each with its rows."""
    void: Array
    """The boxes in which some row is nowhere defined."""
    singular: Array
    """The boxes that may hold a pole."""


def enclose(tape: Tape, inputs: Mapping[int, Enclosure], count: int, with_forms: bool) -> Enclosed:
    found: list[Any] = []
    void, singular = np.zeros(count, bool), np.zeros(count, bool)
    for step, spent in zip(tape.instructions, tape.spent):
        if step.number is not None:
            result = Enclosure(step.number, Affine.of(step.number) if with_forms else None)
        elif step.operation == "x":
            result = inputs[step.parts[0]]
        elif step.operation in "+*":
            result = found[step.parts[0]]
            for part in step.parts[1:]:
                result = (_sum if step.operation == "+" else _product)(result, found[part])
        else:
            span, form, _ = found[step.parts[0]]
            span = form.narrowing(span) if form else span
            if step.exponent.denominator > 1:
                void |= np.atleast_1d(span.high < 0).any(axis=-1)
            if step.exponent < 0:
                singular |= np.atleast_1d(span.may_be_zero).any(axis=-1)
                void |= np.atleast_1d(span.largest == 0).any(axis=-1)
            result = _function(step, span, form)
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


def _function(step: Instruction, span: Interval, form: Affine | None) -> Enclosure:
    if step.operation == "^":
        image = span**step.exponent
        return Enclosure(image, form and form.through(*power_line(span, step.exponent), image))
    if step.operation == "abs":
        return Enclosure(abs(span), form and form.through(*absolute_line(span), abs(span)))
    image = span.wave(step.operation)
    return Enclosure(image, form and form.through(*wave_line(span, step.operation, image), image))
