"""The test families of Kim and Kojima (2007), section 5."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import combinations_with_replacement, cycle
from numbers import Integral

import numpy as np
import sympy as sp

from polylsq.algebra.polynomial import ONE, ZERO, Monomial, Polynomial, Rational
from polylsq.algebra.sources import Family, Source, Table
from polylsq.algebra.symbolic import PolynomialReader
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


_X, _I, _J = sp.IndexedBase("x"), sp.Symbol("i", integer=True), sp.Symbol("j", integer=True)


@lru_cache(maxsize=2)
def _variables(n: int) -> Table:
    return Table("x", [sp.Symbol(f"x{k + 1}") for k in range(n)], 1, holds_variables=True)


def _shown(
    residuals: Iterable[Polynomial], n: int, patterns: Sequence[sp.Expr], first: int, last: int
) -> list[Polynomial]:
    """The residuals, which are the patterns in turn for each i from first to last. Building them
    from the patterns would take twenty times as long."""
    family, table = Family(((_I, sp.Integer(first), sp.Integer(last)),)), _variables(n)
    turns = ({_X: table, _I: sp.Integer(k)} for k in range(first, last + 1))
    sources = (
        Source(pattern, values, family, is_expanded=True)
        for values in turns
        for pattern in patterns
    )
    return [residual.shown_as(source) for residual, source in zip(residuals, sources, strict=True)]


def _problem(
    n: int,
    summands: Sequence[Summand],
    constant: Polynomial = ZERO,
    conditions: Sequence[Constraint] = (),
    box: Sequence[object] | None = None,
) -> Problem:
    intervals = None if box is None else within_box([FREE] * n, box)
    return Problem._assemble(_variables(n).entries, summands, constant, conditions, intervals)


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
    return _problem(
        n, summands + _squares(_shown(map(Polynomial.variable, range(n)), n, [_X[_I]], 1, n))
    )


def broyden_tridiagonal(n: int) -> Problem:
    """Residuals (3 − 2xᵢ)xᵢ − xᵢ₋₁ − 2xᵢ₊₁ + 1, with x₁ ≥ 0 as in the paper. The minimum is 0."""
    _at_least(2, n=n)
    residuals = [
        Polynomial(
            {(i,): 3, (i, i): -2, (): 1}
            | {(j,): value for j, value in ((i - 1, -1), (i + 1, -2)) if 0 <= j < n}
        )
        for i in range(n)
    ]
    own, before, after = (3 - 2 * _X[_I]) * _X[_I] + 1, _X[_I - 1], 2 * _X[_I + 1]
    residuals = [
        *_shown(residuals[:1], n, [own - after], 1, 1),
        *_shown(residuals[1:-1], n, [own - before - after], 2, n - 1),
        *_shown(residuals[-1:], n, [own - before], n, n),
    ]
    return _problem(n, _squares(residuals), conditions=_FIRST_IS_NONNEGATIVE)


def _valley(i: int) -> Polynomial:
    return Polynomial({(i + 1,): 1, (i, i): -1})


def _distance_from_one(i: int) -> Polynomial:
    return Polynomial({(): 1, (i,): -1})


def rosenbrock(n: int) -> Problem:
    """1 + Σ 100(xᵢ − xᵢ₋₁²)² + (1 − xᵢ)², with x₁ ≥ 0 as in the paper. The minimum is 1."""
    _at_least(2, n=n)
    pairs = (f for i in range(n - 1) for f in (_valley(i), _distance_from_one(i + 1)))
    residuals = _shown(pairs, n, [_X[_I] - _X[_I - 1] ** 2, 1 - _X[_I]], 2, n)
    summands = [Summand(w, (f,), 2) for w, f in zip(cycle([Fraction(100), Fraction(1)]), residuals)]
    return _problem(n, summands, ONE, _FIRST_IS_NONNEGATIVE)


def chained_wood(n: int) -> Problem:
    """The chained Wood function, for n a multiple of 4. The minimum is 1."""
    _at_least(4, n=n)
    if n % 4:
        raise ModelError(f"n must be a multiple of 4, not {n}")
    weights = [Fraction(weight) for weight in ("100", "1", "90", "1", "10", "0.1")]
    residuals: list[Polynomial] = []
    for i in range(0, n - 3, 2):
        residuals += (
            _valley(i),
            _distance_from_one(i),
            _valley(i + 2),
            _distance_from_one(i + 2),
            Polynomial({(i + 1,): 1, (i + 3,): 1, (): -2}),
            Polynomial({(i + 1,): 1, (i + 3,): -1}),
        )
    a, b, c, d = (_X[2 * _I + k] for k in range(-1, 3))
    residuals = _shown(
        residuals, n, [b - a**2, 1 - a, d - c**2, 1 - c, b + d - 2, b - d], 1, n // 2 - 1
    )
    return _problem(n, [Summand(w, (f,), 2) for w, f in zip(cycle(weights), residuals)], ONE)


def broyden_banded(n: int, k: int = 5) -> Problem:
    """Residuals xᵢ(2 + 5xᵢ²) + 1 − Σ (1 + xⱼ)xⱼ over i − k ≤ j ≤ i + 1, j ≠ i. The minimum is 0."""
    _at_least(1, n=n, k=k)
    residuals = []
    for i in range(n):
        band = [j for j in range(max(0, i - k), min(n, i + 2)) if j != i]
        others: dict[Monomial, int] = {monomial: -1 for j in band for monomial in ((j,), (j, j))}
        residuals.append(Polynomial({(i,): 2, (i, i, i): 5, (): 1, **others}))
    if n > k + 1:  # The rows whose band is whole.
        band = sp.Sum((1 + _X[_J]) * _X[_J], (_J, _I - k, _I - 1)) + (1 + _X[_I + 1]) * _X[_I + 1]
        residuals[k:-1] = _shown(
            residuals[k:-1], n, [_X[_I] * (2 + 5 * _X[_I] ** 2) + 1 - band], k + 1, n - 1
        )
    return _problem(n, _squares(residuals))


def watson(n: int) -> Problem:
    """Fit a polynomial q with n coefficients to q′ − q² = 1 at i/29, with q(0) = 0."""
    _at_least(2, n=n)
    x = [Polynomial.variable(j) for j in range(n)]
    residuals = []
    for t in (Fraction(i, 29) for i in range(1, 30)):
        slope = Polynomial.sum(x[j] * (j * t ** (j - 1)) for j in range(1, n))
        residuals.append(slope - Polynomial.sum(x[j] * t**j for j in range(n)) ** 2 - 1)
    derivative = sp.Sum((_J - 1) * _X[_J] * sp.Pow(_I / 29, _J - 2, evaluate=False), (_J, 2, n))
    value = sp.Sum(_X[_J] * sp.Pow(_I / 29, _J - 1, evaluate=False), (_J, 1, n))
    residuals = _shown(residuals, n, [derivative - value**2 - 1], 1, 29)
    return _problem(n, _squares([*residuals, x[0], x[1] - x[0] ** 2 - 1]))


def partition(a: Iterable[object]) -> Problem:
    """Equation (22): (aᵀx)² + Σ (xᵢ² − 1)². The minimum is 0 if a splits into two equal sums."""
    numbers = [PolynomialReader()(number) for number in a]
    if not numbers or any(number.degree for number in numbers):
        raise ModelError("partition needs a sequence of numbers")
    x = [Polynomial.variable(j) for j in range(len(numbers))]
    balance = Polynomial.sum(number * variable for number, variable in zip(numbers, x))
    signs = _shown((variable**2 - 1 for variable in x), len(x), [_X[_I] ** 2 - 1], 1, len(x))
    return _problem(len(x), _squares([balance, *signs]))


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
    pattern = (_X[_I] + sp.Sum(_X[_J] * _X[_J + _I], (_J, 1, n - 1 - _I))) * _X[n] - _I
    residuals = _shown(residuals, n, [pattern], 1, n - 1)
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
