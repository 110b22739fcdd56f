"""Values and derivatives of a tape's rows at many points, in floating point, by the chain rule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.evaluation.tape import Instruction, Tape


class _Jet(NamedTuple):
    value: Array
    slopes: dict[int, Array]
    bends: dict[tuple[int, int], Array]


def _jets(tape: Tape, inputs: Array, by: Sequence[int], is_curved: bool) -> list[Any]:
    jets: list[Any] = []
    for step, spent in zip(tape.instructions, tape.spent):
        if step.number is not None:
            jets.append(_Jet(step.number.value, {}, {}))
        elif step.operation == "unknown":
            (k,) = step.parts
            jets.append(_Jet(inputs[k], {k: 1.0} if k in by else {}, {}))
        elif step.function is not None:
            jets.append(_chained(step, [jets[k] for k in step.parts], is_curved))
        else:
            jets.append(jets[step.parts[0]])
            for k in step.parts[1:]:
                jets[-1] = _chained(step, [jets[-1], jets[k]], is_curved)
        for place in spent:
            jets[place] = None
    return jets


def _chained(step: Instruction, parts: list[_Jet], is_curved: bool) -> _Jet:
    values = [part.value for part in parts]

    def partial(*places: int) -> Array:
        if step.function is not None:
            return step.function.partial(values, places)
        if not places:
            return {"+": np.add, "*": np.multiply}[step.operation](*values)
        if len(places) == 2:
            return float(step.operation == "*" and places[0] != places[1])
        return values[1 - places[0]] if step.operation == "*" else None

    jet = _Jet(partial(), {}, {})
    for place, part in enumerate(parts):
        factor = partial(place) if part.slopes else None
        _add(jet.slopes, part.slopes, factor)
        _add(jet.bends, part.bends, factor)
    for (i, a), (j, b) in product(enumerate(parts) if is_curved else (), enumerate(parts)):
        if a.slopes and b.slopes and np.any(factor := partial(i, j)):
            pairs = product(a.slopes.items(), b.slopes.items())
            _add(jet.bends, {(k, m): p * q for (k, p), (m, q) in pairs}, factor)
    return jet


def _add(total: dict[Any, Array], parts: dict[Any, Array], factor: Array) -> None:
    for key, part in parts.items():
        part = part if factor is None else part * factor
        total[key] = total[key] + part if key in total else part


def linearize(tape: Tape, points: Array, by: Sequence[int] | None = None) -> tuple[Array, Array]:
    """Arrays by point and row, and by point, unknown (or those in `by`) and row."""
    by = range(points.shape[1]) if by is None else by
    jets = _jets(tape, points.T[..., None], by, False)
    values = np.empty((len(points), tape.count))
    jacobian = np.zeros((len(points), len(by), tape.count))
    for place, rows in tape.outputs:
        values[:, rows] = jets[place].value
        for variable, slope in jets[place].slopes.items():
            jacobian[:, by.index(variable), rows] = slope
    return values, jacobian


def values_at(tape: Tape, inputs: Mapping[int, Array]) -> list[Array]:
    """By block. An unknown may have a value of its own in each row."""
    jets = _jets(tape, inputs, (), False)
    return [jets[place].value for place, _ in tape.outputs]


def curvature(tape: Tape, point: Array, factors: Array) -> Array:
    """Σ factor·∇²row at one point."""
    jets, total = (
        _jets(tape, point[:, None, None], range(len(point)), True),
        np.zeros((len(point),) * 2),
    )
    for place, rows in tape.outputs:
        for pair, bend in jets[place].bends.items():
            total[pair] += np.where(factors[rows] == 0, 0.0, factors[rows] * bend).sum()
    return total
