"""Bounds for many groups whose own unknowns are linear. Only shared unknowns are split.

`ArrowBound` is the bound of `affine` for an arrow of linear columns:
‖r‖² ≥ (σm − εp)²/(σ² + ε²). Gram and Schmidt's method works within each group, and σ comes from
the norms of the arrow's blocks, so a box takes time in proportion to the rows.

Where the columns turn too far within a box, or coincide, `GroupByGroup` adds up the groups' own
bounds. Far from the best point a small part of the groups is enough.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.calculus import by_unknown
from polylsq.algebra.polynomial import ZERO
from polylsq.bounds.known import Known
from polylsq.branching.affine import bound_boxes
from polylsq.branching.box_bound import Bounded, FloorBound, Goal, Piece
from polylsq.branching.hull_parts import PartBound
from polylsq.deadline import checkpoint
from polylsq.evaluation.affine import Affine
from polylsq.evaluation.agreement import probes
from polylsq.evaluation.blocks import Block, Column
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.enclosures import Enclosure, enclose
from polylsq.evaluation.tape import Tape
from polylsq.evaluation.terms import is_faithful, parts_of
from polylsq.functions.intervals import TINY, Interval

_MOST_TURN = 0.6
"""A group whose orthonormal columns can move by more within a box is left out."""
_FIRST_GROUPS = 6
"""So many show whether the others are worth bounding."""
_FAR, _BARELY = 100.0, 1.2
"""How many times the best value the groups must promise: in a box that is better split, and in one
where splitting does not help `ArrowBound`."""
_NARROW = 1e-4
"""Of a piece's width."""


class _Form(NamedTuple):
    """By row and term: a value is centre + rates·δ ± error, for one δ in [−1, 1]ⁿ."""

    centre: Array
    rates: Array
    error: Array

    @property
    def size(self) -> Array:
        return abs(self.centre) + abs(self.rates).sum(axis=0) + self.error

    def times(self, factor: Array) -> _Form:
        error = abs(factor) * (self.error + 4 * EPSILON * self.size) + TINY * (factor != 0)
        return _Form(self.centre * factor, self.rates * factor, error)

    def minus(self, other: _Form) -> _Form:
        error = self.error + other.error + 4 * EPSILON * (self.size + other.size)
        return _Form(self.centre - other.centre, self.rates - other.rates, error)

    def where(self, is_kept: Array) -> _Form:
        return _Form(*(np.where(is_kept, array, 0.0) for array in self))

    @property
    def at_centre(self) -> _Form:
        return _Form(self.centre, self.rates[:0], 0 * self.error)


class ArrowBound(FloorBound):
    needs = Capability.GROUPS
    batch = 2

    def __init__(self, known: Known, piece: Piece) -> None:
        super().__init__(known)
        self.rows = rows = known.task.groups.rows
        self.split = [k for k in range(rows.shared) if k not in piece.free]
        self.rounding = (rows.roots.size + 16) * EPSILON
        linear = [*rows.own_slots, *piece.free]
        parts = [by_unknown(term, linear) for term in rows.terms]
        origins = np.arange(len(rows.roots))
        blocks = [Block(part.get(k, ZERO), origins) for k in (*linear, None) for part in parts]
        self.tape = Tape(blocks, dict(enumerate(map(Column, rows.cells), rows.own_slots.stop)))

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self | None:
        return cls(known, piece) if piece.chart is None else None

    def seconds(self, boxes: int) -> float:
        return boxes * (2e-3 + 1.5e-7 * self.tape.entries)

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        bounds, values = np.zeros((2, len(low)))
        scores, compact = np.zeros(low.shape), np.zeros(len(low), bool)
        for k, box in enumerate(zip(low, high)):
            checkpoint()
            bounds[k], values[k], scores[k, self.split], compact[k] = self._bounded(*box)
        hints, starts = [None] * len(low), low / 2 + high / 2
        values += float(self.floor)
        return Bounded(self.with_floor(bounds), scores, compact, hints, starts, values)

    def _bounded(self, low: Array, high: Array) -> tuple[float, float, Array, bool]:
        """The bound, about the value at the centre, the scores, and whether the box is compact."""
        inputs = {}
        for k in self.split:
            side = Interval(low[None, [k]], high[None, [k]])
            middle, radius = side.ball()
            inputs[k] = Enclosure(side, Affine(middle, {k: radius}, 0.0, abs(middle) + radius))
        enclosed = enclose(self.tape, inputs, 1, True)
        if enclosed.void[0]:
            return math.inf, math.inf, np.zeros(len(self.split)), True
        forms = self._weighted([enclosure.form for enclosure, _ in enclosed.groups])
        own, others, is_whole = self._within_groups(forms[: self.rows.own], forms[self.rows.own :])
        *shared, rest = self._across_groups(others)
        bound = self._bound(own, shared, rest)
        length = float(np.linalg.norm(rest.centre))
        scores = np.linalg.norm(rest.rates, axis=(1, 2)) / length
        scores += sum(abs(form.rates).sum(axis=(1, 2)) for form in own) / self.rows.count
        is_compact = is_whole and bound > 0 and not enclosed.singular[0]
        return bound, length**2 if is_whole else math.inf, np.nan_to_num(scores), is_compact

    def _weighted(self, forms: Sequence[Any]) -> list[_Form]:
        """The linear unknowns' columns, and last the rest. The roots' rounding is covered."""
        length, count = self.rows.roots.shape
        found = []
        for first in range(0, len(forms), count):
            lines = np.zeros((2 + len(self.split), length, count))
            for term, form in enumerate(forms[first : first + count]):
                parts = [form.centre, form.error, *(form.rates.get(k, 0.0) for k in self.split)]
                for line, part in zip(lines, parts):
                    line[:, term] = np.ravel(part)
            found.append(_Form(lines[0], lines[2:], lines[1]).times(self.rows.roots))
        return found

    def _by_group(self, products: Array) -> Array:
        return self.rows.sums(products.sum(axis=-1).T).T

    def _by_row(self, by_group: Array) -> Array:
        return self.rows.spread(by_group)[:, None]

    def _within_groups(
        self, own: list[_Form], others: list[_Form]
    ) -> tuple[list[_Form], list[_Form], bool]:
        """Make the own columns orthonormal in each group, and the others orthogonal to them. That
        only renames the linear unknowns. A group that fails is left out, which lowers the sum,
        unless it has so few rows that it is fitted exactly. Says whether the sum is still whole."""
        forms = [*own, *others]
        for i in range(len(own)):
            unit = forms[i].times(self._by_row(self._by_group(forms[i].centre ** 2) ** -0.5))
            forms[i] = unit
            for j in range(i + 1, len(forms)):
                shares = self._by_group(unit.centre * forms[j].centre)
                forms[j] = forms[j].minus(unit.times(self._by_row(shares)))
        is_kept = self._diagonal_blocks(forms[: len(own)]) < _MOST_TURN
        is_kept &= self._by_group(sum(form.size for form in forms)) < 1e100
        is_whole = is_kept.copy()
        for count in range(1, len(own)):
            if (is_short := self.rows.residuals == count).any():
                is_whole |= is_short & (self._diagonal_blocks(forms[:count]) < _MOST_TURN)
        forms = [form.where(self._by_row(is_kept)) for form in forms]
        return forms[: len(own)], forms[len(own) :], bool(is_whole.all())

    @staticmethod
    def _across_groups(forms: list[_Form]) -> list[_Form]:
        """The same for the shared linear unknowns, over all rows. The last form is the rest."""
        forms = list(forms)
        for i in range(len(forms) - 1):
            forms[i] = forms[i].times(1 / np.linalg.norm(forms[i].centre))
            for j in range(i + 1, len(forms)):
                forms[j] = forms[j].minus(forms[i].times(np.vdot(forms[i].centre, forms[j].centre)))
        return forms

    def _product(
        self, vector: Array, form: _Form, total: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """The middle and the radius of an inner product, by group or over all rows."""
        error = total(abs(vector) * (form.error + self.rounding * form.size))
        radius = abs(total(vector * form.rates)).sum(axis=0) + error
        return total(vector * form.centre), radius * (1 + self.rounding)

    def _norm(
        self, vectors: Sequence[_Form], forms: Sequence[_Form], by_group: bool, axis: Any = None
    ) -> Array:
        """The most that the forms' products with the vectors' centres can be, less 1 for a form
        with itself, in Frobenius's norm."""
        total = self._by_group if by_group else lambda products: products.sum(axis=(-2, -1))
        squares = np.zeros(self.rows.count if by_group else ())
        for (i, vector), (j, form) in product(enumerate(vectors), enumerate(forms)):
            middle, radius = self._product(vector.centre, form, total)
            squares = squares + (abs(middle - (vectors is forms and i == j)) + radius) ** 2
        return np.sqrt(squares.sum(axis=axis)) * (1 + self.rounding)

    def _diagonal_blocks(self, own: Sequence[_Form]) -> Array:
        return self._norm(own, own, True, axis=())

    def _distance(self, own: Sequence[_Form], shared: Sequence[_Form]) -> float:
        """Of the arrow of all products from the identity, in the spectral norm."""
        is_kept = self._by_group(abs(own[0].centre)) > 0
        blocks = self._diagonal_blocks(own)[is_kept].max(initial=0.0)
        edges = self._norm(own, shared, True) + self._norm(shared, own, True)
        return float(blocks + edges + self._norm(shared, shared, False) + self.rounding)

    def _bound(self, own: list[_Form], shared: list[_Form], rest: _Form) -> float:
        u = rest.at_centre.times(1 / np.linalg.norm(rest.centre))
        middle, radius = self._product(u.centre, rest, lambda products: products.sum(axis=(-2, -1)))
        epsilon = math.hypot(self._norm([u], own, True), self._norm([u], shared, False))
        offset = math.hypot(self._norm(own, [rest], True), self._norm(shared, [rest], False))
        sigma = 1 - self._distance(own, shared)
        centres = [[form.at_centre for form in forms] for forms in (own, [*shared, u])]
        stretch = 1 + self._distance(*centres)
        excess = sigma * (middle - radius) * (1 - self.rounding) - epsilon * offset
        if not (sigma > 0 and excess > 0):
            return 0.0
        return float(excess**2 / (sigma**2 + epsilon**2) / stretch * (1 - self.rounding))


class GroupByGroup(FloorBound):
    """Each group takes its own best place in the box, and its own shared linear unknowns."""

    needs = Capability.GROUPS
    batch = 2

    def __init__(self, known: Known, piece: Piece) -> None:
        super().__init__(known)
        self.rows, self.piece = known.task.groups.rows, piece
        self.free = (*piece.free, *self.rows.own_slots)
        self.order = np.random.default_rng(0).permutation(self.rows.count).tolist()
        self.bounds: dict[int, Callable[[Array, Array, float], float]] = {}

    @classmethod
    def on(cls, known: Known, piece: Piece) -> Self:
        return cls(known, piece)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"bounds": {}}

    def seconds(self, boxes: int) -> float:
        return boxes * (5e-3 + 1e-5 * self.rows.count)

    def __call__(self, low: Array, high: Array, goal: Goal) -> Bounded:
        enough = 1.01 * self.above_floor(goal.value)
        bounds = np.array([self._sum(*box, enough) for box in zip(low, high)])
        return Bounded(self.with_floor(bounds), np.zeros(low.shape), False, [None] * len(low))

    def _sum(self, low: Array, high: Array, enough: float) -> float:
        is_narrow = np.all(high - low <= _NARROW * (self.piece.high - self.piece.low))
        promise = _FAR if self.piece.chart is None and not is_narrow else _BARELY
        low, high = (np.append(end, np.zeros(self.rows.own))[None] for end in (low, high))
        total = 0.0
        for done, group in enumerate(self.order if math.isfinite(enough) else ()):
            is_hopeless = total * self.rows.count < promise * enough * done
            if total >= enough or (done >= _FIRST_GROUPS and is_hopeless):
                break
            checkpoint()
            if group not in self.bounds:
                self.bounds[group] = self._bound_of(group)
            total += self.bounds[group](low, high, enough)
        return total * (1 - (self.rows.count + 16) * EPSILON)

    def _bound_of(self, group: int) -> Callable[[Array, Array, float], float]:
        """By hulls, or else by the affine model."""
        own, piece = self.rows.system([group]), self.piece
        system = own if piece.chart is None else piece.chart.system(own, self.free)
        if system is None:
            return lambda *_: math.inf
        anywhere = np.full(system.size, np.inf)
        ends = (np.append(a, b[piece.low.size :]) for a, b in zip(piece[:2], (-anywhere, anywhere)))
        parts = list(parts_of(system, self.free))
        if system.is_algebraic or not is_faithful(system, parts, probes(*ends)):
            return lambda low, high, best: bound_boxes(system, low, high, self.free, best).bounds[0]
        hulls = [PartBound(system, part, self.free, (-anywhere, anywhere)) for part in parts]
        return lambda low, high, enough: sum(
            hull.bound(low, high, np.array([enough]), True)[0][0] for hull in hulls
        )
