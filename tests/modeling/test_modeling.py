import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import polylsq as pl
from polylsq import Residual, gallery
from tests.strategies import x, y


def test_the_objective_is_the_one_on_the_page():
    problem = pl.Problem(Residual(x**2 + y**2 - 5) ** 2 + 3 * Residual(x * y - 2) ** 4 + 1)
    assert problem.variables == (x, y)
    assert problem.residuals == (x**2 + y**2 - 5, x * y - 2)
    assert (problem.weights, problem.exponents) == ((1, 3), (2, 4))
    assert problem.value({x: 2, y: 2}) == 9 + 3 * 16 + 1


@pytest.mark.parametrize(
    "objective",
    [
        [x - 1, x * y],
        (f for f in (x - 1, x * y)),
        np.array([x - 1, x * y]),
        sp.Matrix([x - 1, x * y]),
        (x - 1) ** 2 + (x * y) ** 2,
        sum(Residual(f) ** 2 for f in (x - 1, x * y)),
        np.float64(0.5) * Residual(x - 1) ** 2 * 2 + sp.Integer(2) * Residual(x * y) ** 2.0 / 2,
        Residual(x - 1) ** 2 + x**2 * y**2,
    ],
)
def test_ways_to_write_one_objective(objective):
    assert pl.Problem(objective).value([3, 5]) == 4 + 225


def test_indexed_symbols_and_sums():
    v, i = sp.IndexedBase("v"), sp.Symbol("i", integer=True)
    problem = pl.Problem(sp.Sum((v[i] - i) ** 2, (i, 1, 11)))
    assert problem.variables == tuple(v[k] for k in range(1, 12))
    assert pl.solve(problem).point[v[10]] == 10


def test_numbers_mean_what_was_typed():
    assert pl.Problem(0.1 * Residual(0.3 * x) ** 2 * 3) == pl.Problem(
        sp.Rational(3, 10) * Residual(3 * x / 10) ** 2
    )
    assert pl.Problem(sp.pi * Residual(sp.sqrt(2) * x) ** 2 + sp.E).value([1]) == pytest.approx(
        2 * math.pi + math.e
    )


def test_ten_thousand_variables():
    v = sp.symbols("v:10000")
    objective = sum(Residual(symbol) ** 2 for symbol in v)
    problem = pl.Problem(pickle.loads(pickle.dumps(objective)))
    assert problem.variables == v
    assert problem.value([2] * 10_000) == 40_000


def test_sign_assumptions_are_bounds():
    p = sp.Symbol("p", positive=True)
    problem = pl.Problem([p + 1], constraints=[p >= 0])
    assert problem.bounds == {p: (0, None)}
    assert pl.solve(problem).value == 1


def test_irrational_bounds():
    assert pl.solve(pl.Problem([x - 4], bounds={x: (-sp.pi, sp.pi)})).point[x] == pytest.approx(
        math.pi
    )


@pytest.mark.parametrize(
    ("build", "names", "advises"),
    [
        (lambda: pl.Problem([y, sp.zeta(x) - 1]), "term 2", "zeta"),
        (lambda: pl.Problem([x ** (1 / 3)]), "rounded", "Rational(1, 3)"),
        (lambda: Residual(x - 1) ** 3, "Residual(x - 1) ** 3", "write Residual(x - 1) ** 4"),
        (lambda: Residual(x) ** 0.5, "Residual(x)", "write Residual(x) ** 2"),
        (lambda: pl.Problem(Residual(x)), "no exponent", "write Residual(x) ** 2"),
        (lambda: Residual(x) ** 2 + Residual(y), "Residual(y)", "write"),
        (lambda: -2 * Residual(x) ** 2, "Residual(x) ** 2", "positive"),
        (lambda: Residual(x) ** 2 - Residual(y) ** 2, "Residual(y) ** 2", "negative"),
        (lambda: y * Residual(x) ** 2, "weight y", "inside the residual"),
        (lambda: pl.Problem([x + math.nan]), "nan", "write a real value"),
        (lambda: math.nan * Residual(x) ** 2, "Residual(x) ** 2", "finite"),
        (lambda: pl.Problem([sp.erf(x + sp.I)]), "complex argument", "abs"),
        (lambda: pl.Problem([]), "empty", "Residual(x - 1) ** 2"),
        (lambda: pl.Problem(x**2 + x), "term x", "list of residuals"),
        (lambda: pl.Problem(["x - 1"]), "text", "polylsq.parse"),
        (lambda: pl.Problem([x], [x >= 0, x + y == 1]), "constraint 2", "sympy.Eq(left, right)"),
        (lambda: pl.Problem([x], [x > 0]), "x > 0", "write >="),
        (lambda: pl.Problem([x], [pl.PSD([[x, 1], [2, y]])]), "entry (1, 2)", "symmetric"),
        (lambda: pl.PSD([[x, 1]]), "PSD", "square"),
        (lambda: pl.Problem([x], bounds={x: (2, 1)}), "bounds of x", "low end first"),
        (lambda: pl.Problem([x], bounds={x: (0, math.nan)}), "bounds of x", "finite"),
        (lambda: pl.Problem([sp.Symbol("n", integer=True)]), "n is assumed", "drop the assumption"),
        (lambda: pl.Problem([x - sp.Symbol("x", real=True)]), "called x", "create the symbol once"),
        (lambda: pl.Problem([(x + y + 1) ** 1000]), "degree", "polylsq.limits"),
        (lambda: gallery.chained_wood(6), "multiple of 4", "must be"),
    ],
)
def test_refusals_name_the_term_and_say_what_to_write(build, names, advises):
    with pytest.raises(pl.ModelError) as refusal:
        build()
    assert names in str(refusal.value)
    assert advises in str(refusal.value)


def test_limits_can_be_raised():
    with pl.limits(degree=600):
        assert pl.Problem([x**300]).value([1]) == 1
    with pytest.raises(pl.ModelError, match="degree"):
        pl.Problem([x**300])


@pytest.mark.parametrize(
    ("problem", "point", "value"),
    [
        # The first three are the standard starts of Moré, Garbow and Hillstrom.
        (gallery.broyden_tridiagonal(10), [-1] * 10, 21),
        (gallery.broyden_banded(10, 5), [-1] * 10, 360),
        (gallery.watson(6), [0] * 6, 30),
        (gallery.rosenbrock(3), [-1, 1, 2], 1 + 100 + 1),
        (gallery.chained_wood(4), [-3, -1, -3, -1], 1 + 19192),
        (gallery.partition([1, 2, 3]), [1, 1, 0], 9 + 1),
        (gallery.economic(3), [1, 2, 3], 8**2 + 4**2 + 4**2),
        (gallery.cyclic(3), [1, 2, 3], 6**2 + 11**2 + 5**2),
    ],
)
def test_gallery_values(problem, point, value):
    assert problem.value(point) == value


def test_the_random_family_is_seeded():
    problem = gallery.random_sparse(5, 3, 2, 2, 7)
    assert problem == gallery.random_sparse(5, 3, 2, 2, 7) != gallery.random_sparse(5, 3, 2, 2, 8)
    assert problem.exponents == (4,) * 3 + (2,) * 5
    assert set(problem.weights) == {Fraction(1)}
