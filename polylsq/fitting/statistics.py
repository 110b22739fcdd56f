"""The covariance of a fit: s²·Z(ZᵀJᵀWJZ)⁻¹Zᵀ, where Z spans the directions that the equalities
allow."""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import sympy as sp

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
from polylsq.modeling.constraints import Interval, Kind, within_limits
from polylsq.modeling.problem import Problem
from polylsq.points.precise import as_decimal

_UNSEEN = 1e-14
_ACTIVE = 1e-9
_POOR, _DIGITS, _MOST_PRECISE = 1e-6, 240, 60
"""Beyond this ratio of singular values a polynomial fit is factored in so many digits, if it has no
more unknowns than that."""
_FRACTIONS: Any = np.frompyfunc(Fraction, 1, 1)


class Spread(NamedTuple):
    covariance: Array
    """For s = 1. The variance of an unknown that the data does not determine is infinite."""
    freedom: int
    """The number of directions that the equalities allow."""
    factor: Array = None
    """F with covariance = FFᵀ, if the data determine every unknown. It may hold fractions."""
    condition: float = 1.0
    """The least singular value over the greatest."""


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
    spread = spread_of(jacobian, normals)
    is_poor = is_exact and spread.condition < _POOR
    if is_poor and (factor := _precise_factor(problem, point, equalities, fixed)) is not None:
        return Spread((factor @ factor.T).astype(float), spread.freedom, factor)
    return spread


def spread_of(jacobian: Array, normals: Array) -> Spread:
    """From the weighted residuals' slopes, and the equalities'. Both are by row and unknown."""
    size = jacobian.shape[1]
    if not (np.isfinite(jacobian).all() and np.isfinite(normals).all()):
        return Spread(np.full((size, size), math.nan), size)
    norms = arrays.norms(jacobian.T)
    norms[norms == 0] = 1
    normals = normals / norms
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    along = scipy.linalg.null_space(normals, 1e-12) if len(normals) else np.eye(size)
    along[abs(along) < 1e-14] = 0.0
    tall = np.vstack([jacobian / norms @ along, np.zeros((size, along.shape[1]))])
    _, singular, directions = np.linalg.svd(tall, full_matrices=False)
    largest = singular.max(initial=0)
    seen, directions = singular > _UNSEEN * max(largest, 1.0), directions @ along.T
    half = directions[seen] / singular[seen, None] / norms
    covariance = half.T @ half
    unknown = abs(directions[~seen]).max(axis=0, initial=0) > 1e-7
    covariance[unknown] = covariance[:, unknown] = math.nan
    covariance[unknown, unknown] = math.inf
    factor = None if unknown.any() or not np.isfinite(half).all() else half.T
    return Spread(covariance, along.shape[1], factor, singular[-1] / largest if largest else 1.0)


def errors_of(
    spread: Spread, unknowns: Sequence[sp.Expr], squares: float, count: int, has_sigma: bool
) -> dict[str, Any]:
    """The fields of a `Fit`. Without sigma, s² is the sum of squares for each degree of freedom."""
    covariance, factor, freedom = spread.covariance, spread.factor, count - spread.freedom
    if not has_sigma and freedom <= 0:
        covariance, factor = covariance + math.nan, None
    elif not has_sigma:
        scaled = np.nan_to_num(covariance, nan=math.nan, posinf=0) * (squares / freedom)
        covariance = np.where(np.isinf(covariance), covariance, scaled)
        if factor is not None:
            deviation = math.sqrt(squares / freedom)
            factor = factor * (Fraction(deviation) if factor.dtype == object else deviation)
    return {
        "standard_errors": dict(zip(unknowns, np.sqrt(np.diag(covariance)).tolist())),
        "covariance": covariance,
        "covariance_factor": None if factor is None else tuple(map(tuple, _FRACTIONS(factor))),
        "degrees_of_freedom": max(freedom, 0),
        "chi_square": squares,
        "observations": count,
    }


def r_squared(measured: Array, fitted: Array) -> float:
    with np.errstate(all="ignore"):
        total = float((abs(measured - measured.mean()) ** 2).sum())
        missed = float((abs(measured - fitted) ** 2).sum())
    return 1 - missed / total if total else math.nan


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
    ends = within_limits(problem.intervals, problem.conditions)
    yield from bound_caveats(problem.variables, ends, point, covariance)
    for number, constraint in enumerate(problem.conditions, start=1):
        if constraint.kind is not Kind.ZERO and constraint.limited is None:
            scale = abs(_gradients(problem, constraint.matrix.polynomials, point)) @ abs(point)
            if np.linalg.eigvalsh(constraint.matrix(point.tolist()))[0] <= _ACTIVE * scale.max():
                yield (
                    f"Constraint {number} is active, so the standard errors, which ignore it, "
                    "are not reliable."
                )


def bound_caveats(
    unknowns: Sequence[sp.Expr], ends: Sequence[Interval], point: Array, covariance: Array
) -> Iterator[str]:
    """Those that need no formula."""
    names = np.array([name_of(unknown) for unknown in unknowns])
    for name in names[at_bounds(ends, point)]:
        yield (
            f"{name} is at its bound, so its standard error and interval, which ignore that, "
            "are not reliable."
        )
    if (unknown := np.isinf(np.diag(covariance))).any():
        yield (
            f"The data do not determine {', '.join(names[unknown])}: other values fit equally "
            "well, to first order."
        )


def at_bounds(ends: Sequence[Interval], point: Array) -> list[bool]:
    """An unknown that its bounds fix does not count."""
    return [
        low != high
        and any(end is not None and math.isclose(x, end, rel_tol=1e-12) for end in (low, high))
        for x, (low, high) in zip(point.tolist(), ends)
    ]
