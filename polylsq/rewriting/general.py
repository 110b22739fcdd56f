"""Objectives that are any polynomial, and `psdp`: the paper's general form (5)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import as_expression
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.algebra.symbolic import PolynomialReader
from polylsq.errors import ModelError, located
from polylsq.modeling.objective import Residual
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.rewriting.program import Program


def signed_terms(objective: sp.Expr, reader: PolynomialReader) -> tuple[list[Summand], Polynomial]:
    """Each term as it was written, so that the sparsity is kept; and the constant."""
    summands, constant = [], ZERO
    for term in sp.Add.make_args(objective):
        if (polynomial := reader(term)).degree:
            summands.append(Summand(Fraction(1), (polynomial,), 1, lifted=True, signed=True))
        else:
            constant = constant + polynomial
    return summands, constant


def psdp(
    objective: object,
    constraints: object = (),
    bounds: Mapping[Any, Any] | None = None,
    *,
    variables: Iterable[Any] | None = None,
) -> Program:
    """Minimize any polynomial under polynomial matrix inequalities: Kim and Kojima's (5).

    The other arguments are as in `Problem`. Solve it by `relax(program).solve()`.
    """
    with located("the objective"):
        expression = (
            as_expression(objective).doit() if _has_sums(objective) else as_expression(objective)
        )
    held = [Residual(variable) ** 2 for variable in variables_in(expression)]
    problem = Problem([Residual(0) ** 2, *held], constraints, bounds, variables=variables)
    if problem._natural:
        raise ModelError("the constraints of a psdp must be polynomials")
    problem = problem._replace(summands=())
    with located("the objective"):
        summands, constant = signed_terms(expression, PolynomialReader(problem.variables))
    program = Program.of(problem)
    return replace(program, summands=tuple(summands), constant=constant, is_least_squares=False)


def _has_sums(objective: object) -> bool:
    return isinstance(objective, sp.Expr) and objective.has(sp.Sum)
