"""Branch and bound on the user's own unknowns, as a method of the search."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polylsq.algebra.numbers import round_down, round_up, to_float
from polylsq.bounds.facts import Bound, Escape, Fact, Ongoing, WideBox, plain_step
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method, OncePerPoint
from polylsq.certificates.certificate import Node
from polylsq.deadline import expired
from polylsq.errors import CertificateError
from polylsq.natural import tuning
from polylsq.natural.cover import Cover
from polylsq.natural.leaves import checking_seconds, proof_of
from polylsq.natural.points import NaturalPoints
from polylsq.natural.tree import BoxTree

_FAR_OUT = 100
_SHORTEST_TURN, _LONGEST_TURN = 0.05, 0.5


def natural_points(known: Known) -> NaturalPoints:
    assert isinstance(known.points, NaturalPoints)
    return known.points


class BoxBranching(Method):
    """Leaving the linear unknowns free saves their dimensions, but ignores their bounds. So a
    search with such unknowns grows a second tree, more slowly, in which they are split too."""

    def __init__(self, linear: tuple[int, ...], handicap: float) -> None:
        self.linear, self.handicap = linear, handicap
        self.name = "branching on the model" + (", linear unknowns free" if linear else "")
        self.cover: Cover | None = None
        self.spent = self.seconds = self.before_far = self.looked = 0.0
        self.is_done = self.is_blind = False

    def price(self, known: Known) -> float:
        is_new = self.cover and known.best and not self.cover.holds(known.best.point)
        if known.is_escaping or (self.is_done and not is_new) or self._far_share(known) > 1:
            return math.inf
        # The more unknowns, the less likely splitting is to finish, and the less it is given.
        handicap = self.handicap * max(1.0, (known.task.size - len(self.linear)) / 7) ** 6
        return (self.spent + _SHORTEST_TURN * (handicap > 1) + 1e-6) * handicap

    def _far_share(self, known: Known) -> float:
        """How much of the far field's allowance is spent."""
        if known.wide_box is None:
            self.before_far = self.spent
        allowance = tuning.FAR_SHARE * self.before_far + tuning.FAR_SECONDS
        return (self.spent - self.before_far) / allowance * self.handicap

    def run(self, known: Known) -> Iterator[Fact]:
        began, floor = time.monotonic(), known.task.floor
        cover = self._current_cover(known)
        target, level = (
            math.inf if known.best is None else round_up(Fraction(value) - floor)
            for value in (known.target, max(known.level, known.value))
        )
        end = self.spent + min(max(self.spent / 2, _SHORTEST_TURN), _LONGEST_TURN)
        while (tree := cover.unfinished()) and self.spent < end and not expired():
            self.spent += tree.grow(target, level, known.task.settings.prove is True)
            if self._is_promising(tree, target):
                break
        is_due = tree and (self._is_promising(tree, target) or self.spent > 2 * self.looked)
        if is_due or cover.core.is_stuck:
            self.looked = self.spent
            known = yield from learn(known, self._look_at(known, cover, tree or cover.core))
        self.is_done = tree is None and not (self._may_widen(cover) and cover.bound < target)
        yield from self._bounds(known, cover, target)
        self.seconds += time.monotonic() - began
        trees = (cover.core, *cover.charts)
        count, left = sum(t.bounded for t in trees), sum(len(t.open.nodes) for t in trees)
        outcome = f"{count:,} boxes, {left:,} left open"
        yield Ongoing(plain_step(self.name, outcome, self.seconds, to_float(floor) + cover.bound))
        known.show(f"branching: {outcome}")

    def _is_promising(self, tree: BoxTree, target: float) -> bool:
        """Whether a centre is a better point. Under constraints it is seldom a point at all."""
        return tree.lowest[0] < target and not tree.system.conditions

    def _may_widen(self, cover: Cover) -> bool:
        return bool(cover.charts) and cover.factor < tuning.WIDE

    def _current_cover(self, known: Known) -> Cover:
        best, cover = known.best, self.cover
        if cover is None or (best and (self.is_blind or not cover.holds(best.point))):
            factor = tuning.NEAR
        elif self._may_widen(cover) and (self._far_share(known) > 0.4 or not cover.unfinished()):
            factor = tuning.WIDE
        else:
            return cover
        system = natural_points(known).judge.descent.system
        point = np.zeros(system.size) if best is None else best.point
        level = math.inf if best is None else round_up(max(best.level, best.excess))
        self.cover = Cover(system, known.region, self.linear, point, level, factor)
        self.is_blind = best is None
        return self.cover

    def _look_at(self, known: Known, cover: Cover, tree: BoxTree) -> Iterator[Fact]:
        """A box that stays open may hold a better point."""
        lowest = tree.open.select(np.argsort(tree.open.bounds)[: 4 * (tree is cover.core)])
        starts = np.vstack([cover.point_of(tree), (lowest.low + lowest.high).T / 2])
        self.spent += 10 * tuning.seconds_for(cover.system.tape, len(starts))
        return natural_points(known).after_descents(np.nan_to_num(starts))

    def _bounds(self, known: Known, cover: Cover, target: float) -> Iterator[Fact]:
        floor, value = known.task.floor, cover.bound
        if known.best and cover.sides and min(cover.core.bound, cover.region.cutoff) >= target:
            low, high = cover.low.tolist(), cover.high.tolist()
            yield WideBox(tuple(zip(low, high)), round_down(floor + Fraction(target)))

        def tree() -> list[Node]:
            if cover.sides:
                raise CertificateError(
                    "its argument for the far field has no exact form; give bounds"
                )
            return cover.region.around(proof_of(cover.core, value))

        seconds = checking_seconds(cover.system) * cover.core.bounded / 2
        total = value if value == math.inf else round_down(floor + Fraction(value))
        yield Bound(total, tree, seconds, confines=value >= target)


class Escaping(OncePerPoint):
    """A valley that leads outwards from a point far out speaks against a minimum."""

    def first_price(self, known: Known) -> float:
        is_small = known.task.size <= tuning.MOST_FOR_DESCENT
        return 0.0 if known.best and is_small and not known.is_attained else math.inf

    def turn(self, known: Known) -> Iterator[Fact]:
        descent, best = natural_points(known).judge.descent, known.points.ties[0]
        system, low, high = descent
        distances = abs(best.point) / system.typical * np.isinf(np.where(best.point > 0, high, low))
        for k in np.argsort(-distances)[:3].tolist():
            if distances[k] > _FAR_OUT:
                moved = np.arange(system.size) == k
                start = np.where(moved, 4 * best.point, best.point)
                held = descent._replace(
                    low=np.where(moved, start, low), high=np.where(moved, start, high)
                )
                _, merits = held.run(
                    np.array(
                        [
                            start,
                            4 * best.point,
                            np.where(distances > _FAR_OUT, 4, 1) * best.point,
                        ]
                    ),
                    60,
                )
                if merits.min(initial=math.inf) <= to_float(best.level) * (1 + 1e-12):
                    yield Escape(k)
                    return
