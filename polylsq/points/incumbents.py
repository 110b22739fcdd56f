"""The best feasible points so far, and the seeded search for better ones."""

from __future__ import annotations

import math
import time
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.points.expansion import Expansion, Rows
from polylsq.points.judging import Candidate, excess_at
from polylsq.points.polishing import explore, polish, scatter

MOST_MINIMIZERS = 256
_OFF_CENTRE = Fraction(1597, 4096)


class Points:
    """`ties` holds the distinct points that are as good as the best, which comes first."""

    def __init__(self, terrain: Rows, tolerance: float, seed: int, deadline: float) -> None:
        self.terrain, self.tolerance, self.deadline = terrain, tolerance, deadline
        self.random = np.random.default_rng(seed)
        self.ties: list[Candidate] = []
        self.wanted = 4 if terrain.size <= 50 else 1
        """How many ties to polish. All of them are wanted once this is MOST_MINIMIZERS."""
        self.rounds = self.improvements = 0
        self.first = Expansion(terrain, np.clip(0.0, terrain.low, terrain.high))
        self.rough = self.first.centre[: terrain.size]
        """Where to look next: the best point, or the least infeasible one."""
        self._tried: list[Array] = []

    @property
    def best(self) -> Candidate | None:
        return self.ties[0] if self.ties else None

    @cached_property
    def home(self) -> Expansion:
        """A landscape around the first good point. It stays put, so searches cannot drift away."""
        return Expansion(
            self.terrain, self.rough.astype(np.float32).astype(float).clip(-1e30, 1e30)
        )

    @property
    def seconds_per_start(self) -> float:
        stages = 4 if self.terrain.conditions else 1
        return stages * (1e-4 + 4e-5 * self.terrain.width + 1e-6 * len(self.first.rows.owners))

    def is_far_out(self) -> bool:
        """Whether the first round found no point, or one where its landscape loses many digits."""
        if self.best is None:
            return True
        size = self.terrain.size
        offsets = np.append(
            abs(self.rough - self.first.centre[:size]), np.zeros(self.terrain.width - size)
        )
        sizes = self.first.rows.magnitudes(offsets)[: self.terrain.count]
        gross = self.terrain.weights @ sizes ** self.terrain.exponents[: self.terrain.count]
        return bool(gross > 1e6 * to_float(self.best.excess))

    def restart(self) -> int:
        """One round of starts, more and wider than the last. Returns how many."""
        growth = min(self.rounds, 5)
        count = int(min(16 * 2**growth, max(1, 0.012 * 2**growth / self.seconds_per_start)))
        landscape = self.home if self.rounds % 2 else self.first
        starts = scatter(landscape, max(count, 0 if self.rounds else 3), 0.4 * growth, self.random)
        if not self.rounds:
            # Along a long chain a random start leaves kinks, which descent cannot remove.
            starts[:, :3] = self.rough[:, None] + np.outer(landscape.lengths, [0, 1, -1])
        self.rounds += 1
        self.descend_from(starts, landscape)
        return count

    def descend_from(self, starts: Array, landscape: Expansion | None = None) -> None:
        """Descend from each start (a column), and polish the ends that may be among the best."""
        if not starts.shape[1]:
            return
        everything = self.wanted == MOST_MINIMIZERS
        steps = 60 if self.terrain.size <= 50 or not self.ties else 30
        ends, merits = explore(landscape or self.home, starts, steps, self.deadline, not everything)
        if not self.ties and len(merits):
            self.rough = ends[: self.terrain.size, 0]
        failures = 0
        for end, merit in zip(ends.T, merits):
            best = self.best
            if failures > (8 if everything else 2) or (best and time.monotonic() > self.deadline):
                break
            if best is not None:
                level = to_float(best.excess)
                full = len(self.ties) >= self.wanted or (best.root and not everything)
                slack = 1e-12 * self._typical if everything and best.root else 0.0
                if merit > level * (1 - 1e-5 if full else 1 + 1e-3) + slack or (best.root and full):
                    break
            point = end[: self.terrain.size]
            if any(self._close(point, other, 1e-4) for other in self._tried) and not (
                best and merit < 0.999 * to_float(best.excess) and not best.root
            ):
                continue
            self._tried.append(point)
            failures += not self.offer(polish(self.terrain, end, self.deadline))

    @cached_property
    def _typical(self) -> float:
        """The size of the objective a natural distance away from the best point."""
        lengths = np.append(self.home.lengths, np.ones(self.terrain.width - self.terrain.size))
        sizes, count = self.home.rows.magnitudes(lengths), self.terrain.count
        return float(self.terrain.weights @ sizes[:count] ** self.terrain.exponents[:count])

    def _close(self, one: Array, other: Array, share: float) -> bool:
        reach = np.minimum(np.maximum(abs(one), 1e-3 * self.first.lengths), self.home.lengths)
        return bool((abs(one - other) <= share * reach + 1e-12 * abs(one)).all())

    def _same(self, one: Candidate, other: Candidate) -> bool:
        """Two points are one minimizer if there is no ridge between them.

        Under constraints the ridge may be an infeasible stretch, so they must be close as well.
        """
        if (self.terrain.conditions or one.root) and not self._close(one.point, other.point, 1e-2):
            return False
        # Not the middle, where symmetry often puts a third minimizer.
        between = [
            Fraction(a) + (Fraction(b) - Fraction(a)) * _OFF_CENTRE
            for a, b in zip(one.point, other.point)
        ]
        ridge = excess_at(self.terrain, np.array(between))
        level = max(one.excess, other.excess) * (2 if one.root else Fraction(1 + 1e-13))
        return self._close(one.point, other.point, 1e-8) or ridge <= level

    def offer(self, found: Candidate | None) -> bool:
        """Keep a candidate if it is better than the best, or a new tie. Says whether it was
        kept."""
        best = self.best
        if found is None or not math.isfinite(to_float(found.excess)):
            return False
        if best is None or _beats(found, best):
            self.improvements += best is None or not self._ties(best, found)
            kept = [
                tie for tie in self.ties if self._ties(tie, found) and not self._same(tie, found)
            ]
            self.ties, self.rough = [found, *kept], found.point
            self._tried.append(found.point)
            return True
        if not self._ties(found, best) or any(self._same(found, tie) for tie in self.ties):
            return False
        self.ties = [*self.ties, found]
        return True

    def _ties(self, one: Candidate, best: Candidate) -> bool:
        if best.root:
            return one.root
        return one.settled and one.excess <= best.excess * (1 + Fraction(self.tolerance) / 10)


def _beats(one: Candidate, other: Candidate) -> bool:
    if one.root or other.root:
        return one.root and not other.root
    slack = 1e-9 if one.settled and not other.settled else -1e-12
    return one.excess < other.excess * Fraction(1 + slack)
