"""How large the moments are: typically, for scaling, and at most, for checking."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
import scipy.sparse

from polylsq.algebra.arrays import Array, Sparse, monomial_degrees, pure_powers
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import round_up
from polylsq.rewriting.program import Program


def monomial_radii(table: Array, radii: Array) -> Array:
    """radiiᵅ, where a factor of 0 wins over an infinite one."""
    return np.nan_to_num(np.append(radii, 1.0)[table].prod(axis=1), nan=0.0, posinf=math.inf)


def term_magnitudes(terms: Terms, radii: Array) -> Array:
    """Σ |coefficient|·radiiᵅ for each polynomial, where radii may be infinite."""
    sizes = abs(terms.coefficients) * monomial_radii(terms.monomials, radii)
    return np.bincount(terms.owners, sizes, terms.count) * (1 + 1e-9)


def with_auxiliaries(program: Program, sizes: Array) -> Array:
    """Extend bounds on the sizes of a program's base variables to its auxiliary ones."""
    auxiliaries = program.auxiliaries
    if not auxiliaries:
        return sizes
    terms = Terms.of([entry for auxiliary in auxiliaries for entry in auxiliary.vector])
    owners = np.repeat(np.arange(len(auxiliaries)), [len(a.vector) for a in auxiliaries])
    powers = np.array([auxiliary.power or 1 for auxiliary in auxiliaries])
    whole = np.append(sizes, np.full(len(auxiliaries), math.inf))
    for _ in auxiliaries:  # Each may depend on the earlier ones.
        before = whole.copy()
        norms = np.sqrt(np.bincount(owners, term_magnitudes(terms, whole) ** 2))
        whole[len(sizes) :] = norms**powers * (1 + 1e-9)
        if np.array_equal(whole, before, equal_nan=True):
            break
    return whole


def auxiliary_limits(program: Program, cutoff: Fraction) -> dict[int, float]:
    """Where the objective is below the cutoff, so is each weight·t^exponent. That limits t."""
    limits = {}
    for summand in (
        summand for summand in program.summands if summand.lifted and not summand.signed
    ):
        weight, floor = program.root or (summand.weight, program.constant.coefficient())
        if weight:
            (variable,), exponent = summand.variables, 2 if program.root else summand.exponent
            room = round_up(max(cutoff - floor, Fraction()) / weight)
            limits[variable] = math.pow(room, 1 / exponent) * (1 + 1e-9)
    return limits


def square_shares(monomials: Array, size: int, radii: Array) -> Sparse:
    """Where |z| ≤ 1, a product of k ≥ 2 of the zⱼ is at most the mean of their squares.

    This is used for the moments of degree 3 and more, and for the first `size` variables only.
    """
    degrees, last = monomial_degrees(monomials), monomials[:, -1]
    (squares,) = np.nonzero(
        (degrees == 2) & (last == monomials[:, -2]) & (last < size) & (radii > 0)
    )
    places = np.full(monomials.max(initial=0) + 2, -1)
    places[last[squares]] = np.where(radii[squares] < math.inf, squares, -1)
    factors = places[monomials]
    counts = np.count_nonzero(factors >= 0, axis=1)
    rows, columns = np.nonzero((factors >= 0) & ((degrees > 2) & (counts > 1))[:, None])
    targets = factors[rows, columns]
    return scipy.sparse.csr_array(
        (1 / (counts[rows] * radii[targets]), (rows, targets)), (len(radii),) * 2
    )


def graded_scales(monomials: Array, cost: Array) -> Array:
    """Further scales for the moments, degree by degree, that bring each cost of xⱼ²ᵏ up to 1.

    In a nearly linear fit the quartic costs are tiny, and so is the Gram matrix's least eigenvalue
    there. No one scale per variable suits both them and the quadratic costs.
    """
    degrees, last = monomial_degrees(monomials), monomials[:, -1]
    pure = pure_powers(monomials) & (degrees % 2 == 0) & (cost > 0)
    logs = np.zeros((monomials.shape[1] + 1, monomials.max(initial=0) + 2))
    logs[degrees[pure], last[pure]] = np.clip(-np.log2(cost[pure]) - 4, 0, 80) / degrees[pure]
    for degree in range(1, len(logs) - 1, 2):  # An odd moment lies between two even ones.
        below, above = (degree - 1) * logs[degree - 1], (degree + 1) * logs[degree + 1]
        logs[degree] = (below + above) / (2 * degree)
    return np.exp2(np.round(logs[degrees[:, None], monomials].sum(axis=1)))
