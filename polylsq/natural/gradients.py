"""Values and derivatives of a tape's rows at many points, in floating point.

A root of a negative number counts as 0 here, so that a descent can find its way back in.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.trees import Tree, powers
from polylsq.natural.tape import Instruction, Tape

Dual = tuple[Array, dict[int, Array]]


def linearize(tape: Tape, points: Array) -> tuple[Array, Array]:
    """Arrays by point and row, and by point, variable and row."""
    duals: list[Dual] = []
    for step in tape.instructions:
        if step.number is not None:
            duals.append((step.number.value, {}))
        elif step.operation == "x":
            duals.append((points[:, step.parts[0], None], {step.parts[0]: 1.0}))
        else:
            duals.append(_applied(step, [duals[k] for k in step.parts]))
    values = np.empty((len(points), tape.count))
    jacobian = np.zeros((*points.shape, tape.count))
    for place, rows in tape.outputs:
        values[:, rows], slopes = duals[place]
        for variable, slope in slopes.items():
            jacobian[:, variable, rows] = slope
    return values, jacobian


def values_where_defined(rows: Sequence[Tree], points: Array) -> tuple[Array, Array]:
    """The same for some trees, with NaN at a point where one takes a root of a negative number."""
    radicands = [n.parts[0] for tree in rows for n in powers(tree) if n.exponent.denominator > 1]
    with np.errstate(all="ignore"):
        values, jacobian = linearize(Tape([*rows, *radicands]), points)
    values[(values[:, len(rows) :] < 0).any(axis=1)] = np.nan
    return values[:, : len(rows)], jacobian[..., : len(rows)]


def _applied(step: Instruction, parts: list[Dual]) -> Dual:
    value, slopes = parts[0]
    if step.operation not in "+*":
        value, factor = _function(step, value)
        return value, {k: slope * factor for k, slope in slopes.items()}
    for other, others in parts[1:]:
        if step.operation == "*":
            slopes = {k: slope * other for k, slope in slopes.items()}
            others = {k: slope * value for k, slope in others.items()}
        value = value * other if step.operation == "*" else value + other
        slopes = slopes | {k: slopes[k] + s if k in slopes else s for k, s in others.items()}
    return value, slopes


def _function(step: Instruction, inside: Array) -> tuple[Array, Array]:
    if step.operation == "abs":
        return abs(inside), np.sign(inside)
    if step.operation != "^":
        sine, cosine = np.sin(inside), np.cos(inside)
        return (sine, cosine) if step.operation == "sin" else (cosine, -sine)
    exponent = float(step.exponent)
    if step.exponent.denominator == 1:
        return inside**exponent, exponent * inside ** (exponent - 1)
    value = np.maximum(inside, 0.0) ** exponent
    return value, np.where(inside > 0, exponent * value / inside, 0.0)
