"""The test families of Kim and Kojima (2007), section 5."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from numbers import Integral

import numpy as np
import sympy as sp

from polylsq.algebra.polynomial import ONE, ZERO, Monomial, Polynomial, Rational
from polylsq.algebra.symbolic import Reader
from polylsq.errors import ModelError, shorten
from polylsq.modeling.constraints import FREE, Constraint
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.modeling.variables import within_box
from polylsq.size_limits import enforce

__all__ = [
    "broyden_banded",
    "broyden_tridiagonal",
    "chained_wood",
    "cyclic",
    "economic",
    "partition",
    "random_sparse",
    "rosenbrock",
    "watson",
]

_FIRST_IS_NONNEGATIVE = (Constraint.nonnegative(Polynomial.variable(0)),)


def _at_least(least: int, **arguments: int) -> None:
    for name, value in arguments.items():
        if not isinstance(value, Integral) or value < least:
            raise ModelError(
                f"{name} must be a whole number, at least {least}, not {shorten(value)}"
            )
        enforce("variables", value if name != "seed" else 0, name)


def _squares(residuals: Iterable[Polynomial], weight: Rational = 1) -> list[Summand]:
    exact = Fraction(weight)
    return [Summand(exact, (residual,), 2) for residual in residuals]


def _problem(
    n: int,
    summands: Sequence[Summand],
    constant: Polynomial = ZERO,
    conditions: Sequence[Constraint] = (),
    box: Sequence[object] | None = None,
) -> Problem:
    variables = [sp.Symbol(f"x{k + 1}") for k in range(n)]
    intervals = None if box is None else within_box([FREE] * n, box)
    return Problem._assemble(variables, summands, constant, conditions, intervals)


def random_sparse(n: int, clique: int, degree: int, p: int, seed: int = 0) -> Problem:
    """Equation (21): Σ fᵢ^(2p) + Σ xᵢ², with a random fᵢ on each run of `clique` variables."""
    _at_least(1, clique=clique, degree=degree, p=p)
    _at_least(clique, n=n)
    _at_least(0, seed=seed)
    enforce("terms", n * math.comb(clique + degree, degree), "the number of terms")
    random, summands = np.random.default_rng(seed), []
    for first in range(n - clique + 1):
        variables = range(first, first + clique)
        monomials = [
            m for d in range(degree + 1) for m in combinations_with_replacement(variables, d)
        ]
        millionths = random.integers(-999_999, 1_000_000, len(monomials)).tolist()
        residual = Polynomial(dict(zip(monomials, millionths)), 1_000_000)
        summands.append(Summand(Fraction(1), (residual,), 2 * p))
    return _problem(n, summands + _squares(map(Polynomial.variable, range(n))))


def broyden_tridiagonal(n: int) -> Problem:
    """Residuals (3 − 2xᵢ)xᵢ − xᵢ₋₁ − 2xᵢ₊₁ + 1, with x₁ ≥ 0 as in the paper. The minimum is 0."""
    _at_least(2, n=n)
    residuals = (
        Polynomial(
            {(i,): 3, (i, i): -2, (): 1}
            | {(j,): value for j, value in ((i - 1, -1), (i + 1, -2)) if 0 <= j < n}
        )
        for i in range(n)
    )
    return _problem(n, _squares(residuals), conditions=_FIRST_IS_NONNEGATIVE)


def _valley(i: int) -> Polynomial:
    return Polynomial({(i + 1,): 1, (i, i): -1})


def _distance_from_one(i: int) -> Polynomial:
    return Polynomial({(): 1, (i,): -1})


def rosenbrock(n: int) -> Problem:
    """1 + Σ 100(xᵢ − xᵢ₋₁²)² + (1 − xᵢ)², with x₁ ≥ 0 as in the paper. The minimum is 1."""
    _at_least(2, n=n)
    valleys = _squares(map(_valley, range(n - 1)), 100)
    distances = _squares(map(_distance_from_one, range(1, n)))
    summands = [summand for pair in zip(valleys, distances) for summand in pair]
    return _problem(n, summands, ONE, _FIRST_IS_NONNEGATIVE)


def chained_wood(n: int) -> Problem:
    """The chained Wood function, for n a multiple of 4. The minimum is 1."""
    _at_least(4, n=n)
    if n % 4:
        raise ModelError(f"n must be a multiple of 4, not {n}")
    weights = [Fraction(weight) for weight in ("100", "1", "90", "1", "10", "0.1")]
    summands = []
    for i in range(0, n - 3, 2):
        residuals = (
            _valley(i),
            _distance_from_one(i),
            _valley(i + 2),
            _distance_from_one(i + 2),
            Polynomial({(i + 1,): 1, (i + 3,): 1, (): -2}),
            Polynomial({(i + 1,): 1, (i + 3,): -1}),
        )
        summands += [Summand(weight, (f,), 2) for weight, f in zip(weights, residuals)]
    return _problem(n, summands, ONE)


def broyden_banded(n: int, k: int = 5) -> Problem:
    """Residuals xᵢ(2 + 5xᵢ²) + 1 − Σ (1 + xⱼ)xⱼ over i − k ≤ j ≤ i + 1, j ≠ i. The minimum is 0."""
    _at_least(1, n=n, k=k)
    residuals = []
    for i in range(n):
        band = [j for j in range(max(0, i - k), min(n, i + 2)) if j != i]
        others: dict[Monomial, int] = {monomial: -1 for j in band for monomial in ((j,), (j, j))}
        residuals.append(Polynomial({(i,): 2, (i, i, i): 5, (): 1, **others}))
    return _problem(n, _squares(residuals))


def watson(n: int) -> Problem:
    """Fit a polynomial q with n coefficients to q′ − q² = 1 at i/29, with q(0) = 0."""
    _at_least(2, n=n)
    x = [Polynomial.variable(j) for j in range(n)]
    residuals = []
    for t in (Fraction(i, 29) for i in range(1, 30)):
        slope = Polynomial.sum(x[j] * (j * t ** (j - 1)) for j in range(1, n))
        residuals.append(slope - Polynomial.sum(x[j] * t**j for j in range(n)) ** 2 - 1)
    return _problem(n, _squares([*residuals, x[0], x[1] - x[0] ** 2 - 1]))


def partition(a: Iterable[object]) -> Problem:
    """Equation (22): (aᵀx)² + Σ (xᵢ² − 1)². The minimum is 0 if a splits into two equal sums."""
    numbers = [Reader()(number) for number in a]
    if not numbers or any(number.degree for number in numbers):
        raise ModelError("partition needs a sequence of numbers")
    x = [Polynomial.variable(j) for j in range(len(numbers))]
    balance = Polynomial.sum(number * variable for number, variable in zip(numbers, x))
    return _problem(len(x), _squares([balance, *(variable**2 - 1 for variable in x)]))


def economic(n: int, box: Sequence[object] | None = (-5, 5)) -> Problem:
    """Morgan's economic system, with every variable in `box` as in equation (24)."""
    _at_least(2, n=n)
    last = n - 1
    residuals = [
        Polynomial(
            {(k, last): 1, (): -(k + 1)} | {(i, i + k + 1, last): 1 for i in range(n - k - 2)}
        )
        for k in range(n - 1)
    ]
    total = Polynomial({(): 1} | {(i,): 1 for i in range(last)})
    return _problem(n, _squares([*residuals, total]), box=box)


def cyclic(n: int, box: Sequence[object] | None = (-5, 5)) -> Problem:
    """The cyclic n-roots system, with every variable in `box` as in equation (24)."""
    _at_least(2, n=n)
    enforce("degree", 2 * n, "the degree")
    residuals = [
        Polynomial({tuple(sorted((i + j) % n for j in range(length))): 1 for i in range(n)})
        for length in range(1, n)
    ]
    return _problem(n, _squares([*residuals, Polynomial({tuple(range(n)): 1, (): -1})]), box=box)
