"""The compiled terms of an objective."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from polylsq.algebra.polynomial import Polynomial

_MOST_DENOMINATORS = 200
_BITS = 256


@dataclass(frozen=True, slots=True)
class Summand:
    """weight · ‖vector‖^exponent, with an even exponent.

    Once `lifted`, the vector is one auxiliary variable t ≥ 0, and the exponent may be odd. A
    `signed` term is any polynomial, to the power 1.
    """

    weight: Fraction
    vector: tuple[Polynomial, ...]
    exponent: int
    lifted: bool = False
    signed: bool = False

    @property
    def residual(self) -> Polynomial:
        """The only entry of the vector."""
        (entry,) = self.vector
        return entry

    @property
    def degree(self) -> int:
        return self.exponent * max([entry.degree for entry in self.vector])

    @property
    def variables(self) -> set[int]:
        return {v for entry in self.vector for v in entry.variables}

    def unweighted(self) -> Polynomial:
        """‖vector‖^exponent, expanded."""
        if len(self.vector) == 1:
            return self.residual**self.exponent
        return squared_norm(self.vector) ** (self.exponent // 2)

    def map(self, change: Callable[[Polynomial], Polynomial]) -> Summand:
        return Summand(
            self.weight, tuple(map(change, self.vector)), self.exponent, self.lifted, self.signed
        )

    def __call__(self, point: Sequence[float]) -> Fraction:
        """The exact value at a point."""
        if len(self.vector) == 1:
            return self.weight * self.residual(point) ** self.exponent
        square = sum((entry(point) ** 2 for entry in self.vector), Fraction())
        return self.weight * square ** (self.exponent // 2)


def squared_norm(vector: Sequence[Polynomial]) -> Polynomial:
    return Polynomial.sum(entry * entry for entry in vector)


def total_at(summands: Iterable[Summand], point: Sequence[float | Fraction]) -> Fraction:
    """The sum of some terms at a point: exactly, or, where the weights have so many denominators
    that this would take quadratic time, rounded up in its 256th bit."""
    sums: dict[int, int] = {}
    for summand in summands:
        if residual := summand.residual(point):
            below = summand.weight.denominator * residual.denominator**summand.exponent
            above = summand.weight.numerator * residual.numerator**summand.exponent
            sums[below] = sums.get(below, 0) + above
    if len(sums) <= _MOST_DENOMINATORS:
        return sum((Fraction(above, below) for below, above in sums.items()), Fraction())
    largest = max(above.bit_length() - below.bit_length() for below, above in sums.items())
    bits = max(_BITS + len(sums).bit_length() - largest, 0)
    return Fraction(sum(-(-(above << bits) // below) for below, above in sums.items()), 1 << bits)
