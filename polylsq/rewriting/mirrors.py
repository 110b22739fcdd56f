"""The changes of sign that leave a problem as it is."""

from __future__ import annotations

from collections.abc import Sequence

from polylsq.algebra.signs import even_sets, parity
from polylsq.modeling.constraints import Interval, Kind
from polylsq.modeling.problem import Problem


def mirrors(problem: Problem, intervals: Sequence[Interval]) -> list[int]:
    """A basis of the sets of variables that may be negated. A residual or an equality may change
    its sign, and an inequality or an interval may not change at all."""
    ends = enumerate(intervals)
    conditions = [1 << k for k, (low, high) in ends if low != (None if high is None else -high)]
    either = [summand.residual for summand in problem.summands if summand.weight]
    for constraint in problem.conditions:
        if constraint.kind is Kind.ZERO:
            either.append(constraint.polynomial)
        else:
            conditions += [parity(m) for p in constraint.matrix.polynomials for m in p.numerators]
    for polynomial in filter(None, either):
        first, *others = map(parity, polynomial.numerators)
        conditions += [first ^ other for other in others]
    return even_sets(conditions, len(intervals))
