"""What is true of one point: that it is feasible, its exact value, and what lies beside it.

A point is feasible *to rounding* if it is the rounding of a point that meets the constraints. That
point is found by refining in many digits, so the claim means the same wherever the origin is.
"""

from __future__ import annotations

import decimal
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.checker.arithmetic import is_semidefinite
from polylsq.modeling.constraints import Kind
from polylsq.modeling.terms import total_at
from polylsq.points.noise import is_data_noise
from polylsq.points.precise import as_decimal, decimals, evaluate
from polylsq.points.refinement import Refined, refine_minimizer, refine_root
from polylsq.points.rows import Rows


class Nature(Enum):
    ROOT = "every residual vanishes at the precise point"
    MINIMIZER = "the precise point is a local minimizer"
    FEASIBLE = "nothing more is shown"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible point in doubles, and the precise point that it is the rounding of."""

    point: Array
    excess: Fraction
    """The sum of the terms that are not constant, at `point`."""
    nature: Nature
    precise: Sequence[decimal.Decimal | Fraction | float]
    level: Fraction
    """The same sum at `precise`."""
    multipliers: Array = None
    """At a minimizer, one for each row."""
    isolated: bool = False
    """Whether the Hessian shows that no family of minimizers passes through it."""

    @property
    def root(self) -> bool:
        return self.nature is Nature.ROOT

    @property
    def at_rest(self) -> bool:
        return self.nature is not Nature.FEASIBLE


def is_exactly_feasible(rows: Rows, point: Sequence[float | Fraction]) -> bool:
    for value, (low, high) in zip(point, rows.intervals):
        if (low is not None and value < low) or (high is not None and value > high):
            return False
    for condition in rows.conditions:
        if condition.kind is Kind.PSD:
            holds = is_semidefinite([[p(point) for p in row] for row in condition.matrix.rows])
        else:
            value = condition.polynomial(point)
            holds = value == 0 or (value > 0 and condition.kind is Kind.NONNEGATIVE)
        if not holds:
            return False
    return True


def as_it_stands(rows: Rows, point: Array) -> Candidate | None:
    """The point itself, if it meets the constraints exactly."""
    if not np.isfinite(point).all() or not is_exactly_feasible(rows, values := point.tolist()):
        return None
    excess = total_at(rows.summands, values)
    return Candidate(point, excess, Nature.FEASIBLE if excess else Nature.ROOT, values, excess)


def from_exact(rows: Rows, exact: Sequence[Fraction], nature: Nature) -> Candidate:
    """The rounding of a point that exact algebra has shown to be of this nature."""
    point = [float(value) for value in exact]
    level = Fraction() if nature is Nature.ROOT else total_at(rows.summands, exact)
    nature = nature if level else Nature.ROOT
    return Candidate(np.array(point), total_at(rows.summands, point), nature, exact, level)


def judge(rows: Rows, centre: Array, offset: Array, nature: Nature) -> Candidate | None:
    """A candidate of this nature near centre + offset, if refining shows that there is one."""
    with decimal.localcontext(rows.precise.context):
        start = decimals(centre) + decimals(offset)
    if nature is Nature.MINIMIZER:
        refined = refine_minimizer(rows, start)
    elif nature is Nature.ROOT:
        refined = refine_root(rows, start)
    else:
        refined = refine_root(rows.constraints_only, start)
    return refined and _rounded(rows, refined, nature)


def _rounded(rows: Rows, refined: Refined, nature: Nature) -> Candidate | None:
    precise = refined.point[: rows.size]
    point = np.clip(precise.astype(float), rows.low, rows.high) + 0.0
    if not np.isfinite(point).all():
        return None
    level = Fraction()
    if nature is not Nature.ROOT:
        with decimal.localcontext(rows.precise.context):
            values = evaluate(rows.precise.terms, refined.point)
            level = Fraction(
                sum(as_decimal(s.weight) * r**s.exponent for s, r in zip(rows.summands, values))
            )
    excess = total_at(rows.summands, point.tolist())
    if not level or (nature is Nature.MINIMIZER and is_data_noise(rows, point, level)):
        nature, level = Nature.ROOT, Fraction()
    multipliers = refined.multipliers.astype(float) if nature is Nature.MINIMIZER else None
    return Candidate(point, excess, nature, precise.tolist(), level, multipliers, refined.regular)
