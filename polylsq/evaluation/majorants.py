"""Bounds on the sizes of a tape's Taylor coefficients along each unknown, over whole boxes.

Sizes add in a sum, and convolve in a product. For f(g), the n-th coefficient is at most
Σₖ sup|f⁽ᵏ⁾|/k! times that of (g − g₀)ᵏ. Every term is positive, so one factor at the end allows for
all the rounding.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.tape import Tape
from polylsq.functions.function import Function, Unary
from polylsq.functions.intervals import TINY, Interval

ORDER = 4

Series = dict[int, Array]
"""By order from 1, each by axis, box and row. What is absent is 0."""


class _Value(NamedTuple):
    span: Interval
    series: Series


def majorants(
    tape: Tape, spans: Mapping[int, Interval], steps: Mapping[int, Array]
) -> tuple[Interval, Array, Array]:
    """The rows' ranges, and their first and last coefficients. `steps` says by how much each
    unknown moves along each axis."""
    found: list[Any] = []
    for step, spent in zip(tape.instructions, tape.spent):
        if step.number is not None:
            found.append(_Value(step.number, {}))
        elif step.operation == "unknown":
            (k,) = step.parts
            found.append(_Value(spans[k], {1: steps[k]} if k in steps else {}))
        elif step.function is not None:
            found.append(_composed(step.function, [found[k] for k in step.parts]))
        else:
            found.append(
                reduce({"+": _sum, "*": _product}[step.operation], (found[k] for k in step.parts))
            )
        for place in spent:
            found[place] = None
    axes, boxes, _ = next(iter(steps.values())).shape
    (low, high), (first, last) = (
        np.zeros((2, boxes, tape.count)),
        np.zeros((2, axes, boxes, tape.count)),
    )
    for place, rows in tape.outputs:
        span, series = found[place]
        low[:, rows], high[:, rows] = span.low, span.high
        first[..., rows], last[..., rows] = series.get(1, 0.0), series.get(ORDER, 0.0)
    return Interval(low, high), first, last * (1 + 1e-12) + TINY


def _added(*terms: Series) -> Series:
    total: Series = {}
    for term in terms:
        total |= {n: total[n] + size if n in total else size for n, size in term.items()}
    return total


def _times(series: Series, factor: Array, shift: int = 0) -> Series:
    return {n + shift: size * factor + TINY for n, size in series.items() if n + shift <= ORDER}


def _convolved(a: Series, b: Series) -> Series:
    return _added(*(_times(a, size, n) for n, size in b.items()))


def _sum(a: _Value, b: _Value) -> _Value:
    return _Value(a.span + b.span, _added(a.series, b.series))


def _product(a: _Value, b: _Value) -> _Value:
    own = (_times(p.series, q.span.largest) for p, q in ((a, b), (b, a)) if p.series)
    return _Value(a.span * b.span, _added(*own, _convolved(a.series, b.series)))


def _composed(function: Function, parts: list[_Value]) -> _Value:
    image, (span, inner) = function.image(*(part.span for part in parts)), parts[0]
    if not any(part.series for part in parts):
        return _Value(image, {})
    if not isinstance(function, Unary):
        return _Value(image, dict.fromkeys(range(1, ORDER + 1), np.inf))
    terms, power = [], inner
    for k in range(1, ORDER + 1):
        size = (image if function.exponential == (1, 1) else function.derivative(span, k)).largest
        terms.append(_times(power, size / math.factorial(k)))
        power = _convolved(power, inner)
    return _Value(image, _added(*terms))
