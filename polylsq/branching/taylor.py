"""The cheap bounds of `boxes.enclosures`, for polynomials."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.bounds.known import Known
from polylsq.boxes.enclosures import Enclosures, is_small_enough
from polylsq.branching.box_bound import Bounded, BoxBound, Goal, Piece
from polylsq.certificates.certificate import Node
from polylsq.evaluation.capabilities import Capability


class TaylorBound(BoxBound):
    needs = Capability.POLYNOMIAL

    def __init__(self, known: Known, piece: Piece) -> None:
        """Interval arithmetic is sharpest around 0, but loses digits on a box far from it."""
        self.piece, middle = piece, (piece.low + piece.high) / 2
        origin = np.where(abs(middle) <= 4 * (piece.high - piece.low), 0.0, middle)
        anchors = np.array([tie.point for tie in known.points.ties]).reshape(-1, len(middle)).T
        self.enclosures = Enclosures(known.task.problem, origin, anchors)
        self.batch = int(min(max(policy.TASK_WORK / self.enclosures.seconds_per_box, 16), 1024))
        self.proof_seconds = 3e-5 * (20 + len(known.task.rows.terms.owners))

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        return cls(known, piece) if is_small_enough(known.task.problem) else None

    def near(self, known: Known) -> Self:
        return type(self)(known, self.piece)

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        bounds, _, variables = self.enclosures.bound(low.T, high.T, goal.target)
        return Bounded(bounds, np.eye(low.shape[1])[variables], True, [goal.target] * len(low))

    def seconds(self, boxes: int) -> float:
        return 2e-3 + boxes * self.enclosures.seconds_per_box

    def leaves(self, low: Array, high: Array, hint: Any) -> Iterable[Node]:
        return self.enclosures.leaves(low.T, high.T, hint)
