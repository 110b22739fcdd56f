"""The numbers that steer the search on natural problems. None can make a false claim true."""

from polylsq.natural.tape import Tape

FEW_UNKNOWNS = 12
"""With more than this many to split, a tree of boxes never closes."""

MOST_FOR_DESCENT = 200
"""Unknowns. Descents here use dense Jacobians; the lifted problem's own are sparse."""

BATCH_ENTRIES = 400_000
"""Numbers through the tape in one batch: enough to hide Python, and few enough for the cache."""

LEAST_BATCH = 4

IDLE_ENTRIES = 500
"""An array operation takes no longer on this many numbers than on one. So a small batch is split
several times over."""

MOST_OPEN_BOXES = 1_000_000

NARROWEST = 1e-14
"""Relative to a box's ends: rounding then decides its bound."""

WIDTH_SHARE = 0.1
"""Of the choice of a split, so that no variable is passed over for ever."""

WIDE = 100
"""How many times the best point's size the box is in which it is first shown to be the best."""

FAR_SHARE = 3
"""The far field gets at most this many times the work that closed the wide box, and a second."""

HEAD_START = 0.25
"""Seconds, for each unit of the lifted problem's handicap."""

STIFFNESS = (3.0, 100.0, 1e4)
"""Of constraints beside residuals, in the stages of a descent."""

NEIGHBOURHOOD = 1e-8
"""Relative to a point: refining stays within it, and no pole may lie there."""


def seconds_for(tape: Tape, boxes: int) -> float:
    return 5e-4 + 8e-5 * len(tape.instructions) + boxes * (4e-6 + 4e-8 * tape.entries)
