"""Sparse polynomials with exact rational coefficients.

A monomial is the sorted tuple of its variables' numbers, so x₀²x₃ is `(0, 0, 3)`: its size does
not depend on how many variables the problem has. Coefficients are integers over one denominator,
which is several times faster than a `Fraction` each.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from polylsq.deadline import checkpoint
from polylsq.size_limits import enforce

Monomial = tuple[int, ...]
Rational = int | Fraction

# Products smaller than this are not worth checking against the limits.
_SMALL_WORK = 1_000


class Polynomial:
    """An immutable polynomial in numbered variables.

    `exact` is false if an irrational coefficient was replaced by a close rational. `source` is what
    the user wrote, if anything.
    """

    __slots__ = ("degree", "denominator", "exact", "numerators", "source")

    def __init__(
        self,
        numerators: dict[Monomial, int],
        denominator: int = 1,
        exact: bool = True,
        source: Any = None,
    ) -> None:
        if 0 in numerators.values():
            numerators = {monomial: value for monomial, value in numerators.items() if value}
        if denominator != 1 and (common := math.gcd(denominator, *numerators.values())) != 1:
            numerators = {monomial: value // common for monomial, value in numerators.items()}
            denominator //= common
        self.numerators = numerators
        self.denominator = denominator
        self.exact = exact
        self.source = source
        self.degree: int = max(map(len, numerators)) if numerators else 0

    @staticmethod
    def of(coefficients: Mapping[Monomial, Rational], exact: bool = True) -> Polynomial:
        """The polynomial with these coefficients."""
        common = math.lcm(*(value.denominator for value in coefficients.values()))
        numerators = {
            monomial: value.numerator * (common // value.denominator)
            for monomial, value in coefficients.items()
        }
        return Polynomial(numerators, common, exact)

    @staticmethod
    def constant(value: Rational) -> Polynomial:
        return Polynomial({(): value.numerator}, value.denominator)

    @staticmethod
    def variable(number: int) -> Polynomial:
        return Polynomial({(number,): 1})

    @staticmethod
    def sum(polynomials: Iterable[Polynomial]) -> Polynomial:
        """The sum, in time linear in the number of terms."""
        parts = list(polynomials)
        common = math.lcm(*(part.denominator for part in parts))
        total: dict[Monomial, int] = {}
        for part in parts:
            checkpoint()
            factor = common // part.denominator
            for monomial, value in part.numerators.items():
                total[monomial] = total.get(monomial, 0) + value * factor
        return Polynomial(total, common, all(part.exact for part in parts))

    @property
    def variables(self) -> set[int]:
        return set().union(*self.numerators)

    def coefficient(self, monomial: Monomial = ()) -> Fraction:
        """The coefficient of a monomial; by default, the constant term."""
        return Fraction(self.numerators.get(monomial, 0), self.denominator)

    def items(self) -> Iterator[tuple[Monomial, Fraction]]:
        for monomial, value in self.numerators.items():
            yield monomial, Fraction(value, self.denominator)

    def leading_monomial(self) -> Monomial:
        """The last monomial in graded order."""
        return max(self.numerators, key=graded)

    def shown_as(self, source: Any) -> Polynomial:
        """The same polynomial, written as `source`."""
        return Polynomial(self.numerators, self.denominator, self.exact, source)

    def __bool__(self) -> bool:
        return bool(self.numerators)

    def __eq__(self, other: object) -> bool:
        return (
            type(other) is Polynomial
            and self.denominator == other.denominator
            and self.numerators == other.numerators
        )

    def __hash__(self) -> int:
        return hash((self.denominator, frozenset(self.numerators.items())))

    def __repr__(self) -> str:
        return f"Polynomial({self.numerators}, {self.denominator})"

    def __add__(self, other: Polynomial | Rational) -> Polynomial:
        addend = other if isinstance(other, Polynomial) else Polynomial.constant(other)
        return Polynomial.sum((self, addend))

    __radd__ = __add__

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Rational) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Rational) -> Polynomial:
        return -self + other

    def __mul__(self, other: Polynomial | Rational) -> Polynomial:
        if not isinstance(other, Polynomial):
            factor = other.numerator
            scaled = {monomial: value * factor for monomial, value in self.numerators.items()}
            return Polynomial(scaled, self.denominator * other.denominator, self.exact)
        if (work := len(self.numerators) * len(other.numerators)) > _SMALL_WORK:
            enforce("terms", work, "expanding a product")
        checkpoint()
        product: dict[Monomial, int] = {}
        for left, a in self.numerators.items():
            for right, b in other.numerators.items():
                monomial = tuple(sorted(left + right))
                product[monomial] = product.get(monomial, 0) + a * b
        return Polynomial(product, self.denominator * other.denominator, self.exact and other.exact)

    __rmul__ = __mul__

    def __pow__(self, exponent: int) -> Polynomial:
        if exponent <= 1:
            return self if exponent else ONE
        if exponent > 2:
            enforce("terms", self.work_to_expand(exponent), "expanding a power")
        power = self
        for _ in range(exponent - 1):
            power = power * self
        return power

    def work_to_expand(self, exponent: int) -> int:
        """At most how many products of two terms `self ** exponent` takes."""
        count, variables = len(self.numerators), len(self.variables)
        return count * sum(
            min(math.comb(count + k, k), math.comb(variables + k * self.degree, variables))
            for k in range(1, exponent)
        )

    def __call__(self, point: Sequence[float | Fraction]) -> Fraction:
        """The exact value at a point."""
        total, common = 0, 1
        for monomial, top in self.numerators.items():
            bottom = 1
            for variable in monomial:
                p, q = point[variable].as_integer_ratio()
                top, bottom = top * p, bottom * q
            if common % bottom:
                wider = math.lcm(common, bottom)
                total, common = total * (wider // common), wider
            total += top * (common // bottom)
        return Fraction(total, common * self.denominator)

    def shifted(self, centre: Sequence[float | Fraction]) -> Polynomial:
        """The Taylor expansion u ↦ p(centre + u), exactly."""
        checkpoint()
        if self.degree <= 2:
            return self._shifted_quadratic(centre)
        terms, denominator = self.numerators, self.denominator
        for variable in sorted({v for monomial in terms for v in monomial if centre[v]}):
            checkpoint()
            p, q = centre[variable].as_integer_ratio()
            top = max([monomial.count(variable) for monomial in terms]) if q != 1 else 0
            lift = q**top
            moved: dict[Monomial, int] = {}
            for monomial, value in terms.items():
                value *= lift
                moved[monomial] = moved.get(monomial, 0) + value
                if variable in monomial:
                    first, count = monomial.index(variable), monomial.count(variable)
                    for k in range(1, count + 1):  # The binomial theorem, term by term.
                        value = value * p * (count - k + 1) // (q * k)
                        lower = monomial[:first] + monomial[first + k :]
                        moved[lower] = moved.get(lower, 0) + value
            terms, denominator = moved, denominator * lift
        return self if terms is self.numerators else Polynomial(terms, denominator, self.exact)

    def _shifted_quadratic(self, centre: Sequence[float | Fraction]) -> Polynomial:
        """Most large problems are quadratic, and for them one pass over the terms is enough."""
        ratios = {v: centre[v].as_integer_ratio() for m in self.numerators for v in m}
        if not any(p for p, _ in ratios.values()):
            return self
        unit = math.lcm(*[q for _, q in ratios.values()])
        at = {v: p * (unit // q) for v, (p, q) in ratios.items()}
        lower = unit ** (self.degree - 1)
        lift, constant = lower * unit, 0
        moved = {monomial: value * lift for monomial, value in self.numerators.items()}
        for monomial, value in self.numerators.items():
            if len(monomial) == 1:
                constant += value * at[monomial[0]] * lower
            elif monomial:
                i, j = monomial
                constant += value * at[i] * at[j]
                moved[i,] = moved.get((i,), 0) + value * at[j] * unit
                moved[j,] = moved.get((j,), 0) + value * at[i] * unit
        moved[()] = moved.get((), 0) + constant
        return Polynomial(moved, self.denominator * lift, self.exact)

    def substituted(self, images: Mapping[int, Polynomial]) -> Polynomial:
        """Replace the variables in `images`, all at once, by Horner's scheme."""
        if not any(variable in images for variable in self.variables):
            return self
        by_first: dict[int, dict[Monomial, int]] = {}
        rest: dict[Monomial, int] = {}
        for monomial, value in self.numerators.items():
            place = next((k for k, variable in enumerate(monomial) if variable in images), None)
            if place is None:
                rest[monomial] = value
            else:
                quotient = monomial[:place] + monomial[place + 1 :]
                by_first.setdefault(monomial[place], {})[quotient] = value
        parts = [
            images[variable] * Polynomial(terms, self.denominator).substituted(images)
            for variable, terms in by_first.items()
        ]
        return Polynomial.sum([Polynomial(rest, self.denominator, self.exact), *parts])

    def renumbered(self, numbers: Sequence[int] | Mapping[int, int]) -> Polynomial:
        """The same polynomial with variable k called `numbers[k]`."""
        terms = {
            tuple(sorted([numbers[variable] for variable in monomial])): value
            for monomial, value in self.numerators.items()
        }
        return Polynomial(terms, self.denominator, self.exact, self.source)

    def derivative(self, variable: int) -> Polynomial:
        terms = {}
        for monomial, value in self.numerators.items():
            if variable in monomial:
                place = monomial.index(variable)
                terms[monomial[:place] + monomial[place + 1 :]] = value * monomial.count(variable)
        return Polynomial(terms, self.denominator, self.exact)


def graded(monomial: Monomial) -> tuple[int, Monomial]:
    """Sort key of the graded order, which products preserve."""
    return len(monomial), monomial[::-1]


ZERO = Polynomial({})
ONE = Polynomial({(): 1})
