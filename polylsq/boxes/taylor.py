"""Polynomials over many boxes at once: Taylor coefficients and enclosures, with rounding
allowed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import product

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array, distinct_rows, monomial_table, monomial_values
from polylsq.algebra.evaluation import Terms, summing
from polylsq.algebra.polynomial import Monomial, Polynomial


def expansion_size(polynomials: Sequence[Polynomial]) -> int:
    """How many terms the Taylor coefficients of these polynomials have."""
    return sum(
        math.prod(count + 1 for count in Counter(monomial).values())
        for polynomial in polynomials
        for monomial in polynomial.numerators
    )


class Taylor:
    """p(c + r·z) = Σ_β [Σ_α p_α·C(α, β)·c^(α−β)]·r^β·z^β, for many centres c and radii r.

    Entry k of a result is the coefficient of z^`monomials[k]` in polynomial `owners[k]`.
    """

    def __init__(self, polynomials: Sequence[Polynomial], origin: Array) -> None:
        self.origin, size = origin[:, None], len(origin)
        moved = [polynomial.shifted(origin.tolist()) for polynomial in polynomials]
        parts: dict[tuple[int, Monomial], dict[Monomial, int]] = {}
        for k, polynomial in enumerate(moved):
            parts[k, ()] = {}
            for monomial, value in polynomial.numerators.items():
                counts = Counter(monomial)
                for taken in product(*(range(count + 1) for count in counts.values())):
                    outer = tuple(v for v, power in zip(counts, taken) for _ in range(power))
                    inner = tuple(
                        v for v, power in zip(counts, taken) for _ in range(counts[v] - power)
                    )
                    ways = math.prod(map(math.comb, counts.values(), taken))
                    parts.setdefault((k, outer), {})[inner] = value * ways
        self.rows = Terms.of(moved)
        self.coefficients = Terms.of(
            [Polynomial(p, moved[k].denominator) for (k, _), p in parts.items()]
        )
        self.owners = np.array([k for k, _ in parts], int)
        self.table, self.places = distinct_rows(monomial_table([outer for _, outer in parts]))
        self.powers = _exponents(self.table, size)
        """For each distinct z^β, the power of each variable."""
        self.degrees = self.powers.sum(axis=1)[self.places]
        self.even = (self.powers % 2 == 0).all(axis=1)[self.places]
        self.by_row = summing(self.owners, len(moved))
        self.rounding = (
            len(self.rows.owners) + len(parts) + 8 * self.table.shape[1] + 8 * size
        ) * EPSILON

    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        """The coefficients, and for each polynomial a bound on the sum of their errors."""
        offsets = centres - self.origin
        scaled = self.coefficients(offsets) * monomial_values(self.table, radii)[self.places]
        return scaled, self.rounding * self.rows.magnitudes(abs(offsets) + radii)

    def natural(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Each polynomial's range by interval arithmetic on its terms around the origin."""
        low, high = low - self.origin, high - self.origin
        powers = _exponents(self.rows.monomials, len(low))
        least = most = np.repeat(self.rows.coefficients[:, None], low.shape[1], axis=1)
        most = most.copy()
        for a, b, exponents in zip(low, high, powers.T):
            (terms,) = np.nonzero(exponents)
            ladder = np.arange(exponents.max(initial=0) + 1)[:, None]
            left, right = a**ladder, b**ladder
            bottom = np.minimum(np.minimum(left, right), np.where((a < 0) & (b > 0), 0, math.inf))
            bottom, top = bottom[exponents[terms]], np.maximum(left, right)[exponents[terms]]
            ends = [end * factor for end in (least[terms], most[terms]) for factor in (bottom, top)]
            least[terms], most[terms] = np.minimum.reduce(ends), np.maximum.reduce(ends)
        total = summing(self.rows.owners, self.rows.count)
        error = self.rounding * self.rows.magnitudes(np.maximum(abs(low), abs(high)))
        return total @ least - error, total @ most + error


def _exponents(table: Array, size: int) -> Array:
    return (table[:, :, None] == np.arange(size)).sum(axis=1)


def least_terms(coefficients: Array, degrees: Array, even: Array) -> Array:
    """The least of each term where |z| ≤ 1."""
    varying = np.where(even[:, None], np.minimum(coefficients, 0), -abs(coefficients))
    return np.where(degrees[:, None] == 0, coefficients, varying)


def minimize_in_box(quadratic: Array, linear: Array, low: Array, high: Array) -> Array:
    """Roughly minimize zᵀQz + lᵀz in a box around 0, for a batch of convex quadratics."""
    z, line = np.zeros(linear.shape), np.arange(linear.shape[1])
    diagonal = quadratic[:, line, line] * (1 + 1e-13) + 1e-13 * abs(linear) + 1e-300

    def slope(z: Array) -> Array:
        return linear + 2 * (quadratic @ z[:, :, None])[:, :, 0]

    gradient = linear
    for _ in range(min(len(line) + 1, 6)):
        free = ~(((z <= low) & (gradient >= 0)) | ((z >= high) & (gradient <= 0)))
        system = quadratic * (free[:, :, None] & free[:, None, :])
        system[:, line, line] = diagonal
        step = -np.linalg.solve(system, (gradient * free / 2)[:, :, None])[:, :, 0]
        room = np.where(step > 0, high - z, low - z) / step
        share = np.minimum(np.where(room > 0, room, 1).min(axis=1, keepdims=True), 1)
        far, near = np.clip(z + step, low, high), np.clip(z + share * step * (1 + 1e-12), low, high)
        heights = [
            ((slope(trial) + linear) * trial).sum(axis=1, keepdims=True) for trial in (far, near)
        ]
        z = np.nan_to_num(np.where(heights[0] <= heights[1], far, near))
        gradient = slope(z)
    return z
