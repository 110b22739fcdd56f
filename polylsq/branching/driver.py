"""Branch and bound as a method of the search, whatever bounds its boxes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down
from polylsq.bounds.facts import Bound, Fact, Ongoing, WideBox, plain_step
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method
from polylsq.bounds.narrowing import narrowing
from polylsq.bounds.task import Task
from polylsq.branching import tuning
from polylsq.branching.box_bound import Bounded, BoxBound, Goal
from polylsq.branching.cover import Cover
from polylsq.branching.spaces import Space
from polylsq.branching.tree import BoxTree, shares
from polylsq.certificates.certificate import Node
from polylsq.deadline import expired, now
from polylsq.errors import CertificateError
from polylsq.points.incumbents import descents
from polylsq.points.preference import preferred
from polylsq.workers import run_all

_SHORTEST_TURN, _LONGEST_TURN = 0.05, 0.5
_WHILE_ESCAPING = 0.5
_PROBES = 6


def bounded_by(known: Known, bound: BoxBound, low: Array, high: Array, goal: Goal) -> list[Bounded]:
    """In batches, which an executor shares among its workers. Time may cut the list short."""
    parts = [slice(k, k + bound.batch) for k in range(0, len(low), bound.batch)]
    tasks = [partial(bound, low[part], high[part], goal) for part in parts]
    return run_all(tasks, known.task.settings.executor)


class Branching(Method):
    """Each box gets the bounds in turn, until one closes it.

    Where the best point is not known to be a minimizer, a box that may hold a pole, or stands for
    points at infinity, is closed only strictly above the best value. Once all are closed, the
    better points then form a compact set on which the objective is continuous, so that the minimum
    is attained.
    """

    def __init__(
        self,
        name: str,
        kinds: Sequence[type[BoxBound]],
        price_factor: float,
        space_of: Callable[[Task], Space | None] | None = None,
    ) -> None:
        """Without a space, every unknown is split, within the region that is known."""
        self.name, self.kinds, self.price_factor = name, kinds, price_factor
        self.space_of, self.has_charts = space_of, space_of is not None
        self.space: Space | None = None
        self.cover: Cover | None = None
        self.bounds: dict[BoxTree, list[BoxBound]] = {}
        self.starts: list[tuple[float, Array]] = []
        self.spent = self.seconds = self.before_far = self.looked = self.proof_seconds = 0.0
        self.turn_seconds, self.seen = 0.0 if self.has_charts else 0.15, (-1, -1)
        self.is_done, self.confines = False, True

    def applies(self, known: Known) -> bool:
        task = known.task
        if not (task.size and task.is_free and self.kinds[0].applies(known)):
            return False
        if self.space_of is None:
            return True
        self.space = self.space_of(task)
        return self.space is not None and task.size - len(self._free) <= tuning.FEW_UNKNOWNS

    @property
    def _free(self) -> tuple[int, ...]:
        return self.space.free if self.space else ()

    @property
    def _keeps_signs(self) -> bool:
        return self.space is not None and self.space.keeps_signs

    def price(self, known: Known) -> float:
        is_new = self.cover and self.has_charts and self.cover.is_outdated(known)
        is_open = not self.has_charts and self.seconds and not known.region.bounded
        is_vain = self.has_charts and known.is_escaping and self.spent > _WHILE_ESCAPING
        is_vain = is_vain or self._is_hopeless()
        if self._keeps_signs and (known.best is None or known.wide_box):
            return math.inf
        if (self.is_done and not is_new) or is_open or is_vain or self._far_share(known) > 1:
            return math.inf
        # The more unknowns, the less likely splitting is to finish, and the less it is given.
        size = known.task.size - len(self._free)
        crowd = max(1.0, size / 7) ** 6 if self.has_charts else max(1.0, size / 10) ** 3
        wait = self.turn_seconds + _SHORTEST_TURN * (self.has_charts and self._factor(known) > 1)
        return (self.spent + wait + 1e-6) * self._factor(known) * crowd

    def _is_hopeless(self) -> bool:
        """Whether a box of our own choosing has been split for long with hardly a part closed."""
        if self.cover is None or self.spent < tuning.PATIENCE:
            return False
        if not (self.cover.sides or self._keeps_signs):
            return False
        return len(self.cover.core.open.nodes) > 0.9 * self.cover.core.bounded > 1000

    def _factor(self, known: Known) -> float:
        """Leaving the linear unknowns free saves their dimensions, but ignores their bounds. So
        the tree in which they are split too is grown more slowly."""
        is_second = self.space and not self.space.free and self.space.system.linear
        return self.price_factor * (4 if is_second else 1)

    def _far_share(self, known: Known) -> float:
        """How much of the far field's allowance is spent."""
        if known.wide_box is None or not self.has_charts:
            self.before_far = self.spent
        allowance = tuning.FAR_SHARE * self.before_far + tuning.FAR_SECONDS
        return (self.spent - self.before_far) / allowance * self._factor(known)

    def run(self, known: Known) -> Iterator[Fact]:
        began = now()
        self.seconds += 1e-9
        known = yield from learn(known, narrowing(known))
        if not (self.has_charts or known.region.bounded):
            return
        on_trees = self.has_charts and not known.task.is_polynomial
        has_one_sign = self._keeps_signs or (on_trees and known.task.tree_rows.frequencies)
        if has_one_sign and (self.cover is None or self.cover.is_outdated(known)):
            # The signs that are searched must be those of the point that will be returned.
            known = yield from learn(known, [preferred(known.points)])
        cover = self._current_cover(known)
        goal = Goal(
            min(known.target, round_down(cover.region.cutoff)), max(known.level, known.value)
        )
        end = self.spent + min(max(self.spent / 2, _SHORTEST_TURN), _LONGEST_TURN)
        while (tree := cover.unfinished()) and self.spent < end and not expired():
            if not (bounds := self._bounds_on(known, tree)):
                self.is_done = True
                return
            yield from self._grow(known, cover, tree, bounds, goal)
            if any(height < goal.target for height, _ in self.starts):
                break
        known = yield from learn(known, self._probe(known, cover, tree, goal))
        self.is_done = tree is None and not (self._may_widen(cover) and cover.bound < goal.target)
        yield from self._facts(known, cover, goal)
        self.seconds += now() - began
        count, left = (
            sum(t.bounded for t in cover.trees),
            sum(len(t.open.nodes) for t in cover.trees),
        )
        outcome = f"{count:,} boxes, {left:,} left open"
        yield Ongoing(
            plain_step(self.name, outcome, self.seconds, max(cover.bound, float(known.task.floor)))
        )
        known.show(f"branching: {outcome}")

    def _may_widen(self, cover: Cover) -> bool:
        is_first = cover.factor == tuning.NEAR and not self._keeps_signs
        return is_first and bool(cover.charts or cover.lacks_turn)

    def _current_cover(self, known: Known) -> Cover:
        """Start again if the best point has left the cover, if its charts fail, or if the region
        has become far smaller than its box."""
        best, cover = known.best, self.cover
        factor = tuning.NEAR
        if cover is not None and not self.has_charts:
            widths, old = known.region.high - known.region.low, cover.core.high - cover.core.low
            if np.prod(widths[old > 0] / old[old > 0]) >= 1 / (10 + cover.core.size):
                return cover
        elif cover is not None and not (best and (cover.is_blind or cover.is_outdated(known))):
            if not (
                self._may_widen(cover) and (self._far_share(known) > 0.4 or not cover.unfinished())
            ):
                return cover
            factor = tuning.WIDE
        self.cover, self.bounds = Cover(known, self.space, factor), {}
        self.proof_seconds, self.confines = 0.0, True
        return self.cover

    def _bounds_on(self, known: Known, tree: BoxTree) -> list[BoxBound]:
        """Empty if a tree for polynomials cannot afford its last kind, which it is for."""
        if self.seen != (seen := (known.points.improvements, len(known.points.ties))):
            self.seen = seen
            self.bounds = {t: [b.near(known) for b in own] for t, own in self.bounds.items()}
        if tree not in self.bounds:
            made = [
                kind.on(known, tree.piece) if kind.applies(known) else None for kind in self.kinds
            ]
            self.bounds[tree] = [bound for bound in made if bound and (made[-1] or self.has_charts)]
        return self.bounds[tree]

    def _grow(
        self, known: Known, cover: Cover, tree: BoxTree, bounds: list[BoxBound], goal: Goal
    ) -> Iterator[Fact]:
        settings, before = known.task.settings, self.spent
        tasks = tuning.TASKS_PER_ROUND if settings.executor else 1 + len(tree.open.nodes) // 50_000
        chosen = tree.lowest(max(min(bound.batch for bound in bounds) * tasks, 2))
        boxes, best = tree.open.select(chosen), np.full(len(chosen), -math.inf)
        scores, floor = np.zeros(boxes.low.shape), float(known.task.floor)
        for bound in bounds:
            left = np.flatnonzero(best < goal.target)
            for found in bounded_by(known, bound, boxes.low[left], boxes.high[left], goal):
                places, left = left[: len(found.bounds)], left[len(found.bounds) :]
                yield from found.remarks
                counts = (found.compact & (tree is cover.core)) | (found.bounds > goal.level)
                own = np.where(counts | known.is_attained, found.bounds, (found.bounds + floor) / 2)
                self.confines &= bool((counts | (own < goal.target)).all())
                if settings.prove is not False:
                    tree.reasons.append((boxes.nodes[places], own, bound, found.hints))
                leads = found.scores.any(axis=1) & (
                    (own >= best[places]) | ~scores[places].any(axis=1)
                )
                scores[places[leads]] = shares(found.scores)[leads]
                best[places] = np.maximum(best[places], own)
                proving = bound.proof_seconds * np.count_nonzero(own >= goal.target)
                self.proof_seconds += proving
                self.spent += bound.seconds(len(own)) + proving * (
                    settings.prove is True and not self.has_charts
                )
                if found.heights is not None and (own < goal.target).any():
                    k = np.where(own < goal.target, found.heights, np.inf).argmin()
                    self.starts.append((found.heights[k], cover.points_of(tree, found.starts[[k]])))
        room = 0 if settings.prove else min(bound.idle for bound in bounds)
        tree.grow(chosen, best, scores, goal.target, room)
        self.turn_seconds = 0.0 if self.has_charts else self.spent - before

    def _probe(
        self, known: Known, cover: Cover, tree: BoxTree | None, goal: Goal
    ) -> Iterator[Fact]:
        """A box that stays open may hold a better point."""
        self.starts.sort(key=lambda start: start[0])
        starts, self.starts = self.starts[:2], []
        is_promising = starts and starts[0][0] < goal.target
        if cover.core.is_stuck or (tree and (is_promising or self.spent > 1.5 * self.looked + 0.1)):
            self.looked, boxes = self.spent, (tree or cover.core).open
            some = boxes.select(known.task.random.permutation(len(boxes.nodes))[:_PROBES])
            middles = cover.points_of(tree or cover.core, (some.low + some.high) / 2)
            middles[:, [*self._free]] = known.points.rough[[*self._free]]
            yield from descents(known.points, np.vstack([*(s for _, s in starts), middles]).T)

    def _facts(self, known: Known, cover: Cover, goal: Goal) -> Iterator[Fact]:
        value, (low, high, *_) = cover.bound, cover.core.piece
        if (
            known.best
            and (cover.sides or cover.is_partial)
            and min(cover.core.bound, cover.region.cutoff) >= known.target
        ):
            yield WideBox(tuple(zip(low.tolist(), high.tolist())), known.target)

        def tree() -> list[Node]:
            if cover.sides:
                raise CertificateError(
                    "its argument for the far field has no exact form; give bounds"
                )
            return cover.region.around(cover.core.proof(value))

        seconds = self.proof_seconds + sum(cut.seconds for cut in cover.region.cuts)
        is_closed = self.has_charts and self.confines and value >= known.target
        yield Bound(value, tree, seconds, confines=is_closed)
