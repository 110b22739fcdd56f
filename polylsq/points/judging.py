"""What is true of one floating-point point: its exact value, and whether, to rounding, it is
feasible, a root, or stationary.

"To rounding" means that moving each coordinate by a few units in its last place accounts for what
is left. It is judged on the exact Taylor expansion at the point, so it means the same wherever the
origin is and whatever the units are.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.evaluation import Terms
from polylsq.modeling.constraints import FREE, Kind
from polylsq.points.descent import descend
from polylsq.points.expansion import Expansion, Rows

_LAST_PLACES = 8 * EPSILON


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible point. `excess` is the exact sum of the terms that are not constant."""

    point: Array
    excess: Fraction
    root: bool
    settled: bool
    """Whether descent has come to rest here, rather than drifting towards infinity."""


def excess_at(terrain: Rows, point: Array) -> Fraction:
    """The exact sum of the terms, added by denominator, since few differ."""
    values = point.tolist()
    sums: dict[int, int] = {}
    for summand in terrain.summands:
        if residual := summand.residual(values):
            below = summand.weight.denominator * residual.denominator**summand.exponent
            above = summand.weight.numerator * residual.numerator**summand.exponent
            sums[below] = sums.get(below, 0) + above
    return sum((Fraction(above, below) for below, above in sums.items()), Fraction())


def feasibility(terrain: Rows, point: Array) -> int:
    """2 if the point meets the constraints exactly, 1 if to rounding, 0 if not."""
    if ((point < terrain.low) | (point > terrain.high)).any():
        return 0
    values, grade = point.tolist(), 2
    for condition in terrain.conditions:
        if condition.kind is Kind.PSD:
            matrix = condition.matrix(values)
            if not np.isfinite(matrix).all():
                return 0
            noise = np.zeros(matrix.shape)
            for i, j, entry in condition.matrix.entries:
                noise[i, j] = noise[j, i] = _rounding(Terms.of([entry.shifted(values)]), point)[0]
            units = 1 / np.sqrt(np.maximum(abs(np.diag(matrix)) + np.diag(noise), 1e-150))
            scaling = np.outer(units, units)
            least = np.linalg.eigvalsh(matrix * scaling)[0]
            allowed = len(matrix) * _LAST_PLACES + np.linalg.norm(noise * scaling)
            grade = min(grade, 2 if least >= 0 else int(-least <= allowed))
            continue
        value = condition.polynomial(values)
        if value < 0 or (value and condition.kind is Kind.ZERO):
            taylor = Terms.of([condition.polynomial.shifted(values)])
            grade = min(grade, int(abs(value) <= _rounding(taylor, point)[0]))
        if not grade:
            return 0
    scalars = [condition for condition in terrain.conditions if condition.kind is not Kind.PSD]
    if grade == 1 and scalars:
        landscape = Expansion(Rows([], scalars, [FREE] * len(point)), point)
        noise = _rounding(landscape.rows, point)
        return int(_only_rounding(landscape, np.ones(len(scalars), bool), noise))
    return grade


def _rounding(taylor: Terms, point: Array) -> Array:
    """How much the last places of the point can change each row."""
    return taylor.select(taylor.degrees > 0).magnitudes(_LAST_PLACES * abs(point))


class Inspection:
    """The objective's rows at the centre of a landscape."""

    def __init__(self, landscape: Expansion) -> None:
        self.landscape, self.terrain = landscape, landscape.terrain
        origin = np.zeros((landscape.width, 1))
        self.values = landscape.rows(origin)[:, 0]
        self.slopes = abs(landscape.rows.partials.values(origin)[:, 0])

    @cached_property
    def noise(self) -> Array:
        """How large rounding can leave each row. A coordinate near 0 is as uncertain as the least
        squares fit to the other rows' rounding makes it."""
        landscape, first = self.landscape, self.landscape.rows.partials
        own = _rounding(landscape.rows, landscape.centre)
        count = self.terrain.count
        weights = np.zeros(len(own))
        weights[:count] = self.terrain.weights ** (2 / self.terrain.exponents[:count])
        pulls = landscape.by_variable @ (self.slopes * (weights * own)[first.of])
        holds = landscape.by_variable @ (self.slopes**2 * weights[first.of])
        blur = np.divide(pulls, holds, out=np.zeros(len(holds)), where=holds > 0)
        return np.maximum(own, landscape.by_row @ (self.slopes * blur[first.by]))

    def is_root(self) -> bool:
        residuals = np.arange(len(self.values)) < self.terrain.count
        small = (abs(self.values) <= self.noise)[residuals].all()
        return bool(small) and _only_rounding(self.landscape, residuals, self.noise)


def _only_rounding(landscape: Expansion, rows: Array, noise: Array) -> bool:
    """Whether some rows, which are within their noise, really vanish near the centre.

    Far from the origin rounding can hide anything, as in x² − y² − 1 beside x − y. So what is left
    must be negligible beside the coefficients, or vanish between the floats.
    """
    terrain, origin = landscape.terrain, np.zeros((landscape.width, 1))
    typed, largest = Terms.of(terrain.rows), np.zeros(len(rows))
    np.maximum.at(largest, typed.owners, abs(typed.coefficients))
    before = abs(landscape.violations(origin)[:, 0])
    if not (rows & (before > 64 * _LAST_PLACES * largest)).any():
        return True
    weights = np.maximum(noise, 1e-150) ** -terrain.exponents.astype(float)
    weights = np.where(np.isfinite(weights) & (noise > 0), weights, 0)[:, None]
    between, _ = descend(landscape, origin, weights, 30, damping=1e-12)
    after = abs(landscape.violations(between)[:, 0])
    near = abs(between).max() <= 1e3 * _LAST_PLACES * abs(landscape.centre).max()
    return bool(near and (after <= 1e-6 * before + 1e-3 * EPSILON * largest)[rows].all())


def is_stationary(landscape: Expansion, offset: Array, weights: Array) -> bool:
    """Whether the pulls on each free variable cancel, to within what rounding leaves."""
    first = landscape.rows.partials
    values = landscape.violations(offset)
    jacobian, places = first.values(offset), _LAST_PLACES * abs(landscape.centre[:, None] + offset)
    blur = landscape.by_row @ (abs(jacobian) * places[first.by])
    blur += _LAST_PLACES * landscape.rows.magnitudes(abs(offset))
    # A row that vanishes pulls on nothing. Far out, its rounding would hide the others' pulls.
    slopes, bends = landscape.slopes(values, weights * (abs(values) > blur))
    gradient = landscape.by_variable @ (jacobian * slopes[first.of])
    bent = first.values.magnitudes(abs(offset) + 4 * places) - first.values.magnitudes(abs(offset))
    allowed = landscape.by_variable @ (
        abs(jacobian) * (1e-5 * abs(slopes) + bends * blur)[first.of] + bent * abs(slopes)[first.of]
    )
    blocked = ((offset <= landscape.low) & (gradient > 0)) | (
        (offset >= landscape.high) & (gradient < 0)
    )
    return bool(((abs(gradient) <= allowed) | blocked)[: landscape.terrain.size].all())
