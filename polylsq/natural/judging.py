"""What is true of one point of a natural problem: that it is feasible, its value, and whether it
is a root. Residuals are evaluated exactly, or to 140 digits; only the steps are in floating point.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.numbers import decimal_digits, to_float
from polylsq.algebra.trees import Undefined
from polylsq.checker.arithmetic import is_semidefinite
from polylsq.deadline import checkpoint
from polylsq.modeling.angles import angles_in, wrapped
from polylsq.modeling.constraints import Interval
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand, total_at
from polylsq.natural import tuning
from polylsq.natural.descent import Descent
from polylsq.natural.gradients import linearize
from polylsq.natural.models import ranges_over, widths_over
from polylsq.natural.settling import Settled, sizes_at
from polylsq.natural.system import LARGEST_MINOR
from polylsq.points.candidate import Candidate, Nature
from polylsq.points.tuning import ROOT_SHRINKS

Precise = list[Fraction]
_REFINEMENTS = 12
_SHORT = 10**4


@dataclass(frozen=True, eq=False)
class Judge:
    problem: Problem
    intervals: Sequence[Interval]
    descent: Descent
    """In which an angle that may turn all the way round has no limits."""

    @cached_property
    def angles(self) -> list[int]:
        return sorted(angles_in(self.problem._functions))

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        ends = [
            [s * np.inf if e is None else to_float(e) for s, e in zip((-1, 1), pair)]
            for pair in self.intervals
        ]
        low, high = np.array(ends).reshape(-1, 2).T
        return low, high

    def placed(self, point: Array) -> Array:
        """Within the bounds, with each angle where results give it."""
        point, (low, high) = point + 0.0, self.limits
        for k in self.angles:
            point[k] = wrapped(point[k], low[k], high[k])
        return np.clip(point, low, high)

    def candidates(self, settled: Settled) -> Iterator[Candidate]:
        """A minimum at a kink, an edge or a multiple root is often at short fractions."""
        point = self.placed(settled.point)
        exact = self._inside(map(Fraction, point.tolist()))
        is_regular = self._is_regular(point)
        if is_regular and self._may_be_root(point):
            root = self._refined(exact, settled.active | ~self._is_condition)
            if (
                root
                and self._is_regular(np.array(root, float))
                and (found := self.at(root, Nature.ROOT))
            ):
                yield found
                return
        nature = Nature.MINIMIZER if settled.is_minimizer and is_regular else Nature.FEASIBLE
        for inward in (False, True):  # Rounding may put a point of an edge outside the domain.
            precise = (
                self._refined(exact, settled.active, inward) if settled.active.any() else exact
            )
            if precise and (found := self.at(precise, nature)):
                yield found
                break
        short = self._inside(value.limit_denominator(_SHORT) for value in exact)
        is_near = np.allclose(np.array(short, float), point, 1e-4, 1e-4)
        if nature is Nature.FEASIBLE and is_near and short != exact and (found := self.at(short)):
            yield found

    def adopted(self, precise: Precise, nature: Nature) -> Candidate | None:
        """From a point of the lifted problem, whose nature holds here too if no pole is near."""
        precise = self._inside(precise)
        is_regular = self._is_regular(np.array([to_float(value) for value in precise]))
        return self.at(precise, nature if is_regular else Nature.FEASIBLE)

    def at(self, precise: Precise, nature: Nature = Nature.FEASIBLE) -> Candidate | None:
        """The candidate, if the point meets the constraints, and its rounding is in the domain."""
        point = np.array([to_float(value) for value in precise]) + 0.0
        if not np.isfinite(point).all() or precise != self._inside(precise):
            return None
        doubles, summands = point.tolist(), self._summands
        try:
            if not self._is_feasible(precise, point):
                return None
            for condition in self.descent.system.conditions:
                trees.value(condition.tree, doubles)
            excess = total_at(summands, doubles)
            level = excess if doubles == precise else total_at(summands, precise)
        except Undefined:
            return None
        if nature is Nature.ROOT or not level or self._is_data_noise(point, level):
            nature, level = Nature.ROOT, Fraction()
        return Candidate(point, excess, nature, precise, level)

    def noise_at(self, point: Array) -> float:
        """An objective below which a descent's end may be a root."""
        return float(1e12 * (self._rounding(point)[: self.descent.system.count] ** 2).sum())

    def is_below(self, point: Array, level: Fraction) -> bool:
        try:
            return total_at(self._summands, point.tolist()) <= level * Fraction(1 + 1e-12)
        except Undefined:
            return False

    @cached_property
    def _summands(self) -> list[Summand]:
        return [self.problem.summands[k] for k in self.descent.system.terms]

    @cached_property
    def _is_condition(self) -> Array:
        return np.arange(len(self.descent.system.rows)) >= self.descent.system.count

    def _inside(self, values: Iterable[Fraction]) -> Precise:
        return [
            low
            if low is not None and value < low
            else high
            if high is not None and value > high
            else value
            for value, (low, high) in zip(values, self.intervals)
        ]

    def _rounding(self, point: Array) -> Array:
        """How far rounding the point, and the numbers in the rows, can move each weighted row."""
        reach = 2 * EPSILON * sizes_at(self.descent, point)
        widths = widths_over(self.descent.system, (point - reach)[None], (point + reach)[None])
        return np.nan_to_num(widths[0], posinf=0.0)

    def _is_regular(self, point: Array) -> bool:
        """Whether no pole is near. Beside one, the objective may fall to a value it never takes."""
        reach = tuning.NEIGHBOURHOOD * sizes_at(self.descent, point)
        return not ranges_over(
            self.descent.system, (point - reach)[None], (point + reach)[None]
        ).singular[0]

    def _may_be_root(self, point: Array) -> bool:
        system = self.descent.system
        values = linearize(system.tape, point[None])[0][0] * system.scales
        return bool((values[: system.count] ** 2).sum() <= self.noise_at(point))

    def _is_feasible(self, precise: Precise, point: Array) -> bool:
        system = self.descent.system
        slack = ROOT_SHRINKS * self._rounding(point)[system.count :] if system.conditions else ()
        for condition, allowed in zip(system.conditions, slack):
            value = trees.value(condition.tree, precise)
            if (abs(value) if condition.is_equality else -value) > allowed:
                return False
        large = (c.matrix for c in self.problem.conditions if c.matrix.size > LARGEST_MINOR)
        return all(is_semidefinite([[p(precise) for p in row] for row in m.rows]) for m in large)

    def _is_data_noise(self, point: Array, level: Fraction) -> bool:
        """Exact data stored as doubles leave a minimum that no one means, and that counts as 0."""
        system = self.descent.system
        jacobian = linearize(system.tape, point[None])[1][0] * system.scales
        noise = np.minimum(8 * self._rounding(point), 1e-12 * abs(jacobian).sum(axis=0))
        if not level <= (noise[: system.count] ** 2).sum() or not self._is_regular(point):
            return False
        numbers = (
            n for tree in system.residuals for leaf in trees.leaves(tree) for _, n in leaf.items()
        )
        return any(15 <= (decimal_digits(number) or 0) <= 17 for number in numbers)

    def _refined(self, start: Precise, rows: Array, inward: bool = False) -> Precise | None:
        """A point close by at which these rows vanish, or at which, if `inward`, the inequalities
        among them hold with a few last places to spare."""
        system, point = self.descent.system, np.array(start, float)
        sizes, (low, high) = sizes_at(self.descent, point), self.limits
        rows = rows & (system.scales > 0)
        jacobian = linearize(system.tape, point[None])[1][0][:, rows].T * sizes
        rounding = (self._rounding(point) / system.scales)[rows] + 1e-300
        matrix = jacobian * ((low < point) & (point < high)) / rounding[:, None]
        if not np.isfinite(matrix).all():
            return None
        inverse, precise = np.linalg.pinv(matrix, 1e-12), start
        margins = map(Fraction, 4 * rounding * (inward & system.one_sided[rows]))
        goals = list(zip((system.rows[k] for k in np.flatnonzero(rows)), margins))
        before = np.inf
        for _ in range(_REFINEMENTS):
            checkpoint()
            try:
                errors = [to_float(trees.value(tree, precise) - margin) for tree, margin in goals]
            except Undefined:
                return None
            size = abs(errors / rounding).max(initial=0)
            if size <= ROOT_SHRINKS:
                return precise
            step = inverse @ (errors / rounding)
            if not size < before / 2 or abs(step).max(initial=0) > 1e-4:
                return None
            before, precise = (
                size,
                [x - Fraction(d) for x, d in zip(precise, (step * sizes).tolist())],
            )
        return None
