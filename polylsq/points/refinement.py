"""Newton's method in many digits: the evidence that a root or a local minimizer is really there.

Doubles cannot tell a root from a near miss, nor a minimizer from a point in a valley that falls
for ever. More digits can. At a root the residuals keep shrinking, at a minimizer the gradient of
the Lagrangian does, and in both cases so do the steps. At a near miss the residuals stall, and
along a valley the steps grow.

Each step solves (H + JᵀρJ)d = −∇L − Jᵀρc for the active constraints c, and moves their multipliers
by ρ(c + Jd). That this matrix is positive definite is the second-order condition for a minimum.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.points import tuning
from polylsq.points.precise import ONE, ZERO, as_decimal, decimals, evaluate, totals

if TYPE_CHECKING:
    from polylsq.points.rows import PolynomialRows

_PENALTY = 1e3
_MULTIPLIER_UPDATES = 4
_SLOW = Decimal("0.03")
_PATIENCE = 5
_ISOLATED = Decimal("1e-30")
_LAST_PLACE = Decimal("1e-16")
# A step that is not small beside the point is no refinement, and may be a leap towards infinity.
_REACH, _LEAST_REACH = Decimal("0.1"), Decimal("1e-8")


class Limit(NamedTuple):
    point: Array
    """Decimals, with the variables of the matrix roots."""
    multipliers: Array
    """For each row, its multiplier λ in L = objective + Σ λ·row; 0 for a residual."""
    regular: bool = False
    """Whether the last Hessian was safely positive definite."""


def refine(rows: PolynomialRows, start: Array, minimizing: bool) -> Limit | None:
    """Near `start` (decimals), a point at which every row vanishes, or holds if it is one-sided.
    Or a local minimizer, for which the start should violate its active inequalities slightly."""
    with decimal.localcontext(rows.precise.context):
        return _Newton(rows, start, minimizing).run()


class _System(NamedTuple):
    """The factored matrix of a step, in variables scaled to give it a unit diagonal."""

    solve: Callable[[Array], Array]
    units: Array
    jacobian: Array
    regular: bool


class _Newton:
    """Steps come from a factorization in doubles for as long as that makes quick progress."""

    def __init__(self, rows: PolynomialRows, start: Array, minimizing: bool) -> None:
        self.rows, self.precise, self.minimizing = rows, rows.precise, minimizing
        self.of, self.by = self.precise.first.of, self.precise.first.by
        self.count, self.height = rows.count if minimizing else 0, len(rows.polynomials)
        self.weights = np.array([as_decimal(s.weight) for s in rows.summands[: self.count]], object)
        ends = [*rows.intervals, *[(None, None)] * (rows.width - rows.size)]
        self.low = np.array([-Decimal("inf") if a is None else as_decimal(a) for a, _ in ends])
        self.high = np.array([Decimal("inf") if b is None else as_decimal(b) for _, b in ends])
        self.point = np.minimum(np.maximum(start, self.low), self.high)
        self.reach = max(abs(self.point).max(initial=ZERO) * _REACH, _LEAST_REACH)
        self.multipliers = np.full(self.height, ZERO, object)
        self.noise = ONE.scaleb(20 - self.precise.context.prec)
        sizes = rows.terms.magnitudes(abs(self.point.astype(float)))
        self.floors = decimals(np.nan_to_num(sizes, nan=0, posinf=0)) * self.noise
        self.penalties: Array = None
        self.in_doubles = self.precise.normal.is_direct or rows.width > tuning.SMALL_PROBLEM

    def run(self) -> Limit | None:
        if (self.low > self.high).any():
            return None
        if not self.rows.width:
            return Limit(self.point, self.multipliers) if not self._violated() else None
        errors: list[Decimal] = []
        lengths: list[Decimal] = []
        system, pattern, measure = None, np.zeros(0, bool), None
        for turn in range(tuning.MOST_REFINEMENTS):
            self._evaluate(first=not turn)
            if not self.minimizing and not self.values[self.active].any():
                return Limit(self.point, self.multipliers)
            if len(errors) > 2 and errors[-1] > _SLOW * errors[-2] and turn > 3:
                self.in_doubles = False
            before, pattern = pattern, np.append(self.active, self.free)
            settled = turn > 1 and np.array_equal(before, pattern) and self.in_doubles
            if not (settled and errors[-1] < _SLOW**3 * errors[-2]):
                # Until there are multipliers, the curvature of the constraints is not known.
                curved = self.minimizing and bool(turn or not self.rows.constrained)
                if (system := self._factored(curved, errors)) is None:
                    return None
            assert system is not None
            measure = self._measure(system) if measure is None else measure
            error = abs(self._remainder() * measure).max(initial=ZERO)
            step, change = self._step(system)
            if not (error.is_finite() and (length := abs(step).max()).is_finite()):
                return None
            errors.append(error)
            lengths.append(length)
            if (curved or not self.minimizing) and self._converged(errors, lengths, system):
                return Limit(self.point, self.multipliers, system.regular or self._isolated())
            if length > self.reach or _hopeless(errors, lengths):
                return None
            self.point = np.minimum(np.maximum(self.point + step, self.low), self.high)
            if self.minimizing:
                self.multipliers = np.where(self.active, self.multipliers + change, ZERO)
        return None

    def _isolated(self) -> bool:
        """Whether the Hessian is definite in many digits, where doubles could not tell."""
        if not self.minimizing or self.in_doubles:
            return False
        jacobian, curvature = self.scaled
        return self.precise.factor(jacobian, curvature, -_ISOLATED, ~self.free) is not None

    def _violated(self) -> bool:
        values = evaluate(self.precise.terms, self.point)
        return bool(np.where(self.rows.one_sided, values < 0, values != 0)[self.count :].any())

    def _evaluate(self, first: bool) -> None:
        """The rows' slopes and bends in the augmented Lagrangian, its gradient, and which
        constraints and variables take part."""
        rows, count = self.rows, self.count
        values = evaluate(self.precise.terms, self.point)
        self.values = values = np.where(abs(values) <= self.floors, ZERO, values)
        self.jacobian = evaluate(self.precise.first.values, self.point)
        exponents = rows.exponents[:count].astype(object)
        lower = self.weights * exponents
        (high,) = np.nonzero(rows.exponents[:count] > 2)
        lower[high] *= values[high] ** (exponents[high] - 2)
        bends = lower * (exponents - 1)
        if first:
            self.penalties = self._penalties(bends)
        slopes = self.multipliers + self.penalties * values
        self.active = (~rows.one_sided | (slopes <= 0)) & (np.arange(self.height) >= count)
        self.slopes = np.where(self.active, slopes, ZERO)
        self.bends = np.where(self.active, self.penalties, ZERO)
        self.slopes[:count], self.bends[:count] = lower * values[:count], bends
        pulls = self.jacobian * self.slopes[self.of]
        gradient = totals(self.by, pulls, rows.width)
        gross = totals(self.by, abs(pulls), rows.width)
        self.gradient = np.where(abs(gradient) <= gross * self.noise, ZERO, gradient)
        unsure = first and self.minimizing and rows.constrained
        self.free = ~(
            ((self.point <= self.low) & (unsure | (gradient > 0)))
            | ((self.point >= self.high) & (unsure | (gradient < 0)))
            | (self.low == self.high)
        )

    def _penalties(self, bends: Array) -> Array:
        """Each constraint is made much more curved than the objective is in its variables."""
        squares = self.jacobian.astype(float) ** 2
        weights = np.append(bends.astype(float), np.zeros(self.height - self.count))
        own = totals(self.by, squares * weights[self.of], self.rows.width)
        own = np.where(own > 0, own, own.max() or 1.0)
        sizes = totals(self.of, squares / own[self.by], self.height)
        penalties = _PENALTY / np.where(sizes > 0, sizes, 1)
        return decimals(np.nan_to_num(penalties, posinf=1e300).clip(1e-300))

    def _measure(self, system: _System) -> Array:
        """Fixed weights for the remainder, so that errors of different turns compare."""
        units = system.units.astype(float)
        units = np.where(units > 0, units, units.max() or 1) * self.minimizing
        return decimals(np.append(np.sqrt(self.penalties.astype(float)), units))

    def _remainder(self) -> Array:
        """What must vanish: the active constraints, and at a minimizer the gradient."""
        pulled = self.free & self.minimizing
        return np.append(
            np.where(self.active, self.values, ZERO), np.where(pulled, self.gradient, ZERO)
        )

    def _factored(self, curved: bool, errors: list[Decimal]) -> _System | None:
        precise, width = self.precise, self.rows.width
        curvature = np.full(len(precise.left), ZERO, object)
        if curved:
            factors = np.append(self.slopes[: self.count], self.multipliers[self.count :])
            curvature = evaluate(precise.second, self.point) * factors[precise.second_of]
        jacobian, bends = self.jacobian, self.bends
        if self.in_doubles:
            jacobian, bends, curvature = (a.astype(float) for a in (jacobian, bends, curvature))
        weighted = jacobian * np.sqrt(bends)[self.of]
        on_diagonal = precise.left == precise.right
        diagonal = totals(self.by, weighted * weighted, width)
        diagonal = diagonal + abs(totals(precise.left[on_diagonal], curvature[on_diagonal], width))
        one = 1.0 if self.in_doubles else ONE
        units = np.where(self.free, one / np.sqrt(np.where(diagonal > 0, diagonal, one)), 0 * one)
        self.scaled = scaled = (
            weighted * units[self.by],
            curvature * units[precise.left] * units[precise.right],
        )
        if self.in_doubles:
            safe = tuning.SAFE_EIGENVALUE
            if self.minimizing and (solve := precise.normal.factor(*scaled, ~self.free - safe)):
                return _System(solve, units, jacobian, precise.normal.is_direct)
            solve = precise.normal.factor(*scaled, 1e3 * safe if curved else safe)
            return solve and _System(solve, units, jacobian, False)
        # On a curve of minimizers the least eigenvalue is as large as the error, of either sign.
        damping = (
            (Decimal("1e-12") * errors[-1] / max(errors)) ** Decimal("0.75") if errors else ZERO
        )
        solve = precise.factor(*scaled, self.noise * 10**30, ~self.free) or precise.factor(
            *scaled, damping, ~self.free
        )
        return solve and _System(solve, units, jacobian, False)

    def _step(self, system: _System) -> tuple[Array, Array]:
        """The step, and the change in the multipliers."""
        size = abs(self._remainder()).max(initial=ZERO) or ONE  # Keeps doubles from underflowing.
        gradient, values = self.gradient / size, np.where(self.active, self.values, ZERO) / size
        penalties = np.where(self.active, self.penalties, ZERO)
        if self.in_doubles:
            gradient, values, penalties = (a.astype(float) for a in (gradient, values, penalties))
        change, moving = 0 * values, self.minimizing and self.active.any()
        for _ in range(_MULTIPLIER_UPDATES if moving else 1):
            pull = gradient + totals(self.by, system.jacobian * change[self.of], self.rows.width)
            step = -system.units * system.solve(system.units * pull)
            moved = totals(self.of, system.jacobian * step[self.by], self.height)
            change = change + penalties * (values + moved)
        if self.in_doubles:
            step, change = decimals(step), decimals(change)
        return step * size, change * size

    def _converged(self, errors: list[Decimal], lengths: list[Decimal], system: _System) -> bool:
        if not self.minimizing:
            wanted = tuning.ROOT_SHRINKS
        else:
            wanted = tuning.REGULAR_SHRINKS if system.regular else tuning.SINGULAR_SHRINKS
        # Where there are constraints, the first gradient lacks their multipliers.
        first = max(errors[self.minimizing and self.rows.constrained :], default=ZERO)
        still = 10 * lengths[-1] <= max(lengths) and lengths[-1] <= _LAST_PLACE * self.reach
        return bool(errors[-1] <= Decimal(wanted) * first and still)


def _hopeless(errors: list[Decimal], lengths: list[Decimal]) -> bool:
    """Whether the error has stalled, or the steps have stopped shrinking."""
    if len(errors) <= 2 * _PATIENCE:
        return lengths[-1] > 1000 * max(lengths[:_PATIENCE])
    stalled = 2 * min(errors[-_PATIENCE:]) > errors[-_PATIENCE - 1]
    return stalled or min(lengths[-_PATIENCE:]) >= max(lengths[-2 * _PATIENCE : -_PATIENCE])
