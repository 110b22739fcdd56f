"""Random problems in one or two variables, with minima from real root isolation.

A minimizer is a zero of the gradient, or lies on the box. Each of its coordinates is therefore a
real root of a resultant, or an end. The objective at any feasible point is at least the minimum, so
the least value over all pairs of such coordinates is the minimum itself.
"""

import itertools
import random
from fractions import Fraction

import sympy as sp

import polylsq as pl

x, y = sp.symbols("x y")


def real_roots(polynomial, variable):
    poly = sp.Poly(polynomial, variable, domain="QQ")
    assert not poly.is_zero
    intervals = poly.sqf_part().intervals(eps=sp.Rational(1, 10**40), fast=True)
    return [(low + high) / 2 for (low, high), _ in intervals]


def _random_polynomial(dice, variables, degree):
    monomials = sorted(sp.itermonomials(variables, degree), key=sp.default_sort_key)
    return sum(sp.Rational(dice.randint(-30, 30), 10) * m for m in monomials if dice.random() < 0.8)


def _wells(dice):
    """Wells far apart, of which one is slightly the deepest."""
    places = [dice.randint(-9, 9) * 10 ** dice.randint(0, 3) + k for k in range(dice.randint(2, 3))]
    slope = sp.Rational(1, 10 ** dice.randint(1, 5))
    return [sp.prod(x - place for place in places), slope * (x - dice.choice(places) - sp.S.Half)]


def random_case(seed):
    """A problem and its minimum, to about 35 digits."""
    dice = random.Random(seed)
    variables = [x, y][: 1 + seed % 2]
    if seed % 8 == 0:
        residuals = _wells(dice)
    else:
        degree = dice.randint(2, 4) if len(variables) == 1 else 2
        residuals = [_random_polynomial(dice, variables, degree) for _ in range(dice.randint(1, 3))]
        # These make the objective grow in every direction, so that the minimum is attained.
        residuals += [(v - dice.randint(-3, 3)) / 10 ** dice.randint(0, 2) for v in variables]
    powers = [4 if len(variables) == 1 and dice.random() < 0.2 else 2 for _ in residuals]
    unit, origin = sp.Rational(10) ** dice.randint(-2, 2), dice.choice([0, 0, 7, -300])
    moved = {v: (v - origin) / unit for v in variables}
    residuals = [sp.expand(sp.S(f).subs(moved, simultaneous=True)) for f in residuals]
    weight = sp.Rational(10) ** dice.randint(-6, 6)
    box = {}
    if dice.random() < 0.4:
        box = {
            v: (origin - unit * dice.randint(0, 3), origin + unit * dice.randint(1, 3))
            for v in variables
        }
    objective = sp.Poly(weight * sum(f**p for f, p in zip(residuals, powers)), *variables)
    coordinates = []
    for v in variables:
        slope, others = objective.diff(v), [w for w in variables if w != v]
        found = real_roots(slope.as_expr(), v) if not others else []
        for other in others:
            found += real_roots(
                sp.resultant(slope.as_expr(), objective.diff(other).as_expr(), other), v
            )
            for end in box.get(other, ()):
                found += real_roots(slope.as_expr().subs(other, end), v)
        coordinates.append(
            [r for r in found if not box or box[v][0] <= r <= box[v][1]] + [*box.get(v, ())]
        )
    minimum = min(objective(*point) for point in itertools.product(*coordinates))
    terms = weight * sum(pl.Residual(f) ** p for f, p in zip(residuals, powers))
    return pl.Problem(terms, bounds=box), Fraction(minimum.p, minimum.q)


def faults(result, minimum):
    """What is untrue in a result, given the minimum."""
    found = []
    if result.lower_bound > minimum:
        found.append("the bound is above the minimum")
    if (
        result.status == "optimal"
        and result.value > minimum * (1 + Fraction(1, 10**6))
        and minimum > 1e-50
    ):
        found.append("optimal at a point that is not")
    if result.value < minimum * (1 - Fraction(1, 10**9)) - Fraction(1, 10**50):
        found.append("the value is below the minimum")
    return found
