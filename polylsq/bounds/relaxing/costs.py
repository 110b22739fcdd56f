"""Predicted seconds and bytes for solving an SDP.

The search chooses its steps by these predictions and never by the clock, so that the same call
takes the same steps. The constants are from profiles on one core; only their ratios matter much.
"""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polylsq.deadline import GRACE
from polylsq.relaxation.sdp import Sdp
from polylsq.relaxation.sizes import Sizes

_ITERATIONS = 20


class Cost(NamedTuple):
    seconds: float
    memory: float

    def __str__(self) -> str:
        return f"about {self.seconds:,.2g} s and {self.memory / 1e9:,.2g} GB"

    def fits(self, seconds: float) -> bool:
        return self.seconds <= seconds and (self.memory < 1e8 or self.memory <= free_memory())


def solving_cost(sdp: Sdp) -> Cost:
    """From the rows n of each block and the number k of moments in it."""
    sizes = np.concatenate([[0], np.sqrt(sdp.cone_sizes), sdp.block_sizes])
    lengths = np.concatenate(
        [[sdp.equalities], sdp.cone_sizes, sdp.block_sizes * (sdp.block_sizes + 1) // 2]
    )
    block = np.repeat(np.repeat(np.arange(len(sizes)), lengths), np.diff(sdp.matrix.indptr))
    keys = np.sort(block * len(sdp.cost) + sdp.matrix.indices)
    distinct = keys[np.diff(keys, prepend=-1) != 0]
    k = np.bincount(distinct // len(sdp.cost), minlength=len(sizes))[1:].astype(float)
    n, widest = sizes[1:], k.max(initial=0)
    blocks = (4e-6 + 3e-7 * n**2 + 3e-9 * k * n**2 + 1e-8 * k**2).sum()
    factoring = min((k**3).sum(), float(sdp.moments) ** 3) / 6e10
    if sdp.equalities:
        factoring = 3 * factoring + sdp.equalities * (2e-6 + widest**2 / 1e10)
    cones = float((sdp.cone_sizes.astype(float) ** 2).sum())
    step = 1e-3 + blocks + factoring + 1e-7 * cones
    return Cost(_ITERATIONS * step, 100 * (k**2).sum() + 300.0 * sdp.matrix.nnz + 100 * cones)


def is_interruptible(sdp: Sdp, in_steps: bool) -> bool:
    """Whether no part of a solve outlasts the time limit's grace. Only our own solver stops
    between steps. With equalities the factorization pivots, and its fill cannot be predicted."""
    pivoting = (sdp.moments + sdp.equalities) ** 3 / 5e10 if sdp.equalities else 0.0
    seconds = solving_cost(sdp).seconds
    return max(seconds / _ITERATIONS if in_steps else seconds, pivoting) <= GRACE


def building_cost(sizes: Sizes) -> Cost:
    entries = float(min(sizes.entries, 10**100))
    return Cost(2e-7 * entries * sizes.order, (100.0 + 30 * sizes.order) * entries)


def unpruned_cost(sizes: Sizes) -> Cost:
    """What a relaxation that is too large even to build would need, judged by its largest block."""
    n, k = float(min(sizes.largest_block, 10**30)), float(min(sizes.moments, 10**30))
    k, building = min(k, n * n / 2), building_cost(sizes)
    return Cost(
        building.seconds + _ITERATIONS * (3e-9 * k * n * n + k**3 / 6e10),
        building.memory + 100 * k * k,
    )


def free_memory() -> float:
    """Bytes that this process can still take, as far as the system says."""
    amounts = [math.inf]
    try:
        amounts.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 0.8)
        for line in Path("/proc/meminfo").read_text().splitlines():
            if line.startswith("MemAvailable:"):
                amounts.append(int(line.split()[1]) * 1024)
        amounts.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) * 0.8)
    except (AttributeError, OSError, ValueError):
        pass  # Not every system has each of these.
    return min(amounts) if len(amounts) > 1 else 4e9
