"""All real solutions of a polynomial system that has finitely many complex ones.

Modulo a Gröbner basis, the powers of each variable are then linearly dependent. That gives a
polynomial in that variable alone, whose real roots are isolated exactly. Every solution is a
combination of such roots, and exact enclosures of the equations rule out the other combinations.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.polys.groebnertools import groebner
from sympy.polys.orderings import ReversedGradedLexOrder
from sympy.polys.rings import PolyRing

from polylsq.algebra.elimination import echelon
from polylsq.algebra.polynomial import Polynomial
from polylsq.deadline import checkpoint

WIDTH = Fraction(1, 2**300)
"""Each coordinate of a solution is given to within this."""


class _WatchedOrder(ReversedGradedLexOrder):  # type: ignore[misc]
    """SymPy compares monomials all the time, so the time limit is checked there."""

    def __call__(self, monomial: tuple[int, ...]) -> Any:
        checkpoint()
        return super().__call__(monomial)


def uncertainty(polynomial: Polynomial, point: Sequence[Fraction]) -> Fraction:
    """How much the polynomial can change within `WIDTH` of the point."""
    reach = max((abs(point[v]) for v in polynomial.variables), default=0).__ceil__() + 1
    total = sum(map(abs, polynomial.numerators.values())) * polynomial.degree
    return Fraction(total * reach**polynomial.degree, polynomial.denominator) * WIDTH


def real_solutions(equations: Sequence[Polynomial], size: int) -> list[list[Fraction]] | None:
    """A list that holds every real solution, or None if there are infinitely many complex ones."""
    ring = PolyRing([f"x{k}" for k in range(size)], sp.QQ, _WatchedOrder())
    basis = groebner([_element(ring, equation) for equation in equations if equation], ring)
    if any(element.is_ground for element in basis):
        return []
    leads = [element.LM for element in basis]
    if not all(any(0 < lead[k] == sum(lead) for lead in leads) for k in range(size)):
        return None
    roots = [_real_roots(_eliminant(variable, basis)) for variable in ring.gens]
    tests: list[list[Polynomial]] = [[] for _ in range(size)]
    for polynomial in filter(None, [*equations, *map(_polynomial, basis)]):
        tests[max(polynomial.variables)].append(polynomial)
    return list(_combinations([], roots, tests))


def _element(ring: Any, polynomial: Polynomial) -> Any:
    powers = range(ring.ngens)
    return ring.from_dict(
        {tuple(map(m.count, powers)): value for m, value in polynomial.numerators.items()}
    )


def _polynomial(element: Any) -> Polynomial:
    return Polynomial.of(
        {
            tuple(k for k, power in enumerate(powers) for _ in range(power)): Fraction(
                int(value.numerator), int(value.denominator)
            )
            for powers, value in element.items()
        }
    )


def _eliminant(variable: Any, basis: list[Any]) -> dict[int, Fraction]:
    """The coefficients, by power, of the first dependency among the variable's powers."""

    def remainders() -> Iterator[Polynomial]:
        power = variable.ring.one
        while True:
            yield _polynomial(power)
            power = (power * variable).rem(basis)

    return next(shares for row, shares in echelon(remainders()) if not row)


def _real_roots(coefficients: dict[int, Fraction]) -> list[Fraction]:
    terms = {(k,): sp.Rational(c.numerator, c.denominator) for k, c in coefficients.items()}
    simple = sp.Poly.from_dict(terms, sp.Dummy(), domain=sp.QQ).sqf_part()
    roots = []
    for low, high in simple.intervals(sqf=True, fast=True):
        checkpoint()
        if low != high:
            low, high = simple.refine_root(low, high, sp.Rational(1, WIDTH.denominator), fast=True)
        roots.append(Fraction(int(low.p), int(low.q)))
    return roots


def _combinations(
    chosen: list[Fraction], roots: list[list[Fraction]], tests: list[list[Polynomial]]
) -> Iterator[list[Fraction]]:
    if len(chosen) == len(roots):
        yield chosen
        return
    for root in roots[len(chosen)]:
        checkpoint()
        point = [*chosen, root]
        if all(abs(p(point)) <= uncertainty(p, point) for p in tests[len(chosen)]):
            yield from _combinations(point, roots, tests)
