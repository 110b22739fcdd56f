"""Branch and bound as a method of the search, whatever covers space and whatever bounds boxes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import round_down
from polylsq.bounds.facts import Bound, Fact, Ongoing, plain_step
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method
from polylsq.branching.box_bound import Bounded, BoxBound, Goal
from polylsq.branching.covers.cover import Cover, Work
from polylsq.branching.tree import BoxTree, shares
from polylsq.deadline import expired, now
from polylsq.evaluation.capabilities import Capability
from polylsq.points.incumbents import descents
from polylsq.workers import run_all

_BOXES_PER_TASK = 50_000
"""Choosing among this many open boxes takes as long as one task of bounding."""


def bounded_by(known: Known, bound: BoxBound, low: Array, high: Array, goal: Goal) -> list[Bounded]:
    """In batches, which an executor shares among its workers. Time may cut the list short."""
    parts = [slice(k, k + bound.batch) for k in range(0, len(low), bound.batch)]
    tasks = [partial(bound, low[part], high[part], goal) for part in parts]
    return run_all(tasks, known.task.settings.executor)


class _Start(NamedTuple):
    value: float
    tree: BoxTree
    place: Array


class Branching(Method):
    """Each box gets the bounds in turn, until one closes it.

    Where the best point is not known to be a minimizer, a box that may hold a pole, or stands for
    points at infinity, is closed only strictly above the best value. Once all are closed, the
    better points then form a compact set on which the objective is continuous, so that the minimum
    is attained.
    """

    cover: Cover

    def __init__(self, name: str, covering: type[Cover], kinds: Sequence[type[BoxBound]]) -> None:
        self.name = name
        self.covering = covering
        self.kinds = kinds
        self.needs = kinds[0].needs
        self.bounds: dict[BoxTree, list[BoxBound]] = {}
        self.starts: list[_Start] = []
        self.work = Work()
        self.seconds = 0.0
        self.probed_at = 0.0
        self.seen = (-1, -1)
        self.is_finished = False

    def applies(self, known: Known) -> bool:
        task = known.task
        has_unknowns = task.size or task.has(Capability.GROUPS)
        if not (has_unknowns and task.is_free and self.kinds[0].applies(known)):
            return False
        if (cover := self.covering.of(task)) is None:
            return False
        self.cover = cover
        return True

    def price(self, known: Known) -> float:
        if self.is_finished and not self.cover.has_more(known):
            return math.inf
        return self.cover.price(known, self.work)

    def run(self, known: Known) -> Iterator[Fact]:
        began, cover = now(), self.cover
        known = yield from cover.renew(known, self.work)
        if not cover.trees:
            return
        self.bounds = {tree: own for tree, own in self.bounds.items() if tree in cover.trees}
        target = min(known.target, round_down(cover.region.cutoff))
        goal = Goal(target, max(known.precise_value, known.value))
        turn = np.clip(self.work.spent / 2, policy.SHORTEST_TURN, policy.LONGEST_TURN)
        end = min(self.work.spent + turn, cover.allowance)
        while (tree := cover.unfinished()) and self.work.spent < end and not expired():
            self._grow(known, tree, goal)
            if any(start.value < goal.target for start in self.starts):
                break
        known = yield from learn(known, self._probe(known, tree, goal))
        self.is_finished = tree is None
        yield from cover.findings(known)
        yield self._bound(known)
        self.seconds += now() - began
        yield from self._report(known)

    def _bounds_on(self, known: Known, tree: BoxTree) -> list[BoxBound]:
        seen = known.points.improvements, len(known.points.ties)
        if seen != self.seen:
            self.seen = seen
            self.bounds = {t: [b.near(known) for b in own] for t, own in self.bounds.items()}
        if tree not in self.bounds:
            kinds = (k for k in self.kinds if known.task.has(k.needs) and k.applies(known))
            made = (kind.on(known, tree.piece) for kind in kinds)
            self.bounds[tree] = [bound for bound in made if bound is not None]
        return self.bounds[tree]

    def _grow(self, known: Known, tree: BoxTree, goal: Goal) -> None:
        """Bound the lowest boxes of a tree, and split those that stay open."""
        settings, bounds = known.task.settings, self._bounds_on(known, tree)
        if not bounds:
            tree.is_stuck = True
            return
        tasks = 1 + len(tree.open.nodes) // _BOXES_PER_TASK
        tasks = policy.TASKS_PER_ROUND if settings.executor else tasks
        chosen = tree.lowest(max(min(bound.batch for bound in bounds) * tasks, 2))
        boxes = tree.open.select(chosen)
        best = np.full(len(chosen), -math.inf)
        scores = np.zeros(boxes.low.shape)
        work = 0.0
        for bound in bounds:
            left = np.flatnonzero(best < goal.target)
            for found in bounded_by(known, bound, boxes.low[left], boxes.high[left], goal):
                places, left = np.split(left, [len(found.bounds)])
                own = self._counted(known, tree, found, goal)
                if settings.prove is not False:
                    tree.reasons.append((boxes.nodes[places], own, bound, found.hints))
                is_first = ~scores[places].any(axis=1)
                leads = found.scores.any(axis=1) & ((own >= best[places]) | is_first)
                scores[places[leads]] = shares(found.scores)[leads]
                best[places] = np.maximum(best[places], own)
                proving = bound.proof_seconds * np.count_nonzero(own >= goal.target)
                tree.proof_seconds += proving
                work += bound.seconds(len(own)) + self.cover.proving_work(known, proving)
                self._keep_start(tree, found, own < goal.target)
        room = 0 if settings.prove else min(bound.idle for bound in bounds)
        tree.grow(chosen, best, scores, goal.target, room)
        self.work = Work(self.work.spent + work, work)

    def _counted(self, known: Known, tree: BoxTree, found: Bounded, goal: Goal) -> Array:
        """The bounds, less those that would close a box in which the minimum may be approached."""
        confines = (found.compact & self.cover.is_compact(tree)) | (found.bounds > goal.value)
        halved = (found.bounds + float(known.task.floor)) / 2
        own = np.where(confines | known.is_attained, found.bounds, halved)
        tree.confines &= bool((confines | (own < goal.target)).all())
        return own

    def _keep_start(self, tree: BoxTree, found: Bounded, is_open: Array) -> None:
        if found.values is not None and is_open.any():
            k = np.where(is_open, found.values, np.inf).argmin()
            self.starts.append(_Start(found.values[k], tree, found.starts[[k]]))

    def _probe(self, known: Known, tree: BoxTree | None, goal: Goal) -> Iterator[Fact]:
        """A box that stays open may hold a better point."""
        starts = sorted(self.starts, key=lambda start: start.value)[:2]
        self.starts = []
        is_promising = any(start.value < goal.target for start in starts)
        cover = self.cover
        is_due = self.work.spent > 1.5 * self.probed_at + 2 * policy.SHORTEST_TURN
        is_due = bool(cover.probes) and (cover.core.is_stuck or (tree is not None and is_due))
        if not (is_due or (tree and is_promising)):
            return
        self.probed_at = self.work.spent
        points = [cover.starts_at(s.tree, s.place, known) for s in starts[: max(cover.probes, 1)]]
        if cover.probes:
            tree, free = tree or cover.core, [*cover.free]
            chosen = known.task.random.permutation(len(tree.open.nodes))[: cover.probes]
            some = tree.open.select(chosen)
            points.append(cover.starts_at(tree, (some.low + some.high) / 2, known))
            points[-1][:, free] = known.points.rough[free]
        yield from descents(known.points, np.vstack(points).T)

    def _bound(self, known: Known) -> Bound:
        cover = copy(self.cover)  # It may lay out other pieces before the proof is written.
        value = cover.bound
        seconds = sum(tree.proof_seconds for tree in cover.trees)
        seconds += sum(cut.seconds for cut in cover.region.cuts)
        confines = cover.confines(known) and all(tree.confines for tree in cover.trees)
        is_closed = confines and value >= known.target
        return Bound(value, partial(cover.proof, value), seconds, confines=is_closed)

    def _report(self, known: Known) -> Iterator[Fact]:
        bounded = sum(tree.bounded for tree in self.cover.trees)
        left = sum(len(tree.open.nodes) for tree in self.cover.trees)
        outcome = f"{bounded:,} boxes, {left:,} left open"
        bound = max(self.cover.bound, float(known.task.floor))
        yield Ongoing(plain_step(self.name, outcome, self.seconds, bound))
        known.show(f"branching: {outcome}")
