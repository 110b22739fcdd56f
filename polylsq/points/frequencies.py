"""Unknowns that are a wave's frequency or period, what the sampling resolves, and good starts.

A high enough frequency fits any rows. One that turns by more than π between neighbouring rows
cannot be told from a lower one, as Nyquist saw.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape

_PEAKS, _LONGEST_GRID = 6, 1 << 20


class Frequency(NamedTuple):
    """The phase of each row is rate·unknown^power, plus what all rows share."""

    unknown: int
    power: int
    rates: Array
    rows: slice

    @property
    def highest(self) -> float:
        """Of unknown^power."""
        return math.pi / float(np.median(np.diff(np.unique(self.rates))))

    def telling(self, low: float, high: float, best: float) -> tuple[float, float]:
        """The part of a range, on the side of the best value, in which a wave is neither almost
        flat nor almost alternating. There its amplitude could grow without bound."""
        ends = sorted(
            end**self.power for end in (math.pi / 2 / np.ptp(self.rates), 0.98 * self.highest)
        )
        least, most = sorted(math.copysign(float(f"{end:.3g}"), best) for end in ends)
        return min(max(least, low), best), max(min(most, high), best)

    def peaks(self, residuals: Array) -> Array:
        """Values of the unknown at the highest peaks of the residuals' periodogram."""
        step, own = math.pi / self.highest / 4, np.nan_to_num(residuals[self.rows])
        step = max(step, np.ptp(self.rates) * 4 / _LONGEST_GRID)
        binned = np.bincount(
            np.round((self.rates - self.rates.min()) / step).astype(int), own - own.mean()
        )
        length = 1 << (4 * len(binned) - 1).bit_length()
        places, power = np.fft.rfftfreq(length, step) * math.tau, abs(np.fft.rfft(binned, length))
        is_peak = (power[1:-1] >= np.maximum(power[:-2], power[2:])) & (
            places[1:-1] <= self.highest
        )
        return places[1 + np.argsort(-power[1:-1] * is_peak)[:_PEAKS]] ** self.power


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
                    found[k] = Frequency(k, power, one, places[id(block)])
    return list(found.values())
