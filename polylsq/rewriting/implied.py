"""`add_constraints`: constraints that the problem's own imply, which can tighten a relaxation.

g ≥ 0 is implied if g = Σ cᵢ·pᵢ + Σ qⱼ·hⱼ with each cᵢ ≥ 0, where a pᵢ is a product of the problem's
inequalities and a square, and the hⱼ are its equalities. A linear program looks for that identity,
and exact arithmetic confirms it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations_with_replacement, islice

import numpy as np
import sympy as sp

from polylsq.algebra.numbers import exact_numbers
from polylsq.algebra.polynomial import ONE, Polynomial
from polylsq.algebra.symbolic import PolynomialReader, name_of, to_expression
from polylsq.errors import ModelError
from polylsq.modeling.constraints import Constraint, Kind, compile_constraints
from polylsq.modeling.problem import Problem
from polylsq.rewriting.nonnegativity import doubts_about
from polylsq.rewriting.program import Assumed, Program
from polylsq.rewriting.rule import Rule

NAME = "add_constraints"
_MOST_CANDIDATES = 3000
"""Products in one linear program. Beyond them a relaxation is the better way."""


def add_constraints(constraints: object) -> Rule:
    """The rule that adds constraints which hold wherever the problem's own do.

    A bound counts only once each is shown to hold: by algebra here, or by a relaxation later.
    """
    listed = list(constraints) if isinstance(constraints, Iterator) else constraints
    return Rule.for_all(NAME, _Adding(listed))


@dataclass(frozen=True, eq=False)
class _Adding:
    constraints: object

    def __call__(self, program: Program, chosen: Sequence[int]) -> Program:
        reader = PolynomialReader(program.variables)
        added = list(compile_constraints(self.constraints, reader))
        for stray in list(reader.numbers)[program.dimension :]:
            raise ModelError(f"{name_of(stray)} is not a variable of the program")
        judged = (_judged(constraint, program) for constraint in added)
        return replace(program, conditions=(*program.conditions, *judged))


def _judged(constraint: Constraint, program: Program) -> Constraint:
    problem, own = program.stage, constraint.map(program.in_problem_variables)
    if constraint.kind is Kind.ZERO:
        open_ = [own.polynomial, -own.polynomial]
    else:
        entries = [[to_expression(p, problem.variables) for p in row] for row in own.matrix.rows]
        reader = PolynomialReader(problem.variables)
        open_ = [reader(doubt) for doubt in doubts_about(exact_numbers(sp.Matrix(entries)))]
    doubts = tuple(doubt for doubt in open_ if not is_implied(doubt, problem))
    return replace(constraint, origin=Assumed(NAME, doubts, problem) if doubts else None)


def is_implied(wanted: Polynomial, problem: Problem) -> bool:
    """Whether an identity shows it nonnegative wherever the problem's constraints hold."""
    from scipy.optimize import linprog

    if not wanted:
        return True
    facts = [
        c for c in Program.of(problem).constraints if c.polynomial.exact and c.matrix.size == 1
    ]
    touched = [c.polynomial.variables for c in facts if c.polynomial.variables & wanted.variables]
    reach = wanted.variables.union(*touched)
    near = [c for c in facts if c.polynomial.variables <= reach]
    candidates = list(islice(_candidates(wanted, near), _MOST_CANDIDATES))
    monomials = list({m: None for p in [wanted, *candidates] for m in p.numerators})
    matrix = np.array([[float(p.coefficient(m)) for p in candidates] for m in monomials])
    right = np.array([float(wanted.coefficient(m)) for m in monomials])
    found = linprog(np.ones(len(candidates)), A_eq=matrix, b_eq=right, method="highs-ds")
    if not (wanted.exact and found.success):
        return False
    used = [candidates[k] for k in np.flatnonzero(found.x > 0)]
    exact = sp.Matrix([[p.coefficient(m) for p in [*used, wanted]] for m in monomials])
    reduced, pivots = exact.rref()
    return len(used) not in pivots and all(share >= 0 for share in reduced[:, -1])


def _candidates(wanted: Polynomial, facts: list[Constraint]) -> Iterator[Polynomial]:
    """Nonnegative polynomials up to its degree."""
    variables = sorted(wanted.variables.union(*(c.polynomial.variables for c in facts)))
    inequalities = [c.polynomial for c in facts if c.kind is not Kind.ZERO]

    def monomials(degree: int) -> Iterator[Polynomial]:
        for count in range(degree + 1):
            for monomial in combinations_with_replacement(variables, count):
                yield Polynomial.of({monomial: Fraction(1)})

    for equality in (c.polynomial for c in facts if c.kind is Kind.ZERO):
        for monomial in monomials(wanted.degree - equality.degree):
            yield equality * monomial
            yield -equality * monomial
    for count in range(wanted.degree + 1):
        for factors in combinations_with_replacement(inequalities, count):
            room = wanted.degree - sum(factor.degree for factor in factors)
            for monomial in monomials(room // 2):
                yield math.prod(factors, start=ONE) * monomial * monomial
