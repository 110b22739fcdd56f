"""The covariance of a fit: s²·Z(ZᵀJᵀWJZ)⁻¹Zᵀ, where Z spans the directions that the equalities
allow."""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from polylsq.results.covariance import SparseFactor
from polylsq.results.deferred import Deferred

_UNSEEN = 1e-14
_ACTIVE = 1e-9
_POOR, _DIGITS, _MOST_PRECISE = 1e-6, 240, 60
"""Beyond this ratio of singular values a polynomial fit is factored in so many digits, if it has no
more unknowns than that."""
_MOST_DENSE = 200
"""Unknowns. For more, a factor in fractions and a covariance that nobody reads are too dear."""
_MOST_NAMES = 8
_FRACTIONS: Any = np.frompyfunc(Fraction, 1, 1)


class Spread(NamedTuple):
    covariance: Array
    """For s = 1. The variance of an unknown that the data does not determine is infinite."""
    freedom: int
    """The number of directions that the equalities allow."""
    factor: Array = None
    """F with covariance = FFᵀ, if the data determine every unknown. It may hold fractions. A
    `SparseFactor` stands for the covariance too."""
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
    freedom = count - spread.freedom
    variance = 1.0 if has_sigma else squares / freedom if freedom > 0 else math.nan
    scaled = _sparse_errors if isinstance(spread.factor, SparseFactor) else _dense_errors
    variances, covariance, factor = scaled(spread, variance)
    return {
        "standard_errors": dict(zip(unknowns, np.sqrt(variances).tolist())),
        "covariance": covariance,
        "covariance_factor": factor,
        "degrees_of_freedom": max(freedom, 0),
        "chi_square": squares,
        "observations": count,
    }


def _scaled(numbers: Array, factor: float) -> Array:
    """What is infinite stays so, even if the residuals are 0."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(numbers) & (factor >= 0), numbers, numbers * factor)


def _dense_errors(spread: Spread, variance: float) -> tuple[Array, Any, Any]:
    covariance, factor = _scaled(spread.covariance, variance), spread.factor
    if factor is None or math.isnan(variance):
        return np.diag(covariance), covariance, None
    deviation = math.sqrt(variance)
    factor = factor * (Fraction(deviation) if factor.dtype == object else deviation)
    if len(factor) > _MOST_DENSE:
        columns = np.tile(np.arange(factor.shape[1]), (len(factor), 1))
        return np.diag(covariance), covariance, SparseFactor(columns, factor)
    return np.diag(covariance), covariance, tuple(map(tuple, _FRACTIONS(factor)))


def _sparse_errors(spread: Spread, variance: float) -> tuple[Array, Any, Any]:
    factor = replace(spread.factor, entries=_scaled(spread.factor.entries, math.sqrt(variance)))
    is_small = len(factor.entries) <= _MOST_DENSE
    covariance = factor.covariance() if is_small else Deferred(factor.covariance)
    return factor.variances, covariance, factor


def unknown_spread(size: int) -> Spread:
    return Spread(None, size, SparseFactor(np.zeros((size, 1), int), np.full((size, 1), np.nan)))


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


def caveats(problem: Problem, point: Array, errors: Array) -> Iterator[str]:
    """Where the errors cannot be taken at their word."""
    ends = within_limits(problem.intervals, problem.conditions)
    yield from bound_caveats(problem.variables, ends, point, errors)
    for number, constraint in enumerate(problem.conditions, start=1):
        if constraint.kind is not Kind.ZERO and constraint.limited is None:
            scale = abs(_gradients(problem, constraint.matrix.polynomials, point)) @ abs(point)
            if np.linalg.eigvalsh(constraint.matrix(point.tolist()))[0] <= _ACTIVE * scale.max():
                yield (
                    f"Constraint {number} is active, so the standard errors, which ignore it, "
                    "are not reliable."
                )


def bound_caveats(
    unknowns: Sequence[sp.Expr], ends: Sequence[Interval], point: Array, errors: Array
) -> Iterator[str]:
    """Those that need no formula."""
    held = names_at_bounds(unknowns, ends, point)
    if len(held) > _MOST_NAMES:
        yield (
            f"{_some(held)} are at their bounds, so their standard errors and intervals, which "
            "ignore that, are not reliable."
        )
    for name in held if len(held) <= _MOST_NAMES else ():
        yield (
            f"{name} is at its bound, so its standard error and interval, which ignore that, "
            "are not reliable."
        )
    if names := [name_of(v) for v, error in zip(unknowns, errors) if error == math.inf]:
        yield (
            f"The data do not determine {_some(names)}: other values fit equally well, to first "
            "order."
        )


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def names_at_bounds(
    unknowns: Sequence[sp.Expr], ends: Sequence[Interval], point: Array
) -> tuple[str, ...]:
    return tuple(name_of(v) for v, is_held in zip(unknowns, at_bounds(ends, point)) if is_held)


def at_bounds(ends: Sequence[Interval], point: Array) -> list[bool]:
    """An unknown that its bounds fix does not count."""
    return [
        low != high
        and any(end is not None and math.isclose(x, end, rel_tol=1e-12) for end in (low, high))
        for x, (low, high) in zip(point.tolist(), ends)
    ]
