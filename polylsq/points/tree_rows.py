"""What the judge asks, answered for a problem that is not polynomial.

Values are exact, or good to 140 digits. Only Newton's steps are in floating point.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.numbers import to_float
from polylsq.algebra.trees import EXACT_ZERO, Tree
from polylsq.checker.arithmetic import is_semidefinite
from polylsq.deadline import checkpoint
from polylsq.evaluation.blocks import Column
from polylsq.evaluation.enclosures import ranges
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import LARGEST_MINOR, System
from polylsq.functions import intervals
from polylsq.functions.precision import Undefined
from polylsq.modeling.constraints import Interval, within_limits
from polylsq.modeling.problem import Problem
from polylsq.points import tuning
from polylsq.points.candidate import Nature, Refined
from polylsq.points.formulas import FormulaResiduals
from polylsq.points.noise import LONGEST_MOVE, Linearized, holds_a_double
from polylsq.points.residual_rows import NOT_SHOWN_ZERO, ResidualRows
from polylsq.points.residuals import Residuals
from polylsq.points.settling import is_significant, settle
from polylsq.shapes.recognition import ShapeFit, shape_fit

_REFINEMENTS = 14


def exact_intervals(problem: Problem) -> list[Interval]:
    """The bounds, with those constraints that are bounds in all but name."""
    angles = problem._angles
    limits = (c for c in problem.conditions if c.polynomial.exact or c.limited in angles)
    return within_limits(problem.intervals, limits)


class TreeRows(ResidualRows):
    def __init__(
        self, problem: Problem, start: Sequence[float] | None = None, uncompressed: bool = False
    ) -> None:
        super().__init__(len(problem.variables), exact_intervals(problem), start, problem._angles)
        self.problem = problem
        self.is_uncompressed = uncompressed
        self._last: tuple[object, Any] = None, None

    @cached_property
    def system(self) -> System:
        return System.of(self.problem, self.is_uncompressed)

    @cached_property
    def residuals(self) -> Residuals:
        return FormulaResiduals(self.system)

    @cached_property
    def shape_fit(self) -> ShapeFit | None:
        return shape_fit(self.system, self.intervals, self.samples)

    def around(self, point: Array, share: Array = 2 * EPSILON) -> tuple[intervals.Interval, bool]:
        """The rows over the doubles beside a point, and whether no pole lies there."""
        may_move = (self.low < point) & (point < self.high) | (point != 0)
        reach = share * self.sizes_at(point) * may_move
        key = point.tobytes(), reach.tobytes()
        if key != self._last[0]:  # The judge asks several times about one point.
            span, enclosed = ranges(self.system.tape, (point - reach)[None], (point + reach)[None])
            is_defined = not (enclosed.singular[0] or enclosed.void[0])
            self._last = key, (intervals.Interval(span.low[0], span.high[0]), is_defined)
        found: tuple[intervals.Interval, bool] = self._last[1]
        return found

    def rounding(self, point: Array) -> Array:
        """How far rounding the point, and the numbers in the rows, can move each row."""
        return np.nan_to_num(self.around(point)[0].ball()[1], posinf=0.0)

    def _values(
        self, point: Sequence[Any], chosen: Array, edges: Array = False
    ) -> Iterator[tuple[Fraction, bool]]:
        """Some rows, and whether each is exact. The radicands among the `edges` count as 0."""
        system, exact = self.system, dict(enumerate(point))
        edges = np.broadcast_to(edges, system.tape.count)
        own = list(zip(system.blocks, (rows for _, rows in system.tape.outputs)))
        held = [(block.tree, edges[rows]) for block, rows in own if edges[rows].any()]
        for block, rows in own:
            used = system.columns.keys() & trees.variables(block.tree)
            for row in np.flatnonzero(chosen[rows]).tolist():
                checkpoint()
                exact.update((k, system.columns[k].exact(row)) for k in used)
                zeros: Container[Tree] = {tree for tree, on in held if on[row % len(on)]}
                yield trees.evaluated(block.tree, exact, zeros)

    def value(self, point: Sequence[Any], edges: Array = False) -> Fraction | None:
        """Many rows are summed in floating point, if their enclosure shows that this is good to
        nine digits or if they are too many for anything else."""
        system, count = self.system, self.system.count
        if count > tuning.FEW_ROWS and not np.any(edges):
            at = np.array([to_float(value) for value in point])[None]
            beside = np.nextafter(at, -np.inf), np.nextafter(at, np.inf)
            span, enclosed = ranges(
                system.tape, *((at, at) if at[0].tolist() == list(point) else beside)
            )
            weights, values = (
                system.scales[:count] ** 2,
                linearize(system.tape, at, ())[0][0, :count],
            )
            total = float(weights @ values**2)
            width = weights @ (span.largest**2 - span.smallest**2)[0, :count]
            edge = [
                span.low[0, rows]
                for c, (_, rows) in system.condition_rows
                if c.radicand is not None
            ]
            is_inside = not (enclosed.singular | enclosed.void)[0] and all(
                min(e) >= 0 for e in edge
            )
            if is_inside and (width <= 1e-9 * total < math.inf or count > tuning.MANY_ROWS):
                return max(Fraction(total), NOT_SHOWN_ZERO) if math.isfinite(total) else None
        try:
            found = list(self._values(point, system.scales >= 0, edges))[:count]
        except Undefined:
            return None
        if all(pair == EXACT_ZERO for pair, scale in zip(found, system.scales) if scale):
            return Fraction()
        cells = Column(system.weights)
        terms = (cells.exact(k) * value**2 for k, (value, _) in enumerate(found))
        return max(sum(map(_shortened, terms), Fraction()), NOT_SHOWN_ZERO)

    def meets(self, point: Sequence[Any]) -> bool:
        """A value that is 0 only to the last of our digits shows nothing."""
        system, sided = self.system, self.system.one_sided[self.system.count :]
        try:
            found = zip(self._values(point, system.is_condition), sided)
            holds = all(pair == EXACT_ZERO or (side and pair[0] > 0) for pair, side in found)
        except Undefined:
            return False
        return holds and self._meets_large_matrices(point)

    def _meets_large_matrices(self, point: Sequence[Any]) -> bool:
        large = (c.matrix for c in self.problem.conditions if c.matrix.size > LARGEST_MINOR)
        return all(is_semidefinite([[p(point) for p in row] for row in m.rows]) for m in large)

    def active(self, point: Array) -> Array:
        """The conditions that are not shown to hold all around a point."""
        system = self.system
        if not system.conditions:
            return system.is_condition
        return system.is_condition & ~(system.one_sided & (self.around(point)[0].low >= 0))

    def refined(self, centre: Array, offset: Array, nature: Nature) -> Refined | None:
        system, point = self.system, self.placed(centre + offset)
        active, edges = self.active(point), np.zeros(self.system.tape.count, bool)
        reach = 16 * EPSILON
        if nature is Nature.MINIMIZER:
            settled = settle(system, point, self.reach, self.sizes_at, active, self.rounding(point))
            if settled is None or not settled.is_minimizer:
                return None
            point, reach = self.placed(settled.point), reach + settled.reach
        for condition, (_, rows) in system.condition_rows:
            edges[rows] = active[rows] & (condition.radicand is not None)
        held = active | (~system.is_condition & (system.scales > 0) & (nature is Nature.ROOT))
        precise = self._converged(point, held, edges) if held.any() else self.inside(point.tolist())
        if precise is None or precise != self.inside(precise):
            return None
        end = np.array([to_float(value) for value in precise])
        is_feasible = not (self.active(end) & ~active).any() and self._meets_large_matrices(precise)
        if not (is_feasible and self.around(end, reach)[1]):
            return None
        if nature is Nature.ROOT:
            return Refined(precise, Fraction())
        value = self.value(precise, edges)
        return (
            None if value is None else Refined(precise, value or NOT_SHOWN_ZERO * int(held.any()))
        )

    def _converged(self, point: Array, held: Array, edges: Array) -> list[Fraction] | None:
        """The limit of Newton's method on these rows.

        It starts a little to one side, so that each row is seen to shrink. The Jacobian must have
        full rank beyond its own rounding: far out on an asymptote it does not.
        """
        system, sizes = self.system, self.sizes_at(point)
        used = set().union(
            *(
                trees.variables(b.tree)
                for b, (_, rows) in zip(system.blocks, system.tape.outputs)
                if held[rows].any()
            )
        )
        free = (
            np.isin(range(self.size), [*used]) & (self.reach[0] < point) & (point < self.reach[1])
        )
        if held.sum() > tuning.MANY_ROWS:
            return None
        rounding = self.rounding(point)[held] + 1e-300
        slopes = linearize(system.tape, point[None])[1][0][:, held].T
        matrix = (slopes * sizes)[:, free] / rounding[:, None]
        precise, step = self.inside(point.tolist()), 1e-14 * np.sin(np.arange(free.sum()) + 1.0)
        largest, before, inverse = np.zeros(len(matrix)), 2e-4, None
        for _ in range(_REFINEMENTS):
            for k, move in zip(np.flatnonzero(free).tolist(), (step * sizes[free]).tolist()):
                precise[k] -= Fraction(move)
            try:
                found = list(self._values(precise, held, edges))
            except Undefined:
                return None
            errors = np.array([to_float(value) for value, _ in found])
            live = np.array([pair != EXACT_ZERO for pair in found])
            largest = np.maximum(largest, abs(errors))
            if (abs(errors) < tuning.ROOT_SHRINKS * largest)[live].all():
                return precise
            if inverse is None:  # A row that is 0 even to one side, as on an edge, needs no step.
                if not is_significant(matrix[live]):
                    return None
                inverse = np.linalg.pinv(np.where(live[:, None], matrix, 0.0), 1e-14)
            step = inverse @ (errors / rounding)
            if not (length := abs(step).max(initial=0)) < before / 2:
                return None
            before = length
        return None

    def rounded(self, precise: Sequence[Any]) -> Array:
        """Rounding may put a point of an edge outside the domain, so it goes a few places in."""
        system, point = self.system, np.array([to_float(value) for value in precise])
        edges = [rows for c, (_, rows) in system.condition_rows if c.radicand is not None]
        if not edges or not np.isfinite(point).all():
            return point
        active, slopes = self.active(point), linearize(system.tape, point[None])[1][0]
        inward = np.sign(sum(slopes[:, rows] @ active[rows] for rows in edges))
        for places in (0, 1, 4, 16, 64):
            moved = np.clip(
                point + places * inward * np.spacing(self.sizes_at(point)), self.low, self.high
            )
            if not inward.any() or self.value(moved.tolist()) is not None:
                return moved
        return point

    def rounded_data(self, point: Array, value: Fraction) -> Linearized | None:
        system, count = self.system, self.system.count
        values, jacobian = (array[0, ..., :count] for array in linearize(system.tape, point[None]))
        allowances = np.minimum(
            8 * self.rounding(point)[:count], LONGEST_MOVE * abs(jacobian).sum(axis=0)
        )
        allowances = np.where(jacobian.any(axis=0), allowances, 8 * self.rounding(point)[:count])
        if not value <= ((system.scales[:count] * allowances) ** 2).sum():
            return None
        leaves = (leaf for block in system.residuals for leaf in trees.leaves(block.tree))
        cells = (c.exact(k) for c in system.columns.values() for k in range(min(len(c.cells), 200)))
        if not holds_a_double([*(n for leaf in leaves for _, n in leaf.items()), *cells]):
            return None
        used = system.scales[:count] > 0
        return Linearized(values[used], jacobian.T[used], allowances[used])


def _shortened(number: Fraction) -> Fraction:
    """To 600 bits, if it is longer, so that adding many takes linear time."""
    if number.denominator.bit_length() < 600:
        return number
    unit = Fraction(2) ** (number.numerator.bit_length() - number.denominator.bit_length() - 600)
    return math.ceil(number / unit) * unit
