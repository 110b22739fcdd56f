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

NEAR, WIDE = 3, 300
"""The first and the second box, in sizes of the best point. Charts bound the far field better than
boxes do, so the wide one is searched only if they fail."""

FAR_SHARE, FAR_SECONDS = 3, 1.5
"""Once the point is the best in a box, the far field gets this many times the work so far, and this
much more."""

HEAD_START = 0.25
"""Seconds, for each unit of the lifted problem's handicap."""

STIFFNESS = (3.0, 100.0, 1e4)
"""Of constraints beside residuals, in the stages of a descent."""

NEIGHBOURHOOD = 1e-8
"""Relative to a point: refining stays within it, and no pole may lie there."""


def seconds_for(tape: Tape, boxes: int) -> float:
    return 5e-4 + 8e-5 * len(tape.instructions) + boxes * (1e-5 + 1e-7 * tape.entries)
