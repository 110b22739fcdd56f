"""The distance from the data to a sum of convex hulls, from below.

For any u, ‖r‖·‖u‖ ≥ uᵀr, and over a hull uᵀr is least at a generator. The best u is the residual of
min ‖(|y − Cλ| − Rλ)₊‖ over λ ≥ 0 that sum to 1 in each hull. That is solved roughly, by nonnegative
least squares on a guess of the rows' signs. The bound holds however well that goes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from polylsq.algebra.arrays import EPSILON, Array, orthonormalized

_STEPS = 12
_SWELLING = (
    1.02  # Radii are larger in the solve, so that u ends strictly on the right side of a cone.
)


class Hull(NamedTuple):
    """The convex hull of some boxes, each a line of `centres` ± a line of `radii`; or their cone."""

    centres: Array
    radii: Array
    is_cone: bool


class Span(NamedTuple):
    """Any combination of some exact lines, which lie within `errors` of these orthonormal ones."""

    lines: Array
    errors: Array

    @staticmethod
    def of(lines: Array, errors: Array) -> Span:
        if not len(lines):
            return Span(lines, errors)
        basis, axes = (array[0] for array in orthonormalized(lines[None]))
        errors = abs(axes.T) @ (errors + 8 * len(lines) * EPSILON * abs(lines))
        errors += abs(axes.T @ lines - basis) + 64 * EPSILON * abs(basis)
        doubt = abs(basis @ basis.T - np.eye(len(basis))).sum() + np.linalg.norm(errors)
        return Span(basis, errors if doubt < 0.25 else errors + np.inf)

    def drift(self, u: Array) -> float:
        """At least how far u is from a vector that is exactly orthogonal to it."""
        return 2 * float(abs((self.lines * u).sum(axis=1)).sum() + (self.errors @ abs(u)).sum())


def distance(
    data: Array, slack: Array, hulls: Sequence[Hull], span: Span, enough: float, is_patient: bool
) -> tuple[float, list[Array]]:
    """A lower bound on ‖data ± slack + Σ hulls + span‖², and each
    hull's weights. It stops at `enough`, and unless `is_patient`, once that is out of reach."""
    hulls = hulls or [Hull(*np.zeros((2, 1, len(data))), is_cone=False)]
    centres, radii = (
        np.concatenate([h.centres for h in hulls]),
        np.concatenate([h.radii for h in hulls]),
    )
    counts, rounding = [len(hull.centres) for hull in hulls], (len(data) + 16) * EPSILON
    starts, is_cone = np.cumsum([0, *counts[:-1]]), np.array([hull.is_cone for hull in hulls])
    sizes = abs(centres)
    if not (kept := (sizes + radii).max(axis=0) < 1e100).all():  # Such a row may be anything.
        data, slack, span = (
            data[kept],
            slack[kept],
            Span.of(span.lines[:, kept], span.errors[:, kept]),
        )
        centres, radii, sizes = centres[:, kept], radii[:, kept], sizes[:, kept]
    weights, best, free = np.zeros(len(centres)), 0.0, span.lines
    if len(data) <= len(free) or not np.isfinite(span.errors).all():
        return best, np.split(weights, starts[1:])
    radii = radii + rounding * (sizes + radii)
    wider = (
        _SWELLING * radii + (rounding + 1e-13) * sizes + 1e-14 * sizes.max(axis=1, keepdims=True)
    )
    lengths = np.linalg.norm(sizes + radii, axis=1)
    wider += 3 * np.outer(lengths, span.errors.sum(axis=0))
    sums = (np.repeat(np.arange(len(hulls)), counts) == np.flatnonzero(~is_cone)[:, None]) * 1.0
    heavy = 3 * np.sqrt(data @ data) + 1e-300
    columns = np.zeros((len(centres) + 2 * len(free), len(data) + len(sums)))
    columns[: len(centres), len(data) :], totals = heavy * sums.T, np.full(len(sums), heavy)
    signs, rows, lowest = 0.0, np.ones(len(data), bool), np.inf
    for step in range(_STEPS):
        columns[:, : len(data)] = np.concatenate([centres - signs * wider, free, -free]) * rows
        if (solved := _solved(columns, np.concatenate([-data * rows, totals]))) is None:
            break
        found, u = solved[0], solved[1][: len(data)] * rows
        drift = span.drift(u)
        pulls = np.minimum.reduceat(centres @ u - radii @ abs(u) - drift * lengths, starts)
        if (pulls[is_cone] > 0).all():
            best = max(best, _bound(u, data, slack, pulls[~is_cone], drift, rounding))
        if best >= enough:
            break
        weights, along = found[: len(centres)], found[len(centres) :].reshape(2, -1)
        residual = data + weights @ centres + (along[0] - along[1]) @ free
        excess, missed = np.maximum(abs(residual) - weights @ wider, 0.0), 1 - sums @ weights
        is_short = excess @ excess + (heavy * missed) @ (heavy * missed) < enough * (
            1 if step else 0.5
        )
        if (is_short and not is_patient) or abs(lowest - u @ u) < 1e-9 * (u @ u):
            break
        signs, rows, lowest, totals = np.sign(residual), excess > 0, u @ u, totals + heavy * missed
    return best, np.split(weights, starts[1:])


def _solved(columns: Array, right: Array) -> tuple[Array, Array] | None:
    """Nonnegative weights, and their residual. A second pass makes that orthogonal to the columns
    in use to its own precision, not only to that of the data."""
    lengths = np.sqrt(np.einsum("kn,kn->k", columns, columns)) + 1e-300
    unit = (columns / lengths[:, None]).T
    try:
        weights = nnls(unit, right, maxiter=20 * len(lengths) + 100)[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    used = unit[:, weights > 0]
    residual = used @ weights[weights > 0] - right
    if 0 < used.shape[1] < len(right):
        residual -= used @ scipy.linalg.lapack.dgels(used, residual)[1][: used.shape[1]]
    return weights / lengths, residual


def _bound(
    u: Array, data: Array, slack: Array, pulls: Array, drift: float, rounding: float
) -> float:
    least = (
        data @ u
        - (slack + rounding * abs(data)) @ abs(u)
        - drift * np.linalg.norm(abs(data) + slack)
    )
    least += pulls.sum() - len(pulls) * EPSILON * abs(pulls).sum()
    length = (np.sqrt(u @ u) + drift) * (1 + rounding)
    return float((least / length) ** 2) if least > 0 and length > 1e-150 else 0.0
