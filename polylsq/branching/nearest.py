"""The distance from the data to a sum of convex hulls, from below.

For any u, ‖r‖·‖u‖ ≥ uᵀr, and over a hull uᵀr is least at a generator. The best u is the residual of
min ‖(|y − Cλ| − Rλ)₊‖ over λ ≥ 0 within the amplitudes' limits. That is solved roughly, by
nonnegative least squares on a guess of the rows' signs. The bound holds however well that goes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from polylsq.algebra.arrays import EPSILON, Array, orthonormalized, starts_of

_STEPS, _WORKING = 12, 24
_SWELLING = (
    1.02  # Radii are larger in the solve, so that u ends strictly on the right side of a cone.
)


class Sheaf(NamedTuple):
    """amplitude·(a point of the controls' convex hull ± radii), for amplitudes from `least` to
    `most`, which are not negative."""

    controls: Array
    radii: Array
    sizes: Array
    """At least the size of each row."""
    least: float
    most: float


Hull = Sequence[Sheaf]
"""The convex hull of their union."""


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
    """A lower bound on ‖data ± slack + Σ hulls + span‖², and the weights of each sheaf's controls.
    It stops at `enough`, and unless `is_patient`, once that is out of reach."""
    sheaves, rounding = [sheaf for hull in hulls for sheaf in hull], (len(data) + 16) * EPSILON
    controls = np.concatenate([sheaf.controls for sheaf in sheaves])
    radii, sizes = np.array([s.radii for s in sheaves]), np.array([s.sizes for s in sheaves])
    least, most = np.array([sheaf[3:] for sheaf in sheaves]).T
    owners, starts = _runs(tuple(len(sheaf.controls) for sheaf in sheaves))
    groups, firsts = _runs(tuple(map(len, hulls)))
    # A row may be anything if it overflows, or lies in a cone that has the origin inside it.
    is_blank = np.isinf(most) & (sizes <= 2.1 * radii).all(axis=1)
    if not (kept := (sizes.max(axis=0) < 1e100) & ~sizes[is_blank].any(axis=0)).all():
        data, slack, span = (
            data[kept],
            slack[kept],
            Span.of(span.lines[:, kept], span.errors[:, kept]),
        )
        controls, radii, sizes = controls[:, kept], radii[:, kept], sizes[:, kept]
    count, height, weights, best = len(controls), len(data), np.zeros(len(controls)), 0.0
    if height <= len(span.lines) or not np.isfinite(span.errors).all():
        return best, np.split(weights, starts[1:])
    lengths, radii = np.sqrt(np.einsum("kn,kn->k", sizes, sizes)), radii + rounding * sizes
    margins = 1e-14 + 3 * span.errors.sum(axis=0)
    wider = _SWELLING * radii + (rounding + 1e-13) * sizes + np.outer(lengths, margins)
    heavy, limits = 3 * np.sqrt(data @ data) + 1e-300, _limits(groups, least, most)
    columns = np.zeros((count + 2 * len(span.lines) + len(limits), height + len(limits)))
    columns[:count, height:] = heavy * limits[:, owners].T
    columns[len(columns) - len(limits) :, height:] = np.diag(heavy * limits[:, -1])
    lines, totals = np.concatenate([span.lines, -span.lines]), np.full(len(limits), heavy)
    found: Array = None
    signs, rows, lowest = np.zeros(height), np.ones(height, bool), np.inf
    for step in range(_STEPS):
        columns[:count, :height] = controls - (signs * wider)[owners] if step else controls
        columns[count : count + len(lines), :height] = lines
        columns[:, :height][:, ~rows] = 0.0
        if (solved := _solved(columns, np.concatenate([-data * rows, totals]), found)) is None:
            break
        found, u = solved[0], solved[1][:height] * rows
        drift, weights = span.drift(u), found[:count]
        pulls = np.minimum.reduceat(controls @ u, starts) - radii @ abs(u) - drift * lengths
        pulls = np.minimum.reduceat(pulls * np.where(pulls >= 0, least, most), firsts)
        best = max(best, _bound(u, data, slack, pulls, drift, rounding))
        if best >= enough:
            break
        residual = data + weights @ controls + found[count : count + len(lines)] @ lines
        excess = np.maximum(abs(residual) - np.add.reduceat(weights, starts) @ wider, 0.0)
        missed = heavy - found @ columns[:, height:]
        is_short = excess @ excess + missed @ missed < enough * (1 if step else 0.7)
        if (is_short and not is_patient) or abs(lowest - u @ u) <= 1e-9 * (u @ u):
            break
        signs, rows, lowest, totals = np.sign(residual), excess > 0, u @ u, totals + missed
    return best, np.split(weights, starts[1:])


@lru_cache(maxsize=512)
def _runs(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Each item's run, and each run's start."""
    return np.repeat(np.arange(len(counts)), counts), starts_of(counts)[:-1]


def _limits(groups: Array, least: Array, most: Array) -> Array:
    """In each hull Σ weight/most ≤ 1 ≤ Σ weight/least. A line holds each sheaf's factor, and then
    that of a slack."""
    lines = []
    for ends, sign in ((most, 1.0), (least, -1.0)):
        shares = (groups == np.arange(groups[-1] + 1)[:, None]) / np.maximum(ends, 1e-300)
        used = (shares.max(axis=1) < 1e100) & shares.any(axis=1)
        lines.append(np.column_stack([shares[used], np.full(used.sum(), sign)]))
    return np.concatenate(lines)


def _solved(columns: Array, right: Array, before: Array) -> tuple[Array, Array] | None:
    """Nonnegative weights, and their residual. A second pass makes that orthogonal to the columns
    in use to its own precision, not only to that of the data."""
    lengths = np.sqrt(np.einsum("kn,kn->k", columns, columns)) + 1e-300
    chosen, everything = np.arange(len(lengths)), np.zeros(len(lengths))
    if before is not None and len(chosen) > 2 * _WORKING:  # Those in use, and the most wanted.
        wanted = np.where(before > 0, -np.inf, columns @ (before @ columns - right) / lengths)
        chosen = np.argsort(wanted)[: np.count_nonzero(before) + _WORKING]
    unit = (columns[chosen] / lengths[chosen, None]).T
    try:
        weights = nnls(unit, right, maxiter=20 * len(lengths) + 100)[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    used = unit[:, weights > 0]
    residual = used @ weights[weights > 0] - right
    if 0 < used.shape[1] < len(right):
        residual -= used @ scipy.linalg.lapack.dgels(used, residual)[1][: used.shape[1]]
    everything[chosen] = weights
    return everything / lengths, residual


def _bound(
    u: Array, data: Array, slack: Array, pulls: Array, drift: float, rounding: float
) -> float:
    least = (
        data @ u
        - (slack + rounding * abs(data)) @ abs(u)
        - drift * np.linalg.norm(abs(data) + slack)
    )
    least += pulls.sum() - (len(pulls) + 4) * EPSILON * abs(pulls).sum()
    length = (np.sqrt(u @ u) + drift) * (1 + rounding)
    return float((least / length) ** 2) if least > 0 and length > 1e-150 else 0.0
