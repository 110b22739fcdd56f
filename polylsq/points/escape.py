"""Evidence that the best point is on its way to infinity.

Hold its farthest coordinate at 2, 4 and 8 times its distance, and minimize over the others. If the
value falls each time, a valley leads outwards. That is a reason to doubt that there is a minimum,
not a proof that there is none.
"""

from __future__ import annotations

import numpy as np

from polylsq.points.incumbents import Incumbents
from polylsq.points.tuning import FAR_OUT

_DOUBLINGS = 3
_MOST_SUSPECTS = 3


def escaping_variable(points: Incumbents) -> int | None:
    """A variable that lowers the objective by growing, if the best point is not at rest."""
    best, rows = points.best, points.local.rows
    if best is None or best.at_rest:
        return None
    offsets, units = points.local.distances(best.point)
    distances = np.isinf(np.where(offsets > 0, rows.high, rows.low)) * abs(offsets) / units
    for variable in np.argsort(-distances)[:_MOST_SUSPECTS].tolist():
        if distances[variable] >= FAR_OUT and _keeps_falling(points, variable, offsets[variable]):
            return int(variable)
    return None


def _keeps_falling(points: Incumbents, variable: int, offset: float) -> bool:
    last = points.ties[0]
    for doubling in range(_DOUBLINGS):
        start = last.point.copy()
        start[variable] += offset * 2**doubling
        found = points.local.polish(start, held=variable)
        if found is None or not found.precise_value < last.precise_value:
            return False
        last = found
    return True
