"""Values keep their digits, and the user's mpmath is left alone."""

from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import scipy.special
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import polylsq as pl
from polylsq.algebra import trees
from polylsq.algebra.polynomial import Polynomial
from polylsq.evaluation import terms
from polylsq.evaluation.agreement import probes
from polylsq.evaluation.system import System
from polylsq.functions.function import function_named
from polylsq.functions.intervals import Interval

z = sp.Symbol("z")


@pytest.mark.parametrize(
    ("text", "at", "exact"),
    [
        ("exp(z^2)*erfc(z)", 20, scipy.special.erfcx(20)),
        ("exp(z^2)*erfc(-z)", -20, scipy.special.erfcx(20)),
        ("exp(z^2)*(1 - erf(z))", 20, scipy.special.erfcx(20)),
        ("erfcx(z)", 1e6, scipy.special.erfcx(1e6)),
        ("expm1(z)/z", 1e-200, 1),
        ("log1p(z)/z", 1e-200, 1),
        ("asinh(z)", -1e100, np.arcsinh(-1e100)),
        ("(sin(z)^2 + cos(z)^2 - 1)*1e200", 1, 0),
    ],
)
def test_a_small_value_is_not_lost(text, at, exact):
    problem = pl.parse(f"var z\nminimize ({text})^2")
    assert problem.value([at]) == pytest.approx(exact**2, rel=1e-12, abs=1e-150)


def test_the_tail_of_erfc_has_its_true_minimum():
    problem = pl.Problem([100 * sp.exp(z**2) * sp.erfc(z), z - 20, z - 21], bounds={z: (19, 22)})
    grid = np.linspace(19, 22, 30_001)
    least = ((100 * scipy.special.erfcx(grid)) ** 2 + (grid - 20) ** 2 + (grid - 21) ** 2).min()
    result = pl.solve(problem, time_limit=1)
    assert result.value == pytest.approx(least) and result.lower_bound <= least


def test_the_precision_of_mpmath_is_neither_used_nor_changed(monkeypatch):
    problem = pl.Problem([(sp.exp(z) - 1 - z) * 10**30])

    def refuse(*_):
        raise AssertionError("the common precision was set")

    monkeypatch.setattr(mpmath.mp, "workprec", refuse)
    monkeypatch.setattr(mpmath, "workprec", refuse)
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda _: problem.value([1e-15]), range(200)))
    assert values == pytest.approx([0.25] * 200) and mpmath.mp.prec == 53


@given(
    st.floats(-3, 3),
    st.sampled_from([0, 1e-6, 0.3, 4]),
    st.sampled_from([0, 0.37, 1]),
    st.sampled_from([-3, -2, -1, 0, 1, 2, 3, 8, 0.5, -1.5]),
)
def test_a_known_power_lies_in_its_image_and_beside_its_line(low, width, share, exponent):
    at, function = min(low + share * width, low + width), function_named("known_power")
    if (at < 0 and exponent % 1) or (at == 0 and exponent < 0):
        return
    spans = [
        Interval(*np.array([[a], [b]], float)) for a, b in [(low, low + width), [exponent] * 2]
    ]
    with np.errstate(all="ignore"), mpmath.workprec(2300):
        image = function.image(*spans)
        slopes, rest = function.line(spans, image)
        value = mpmath.mpf(at) ** exponent
        assert not (value < image.low[0] or value > image.high[0] or function.domain(*spans)[0])
        if np.isfinite(slopes).all():
            miss = value - float(slopes[0][0]) * mpmath.mpf(at) - float(slopes[1][0]) * exponent
            assert not (miss < rest.low[0] or miss > rest.high[0])


def test_a_repeated_factor_stays_and_a_false_rewriting_is_seen():
    x = np.geomspace(1, 100, 30)
    y = (4 * scipy.special.expit(-36 * np.log(x / 1.1) ** 2) + np.sin(7 * x) / 50).round(3)
    model = "y ~ a/(1 + (x/b)^(36*log(x/b)))"
    fit = pl.fit(model, {"x": x, "y": y}, bounds={"b": (1, 3)}, time_limit=0.3)
    assert fit.lower_bound <= fit.problem.value({"a": 4, "b": 1.1})
    system, points = System.of(fit.problem), probes(np.ones(2), np.full(2, 3.0))
    (part,) = terms.parts_of(system, system.linear)
    assert terms.is_faithful(system, [part], points)
    (term,) = part.terms
    moved = trees.substituted(term.shapes[0], {1: Polynomial.variable(1) * 2})
    assert not terms.is_faithful(
        system, [part._replace(terms=[term._replace(shapes=(moved,))])], points
    )


def test_a_steep_step_in_base_ten_does_not_overflow():
    x = np.linspace(0, 1000, 201)
    y = 4 * scipy.special.expit(0.5 * np.log(10) * (x - 802))
    fit = pl.fit("y ~ a/(1 + 10^(0.5*(c - x)))", {"x": x, "y": y}, bounds={"c": (0, 1000)})
    assert fit.x == pytest.approx([4, 802])
