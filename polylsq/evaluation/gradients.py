"""Values and derivatives of a tape's rows at many points, in floating point, by the chain rule."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping, Sequence
from itertools import product

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.tape import Instruction, Tape

Slopes = dict[int, Array]
"""By unknown. None stands for a slope of 1, which saves a product."""


def _forward(
    tape: Tape, inputs: Array, by: Container[int], keeps: bool
) -> tuple[list[Array], list[Slopes]]:
    """The values and slopes of the instructions: of all if it `keeps` them, else of the outputs."""
    values: list[Array] = []
    slopes: list[Slopes] = []
    for (operation, parts, function, number), spent in zip(tape.instructions, tape.spent):
        own: Slopes = {}
        if number is not None:
            value = number.value
        elif operation == "unknown":
            value = inputs[parts[0]]
            own = {parts[0]: None} if parts[0] in by else own
        elif function is not None:
            arguments = [values[k] for k in parts]
            value = function.partial(arguments, ())
            for place, k in enumerate(parts):
                if slopes[k]:
                    _add(own, slopes[k], function.slope_at(arguments, place, value))
        elif operation == "+":
            value = values[parts[0]]
            for k in parts[1:]:
                value = value + values[k]
            for k in parts:
                _add(own, slopes[k], None)
        else:
            value, own = values[parts[0]], slopes[parts[0]]
            for k in parts[1:]:
                before, own = own, {}
                _add(own, before, values[k])
                _add(own, slopes[k], value)
                value = value * values[k]
        values.append(value)
        slopes.append(own)
        for place in () if keeps else spent:
            values[place], slopes[place] = None, {}
    return values, slopes


def _add(total: Slopes, parts: Slopes, factor: Array) -> None:
    for key, part in parts.items():
        if factor is not None:
            part = factor if part is None else part * factor
        total[key] = _plain(total[key]) + _plain(part) if key in total else part


def _plain(slope: Array) -> Array:
    return 1.0 if slope is None else slope


def linearize(tape: Tape, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
    """Arrays by point and row, and by point, unknown (or those in `by`) and row."""
    by = range(points.shape[1]) if by is None else by
    lines = {unknown: line for line, unknown in enumerate(by)}
    found, slopes = _forward(tape, points.T[..., None], lines, False)
    values = np.empty((len(points), tape.count))
    jacobian = np.zeros((len(points), len(by), tape.count))
    for place, rows in tape.outputs:
        values[:, rows] = found[place]
        for unknown, slope in slopes[place].items():
            jacobian[:, lines[unknown], rows] = _plain(slope)
    return values, jacobian


def values_at(tape: Tape, inputs: Mapping[int, Array]) -> list[Array]:
    """By block. An unknown may have a value of its own in each row."""
    values, _ = _forward(tape, inputs, (), False)
    return [values[place] for place, _ in tape.outputs]


def curvature(tape: Tape, point: Array, factors: Array) -> Array:
    """Σ factor·∇²row at one point.

    A backward pass gives each instruction's weight in that sum. The curvature is then the sum, over
    the instructions, of weight·∂²instruction/∂a∂b·∇a·∇bᵀ for their operands a and b.
    """
    total = np.zeros((len(point),) * 2)
    values, slopes = _forward(tape, point[:, None], range(len(point)), True)
    for output, rows in tape.outputs:
        weights = {output: factors[rows]}
        is_used = factors[rows] != 0
        while weights:
            weight = weights.pop(place := max(weights))
            step = tape.instructions[place]
            parts = [] if step.operation == "unknown" else list(enumerate(step.parts))
            operands = [values[k] for _, k in parts]
            parts = [(i, k) for i, k in parts if slopes[k]]
            for i, k in parts:
                weights[k] = weights.get(k, 0.0) + weight * _partial(step, operands, (i,))
            for (i, a), (j, b) in product(parts if step.operation != "+" else (), parts):
                if np.any(bend := _partial(step, operands, (i, j))):
                    for (k, left), (m, right) in product(slopes[a].items(), slopes[b].items()):
                        total[k, m] += (weight * bend * _plain(left) * _plain(right))[is_used].sum()
    return total


def _partial(step: Instruction, operands: list[Array], places: tuple[int, ...]) -> Array:
    if step.function is not None:
        return step.function.partial(operands, places)
    if step.operation == "+":
        return 1.0
    if len(set(places)) < len(places):
        return 0.0
    return math.prod(operand for place, operand in enumerate(operands) if place not in places)
