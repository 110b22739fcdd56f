"""Unknowns that are a wave's frequency or period, what the sampling resolves, and good starts.

A high enough frequency fits any rows. One that turns by more than π between neighbouring rows
cannot be told from a lower one, as Nyquist saw.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape

_PEAKS = 8
_MOST_CYCLES = 60_000
"""Over the data's span, in one periodogram. That takes two million points."""
_UNASKED_CYCLES = 10_000
"""The same, where neither bounds nor a start ask for more."""
_FINENESS = 4
"""Bins in half the shortest period, and frequencies in the width of a peak."""
_ALIAS = 0.7
"""A peak of the sampling's own periodogram that is this high makes two frequencies look alike."""


@dataclass(frozen=True, eq=False)
class Frequency:
    """The phase of each row is rate·unknown^power, plus what all rows share."""

    unknown: int
    power: int
    rates: Array
    rows: slice
    fastest: float
    """The greatest rate in size, with what all rows share."""

    @cached_property
    def highest(self) -> float:
        """Of unknown^power: Nyquist's limit for the usual gap."""
        return math.pi / float(np.median(np.diff(np.unique(self.rates))))

    @property
    def limit(self) -> float:
        """Of unknown^power, in one periodogram."""
        return max(math.tau * _MOST_CYCLES / float(np.ptp(self.rates)), self.highest)

    @cached_property
    def resolved(self) -> float:
        """Uneven rows tell frequencies apart far beyond that limit, as Eyer and Bartholdi show: up
        to half the first strong peak of their own periodogram. But among m frequencies, one fits
        nine tenths of n random rows with a chance of about m/10^(n/2 − 2), which must be small."""
        places = np.unique(self.rates)
        if np.ptp(np.diff(places)) < 1e-6 * math.pi / self.highest:
            return self.highest
        cycles = min(10 ** min(len(places) / 2 - 5, 9), _UNASKED_CYCLES)
        most = math.tau * cycles / float(np.ptp(places))
        grid, window = _periodogram(places, np.ones(len(places)), most)
        aliases = grid[(grid > self.highest) & (window > _ALIAS * len(places))]
        return max(min(most, aliases.min(initial=np.inf) / 2), self.highest)

    def _sizes(self, low: float, high: float) -> Array:
        """The two extremes of |unknown|^power over this range."""
        return np.array([abs(np.clip(0.0, low, high)), max(-low, high)]) ** self.power

    def turns(self, low: float, high: float) -> float:
        """How often a phase goes round as the unknown crosses this range."""
        sizes = self._sizes(low, high)
        return self.fastest * float(np.ptp(sizes)) / math.tau

    def telling(self, low: float, high: float, best: float) -> tuple[float, float]:
        """The part of a range, on the side of the best value, in which a wave is neither almost
        flat nor almost alternating. There its amplitude could grow without bound."""
        ends = sorted(
            end**self.power for end in (math.pi / 2 / np.ptp(self.rates), 0.98 * self.highest)
        )
        least, most = sorted(math.copysign(float(f"{end:.3g}"), best) for end in ends)
        return min(max(least, low), best), max(min(most, high), best)

    def peaks(self, residuals: Array, low: float, high: float) -> Array:
        """Values of the unknown, within these ends, at the highest peaks of the periodogram."""
        sizes = self._sizes(low, high)
        most = self.highest if math.isinf(sizes.max()) else min(sizes.max(), self.limit)
        own = np.nan_to_num(residuals[self.rows], posinf=0.0, neginf=0.0)
        grid, heights = _periodogram(self.rates, own - own.mean(), most)
        middle = heights[1:-1]
        is_peak = (middle >= heights[:-2]) & (middle >= heights[2:]) & (grid[1:-1] >= sizes.min())
        best = 1 + np.flatnonzero(is_peak)[np.argsort(-middle[is_peak])[:_PEAKS]]
        found = grid[best] ** self.power
        return np.where(found <= high, found, -found)


def _periodogram(rates: Array, values: Array, most: float) -> tuple[Array, Array]:
    """Frequencies up to `most`, and |Σ value·exp(i·rate·frequency)| from rates rounded to bins."""
    step = math.pi / most / _FINENESS
    binned = np.bincount(np.round((rates - rates.min()) / step).astype(int), values)
    length = scipy.fft.next_fast_len(max(_FINENESS * len(binned), 64), real=True)
    kept = slice(length // (2 * _FINENESS) + 1)
    return np.fft.rfftfreq(length, step)[kept] * math.tau, abs(scipy.fft.rfft(binned, length)[kept])


def frequencies(system: System) -> list[Frequency]:
    """Found by how the phases differ between rows at a few points."""
    found: dict[int, Frequency] = {}
    places = dict(zip(map(id, system.residuals), (rows for _, rows in system.tape.outputs)))
    for function, node, block in system.calls:
        if not function.is_periodic or block.length < 4 or id(block) not in places:
            continue
        tape = Tape([block._replace(tree=node.parts[0])], system.columns)
        for k in trees.variables(node) & {*range(system.size)} - {*found}:
            points = np.ones((3, system.size)) * [[1], [1], [1.3]]
            points[:, k] = 1, 2, 1
            with np.errstate(all="ignore"):
                phases = linearize(tape, points, ())[0]
            one, two, moved = phases - phases[:, :1]
            for power in (1, -1) if np.isfinite(one).all() and len(np.unique(one)) > 3 else ():
                if np.allclose([two / 2.0**power, moved], one, 0, 1e-6 * abs(one).max()):
                    fastest = abs((phases[1] - phases[0]) / (2.0**power - 1)).max()
                    found[k] = Frequency(k, power, one, places[id(block)], float(fastest))
    return list(found.values())
