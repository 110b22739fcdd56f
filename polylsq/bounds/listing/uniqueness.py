"""Minimizers that are unique for a reason of linear algebra, and those that cannot be.

An even power is strictly convex in its residual. So over a convex set, all minimizers of affine
residuals share those residuals' values, and so do all roots, whatever the other residuals are. If
these values and the linear equalities leave no direction free, there is one minimizer.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from polylsq.algebra.elimination import echelon
from polylsq.algebra.polynomial import Polynomial
from polylsq.bounds.facts import Fact, Listing, plain_step
from polylsq.bounds.known import Known
from polylsq.bounds.method import AtOnce
from polylsq.checker.arithmetic import is_semidefinite
from polylsq.modeling.constraints import Constraint, Kind


class Uniqueness(AtOnce):
    def turn(self, known: Known) -> Iterator[Fact]:
        task, best = known.task, known.points.ties[0]
        residuals, conditions = [s.residual for s in task.rows.summands], task.program.conditions
        convex = all(f.degree == 1 for f in residuals) and all(map(_is_convex, conditions))
        if not (best.root or (convex and best.at_rest)):
            return
        equalities = [c.polynomial for c in conditions if c.kind is Kind.ZERO]
        linear = [p - p.coefficient() for p in residuals + equalities if p.degree == 1]
        linear += map(Polynomial.variable, task.fixed)
        if len(linear) >= task.size == sum(bool(row) for row, _ in echelon(linear)):
            yield Listing((best,))
            yield plain_step("listing minimizers", "linear algebra leaves one", 0.0)


def _is_convex(constraint: Constraint) -> bool:
    """Whether it is affine, or says that a concave quadratic is nonnegative."""
    if constraint.matrix.degree <= 1:
        return True
    if constraint.kind is not Kind.NONNEGATIVE or constraint.matrix.degree > 2:
        return False
    polynomial, variables = constraint.polynomial, sorted(constraint.matrix.variables)

    def entry(i: int, j: int) -> Fraction:
        return -polynomial.coefficient((min(i, j), max(i, j))) * (2 if i == j else 1)

    return is_semidefinite([[entry(i, j) for j in variables] for i in variables])
