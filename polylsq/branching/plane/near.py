"""A bound on a finite box of the plane, with an error of second order in its width.

Its curves are c = v + δ₁w₁ + δ₂w₂ + e, with |δ| ≤ 1 and a small remainder e. For any unit vector d,
‖y − Ac‖ ≥ d·y − A·d·c, and the best amplitude A is at most ‖y‖/‖c‖ in size. So for A ≥ 0 the
distance is at least d·y − ‖y‖·max(d·c)/min‖c‖. We take for d the residual of the best curve of the
tangent plane, which makes d·c ≤ 0 but for the remainder.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.branching.plane.charts import Tangent
from polylsq.branching.plane.points import Points
from polylsq.functions.intervals import Interval
from polylsq.shapes.shape import Shape, range_table
from polylsq.shapes.tables import cells_of

_VALUE_ERROR = 1e-14
"""Relative, of a shape's value and slope at a given argument."""
_EDGES = np.array([[1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1]], float)
_ALONG_EDGES = np.array([[0, 0, 1], [0, 0, 1], [0, 1, 0], [0, 1, 0]], float)

Distance = Callable[[Array, Array, Interval, Points], tuple[Array, Array]]
"""From each box's v, w₁ and w₂, the bounds on its e, and its β: a bound on the squared distance of
its curves, and the squared distance of its centre's."""


class Near(NamedTuple):
    """Arrays by box."""

    squares: Array
    """A bound on the squared distance."""
    at_centre: Array
    moves: Array
    """How far each of the two widths moves the argument, where the curve has a slope."""
    is_tame: Array
    """Whether its curves have no pole, and doubles can tell them from the baseline."""


def near_bound(
    shape: Shape,
    offset: float,
    points: Points,
    tangent: Tangent,
    slopes: Interval,
    distance: Distance,
) -> Near:
    is_endless = np.isinf(points.x)
    u = np.where(is_endless, points.x, tangent.centre)
    across, along = (np.where(is_endless, 0.0, width) for width in tangent[1:3])
    shift = tangent.rest + slopes.high * points.x_error + 4 * _VALUE_ERROR * abs(tangent.centre)
    reach = np.where(is_endless, 0.0, across + abs(along) + shift)
    value, tilt = shape.at(u), np.where(is_endless, 0.0, shape.at(u, 1))
    bend = range_table(shape, 2)(cells_of(u - reach, u + reach)).largest
    remainders = np.where(
        is_endless, 0.0, bend * reach**2 / 2 + abs(tilt) * (shift + 1e-12 * reach)
    )
    remainders = (remainders + _VALUE_ERROR * (abs(value) + abs(offset)) + 1e-300) * points.scales
    whole = np.stack([value + offset, tilt * across, tilt * along], axis=1) * points.scales
    squares, at_centre = distance(whole, remainders, slopes, points)
    weights = (tilt / abs(tilt).max(axis=1, keepdims=True)) ** 2
    stretch = np.sqrt((weights * along**2).sum(axis=1) / weights.sum(axis=1))
    stretch = np.where(np.isnan(stretch), abs(along).max(axis=1), stretch)
    moves = np.stack([across.max(axis=1), stretch], axis=1)
    return Near(squares, at_centre, moves, np.isfinite(at_centre + remainders.sum(axis=1)))


def with_any_amplitude(
    tangents: Array, remainders: Array, slopes: Interval, points: Points
) -> tuple[Array, Array]:
    """The `Distance` where the amplitude is free."""
    units = 1 / abs(tangents[:, :1]).max(axis=2, keepdims=True)
    whole, remainders = tangents * units, remainders * units[:, 0]
    rounding = points.rounding * np.linalg.norm(whole, axis=2).sum(axis=1)
    y, columns = points.rest, points.projected(whole)

    def most(direction: Array) -> Array:
        """max(direction·c), for a unit vector that is normal to the baseline but for rounding."""
        products = (columns @ direction[..., None])[..., 0]
        loose = (abs(direction) * remainders).sum(axis=1) + leak
        return products[:, 0] + abs(products[:, 1:]).sum(axis=1) + loose

    def unit(vectors: Array) -> Array:
        own = points.projected(vectors)
        return own / np.linalg.norm(own, axis=-1, keepdims=True)

    leak = 4 * (rounding + points.rounding * np.linalg.norm(remainders, axis=1))
    total, along = float(y @ y), columns @ y
    signs = np.where(along[:, :1] < 0, -1.0, 1.0)
    columns, along = columns * signs[..., None], along * signs
    gram = columns @ columns.swapaxes(1, 2)
    best = (_best_corner(gram, along)[:, None] @ columns)[:, 0]
    direction = unit(y - best * ((best @ y) / (best * best).sum(axis=1))[:, None])
    shortest = -most(-unit(columns[:, 0]))
    length = np.sqrt(total)
    ahead = direction @ y - 4 * points.rounding * length
    same_sign = np.maximum(ahead - length * np.maximum(most(direction), 0.0) / shortest, 0.0) ** 2
    opposite = np.maximum(most(np.broadcast_to(-y / length, direction.shape)), 0.0) / shortest
    squares = np.minimum(same_sign, total * (1 - opposite**2))
    at_centre = total - along[:, 0] ** 2 / gram[:, 0, 0]
    is_sound = np.sqrt(gram[:, 0, 0]) > 1e4 * rounding
    squares = np.where((shortest > 0) & (squares > 0), squares, 0.0)
    return squares, np.where(is_sound, at_centre, np.inf)


def _best_corner(gram: Array, along: Array) -> Array:
    """The w = (1, δ₁, δ₂) with the greatest (along·w)²/(wᵀ·gram·w): inside, or on an edge."""
    gram = np.where(np.isfinite(gram), gram, 0.0)
    ridge = 1e-13 * gram * np.eye(3) + 1e-200 * np.eye(3)
    inside = np.linalg.solve(gram + ridge, along[..., None])[..., 0]
    fixed, free = _EDGES @ gram, _ALONG_EDGES @ gram
    own, mixed = (fixed * _EDGES).sum(axis=2), (fixed * _ALONG_EDGES).sum(axis=2)
    bend, first, second = (
        (free * _ALONG_EDGES).sum(axis=2),
        along @ _EDGES.T,
        along @ _ALONG_EDGES.T,
    )
    turn = (second * own - first * mixed) / (first * bend - second * mixed)
    places = np.stack([turn, np.ones_like(turn), -np.ones_like(turn)], axis=1)
    on_edges = (_EDGES + places[..., None] * _ALONG_EDGES).reshape(len(gram), -1, 3)
    tries = np.concatenate([(inside / inside[:, :1])[:, None], on_edges], axis=1)
    tries = np.clip(np.where(np.isnan(tries), 0.0, tries), -1, 1)
    tries[..., 0] = 1.0
    scores = (tries @ along[..., None])[..., 0] / np.sqrt(((tries @ gram) * tries).sum(axis=2))
    return tries[np.arange(len(gram)), np.fmax(scores, -np.inf).argmax(axis=1)]
