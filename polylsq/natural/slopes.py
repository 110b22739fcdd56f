"""Enclosures of a tape's rows over many boxes.

For a box with centre c, each row is f(x) = f(c) + Σ sₖ(xₖ − cₖ) with every slope sₖ in an interval.
Slopes are about half as wide as derivatives, and follow the operations exactly:

ab − a₀b₀ = (a − a₀)b + a₀(b − b₀)
a² − a₀²  = (a + a₀)(a − a₀)
√a − √a₀  = (a − a₀)/(√a + √a₀)
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.natural.intervals import Interval, Number
from polylsq.natural.tape import Instruction, Tape

_ONE = Number(np.array(1.0))


class Form(NamedTuple):
    range: Interval
    centre: Interval | None
    """The value at the centre, or None if slopes are not wanted."""
    slopes: Mapping[int, Interval]
    columns: Interval | None = None
    """Along its first axis, the coefficients of unknowns that enter linearly and are left free."""


class Enclosed(NamedTuple):
    forms: list[tuple[Form, Array | slice]]
    """Each group's form, and its rows."""
    void: Array
    """The boxes in which some row is nowhere defined."""
    singular: Array
    """The boxes that may hold a pole."""


def variable(number: int, low: Array, high: Array, centre: Array | None) -> Form:
    span = Interval(low[:, None], high[:, None])
    if centre is None:
        return Form(span, None, {})
    return Form(span, Interval(centre[:, None], centre[:, None]), {number: _ONE})


def enclose(tape: Tape, inputs: Mapping[int, Form], count: int) -> Enclosed:
    forms: list[Form] = []
    void, singular = np.zeros(count, bool), np.zeros(count, bool)
    centred = any(form.centre is not None for form in inputs.values())
    for step in tape.instructions:
        if step.number is not None:
            forms.append(Form(step.number, step.number if centred else None, {}))
        elif step.operation == "x":
            forms.append(inputs[step.parts[0]])
        elif step.operation in "+*":
            form = forms[step.parts[0]]
            for part in step.parts[1:]:
                form = (_sum if step.operation == "+" else _product)(form, forms[part])
            forms.append(form)
        else:
            inside = forms[step.parts[0]].range
            if step.exponent.denominator > 1:
                void |= np.any(inside.high < 0, axis=-1) if inside.high.ndim else inside.high < 0
            if step.exponent < 0:
                singular |= np.atleast_1d(inside.may_be_zero).any(axis=-1)
                void |= np.atleast_1d(inside.largest == 0).any(axis=-1)
            forms.append(_function(step, forms[step.parts[0]]))
    return Enclosed([(forms[place], rows) for place, rows in tape.outputs], void, singular)


def _plus(a: Interval | None, b: Interval | None) -> Interval | None:
    return b if a is None else a if b is None else a + b


def _merged(a: Mapping[int, Interval], b: Mapping[int, Interval]) -> dict[int, Interval]:
    return {**a, **{k: a[k] + slope if k in a else slope for k, slope in b.items()}}


def _sum(a: Form, b: Form) -> Form:
    slopes = _merged(a.slopes, b.slopes)
    return Form(a.range + b.range, _plus(a.centre, b.centre), slopes, _plus(a.columns, b.columns))


def _product(a: Form, b: Form) -> Form:
    columns = _plus(a.columns and a.columns * b.range, b.columns and b.columns * a.range)
    if a.centre is None or b.centre is None:
        return Form(a.range * b.range, None, {}, columns)
    slopes = _merged(
        {k: slope * b.range for k, slope in a.slopes.items()},
        {k: slope * a.centre for k, slope in b.slopes.items()},
    )
    return Form(a.range * b.range, a.centre * b.centre, slopes, columns)


def _image(step: Instruction, inside: Interval) -> Interval:
    if step.operation == "^":
        return inside**step.exponent
    return abs(inside) if step.operation == "abs" else inside.wave(step.operation)


def _function(step: Instruction, form: Form) -> Form:
    span, exponent = _image(step, form.range), step.exponent
    if form.centre is None:
        return Form(span, None, {})
    centre = _image(step, form.centre)
    if exponent.denominator > 1 and (outside := form.centre.low < 0).any():
        centre = Interval(*(np.where(outside, np.nan, end) for end in (centre.low, centre.high)))
    if step.operation == "abs":
        factor = form.range.sign()
    elif step.operation != "^":
        factor = form.range.wave("cos") if step.operation == "sin" else -form.range.wave("sin")
    elif exponent == 2:
        factor = form.range + form.centre
    elif exponent == -1:
        factor = -(span * centre)
    elif exponent == Fraction(1, 2):
        factor = (span + centre).reciprocal()
    else:
        factor = Number(np.array(float(exponent)), False) * form.range ** (exponent - 1)
    return Form(span, centre, {k: slope * factor for k, slope in form.slopes.items()})
