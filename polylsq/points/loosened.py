"""A start from the problem without its equalities.

Where the data nearly meet the equalities, so does the best point that ignores them. Its projection
is then in the right valley, which a random start in many variables seldom is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from polylsq.points.descent import newton_descent
from polylsq.points.finder import Finder
from polylsq.points.incumbents import Incumbents, descents


class WithoutEqualities(Finder):
    done = False

    def price(self, points: Incumbents) -> float:
        rows = points.polynomial.rows
        has_equalities = not rows.one_sided[rows.count :].all() and not rows.matrices
        return 0.0 if has_equalities and rows.count and not self.done else math.inf

    def find(self, points: Incumbents) -> Iterator[Incumbents]:
        self.done, first, rows = True, points.polynomial.first, points.polynomial.rows
        weights = np.zeros((first.terms.count, 1))
        weights[: rows.count, 0] = rows.weights
        linear = first.terms.degrees[first.terms.owners < rows.count].max() == 1
        origin = np.zeros((rows.width, 1))
        end, _ = newton_descent(
            first,
            origin,
            weights,
            2 if linear else 40,
            precision=1e-6,
            damping=1e-13 if linear else 1e-3,
        )
        return descents(points, first.centre[:, None] + end, from_origin=True)
