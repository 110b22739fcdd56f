"""Exact simplifications of a problem's constraints and variables, before any relaxation."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np

from polylsq.algebra.elimination import Combination, echelon, stacked
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.polynomial import ONE, Polynomial
from polylsq.certificates.certificate import Node, identity_leaf, range_leaf
from polylsq.certificates.facts import multiples, normalized
from polylsq.modeling.constraints import FREE, Constraint, Kind
from polylsq.modeling.problem import Problem
from polylsq.rewriting.program import Given, Program

_MOST_FOR_DIRECTIONS = 150
_MOST_MULTIPLES = 200


def simplified(problem: Problem) -> Program:
    """Join opposite inequalities, and drop repeated ones and dependent equalities.

    g ≥ 0 beside −g ≥ 0 leaves a relaxation no interior, which g = 0 does not harm.
    """
    program = Program.of(problem)
    equalities: list[int] = []
    others: list[Constraint] = []
    inequalities: dict[Polynomial, int] = {}
    for k, constraint in enumerate(program.conditions):
        if constraint.kind is Kind.ZERO:
            equalities.append(k)
        elif constraint.kind is Kind.PSD:
            others.append(constraint)
        elif constraint.polynomial.degree or constraint.polynomial.coefficient() < 0:
            inequalities.setdefault(normalized(constraint.polynomial), k)
    for polynomial, k in inequalities.items():
        if -polynomial not in inequalities:
            others.append(program.conditions[k])
        elif k < inequalities[-polynomial]:
            equalities.append(k)
    reduced = [
        Constraint.zero(row, Given(tuple((equalities[k], share) for k, share in shares.items())))
        for row, shares in echelon([program.conditions[k].polynomial for k in equalities])
        if row
    ]
    return replace(program, conditions=(*reduced, *others))


def contradiction(program: Program) -> Node | None:
    """A leaf that refutes a simplified program, if a constraint or a bound is plainly false."""
    if any(a is not None and b is not None and a > b for a, b in program.intervals):
        return range_leaf()
    for constraint in program.conditions:
        origin, entries = constraint.origin, constraint.matrix.entries
        assert isinstance(origin, Given)
        for value in (p.coefficient() for i, j, p in entries if i == j and not p.degree):
            if constraint.kind is Kind.ZERO:
                terms = multiples(program.problem, origin, ONE * (-1 / value))
                return identity_leaf((), list(terms), objective=False)
            if value < 0:
                return range_leaf(constraints=[origin.shares[0][0]])
    return None


def clash_of_equalities(program: Program, degree: int) -> Node | None:
    """A leaf that refutes the equalities, if multiples of them up to a degree add up to 1."""
    equalities = [c for c in program.conditions if c.kind is Kind.ZERO]
    variables = sorted({v for c in equalities for v in c.matrix.variables})
    rooms = [degree - c.polynomial.degree for c in equalities]
    if (
        not program.problem._exact
        or sum(math.comb(len(variables) + room, room) for room in rooms) > _MOST_MULTIPLES
    ):
        return None
    pairs = [
        (constraint, Polynomial({monomial: 1}))
        for constraint, room in zip(equalities, rooms)
        for length in range(room + 1)
        for monomial in combinations_with_replacement(variables, length)
    ]
    for row, shares in echelon([constraint.polynomial * factor for constraint, factor in pairs]):
        if row and not row.degree:
            terms: list[Node] = []
            for k, share in shares.items():
                constraint, factor = pairs[k]
                assert isinstance(constraint.origin, Given)
                terms += multiples(
                    program.problem, constraint.origin, factor * (-share / row.coefficient())
                )
            return identity_leaf((), terms, objective=False)
    return None


def unseen_directions(problem: Problem) -> dict[int, Combination]:
    """Directions along which nothing changes, each under a variable that may therefore be 0.

    They are the linear dependencies among the partial derivatives. In a large problem, only
    variables that occur nowhere are found.
    """
    polynomials = [s.residual for s in problem.summands if s.weight]
    polynomials += [entry for c in problem.conditions for entry in c.matrix.polynomials]
    used = {v for polynomial in polynomials for monomial in polynomial.numerators for v in monomial}
    free = [k for k, interval in enumerate(problem.intervals) if interval == FREE]
    directions = {k: {k: Fraction(1)} for k in free if k not in used}
    free = [k for k in free if k in used]
    if 1 < len(free) <= _MOST_FOR_DIRECTIONS and problem._exact and _may_depend(polynomials, free):
        partials = (stacked([p.derivative(k) for p in polynomials]) for k in free)
        for k, (row, shares) in zip(free, echelon(partials)):
            if not row:
                directions[k] = {free[j]: share for j, share in shares.items() if share}
    return directions


def _may_depend(polynomials: list[Polynomial], free: list[int]) -> bool:
    """A quick numerical test, which errs towards yes: Jacobians at a few points, stacked."""
    terms = Terms.of(polynomials)
    size, count = int(terms.monomials.max()) + 1, len(free) // len(polynomials) + 3
    gram = np.zeros((len(free), len(free)))
    for point in np.random.default_rng(0).normal(size=(count, size)):
        jacobian = terms.jacobian(point)[:, free]
        gram += (jacobian.T @ jacobian).toarray()
    units = np.sqrt(np.diag(gram))
    scaled = gram / np.outer(units, units)
    return not np.isfinite(scaled).all() or bool(np.linalg.eigvalsh(scaled)[0] < 1e-13)
