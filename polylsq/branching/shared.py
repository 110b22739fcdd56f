"""A bound on boxes of the shared unknowns c. Each group of rows finds its own best z.

A group is F = |z|² + Σ w·r(c, z)². Two bounds are taken, of which the larger counts.

- Narrow boxes: w·r² ≥ 2ur − u²/w for any u. With the u of the best z* at the box's centre, what is
  left is convex in z nearby, so Taylor's theorem bounds its minimum over z by a function that is
  affine in c. Farther away |z|² alone is above that. The groups' slopes in c then cancel, and the
  error is of second order.
- Wide boxes: each group takes its own best c, and its own best cell of z.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.calculus import derivative, smoothed
from polylsq.algebra.trees import Tree
from polylsq.bounds.known import Known
from polylsq.branching.affine import SystemBound
from polylsq.branching.box_bound import Bounded, Goal, Piece
from polylsq.evaluation.affine import Affine
from polylsq.evaluation.enclosures import Enclosure, enclose
from polylsq.evaluation.gradients import values_at
from polylsq.evaluation.separation import Family
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape
from polylsq.functions.intervals import Interval

_STEPS = 6
_SHARES = np.array([1.0, 0.5, 0.2, 0.05])[:, None, None]  # Of u: a wide box does better with less.
_MOST_BEND = 0.9  # Of the curvature of |z|², which the rows may take away.
_EDGES = {0: [], 1: [0.1, 0.4, 0.8, 1.5, 3, 6], 2: [0.5, 1.5, 4], 3: [0.7, 3]}
"""Of the cells of z, in its typical size, by the number of a group's unknowns."""

Sides = Mapping[int, Interval]
"""Of the boxes, by shared unknown, as columns."""


class _Minorant(NamedTuple):
    """By share of u and by box: a family is at least height + slopes·δ, for δ in [−1, 1]ⁿ."""

    heights: Array
    slopes: Array
    scores: Array


class SharedBound(SystemBound):
    def __init__(self, known: Known, piece: Piece) -> None:
        separation = known.task.separation
        assert separation is not None
        self.separation, self.floor = separation, known.task.floor
        self.system, self.is_far = piece.chart or separation.system, piece.chart is not None
        self.parts = [_Part(self.system, f, separation.letters) for f in separation.families]
        self.groups = sum(len(family.own) for family in separation.families)
        self.entries = sum(part.rows.entries * len(part.cells) for part in self.parts)
        self.batch = max(2, 1_500_000 // max(self.entries, 1))
        self.idle = 3000 / max(self.groups, 1)

    @classmethod
    def applies(cls, known: Known) -> bool:
        return known.task.separation is not None

    def seconds(self, boxes: int) -> float:
        return 3e-3 * len(self.parts) + 2e-8 * boxes * self.entries

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        separation, shared = self.separation, list(self.separation.shared)
        sides = {k: Interval(low[:, k, None], high[:, k, None]) for k in shared}
        bounds, scores, starts, at_starts = np.zeros(len(low)), np.zeros(low.shape), None, None
        if not self.is_far:
            starts, at_starts = (
                np.tile(separation.centres, (len(low), 1)),
                float(self.floor) + bounds,
            )
            starts[:, shared], minorants = low[:, shared] / 2 + high[:, shared] / 2, []
            for part in self.parts:
                z, rows, values = part.best(sides)
                starts[:, part.own] += separation.scales[part.own] * np.moveaxis(z, 0, -1)
                at_starts = at_starts + np.nan_to_num(values.sum(axis=1), nan=np.inf)
                minorants += [part.minorant(sides, z, rows, values)] if part.is_smooth else []
            if minorants:
                height, slopes, squares = map(sum, zip(*minorants))
                bounds = np.fmax((height - np.abs(slopes).sum(axis=-1)).max(axis=0), 0.0)
                scores[:, shared] = np.sqrt(squares)
        best = self.above_floor(goal.value) if math.isfinite(goal.value) else self.groups
        left = np.flatnonzero(self.with_floor(bounds) < goal.target)
        sides = {k: Interval(low[left, k, None, None], high[left, k, None, None]) for k in shared}
        size = math.sqrt(max(best, 0.0) / self.groups)
        wide = sum(part.by_cells(sides, len(left), size) for part in self.parts)
        bounds[left] = np.fmax(bounds[left], wide)
        bounds = self.with_floor(bounds * (1 - (self.groups + 16) * EPSILON))
        return Bounded(
            bounds, scores, np.zeros(len(low), bool), [None] * len(low), starts, at_starts
        )


class _Part:
    """One family, with its rows' derivatives in z. Arrays end with an axis for the groups."""

    def __init__(self, system: System, family: Family, letters: Sequence[int]) -> None:
        blocks, self.own = system.residuals[family.blocks], family.own
        self.weights, self.letters = family.weights[:, None], letters[: family.own.shape[1]]
        rows = [smoothed(block.tree) for block in blocks]

        def tape(every: Sequence[Tree]) -> Tape:
            return Tape([blocks[0]._replace(tree=tree) for tree in every], system.columns)

        inner = [
            (function, node)
            for row in rows
            for function, node in trees.calls(row)
            if not trees.variables(node).isdisjoint(self.letters)
        ]
        self.is_smooth = all(len(node.parts) == 1 and not f.kinks for f, node in inner)
        self.rows, self.pairs = (
            tape(rows),
            [*combinations_with_replacement(range(len(self.letters)), 2)],
        )
        if self.is_smooth:
            slopes = [[derivative(row, letter) for row in rows] for letter in self.letters]
            bends = [derivative(s, self.letters[m]) for k, m in self.pairs for s in slopes[k]]
            self.first = tape([*rows, *(slope for own in slopes for slope in own)])
            self.second = tape([*bends, *(node.parts[0] for f, node in inner if f.has_edge)])
        half = [*_EDGES[len(self.letters)], math.inf]
        edges = [*(-edge for edge in half[::-1]), *half]
        self.cells = np.array([*product(pairwise(edges), repeat=len(self.letters))]).reshape(
            (len(edges) - 1) ** len(self.letters), -1, 2
        )

    def _stacked(self, arrays: Sequence[Any], boxes: int) -> Array:
        """By derivative, row, box and group."""
        found = np.empty((len(arrays), boxes, len(self.own)))
        for place, array in zip(found, arrays):
            place[:] = array
        return found.reshape(-1, len(self.weights), boxes, len(self.own))

    def best(self, sides: Sides) -> tuple[Array, Array, Array]:
        """At the centres, by Gauss and Newton's steps: z, the rows, and the groups' values."""
        inputs = {k: side.ball()[0] for k, side in sides.items()}
        boxes, count = len(next(iter(inputs.values()))), len(self.letters)
        z = np.zeros((count, boxes, len(self.own)))
        for step in range(_STEPS * (self.is_smooth and count > 0), -1, -1):
            tape = self.first if step else self.rows
            found = self._stacked(values_at(tape, inputs | dict(zip(self.letters, z))), boxes)
            rows, slopes = found[0], found[1:]
            values = (z * z).sum(axis=0) + (self.weights * rows * rows).sum(axis=0)
            if step:
                pull = z + (slopes * (self.weights * rows)).sum(axis=1)
                if count == 1:
                    move = pull / (1 + (self.weights * slopes * slopes).sum(axis=1))
                else:
                    tame = np.nan_to_num(slopes * np.sqrt(self.weights)).clip(-1e6, 1e6)
                    normal = np.eye(count) + np.einsum("krbg,mrbg->bgkm", tame, tame)
                    move = np.moveaxis(
                        np.linalg.solve(normal, np.moveaxis(pull, 0, -1)[..., None])[..., 0], -1, 0
                    )
                z = np.where(np.isfinite(move), z - move, z)
        return z, rows, values

    def minorant(self, sides: Sides, z: Array, rows: Array, values: Array) -> _Minorant:
        u, boxes = self.weights * rows, len(values)
        inputs = {k: Enclosure(side, _form(side, k)) for k, side in sides.items()}
        inputs |= {
            k: Enclosure(Interval(at, at), Affine(at, {}, 0.0, abs(at)))
            for k, at in zip(self.letters, z)
        }
        forms: list[Any] = [e.form for e, _ in enclose(self.first, inputs, boxes, True).groups]
        centres, sizes = (
            self._stacked([getattr(f, name) for f in forms], boxes) for name in ("centre", "size")
        )
        radii = self._stacked(
            [f.error if k < len(u) else f.radius for k, f in enumerate(forms)], boxes
        )
        rates = self._stacked([f.rates.get(k, 0.0) for k in sides for f in forms[: len(u)]], boxes)
        # Σ u·r and its gradient in z, each within an error that also covers the rounding of sums.
        rounding = (len(self.own) + 8 * len(u) + 128) * EPSILON
        middles, errors = (
            (u * centres).sum(axis=1),
            (abs(u) * (radii + rounding * sizes)).sum(axis=1),
        )
        slopes = 2 * (u * rates).sum(axis=1)
        swing = abs(slopes).sum(axis=0)
        reach = np.sqrt(values + swing) * (1 + 1e-6)
        bend = self._bend(sides, u, np.fmax(reach, abs(z).max(axis=0, initial=0)))
        share = _SHARES * np.minimum(1, _MOST_BEND / np.maximum(bend, _MOST_BEND))
        pull = sum(
            (abs(at + share * g) + share * e + rounding * abs(at)) ** 2
            for at, g, e in zip(z, middles[1:], errors[1:])
        )
        losses = pull / (1 - share * bend) + share**2 * (u * rows).sum(axis=0)
        heights = (
            (z * z).sum(axis=0) * (1 - rounding)
            + 2 * share * (middles[0] - errors[0])
            - losses * (1 + rounding)
        )
        heights = np.minimum(heights, reach**2 * (1 - rounding) - share * swing * (1 + rounding))
        is_used = np.isfinite(heights) & (heights + share * swing > 0)
        share, slopes = np.where(is_used, share, 0.0), np.where(np.isfinite(swing), slopes, 0.0)
        return _Minorant(
            np.where(is_used, heights - rounding * (abs(heights) + share * swing), 0.0).sum(
                axis=-1
            ),
            np.einsum("sbg,kbg->sbk", share, slopes),
            (
                self.weights
                * (
                    rates**2
                    + self._stacked(
                        [f.scores.get(k, 0.0) for k in sides for f in forms[: len(u)]], boxes
                    )
                    ** 2
                )
            )
            .sum(axis=(1, 3))
            .T,
        )

    def _bend(self, sides: Sides, u: Array, reach: Array) -> Array:
        """q with Σ u·∇²r ⪰ −q·I for z within reach, by Gershgorin. NaN unless r is smooth there."""
        inputs = {k: Enclosure(side, None) for k, side in sides.items()}
        inputs |= {k: Enclosure(Interval(-reach, reach), None) for k in self.letters}
        spans = [e.range for e, _ in enclose(self.second, inputs, len(reach), False).groups]
        lines = np.zeros((max(len(self.letters), 1), *reach.shape))
        for n, (k, m) in enumerate(self.pairs):
            for factor, span in zip(u, spans[n * len(u) :]):
                size = np.where(span.largest < 1e200, abs(factor) * span.largest, np.nan)
                worst = -np.minimum(factor * span.low, factor * span.high) if k == m else size
                lines[[*{k, m}]] += worst + (4 * len(u) + 16) * EPSILON * size
        for radicand in spans[len(self.pairs) * len(u) :]:
            lines = np.where(radicand.low > 0, lines, np.nan)
        return lines.max(axis=0)

    def by_cells(self, sides: Sides, boxes: int, size: float) -> Array:
        inputs, nearest = {k: Enclosure(side, None) for k, side in sides.items()}, 0.0
        for k, ends in zip(self.letters, np.moveaxis(self.cells * max(size, 1e-150), 0, -1)):
            inputs[k] = Enclosure(span := Interval(*ends[..., None]), None)
            nearest = nearest + span.smallest**2
        total = np.zeros((boxes, len(self.cells), len(self.own))) + nearest
        for (row, _), weights in zip(
            enclose(self.rows, inputs, (boxes, len(self.cells)), False).groups, self.weights
        ):
            total += weights * np.fmin(np.fmax(row.range.smallest, 0.0), 1e100) ** 2
        return total.min(axis=1).sum(axis=1) * (1 - (len(self.weights) + 16) * EPSILON)


def _form(side: Interval, unknown: int) -> Affine:
    middle, radius = side.ball()
    return Affine(middle, {unknown: radius}, 0.0, abs(middle) + radius)
