"""A core that reaches well beyond the best point, wherever the user has given no bound."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Generator, Iterator

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.bounds.facts import Fact, WideBox
from polylsq.bounds.known import Known, learn
from polylsq.boxes.region import Region
from polylsq.branching.box_bound import Piece
from polylsq.branching.covers.cover import NEVER, Work
from polylsq.branching.covers.rows import RowsCover
from polylsq.branching.tree import BoxTree
from polylsq.certificates.certificate import Node
from polylsq.errors import CertificateError
from polylsq.points.preference import preferred

NEAR = 3
"""How far the first core reaches, in sizes of the best point."""
_MANY_BOXES = 1000
_HARDLY_CLOSED = 0.9
"""Open boxes for each that was bounded. A tree in which none closes has 1."""


class WideBoxCover(RowsCover):
    reach = NEAR
    target = math.inf
    """When the core was laid out."""
    sides: tuple[tuple[int, int], ...] = ()
    """The unknowns and signs beyond which space goes on."""
    is_partial = False
    """Whether a part of space is left out: frequencies beyond the sampling."""

    @abstractmethod
    def _region(self, known: Known, radii: Array) -> Region: ...

    def _typical(self, known: Known) -> Array:
        return known.task.written_rows.typical

    def price(self, known: Known, work: Work) -> float:
        if self.trees and work.spent >= policy.PATIENCE and self._is_hopeless():
            return NEVER
        return super().price(known, work)

    def _is_hopeless(self) -> bool:
        """Whether a box of our own choosing has been split for long with hardly a part closed."""
        is_ours = bool(self.sides) or self.is_partial
        return (
            is_ours and len(self.core.open.nodes) > _HARDLY_CLOSED * self.core.bounded > _MANY_BOXES
        )

    def has_more(self, known: Known) -> bool:
        return self._is_outdated(known)

    def _is_outdated(self, known: Known) -> bool:
        """Whether a better point has been found outside the core. A tie does not count."""
        if known.best is None:
            return False
        piece, point = self.core.piece, known.best.point
        inside = np.delete((piece.low <= point) & (point <= piece.high), np.array(self.free, int))
        return not inside.all() and known.precise_value < self.target

    def renew(self, known: Known, work: Work) -> Generator[Fact, None, Known]:
        known = yield from super().renew(known, work)
        was_blind = self.target == math.inf and known.best is not None
        if not self.trees or was_blind or self._is_outdated(known):
            if known.task.written_rows.frequencies:  # The core holds only one sign of a frequency.
                known = yield from learn(known, [preferred(known.points)])
            self._lay_out(known, NEAR)
        return known

    def _lay_out(self, known: Known, reach: int) -> None:
        self.reach = reach
        self.target = math.inf if known.best is None else known.target
        scales = np.maximum(abs(known.points.rough if known.best else 0.0), self._typical(known))
        radii = _radii(reach * scales, known.region)
        self.region = self._region(known, radii)
        ends = np.nan_to_num([self.region.low, self.region.high], posinf=0.0, neginf=0.0)
        self.radii = np.maximum(radii, abs(ends).max(axis=0))
        low, high = self._ends(known)
        is_split = ~np.isin(range(len(low)), self.free)
        self.sides = tuple(
            (k, sign)
            for k in np.flatnonzero(is_split).tolist()
            for sign, end in ((1, high[k]), (-1, low[k]))
            if math.isinf(end)
        )
        low = np.where(np.isinf(low) & is_split, -self.radii, low)
        high = np.where(np.isinf(high) & is_split, self.radii, high)
        self.trees = [BoxTree(Piece(low, high, None, self.free), scales)]

    def _ends(self, known: Known) -> tuple[Array, Array]:
        """Those of the region, with each frequency kept to what the sampling resolves."""
        rows, low, high = known.task.written_rows, self.region.low.copy(), self.region.high.copy()
        narrowed = [f for f in rows.frequencies if self._narrows(known, f.unknown)]
        for frequency in narrowed:
            k = frequency.unknown
            least, most = rows.resolved.get(k, (low[k], high[k]))
            low[k], high[k] = frequency.telling(least, most, known.points.rough[k])
        self.is_partial = bool(narrowed)
        return low, high

    def _narrows(self, known: Known, frequency: int) -> bool:
        """On whole-numbered times a frequency is an angle. The rest of its turn is tried later."""
        rows = known.task.written_rows
        is_first = bool(self.free) and self.reach == NEAR
        return frequency in rows.resolved or (is_first and rows.turning[frequency])

    @property
    def bound(self) -> float:
        return -math.inf if self.is_partial else super().bound

    def findings(self, known: Known) -> Iterator[Fact]:
        is_closed = min(self.core.bound, self.region.cutoff) >= known.target
        if known.best and (self.sides or self.is_partial) and is_closed:
            piece = self.core.piece
            yield WideBox(tuple(zip(piece.low.tolist(), piece.high.tolist())), known.target)

    def proof(self, bound: float) -> list[Node]:
        if self.sides:
            raise CertificateError("its argument for the far field has no exact form; give bounds")
        return super().proof(bound)


def _radii(sizes: Array, region: Region) -> Array:
    """Powers of ten, beyond these sizes and any bounds."""
    ends = np.nan_to_num([region.low, region.high], posinf=0.0, neginf=0.0)
    sizes = np.maximum(sizes, 2 * abs(ends).max(axis=0))
    return np.array([float(f"1e{math.ceil(math.log10(min(size, 1e200)))}") for size in sizes])
