"""Exact linear algebra on polynomials, taken as vectors of coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from polylsq.algebra.polynomial import Monomial, Polynomial, graded
from polylsq.deadline import checkpoint

Combination = dict[int, Fraction]

# What is left of a cancellation between irrational coefficients is smaller than this.
_IRRATIONAL_NOISE = Fraction(1, 10**45)


def echelon(polynomials: Iterable[Polynomial]) -> Iterator[tuple[Polynomial, Combination]]:
    """Reduce each polynomial by the earlier ones, and say which combination of the input that is.

    The nonzero results have distinct leading monomials. A zero result marks a dependent input.
    """
    pivots: dict[Monomial, tuple[Polynomial, Combination]] = {}
    for number, row in enumerate(polynomials):
        combination = {number: Fraction(1)}
        while row and (leading := row.leading_monomial()) in pivots:
            pivot, recipe = pivots[leading]
            factor = row.coefficient(leading) / pivot.coefficient(leading)
            row = _without_noise(row - pivot * factor, row)
            for source, share in recipe.items():
                combination[source] = combination.get(source, 0) - factor * share
        if row:
            pivots[row.leading_monomial()] = (row, combination)
        yield row, combination


def stacked(polynomials: Sequence[Polynomial]) -> Polynomial:
    """Several polynomials as one vector of coefficients, each tagged by a mock variable."""
    tagged = enumerate(polynomials, start=1)
    entries = {(-tag, *m): value for tag, p in tagged for m, value in p.items()}
    return Polynomial.of(entries, all(p.exact for p in polynomials))


def _without_noise(difference: Polynomial, before: Polynomial) -> Polynomial:
    if difference.exact:
        return difference
    kept = {
        monomial: value
        for monomial, value in difference.items()
        if abs(value) > _IRRATIONAL_NOISE * abs(before.coefficient(monomial))
    }
    return Polynomial.of(kept, exact=False)


def triangular_squares(
    monomials: Sequence[Monomial], gram: Sequence[Sequence[int]], denominator: int
) -> list[tuple[Fraction, Polynomial]]:
    """Write mᵀ(gram/denominator)m, for a positive semidefinite gram, as Σ weight·polynomial².

    This is G = LDLᵀ by Bareiss's fraction-free elimination. Each polynomial has leading coefficient
    1, on a monomial that the later ones lack.
    """
    rows = [list(row) for row in gram]
    squares, previous = [], 1
    for k, pivot_row in enumerate(rows):
        if not (pivot := pivot_row[k]):
            continue  # In a semidefinite matrix, the whole row is then zero.
        polynomial = Polynomial(dict(zip(monomials[k:], pivot_row[k:])), pivot)
        squares.append((Fraction(pivot, previous * denominator), polynomial))
        for i in range(k + 1, len(rows)):
            checkpoint()
            rows[i][i:] = [
                (pivot * own - pivot_row[i] * other) // previous
                for own, other in zip(rows[i][i:], pivot_row[i:])
            ]
        previous = pivot
    return squares


def compress_squares(
    squares: Sequence[tuple[Fraction, Polynomial]],
) -> list[tuple[Fraction, Polynomial]]:
    """The same Σ weight·polynomial², with at most one square per monomial, highest first."""
    monomials = sorted({m for _, p in squares for m in p.numerators}, key=graded, reverse=True)
    places = {monomial: k for k, monomial in enumerate(monomials)}
    factors = [weight / polynomial.denominator**2 for weight, polynomial in squares]
    common = math.lcm(*(factor.denominator for factor in factors))
    gram = [[0] * len(monomials) for _ in monomials]
    for factor, (_, polynomial) in zip(factors, squares):
        entries = sorted((places[m], value) for m, value in polynomial.numerators.items())
        checkpoint()
        whole = int(factor * common)
        for k, (i, left) in enumerate(entries):
            row, scaled = gram[i], whole * left
            for j, right in entries[k:]:
                row[j] += scaled * right
    return triangular_squares(monomials, gram, common)
