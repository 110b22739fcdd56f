"""Seeded starts, and what they say of the objective's size."""

from __future__ import annotations

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.points.expansion import Expansion

_SAMPLES = 15


def scatter(expansion: Expansion, count: int, spread: float, random: np.random.Generator) -> Array:
    """Starts at several distances from the centre, and, in a box, all over it.

    Each coordinate's distance varies by up to `spread` powers of ten.
    """
    rows = expansion.rows
    shape, low, high = (rows.size, count), rows.low[:, None], rows.high[:, None]
    powers = random.uniform(-0.7, 0.7, count) + spread * random.uniform(-1, 1, shape)
    offsets = expansion.lengths[:, None] * random.standard_normal(shape) * 10**powers
    points = expansion.centre[: rows.size, None] + offsets
    with np.errstate(invalid="ignore"):
        uniform = low + (high - low) * random.uniform(size=shape)
        mirrored = np.where(
            points < low, 2 * low - points, np.where(points > high, 2 * high - points, points)
        )
    outside = (mirrored < low) | (mirrored > high)
    return np.where(
        np.isfinite(uniform) & (outside | (np.arange(count) % 3 == 2)), uniform, mirrored
    )


def typical_value(first: Expansion) -> float:
    """What a root must be small beside: the median objective at starts like the first ones, or
    that at the origin if it is less."""
    rows = first.rows
    offsets = np.zeros((rows.width, _SAMPLES))
    starts = scatter(first, offsets.shape[1], 0.0, np.random.default_rng(0))
    offsets[: rows.size] = starts - first.centre[: rows.size, None]
    powers = first.terms(offsets)[: rows.count] ** rows.exponents[: rows.count, None]
    at_origin = first.terms(offsets[:, 0] * 0)[: rows.count] ** rows.exponents[: rows.count]
    return float(min(np.median(np.nan_to_num(rows.weights @ powers)), rows.weights @ at_origin))
