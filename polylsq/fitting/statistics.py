"""The covariance of a fit: s²·Z(ZᵀJᵀWJZ)⁻¹Zᵀ, where Z spans the directions that the equalities
allow."""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg

from polylsq.algebra import arrays
from polylsq.algebra.arrays import Array
from polylsq.algebra.natural import tree_of
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.evaluation.blocks import Block
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape
from polylsq.modeling.constraints import Kind, within_limits
from polylsq.modeling.problem import Problem
from polylsq.points.precise import as_decimal

_UNSEEN = 1e-14
_ACTIVE = 1e-9
_POOR, _DIGITS, _MOST_PRECISE = 1e-6, 240, 60
"""Beyond this ratio of singular values a polynomial fit is factored in so many digits, if it has no
more unknowns than that."""
_FRACTIONS = np.frompyfunc(Fraction, 1, 1)


class Spread(NamedTuple):
    covariance: Array
    """For s = 1. The variance of an unknown that the data does not determine is infinite."""
    freedom: int
    """The number of directions that the equalities allow."""
    factor: Array = None
    """F with covariance = FFᵀ, as fractions, if the data determine every unknown."""


def _gradients(problem: Problem, functions: list[Polynomial], point: Array) -> Array:
    """A polynomial's are exact, since far from the origin its terms cancel."""
    if problem._natural:
        with np.errstate(all="ignore"):
            blocks = [Block(tree_of(function), np.zeros(1)) for function in functions]
            return linearize(Tape(blocks, {}), point[None])[1][0].T
    at = point.tolist()
    rows = [[to_float(f.derivative(k)(at)) for k in range(len(at))] for f in functions]
    return np.array(rows).reshape(-1, len(at))


def _weighted_jacobian(problem: Problem, point: Array) -> Array:
    if problem._repeats:
        system = System.of(problem)
        with np.errstate(all="ignore"):
            return (linearize(system.tape, point[None])[1][0] * system.scales).T[: system.count]
    roots = np.sqrt([to_float(weight) for weight in problem.weights])
    return _gradients(problem, [s.residual for s in problem.summands], point) * roots[:, None]


def spread_at(problem: Problem, point: Array, jacobian: Array = None) -> Spread:
    """`jacobian`, of the weighted residuals, stands in for that of the problem's own."""
    is_exact = jacobian is None and not problem._natural and len(point) <= _MOST_PRECISE
    jacobian = _weighted_jacobian(problem, point) if jacobian is None else jacobian
    equalities = [c.polynomial for c in problem.conditions if c.kind is Kind.ZERO]
    ends = within_limits(problem.intervals, problem.conditions)
    fixed = np.eye(len(point))[[low is not None and low == high for low, high in ends]]
    normals = np.vstack([_gradients(problem, equalities, point), fixed])
    if not (np.isfinite(jacobian).all() and np.isfinite(normals).all()):
        return Spread(np.full((len(point),) * 2, math.nan), len(point))
    norms = arrays.norms(jacobian.T)
    norms[norms == 0] = 1
    normals = normals / norms
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    along = scipy.linalg.null_space(normals, 1e-12) if len(normals) else np.eye(len(point))
    along[abs(along) < 1e-14] = 0.0
    tall = np.vstack([jacobian / norms @ along, np.zeros((len(point), along.shape[1]))])
    _, singular, directions = np.linalg.svd(tall, full_matrices=False)
    is_poor = is_exact and len(singular) and singular[-1] < _POOR * singular[0]
    if is_poor and (factor := _precise_factor(problem, point, equalities, fixed)) is not None:
        return Spread((factor @ factor.T).astype(float), along.shape[1], factor)
    seen, directions = singular > _UNSEEN * max(singular.max(initial=0), 1.0), directions @ along.T
    half = directions[seen] / singular[seen, None] / norms
    covariance = half.T @ half
    unknown = abs(directions[~seen]).max(axis=0, initial=0) > 1e-7
    covariance[unknown], covariance[:, unknown] = math.nan, math.nan
    covariance[unknown, unknown] = math.inf
    factor = None if unknown.any() or not np.isfinite(half).all() else _FRACTIONS(half.T)
    return Spread(covariance, along.shape[1], factor)


def _precise_factor(
    problem: Problem, point: Array, equalities: list[Polynomial], fixed: Array
) -> Array:
    """R⁻¹ for J = QR, by Gram and Schmidt's method in many digits, with the equalities as very
    heavy rows. None if a column depends on the others."""
    at, size = point.tolist(), len(point)
    with decimal.localcontext(decimal.Context(_DIGITS)):
        heavy = Decimal(10) ** (_DIGITS // 3)
        roots = [as_decimal(s.weight).sqrt() for s in problem.summands] + [heavy] * len(equalities)
        functions = [s.residual for s in problem.summands] + equalities
        lines = [
            [root * as_decimal(f.derivative(k)(at)) for k in range(size)]
            for root, f in zip(roots, functions)
        ]
        basis = np.array(lines + [[heavy * int(one) for one in line] for line in fixed], object).T
        axes = np.array([[Decimal(int(i == j)) for j in range(size)] for i in range(size)], object)
        for j in range(size):
            own = basis[j, : len(problem.summands)]
            before = own @ own
            for i in range(j):
                share = basis[i] @ basis[j]
                basis[j], axes[j] = basis[j] - share * basis[i], axes[j] - share * axes[i]
            if (square := basis[j] @ basis[j]) <= before * Decimal("1e-100"):
                return None
            basis[j], axes[j] = basis[j] / square.sqrt(), axes[j] / square.sqrt()
        return _FRACTIONS(np.frompyfunc(decimal.Context(60).plus, 1, 1)(axes.T))


def caveats(problem: Problem, point: Array, covariance: Array) -> Iterator[str]:
    """Where the errors cannot be taken at their word."""
    names, at = np.array([name_of(variable) for variable in problem.variables]), point.tolist()
    ends = within_limits(problem.intervals, problem.conditions)
    bound = [
        a != b and any(end is not None and math.isclose(x, end, rel_tol=1e-12) for end in (a, b))
        for x, (a, b) in zip(at, ends)
    ]
    for name in names[bound]:
        yield (
            f"{name} is at its bound, so its standard error and interval, which ignore that, "
            "are not reliable."
        )
    for number, constraint in enumerate(problem.conditions, start=1):
        if constraint.kind is not Kind.ZERO and constraint.limited is None:
            scale = abs(_gradients(problem, constraint.matrix.polynomials, point)) @ abs(point)
            if np.linalg.eigvalsh(constraint.matrix(at))[0] <= _ACTIVE * scale.max():
                yield (
                    f"Constraint {number} is active, so the standard errors, which ignore it, "
                    "are not reliable."
                )
    if (unknown := np.isinf(np.diag(covariance))).any():
        yield (
            f"The data do not determine {', '.join(names[unknown])}: other values fit equally "
            "well, to first order."
        )
