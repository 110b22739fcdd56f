"""The covariance of many groups, in time and memory that grow as they do.

With a group's slopes Z by its own unknowns and C by the shared ones, let K = (ZᵀZ)⁻¹ZᵀC. The shared
unknowns have the covariance SSᵀ of the slopes C − ZK. A group's own move by −K times as much, and
apart from that with the covariance (ZᵀZ)⁻¹.
"""

from __future__ import annotations

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.fitting.statistics import Spread, spread_of
from polylsq.points.projection import Groups, products
from polylsq.results.covariance import SparseFactor

_UNSEEN = 1e-13
"""An eigenvalue of a group's ZᵀZ with unit diagonal that is only rounding."""


def arrow_spread(groups: Groups, shared: Array, own: Array, fixed: Array, order: Array) -> Spread:
    """`fixed` marks shared unknowns. `order` numbers them, and then the own, among all."""
    rows, size = groups.rows, len(shared)
    terms, slopes = rows.linearize(shared, own, range(groups.rows.own_slots.stop))
    slopes = slopes * groups.loss.root_curvatures(terms)[:, None]
    is_free = groups.low < groups.high
    across = rows.scattered(slopes[:, : rows.own_slots.start])
    along = slopes[:, rows.own_slots.start :] * rows.spread(is_free)[..., None]
    halves, is_unseen = _inverse_factors(products(rows, along, along), is_free)
    shares = halves @ halves.swapaxes(1, 2) @ products(rows, along, across)
    reduced = across - np.einsum("rij,rit->rjt", rows.spread(shares), along)
    # What the groups take up leaves only rounding, which `spread_of` would scale up.
    reduced *= ((reduced**2).sum(axis=(0, 2)) > _UNSEEN**2 * (across**2).sum(axis=(0, 2)))[:, None]
    inner = Spread(np.zeros((0, 0)), 0, np.zeros((0, 0)))
    if size:
        inner = spread_of(reduced.swapaxes(1, 2).reshape(-1, size), np.eye(size)[fixed])
    entries = np.zeros((len(order), size + rows.own))
    if inner.factor is None:
        entries[:] = np.nan
        entries[np.flatnonzero(np.isinf(np.diag(inner.covariance)))] = np.inf
    else:
        entries[:size, : inner.factor.shape[1]] = inner.factor
        entries[size:, :size] = (-shares @ entries[:size, :size]).reshape(own.size, size)
        entries[size:, size:] = np.where(is_unseen[..., None], np.inf, halves).reshape(own.size, -1)
    columns = np.tile(np.arange(size + rows.own), (len(order), 1))
    columns[size:, size:] += rows.own * (np.arange(own.size) // rows.own)[:, None]
    back = np.argsort(order)
    factor = SparseFactor(columns[back], entries[back])
    return Spread(None, inner.freedom + int(is_free.sum()), factor)


def _inverse_factors(normal: Array, is_free: Array) -> tuple[Array, Array]:
    """By group: L with LLᵀ the pseudoinverse, and which free unknowns it does not determine."""
    lengths = np.sqrt(np.einsum("gii->gi", normal))
    units = np.where((lengths > 0) & np.isfinite(lengths), 1 / lengths, 0.0)[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(normal * units * units.swapaxes(1, 2)))
    is_seen = (values > _UNSEEN)[:, None]
    halves = units * np.where(is_seen, vectors / np.sqrt(abs(values))[:, None], 0.0)
    return halves, is_free & (abs(vectors * ~is_seen).max(axis=2) > 1e-6)
