"""Certifying a local minimizer by its own multipliers: one sparse factorization, and no SDP.

At a feasible point the objective is at least L = Σ terms + Σ λ·constraint, whatever the λ of the
equalities, if those of the inequalities are not positive. A term above degree 2 may be replaced by
its tangent in the residual, which is no larger. If L is then a convex quadratic, its minimum is a
lower bound, and with a minimizer's own multipliers that is the minimizer's value. This is the dual
solution of (7) at order 1. Where the equalities make those terms' sum a quadratic, that is kept
instead.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.sparse

from polylsq import policy
from polylsq.algebra.arrays import EPSILON, Array, Sparse
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import round_down, to_float
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.bounds.facts import Bound, Fact, plain_step
from polylsq.bounds.known import Known
from polylsq.bounds.method import OncePerPoint
from polylsq.bounds.relaxing.rungs import is_tiny
from polylsq.bounds.relaxing.strengthening import boxed
from polylsq.bounds.remainders import divided
from polylsq.certificates.certificate import Node, number, vector
from polylsq.certificates.facts import multiples, squares_times
from polylsq.certificates.quadratic import Factored, least_drop
from polylsq.collector import collector_paused
from polylsq.deadline import now
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.rewriting.orthogonality import Transposed, respellings
from polylsq.rewriting.program import Given

_STIFFNESS = 1e2
_MOST_PRODUCTS = 2e7
# Shares of the gap. Shrinking the multipliers makes L strictly convex where the point has a mirror
# image, and the slack is for rounding.
_SHRINKING, _SLACK = 0.2, 0.01


class Multipliers(OncePerPoint):
    def first_price(self, known: Known) -> float:
        best, rows = known.best, known.task.rows
        if best is None or best.multipliers is None or not rows.count:
            return math.inf
        quadratic = all(summand.residual.degree <= 2 for summand in rows.summands)
        products = (np.bincount(rows.terms.owners) ** 2.0)[
            np.array([p.degree == 1 for p in rows.polynomials]).nonzero()[0]
        ].sum()
        if not quadratic or products > _MOST_PRODUCTS:
            return math.inf
        return policy.AFTER_THE_LADDER if is_tiny(known.task.program) else 0.0

    def turn(self, known: Known) -> Iterator[Fact]:
        began, gap = now(), known.precise_value - known.target
        known.show("trying the multipliers")
        lagrangian = _lagrangian(
            known, 1 - _SHRINKING * min(gap / to_float(known.points.ties[0].precise_value), 1)
        )
        constant, entries, errors = lagrangian.matrix()
        value, factored = None, least_drop(entries, errors, _SLACK * gap)
        if factored is not None:
            value = round_down(known.task.floor + Fraction(constant) - Fraction(factored.drop))
            seconds = factored.seconds + 3e-5 * len(known.task.rows.terms.owners)
            seconds += sum(isinstance(c.origin, Transposed) for c in lagrangian.constraints) / 2
            yield Bound(value, lambda: [lagrangian.leaf(factored)], seconds, confines=True)
        outcome = (
            "not convex" if value is None else "optimal" if value >= known.target else "not tight"
        )
        yield plain_step("multipliers", outcome, now() - began, value)


@dataclass(frozen=True)
class _Lagrangian:
    """Σ squares·row² + slopes·row + offsets, over the residuals and then the constraints."""

    known: Known
    centre: list[float | Fraction]
    constraints: list[Constraint]
    rows: Terms
    """In u = x − centre."""
    tangents: Array
    """For each residual, where its term is replaced by the tangent; NaN where it is kept."""
    squares: Array
    slopes: Array
    offsets: Array
    quotients: Mapping[int, Polynomial]
    """If there are any, the last row is the remainder that stands for the terms above degree 2."""

    @property
    def variables(self) -> list[int]:
        return [k for k in range(self.known.task.size) if k not in self.known.task.fixed]

    def matrix(self) -> tuple[float, Sparse, Sparse]:
        """A lower bound on the constant, the rest as a matrix in (u, 1), and that one's errors."""
        rows, size = self.rows, len(self.variables) + 1
        places = np.full(self.known.task.size + 1, -1)
        places[[*self.variables, -1]] = np.arange(size)
        ends = places[rows.monomials]
        kept = (ends >= 0).all(axis=1)  # A fixed variable's u is 0.
        owners, (left, right), values = rows.owners[kept], ends[kept].T, rows.coefficients[kept]
        affine = self.squares[owners] > 0

        def assembled(values: Array, squares: Array, slopes: Array) -> Sparse:
            tall = scipy.sparse.csr_array(
                (values[affine], (owners[affine], right[affine])), (rows.count, size)
            )
            half = scipy.sparse.csr_array(
                (values * slopes[owners] / 2, (left, right)), (size, size)
            )
            return (tall.T @ (scipy.sparse.diags_array(squares) @ tall) + half + half.T).tocsr()

        entries = assembled(values, self.squares, self.slopes)
        sizes = assembled(abs(values), self.squares, abs(self.slopes))
        counts = assembled(np.ones(len(values)), 1.0 * (self.squares > 0), 2.0 * (self.slopes != 0))
        errors = EPSILON * (
            sizes.multiply(counts)
            + 8 * sizes
            + 8 * int(self.known.task.rows.exponents.max()) * sizes
        )
        corner = scipy.sparse.csr_array(([1.0], ([size - 1], [size - 1])), (size, size))
        rounding = (
            errors[-1, -1]
            + EPSILON * (8 + self.known.task.rows.exponents.max()) * abs(self.offsets).sum()
        )
        constant = entries[-1, -1] + math.fsum(self.offsets) - 2 * rounding
        return constant, entries - entries.multiply(corner), errors - errors.multiply(corner)

    def leaf(self, factored: Factored) -> Node:
        task = self.known.task
        terms: list[Node] = []
        count, centre = task.rows.count, [Fraction(value) for value in self.centre]
        for k, (constraint, square, slope) in enumerate(
            zip(self.constraints, self.squares[count:], self.slopes[count:])
        ):
            if constraint.kind is Kind.ZERO:
                stiffening = (
                    constraint.polynomial.shifted(centre) * Fraction(square) if square else ZERO
                )
                quotient = self.quotients.get(k, ZERO).shifted(centre)
                factor, origin = quotient - stiffening - Fraction(slope), constraint.origin
                assert isinstance(origin, Given | Transposed)
                for given, share in (
                    origin.parts if isinstance(origin, Transposed) else [(origin, ONE)]
                ):
                    terms += multiples(task.problem, given, share.shifted(centre) * factor)
            elif slope:
                terms.append(squares_times(constraint.origin, [ONE], [[Fraction(-slope)]]))
        own = iter(self.tangents.tolist())
        tangents = [
            next(own) if s.weight and s.residual.degree else math.nan for s in task.problem.summands
        ]
        return {
            "rule": "quadratic",
            "centre": vector(enumerate(centre)),
            "tangents": [None if math.isnan(at) else number(at) for at in tangents],
            "terms": terms,
        } | factored.written(self.variables)


@collector_paused()
def _lagrangian(known: Known, share: float) -> _Lagrangian:
    task, best, rows = known.task, known.points.ties[0], known.task.rows
    centre: list[float | Fraction] = [
        task.fixed.get(k, x) for k, x in enumerate(best.point.tolist())
    ]
    own = (
        dict(zip(map(id, rows.conditions), best.multipliers[rows.count :].tolist()))
        if not rows.matrices
        else {}
    )
    constraints = [
        c
        for c in boxed(task.program, task.region).conditions
        if c.kind is not Kind.PSD and c.matrix.degree <= 2
    ]
    for old, new in respellings(constraints, rows.summands):
        own |= dict.fromkeys(map(id, old), 0.0) | _same_force(old, new, own, best.point)
        constraints += [c for c in new if isinstance(c.origin, Transposed)]
    polynomials = [*(s.residual for s in rows.summands), *(c.polynomial for c in constraints)]
    division = divided([s for s in rows.summands if s.degree > 2], constraints)
    polynomials += [division.remainder] if division else []
    terms = Terms.of([polynomial.shifted(centre) for polynomial in polynomials], 2)
    values = np.bincount(terms.owners, terms.coefficients * (terms.degrees == 0), terms.count)
    count, exponents = rows.count, rows.exponents[: rows.count]
    kept = np.array([summand.degree == 2 for summand in rows.summands])
    tangents = np.where(kept, math.nan, values[:count] * share)
    squares, slopes, offsets = np.zeros((3, terms.count))
    squares[:count] = rows.weights * kept
    slopes[:count] = np.where(kept, 0, rows.weights * exponents * tangents ** (exponents - 1))
    offsets[:count] = np.where(kept, 0, -rows.weights * (exponents - 1) * tangents**exponents)
    slopes[count : count + len(constraints)] = [own.get(id(c), 0.0) * share for c in constraints]
    quotients = division.quotients if division else {}
    if division:
        tangents[:], slopes[:count], offsets[:count], slopes[-1] = math.nan, 0.0, 0.0, 1.0
        for k, quotient in quotients.items():
            slopes[count + k] += to_float(quotient(centre))
    linear = terms.select(terms.degrees == 1)
    of, by = linear.owners, linear.monomials[:, -1]
    gradient = np.bincount(by, linear.coefficients * (slopes + 2 * squares * values)[of], task.size)
    bends = np.bincount(by, linear.coefficients**2 * squares[of], task.size)
    for k, constraint in enumerate(constraints, start=count):
        if constraint.kind is Kind.ZERO and constraint.matrix.degree == 1:
            # h² vanishes too, and with it L need be convex only along h = 0.
            mine = slice(*np.searchsorted(of, [k, k + 1]))
            sizes = np.where(bends[by[mine]] > 0, bends[by[mine]], bends.max() or 1)
            squares[k] = _STIFFNESS / (linear.coefficients[mine] ** 2 / sizes).sum()
        elif constraint.kind is not Kind.ZERO and id(constraint) not in own:
            slopes[k] = _at_bound(constraint.polynomial, centre, gradient)
    sided = (
        [False] * count + [c.kind is not Kind.ZERO for c in constraints] + [False] * bool(division)
    )
    slopes = np.where(sided, np.minimum(slopes, 0), slopes)
    return _Lagrangian(
        known, centre, constraints, terms, tangents, squares, slopes, offsets, quotients
    )


def _same_force(
    old: list[Constraint], new: list[Constraint], multipliers: Mapping[int, float], point: Array
) -> dict[int, float]:
    """Multipliers for the new equalities, whose gradients then add up to what the old ones' do."""
    places = {v: k for k, v in enumerate({v for c in old for v in c.matrix.variables})}
    gradients = np.zeros((len(places), len(old) + len(new)))
    for k, constraint in enumerate([*old, *new]):
        for monomial, value in constraint.polynomial.items():
            for n, v in enumerate(monomial):
                gradients[places[v], k] += float(value) * (
                    point[monomial[1 - n]] if monomial[1:] else 1
                )
    force = gradients[:, : len(old)] @ [multipliers.get(id(c), 0.0) for c in old]
    return dict(
        zip(map(id, new), np.linalg.lstsq(gradients[:, len(old) :], force, None)[0].tolist())
    )


def _at_bound(polynomial: Polynomial, centre: list[float | Fraction], gradient: Array) -> float:
    """The multiplier with which an active bound takes up its variable's gradient, which it
    spends."""
    if len(variables := polynomial.variables) != 1:
        return 0.0
    (k,) = variables
    slope = to_float(polynomial.derivative(k)(centre))
    if (
        abs(to_float(polynomial(centre))) > 4 * EPSILON * abs(slope * centre[k])
        or slope * gradient[k] <= 0
    ):
        return 0.0
    multiplier, gradient[k] = -gradient[k] / slope, 0.0
    return float(multiplier)
