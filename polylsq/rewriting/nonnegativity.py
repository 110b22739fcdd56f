"""Showing by algebra that an inequality of a user's rule holds wherever it is evaluated.

A polynomial is nonnegative if it is built from even powers by sums and products, or if the product
of its factors of odd multiplicity is. A matrix with a positive constant on its diagonal is
semidefinite if that entry's Schur complement is, and any matrix if its principal minors are
nonnegative.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from types import MappingProxyType

import sympy as sp

_NONE: Mapping[sp.Expr, sp.Expr] = MappingProxyType({})
_LARGEST_MINOR = 6
_MOST_TERMS_TO_FACTOR = 2_000


def doubts_about(matrix: sp.Matrix, norms: Mapping[sp.Expr, sp.Expr] = _NONE) -> Iterator[sp.Expr]:
    """Polynomials that algebra has not shown nonnegative. If they are, the matrix is
    semidefinite. `norms` holds the square of each symbol that stands for a norm."""
    for minor in _minors(matrix):
        yield from _doubts_of(minor, norms)


def _minors(matrix: sp.Matrix) -> Iterator[sp.Expr]:
    lines = range(matrix.rows)
    for k in lines if matrix.rows > 1 else ():
        if (pivot := sp.expand(matrix[k, k])).is_number and pivot.is_positive:
            rest = [j for j in lines if j != k]
            border = matrix.extract(rest, [k])
            yield from _minors(matrix.extract(rest, rest) - border * border.T / pivot)
            return
    if matrix.rows > 2 and matrix[:-1, :-1] == matrix[0, 0] * sp.eye(matrix.rows - 1):
        border = matrix[:-1, -1]
        yield from (
            matrix[0, 0],
            matrix[-1, -1],
            matrix[0, 0] * matrix[-1, -1] - border.dot(border),
        )
        return
    if matrix.rows > _LARGEST_MINOR and not matrix.expand().is_diagonal():
        yield sp.S.NegativeOne  # Too many minors: this one can never be shown.
        return
    for size in range(1, matrix.rows + 1 if matrix.rows <= _LARGEST_MINOR else 2):
        for chosen in map(list, combinations(lines, size)):
            block = matrix.extract(chosen, chosen)
            yield block[0, 0] if size == 1 else block.det(method="berkowitz")


def _doubts_of(expression: sp.Expr, norms: Mapping[sp.Expr, sp.Expr]) -> Iterator[sp.Expr]:
    """For a norm r, a + b·r ≥ 0 if b ≥ 0, and a ≥ 0 or b²r² ≥ a²."""
    norm = next((symbol for symbol in reversed(list(norms)) if expression.has(symbol)), None)
    if norm is None:
        yield from [] if _is_nonnegative(expression) else [expression]
        return
    parts = [sp.S.Zero, sp.S.Zero]
    for (power,), factor in sp.Poly(expression, norm).terms():
        parts[power % 2] += factor * norms[norm] ** (power // 2)
    a, b = parts
    yield from _doubts_of(b, norms)
    if doubts := list(_doubts_of(a, norms)):
        yield from doubts if sp.expand(b) == 0 else _doubts_of(b**2 * norms[norm] - a**2, norms)


def _is_plainly_nonnegative(expression: sp.Expr) -> bool:
    if expression.is_number:
        return bool(expression.is_nonnegative)
    if expression.is_Pow:
        return bool(expression.exp.is_even) or _is_plainly_nonnegative(expression.base)
    return (expression.is_Add or expression.is_Mul) and all(
        map(_is_plainly_nonnegative, expression.args)
    )


def _is_nonnegative(expression: sp.Expr) -> bool:
    if _is_plainly_nonnegative(expression) or _is_plainly_nonnegative(
        expanded := sp.expand(expression)
    ):
        return True
    if expanded.is_number or len(expanded.args) > _MOST_TERMS_TO_FACTOR:
        return False
    if not (whole := sp.Poly(expanded)).domain.is_Numerical or not whole.domain.is_Exact:
        return False
    constant, factors = whole.sqf_list()
    odd = sp.prod((factor for factor, power in factors if power % 2), whole.one * constant)
    return _is_plainly_nonnegative(odd.as_expr()) or _is_simple_and_nonnegative(odd.exclude())


def _is_simple_and_nonnegative(poly: sp.Poly) -> bool:
    """Sturm's theorem decides one variable, and the Gram matrix a quadratic."""
    if poly.is_univariate:
        return bool(poly.LC() > 0 and poly.count_roots() == 0)
    if poly.total_degree() != 2:
        return False
    basis = [sp.S.One, *poly.gens]
    gram = [[poly.coeff_monomial(a * b) * (2 if a == b else 1) for b in basis] for a in basis]
    return bool(sp.Matrix(gram).is_positive_semidefinite)
