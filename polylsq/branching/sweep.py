"""All the minimizers in a box.

Each is alone in a small box where the objective rises strictly, and branching shows that
everything else is higher.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_up
from polylsq.bounds.facts import Fact, Listing, Ongoing, plain_step
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.relaxing.frames import frame_for
from polylsq.boxes.enclosures import Enclosures, is_small_enough
from polylsq.branching.box_bound import Goal, Piece
from polylsq.branching.driver import bounded_by
from polylsq.branching.taylor import TaylorBound
from polylsq.branching.tree import BoxTree
from polylsq.deadline import now
from polylsq.points.candidate import Candidate
from polylsq.points.incumbents import descents
from polylsq.points.tuning import MOST_MINIMIZERS

_TURNS_BETWEEN_PROBES = 5
_EQUAL_VALUES = 1 + Fraction(1, 10**20)

Box = tuple[Array, Array]


class Sweep(Method):
    def __init__(self) -> None:
        self.tree: BoxTree | None = None
        self.isolated: list[Candidate] = []
        self.boxes: list[Box] = []
        self.spent, self.seconds, self.turns, self.viable = 0.05, 0.0, 0, True

    def price(self, known: Known) -> float:
        return self.spent if self.viable and (known.region.bounded or not self.turns) else math.inf

    def run(self, known: Known) -> Iterator[Fact]:
        began = now()
        self.turns += 1
        known = yield from learn(known, narrowing(known))
        if not known.region.bounded:
            return
        self.viable = is_small_enough(known.task.problem)
        if not self.viable or (boxes := self._isolating_boxes(known)) is None:
            self.viable = False
            return
        if self.tree is None:
            piece = Piece(known.region.low, known.region.high)
            self.tree, self.bound = (
                BoxTree(piece, piece.high - piece.low + 1e-300),
                TaylorBound(known, piece),
            )
        tree, best = self.tree, known.points.ties[0]
        highest = max(best.value, best.precise_value) * (
            1 + Fraction(known.task.settings.tolerance) / 10
        )
        cutoff = math.nextafter(round_up(known.task.floor + highest), math.inf)
        chosen = tree.lowest(
            self.bound.batch * (policy.TASKS_PER_ROUND if known.task.settings.executor else 1)
        )
        if not (
            found := bounded_by(
                known, self.bound, *tree.open.select(chosen)[:2], Goal(cutoff, cutoff)
            )
        ):
            return
        bounds, scores = (np.concatenate([part[k] for part in found]) for k in range(2))
        taken = tree.open.select(chosen := chosen[: len(bounds)])
        for low, high in boxes:
            bounds[((taken.low >= low.T) & (taken.high <= high.T)).all(axis=1)] = math.inf
        tree.grow(chosen, bounds, scores, cutoff)
        self.spent += self.bound.seconds(len(chosen))
        self.viable = not tree.is_finished
        if not len(tree.open.nodes) and not tree.is_stuck:
            yield self._listing(known)
        elif self.turns % _TURNS_BETWEEN_PROBES == 0:
            some = known.task.random.permutation(np.flatnonzero(bounds < cutoff))[:16]
            yield from descents(known.points, (taken.low + taken.high)[some].T / 2)
        self.seconds += now() - began
        outcome = f"{tree.bounded:,} boxes, {len(tree.open.nodes):,} left open"
        yield Ongoing(plain_step("listing minimizers", outcome, self.seconds))
        known.show(f"listing minimizers: {outcome}")

    def _listing(self, known: Known) -> Listing:
        """Every point whose box was pruned counts, also one that the incumbents have dropped."""
        least = min(point.precise_value for point in self.isolated)
        lowest = [point for point in self.isolated if point.precise_value <= least * _EQUAL_VALUES]
        return Listing(tuple(lowest))

    def _isolating_boxes(self, known: Known) -> list[Box] | None:
        for tie in known.points.ties:
            inside = any(
                ((low <= tie.point[:, None]) & (tie.point[:, None] <= high)).all()
                for low, high in self.boxes
            )
            if not inside:
                if len(self.boxes) >= MOST_MINIMIZERS or (box := _isolate(known, tie)) is None:
                    return None
                self.isolated.append(tie)
                self.boxes.append(box)
        return self.boxes


def _isolate(known: Known, tie: Candidate) -> Box | None:
    """The largest of a range of boxes around a minimizer in which it is alone. The argument
    ignores the constraints, so none may be holding the point."""
    rows, point = known.task.rows, tie.point
    if not tie.at_rest or (tie.multipliers is not None and tie.multipliers.any()):
        return None
    scales = frame_for(known, known.task.program, mix=False, around=point[:, None]).scales
    radii = scales[:, None] * 2.0 ** np.arange(12, -36, -1)
    low = np.maximum(point[:, None] - radii, rows.low[:, None])
    high = np.minimum(point[:, None] + radii, rows.high[:, None])
    enclosures = Enclosures(known.task.problem, point, point[:, None])
    (good,) = np.nonzero(enclosures.isolates(point, low, high))
    if not len(good):
        return None
    # Beyond a bound nothing is feasible, so the box may reach on there.
    return (point - radii[:, good[0]])[:, None], (point + radii[:, good[0]])[:, None]
