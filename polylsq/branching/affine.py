"""Lower bounds on ‖r‖² over boxes, with an error of second order in their width.

For a unit vector u, ‖r‖ ≥ uᵀr, and multiples of constraints may be added on the right. The affine
model bounds that below by m.

Linear unknowns are left free, as γ. With Q an orthonormal basis of their columns and u ⊥ Q,
‖r‖² ≥ (uᵀr)² + ‖Qᵀr‖² ≥ (m − ε|γ|)² + (σ|γ| − p)², whose least value is (σm − εp)²/(σ² + ε²).

Where a denominator varies much, |n/d| ≥ |n|/max|d| gives rows that have no poles.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array, orthonormalized
from polylsq.bounds.known import Known
from polylsq.branching.box_bound import Bounded, FloorBound, Goal, Piece
from polylsq.branching.duals import combination
from polylsq.branching.models import (
    Model,
    Ranges,
    frame_for,
    model_over,
    searched_in,
)
from polylsq.certificates.certificate import Node
from polylsq.errors import CertificateError
from polylsq.evaluation import enclosures
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.system import System

# Where denominators vary by less than this share over a box, clearing them gains nothing.
_STILL = 0.02


class Evidence(NamedTuple):
    """Arrays by box."""

    bounds: Array
    compact: Array
    """Whether the bound also shows that the box's low points form a compact set."""
    score: Array
    """How much each variable's width costs; 0 if that is not known."""
    centres: Array
    """With the linear unknowns at their best."""
    values: Array
    """About the objective there."""
    modelled: Array
    """Whether the model gave the bound, rather than the ranges alone."""
    weights: Array
    """u and Q, by row."""
    axes: Array
    """R; β₀ is in `centres`."""
    cleared: Array
    """Whether all this is about the numerators."""


def system_of(known: Known, piece: Piece) -> System:
    return piece.chart if isinstance(piece.chart, System) else known.task.tree_rows.system


class SystemBound(FloorBound):
    """A bound that works on the rows as they were written, and so on charts too."""

    def __init__(self, known: Known, piece: Piece) -> None:
        super().__init__(known)
        self.system = system_of(known, piece)
        self.free = piece.free

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        return cls(known, piece)


class AffineBound(SystemBound):
    def __init__(self, known: Known, piece: Piece) -> None:
        super().__init__(known, piece)
        tape, self.is_provable = self.system.tape, known.task.has(Capability.RESIDUALS)
        self.batch, self.proof_seconds = max(tape.batch, 2), checking_seconds(self.system)
        # An array operation takes no longer on some hundreds of numbers than on one.
        self.idle = 500 * len(tape.instructions) / tape.entries

    def seconds(self, boxes: int) -> float:
        return self.system.tape.seconds(boxes)

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        best = self.above_floor(goal.value) if math.isfinite(goal.value) else 1.0
        found = bound_boxes(self.system, low, high, self.free, best)
        values = found.values + (np.inf if self.system.conditions else float(self.floor))
        bounds, hints = self.with_floor(found.bounds), [best] * len(low)
        return Bounded(bounds, found.score, found.compact, hints, found.centres, values)

    def leaves(self, low: Array, high: Array, hint: Any) -> Iterator[Node]:
        if not self.is_provable:
            raise CertificateError("a polynomial problem's certificate has no affine leaves")
        system, found = self.system, bound_boxes(self.system, low, high, self.free, hint)
        names = [["term", k] for block in system.residuals for k in block.origins.tolist()]
        for block, _, kind, radicand in system.conditions:
            names += [
                [kind, k, *[radicand] * (radicand is not None)] for k in block.origins.tolist()
            ]
        for box, weights in enumerate(found.weights.swapaxes(1, 2)):
            leaf = plain_leaf() | {"cleared": bool(found.cleared[box])}
            if found.modelled[box]:
                used = np.flatnonzero(weights.any(axis=1)).tolist()
                if not all(names[k][0] for k in used):
                    raise CertificateError("an affine leaf cannot cite a matrix constraint")
                frame = zip(self.free, found.axes[box].tolist())
                leaf["rows"] = [[names[k], weights[k].tolist()] for k in used]
                leaf["linear"] = [[k, float(found.centres[box, k]), axes] for k, axes in frame]
            yield leaf


def checking_seconds(system: System) -> float:
    """About how long the checker takes over one leaf."""
    return 2e-4 + 2.5e-5 * system.tape.entries


def plain_leaf() -> Node:
    return {"rule": "enclosure"}


def plain_bounds(ranges: Ranges) -> Array:
    total = np.minimum((ranges.least**2).sum(axis=1), 1e300) * (
        1 - _rounding(ranges.least.shape[1])
    )
    return np.where(ranges.void, np.inf, total)


def _rounding(count: int) -> float:
    """Relative to the sum of the sizes, the error of a sum of products of rounded numbers."""
    return (count + 16) * EPSILON


def bound_boxes(
    system: System, low: Array, high: Array, linear: Sequence[int], best: float
) -> Evidence:
    """`best` is about the bound that is wanted. It only guides the choices."""
    if system.cleared is None:
        return _bounded(system, system.scales, low, high, linear, best)
    numerators, denominators = system.cleared
    span = enclosures.ranges(denominators, low, high)[0]
    least, most = span.smallest, span.largest
    scales = np.tile(system.scales, (len(low), 1))
    scales[:, : system.count] = np.nan_to_num(scales[:, : system.count] / most, posinf=0.0)
    swing = np.median(1 - least / most, axis=1)
    wide = np.flatnonzero(~(swing < _STILL))
    first = _bounded(numerators, scales[wide], low[wide], high[wide], linear, best)
    first = first._replace(
        compact=first.compact & (least[wide] > 0).all(axis=1),
        values=first.values + np.inf,
        cleared=~first.cleared,
    )
    found = Evidence(*(np.zeros((len(low), *array.shape[1:]), array.dtype) for array in first))
    _put(found, wide, first)
    found.score[:] = 0.0  # What ails the numerators says nothing of the denominators.
    rest = np.flatnonzero(found.bounds <= best)
    second = _bounded(system, system.scales, low[rest], high[rest], linear, best)
    better = second.bounds >= found.bounds[rest]
    _put(found, rest[better], Evidence(*(array[better] for array in second)))
    found.score[rest] = second.score
    return found


def _put(whole: Evidence, places: Array, part: Evidence) -> None:
    for array, values in zip(whole, part):
        array[places] = values


def _bounded(
    system: System, scales: Array, low: Array, high: Array, linear: Sequence[int], best: float
) -> Evidence:
    frame = frame_for(system, scales, low, high, linear) if linear else None
    (ranges, model), count = model_over(system, scales, low, high, linear, frame), system.count
    used = (model.losses + abs(model.values)).sum(axis=1) < 1e100
    used &= True if frame is None else frame.usable
    for array in model:
        np.moveaxis(array, -1, 1)[~used] = 0.0
    value, slopes, loss = (array[:, 0] for array in model[:3])
    basis = orthonormalized(model.values[:, 1:])[0]
    offsets = abs(basis @ slopes.swapaxes(1, 2))
    drift = offsets.sum(axis=2)[:, None] @ model.losses[:, 1:]
    u = combination(system, value, slopes, basis, loss + drift[:, 0], used, best)[:, None]
    u -= u @ basis.swapaxes(1, 2) @ basis
    u /= np.linalg.norm(u[..., :count], axis=2, keepdims=True) + 1e-300
    weights = np.concatenate([u, basis], axis=1)
    unused = ranges._replace(least=ranges.least * ~used[:, :count])
    modelled = np.fmax(_model_bound(model, weights, count), 0.0) + plain_bounds(unused)
    plain, centres, score = plain_bounds(ranges), low * 0.5 + high * 0.5, np.zeros(low.shape)
    if frame is not None:
        centres[:, list(linear)] = frame.origin
    score[:, searched_in(system, linear)] = _scores(model, u, offsets, count)
    is_whole = used.all(axis=1)
    return Evidence(
        np.maximum(plain, modelled * (1 - 2 * EPSILON)),
        ~ranges.singular & ((modelled >= plain) | (frame is None)),
        score * is_whole[:, None],
        centres,
        np.where(is_whole, (value[:, :count] ** 2).sum(axis=1), np.inf),
        modelled > plain,
        weights,
        np.zeros((len(low), 0, 0)) if frame is None else frame.axes,
        np.zeros(len(low), bool),
    )


def _model_bound(model: Model, weights: Array, count: int) -> Array:
    boxes, lines, variables, rows = model.rates.shape
    rounding, across = _rounding(rows + variables), weights.swapaxes(1, 2)
    sizes = abs(model.values) + abs(model.rates).sum(axis=2) + model.losses
    # By box, by r₀ and each column, and by u and each of Q: a middle and a radius.
    middle = model.values @ across
    turned = model.rates.reshape(boxes, lines * variables, rows) @ across
    radius = abs(turned).reshape(boxes, lines, variables, lines).sum(axis=2)
    radius = (radius + (model.losses + rounding * sizes) @ abs(across)) * (1 + rounding)
    least = np.maximum(middle[:, 0, 0] - radius[:, 0, 0], 0.0)
    gram = weights[..., :count] @ across[:, :count]
    stretch = abs(gram).sum(axis=2).max(axis=1) * (1 + (lines + 1) * rounding)
    if lines == 1:
        return least**2 / stretch
    off = (abs(middle - np.eye(lines)) + radius) * (1 + rounding)
    epsilon, offset = np.linalg.norm(off[:, 1:, 0], axis=1), np.linalg.norm(off[:, 0, 1:], axis=1)
    square = off[:, 1:, 1:]
    sigma = 1 - np.sqrt(square.sum(axis=1).max(axis=1) * square.sum(axis=2).max(axis=1)) - rounding
    excess = np.maximum(sigma * least * (1 - rounding) - epsilon * offset, 0.0) * (sigma > 0)
    return excess**2 / (sigma**2 + epsilon**2) / stretch * (1 - rounding)


def _scores(model: Model, u: Array, offsets: Array, count: int) -> Array:
    """Each variable's share of what the bound loses."""
    shares = abs(u) + (np.arange(u.shape[2]) < count) / np.sqrt(max(count, 1))
    scores = np.nan_to_num(model.scores @ shares[..., None])[..., 0]
    leans = (scores[:, 1:] + abs(model.rates[:, 1:] @ u[..., None])[..., 0]).sum(axis=1)
    offsets = offsets.sum(axis=1)
    coupling = leans * offsets.sum(axis=1, keepdims=True) + offsets * leans.sum(
        axis=1, keepdims=True
    )
    score = scores[:, 0] + coupling / 2
    return score / (score.sum(axis=1, keepdims=True) + 1e-300)
