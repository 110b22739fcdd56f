"""All the minimizers, by exact algebra, with no need of a box.

Roots solve the residuals and the equalities. Any other minimizer meets Fritz John's conditions:
the constraints that are active there vanish, and their gradients and the objective's are linearly
dependent. A matrix inequality is active where its determinant vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations

from polylsq.algebra.matrix import determinant
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.systems import real_solutions, uncertainty
from polylsq.bounds.facts import Fact, Listing, plain_step
from polylsq.bounds.known import Known
from polylsq.bounds.method import OncePerPoint
from polylsq.checker.arithmetic import is_semidefinite
from polylsq.deadline import OutOfTime, expired, now, seconds_left, until
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.terms import total_at
from polylsq.points.candidate import Nature, from_exact
from polylsq.points.tuning import MOST_MINIMIZERS

_MOST_VARIABLES = 16
_MOST_INEQUALITIES = 12
_LARGEST_MATRIX = 6
_EQUAL_LEVELS = 1 + Fraction(1, 10**50)


class CriticalPoints(OncePerPoint):
    """The cost of a Gröbner basis is hard to predict, so it gets half of the time that is left."""

    def first_price(self, known: Known) -> float:
        task, root = known.task, known.points.ties[0].root
        constraints = task.program.constraints
        inequalities = 0 if root else sum(c.kind is not Kind.ZERO for c in constraints)
        if (
            not task.problem._exact
            or task.size > _MOST_VARIABLES
            or inequalities > _MOST_INEQUALITIES
            or any(c.matrix.size > _LARGEST_MATRIX for c in constraints)
        ):
            return math.inf
        # Bézout's bound on the solutions, in the variables that occur together.
        summands = task.rows.summands
        degrees = sorted([s.residual.degree if root else s.degree - 1 for s in summands])[::-1]
        coupled = max([len(s.variables) for s in summands], default=1)
        solutions = math.prod(degrees[:coupled] if root else degrees[:1] * coupled)
        return float(2**inequalities * (2e-3 + 1e-6 * min(solutions, 10**9) ** 2.5))

    def turn(self, known: Known) -> Iterator[Fact]:
        began, rows, root = now(), known.task.rows, known.points.ties[0].root
        known.show("listing minimizers by algebra")
        try:
            with until(began + seconds_left() / 2):
                solutions = _feasible_solutions(known, root)
            outcome = "infinitely many critical points" if solutions is None else ""
        except OutOfTime:
            if expired():
                raise
            solutions, outcome = None, "the algebra took too long"
        if solutions:
            levels = [0 if root else total_at(rows.summands, point) for point in solutions]
            least = min(levels) * _EQUAL_LEVELS
            lowest = [point for point, level in zip(solutions, levels) if level <= least]
            nature = Nature.ROOT if root else Nature.MINIMIZER
            found = {tuple(map(float, p)): from_exact(rows, p, nature) for p in lowest}
            outcome = f"{len(solutions):,} feasible critical points"
            if len(found) <= MOST_MINIMIZERS and least <= known.points.ties[0].precise_value * (
                1 + 1e-12
            ):
                yield Listing(tuple(found.values()))
        yield plain_step("listing minimizers", outcome or "none", now() - began)


def _feasible_solutions(known: Known, root: bool) -> list[list[Fraction]] | None:
    task, found = known.task, []
    constraints = task.program.constraints
    equalities = [c.polynomial for c in constraints if c.kind is Kind.ZERO]
    equalities += [Polynomial.variable(k) - value for k, value in task.fixed.items()]
    inequalities = [c for c in constraints if c.kind is not Kind.ZERO]
    if root:
        systems = iter([equalities + [s.residual for s in task.rows.summands]])
    else:
        objective = Polynomial.sum(s.unweighted() * s.weight for s in task.rows.summands)
        edges = [determinant(c.matrix.rows) for c in inequalities]
        systems = (
            _fritz_john(objective, [*equalities, *active], task.size)
            for count in range(min(len(edges), task.size) + 1)
            for active in combinations(edges, count)
        )
    for system in systems:
        if (solutions := real_solutions(system, task.size)) is None:
            return None
        found += [point for point in solutions if all(_may_hold(c, point) for c in inequalities)]
    return found


def _fritz_john(objective: Polynomial, active: list[Polynomial], size: int) -> list[Polynomial]:
    gradients = [[p.derivative(k) for k in range(size)] for p in (objective, *active)]
    minors = (
        determinant([[row[k] for k in columns] for row in gradients])
        for columns in combinations(range(size), len(gradients))
    )
    return [*active, *minors]


def _may_hold(constraint: Constraint, point: Sequence[Fraction]) -> bool:
    slack = 2 * sum(uncertainty(entry, point) for entry in constraint.matrix.polynomials)
    rows = constraint.matrix.rows
    return is_semidefinite(
        [[p(point) + slack * (i == j) for j, p in enumerate(row)] for i, row in enumerate(rows)]
    )
