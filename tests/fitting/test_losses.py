"""Robust losses beside SciPy's, and functions that have values and slopes alone."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import polylsq as pl
from polylsq.cli import main

X = np.linspace(0, 20, 60)
NOISE = np.random.default_rng(0).normal(0, 0.1, 60)
pytestmark = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


def peak(x, a, m, s, c):
    return a * np.exp(-((x - m) ** 2) / (2 * s**2)) + c


Y = peak(X, 4, 11, 1.4, 0.5) + NOISE + 3 * (np.arange(60) % 13 == 3)


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("f", [peak, lambda x, a, m, s, c: peak(x, a, float(m), s, c)])
def test_each_loss_agrees_with_scipy_started_at_our_answer(f, loss):
    options = {"loss": loss, "f_scale": 2.0, "sigma": 0.1 + X / 200}
    best, covariance = pl.curve_fit(f, X, Y, effort="point", **options)
    precise = {"method": "trf", "xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    theirs, spread = scipy.optimize.curve_fit(f, X, Y, best, **precise, **options)
    assert best == pytest.approx(theirs, rel=1e-4)
    assert best == pytest.approx([4, 11, 1.4, 0.5], abs=0.4)
    assert np.diag(covariance) == pytest.approx(np.diag(spread), rel=1e-2)


def test_a_loss_has_no_bound_and_keeps_constraints(tmp_path, capsys):
    data = {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 109]}
    fit = pl.fit("y ~ a*x + b", data, loss="huber", f_scale=1e-3, constraints="a + b = 3")
    assert fit.x == pytest.approx([2, 1], abs=1e-3) and fit.x.sum() == pytest.approx(3, abs=1e-12)
    assert fit.value == pytest.approx(2 * 100 * 1e-3, rel=1e-3)  # Huber's is 2C|r| far out.
    assert (fit.status, fit.lower_bound, fit.problem) == ("feasible", 0, None)
    (path := tmp_path / "t.csv").write_text("x,y\n0,1\n1,3\n2,5\n3,7\n4,109\n")
    assert main(
        ["fit", str(path), "--model", "y ~ a*x + b", "--loss", "huber", "--f-scale", "1e-3"]
    )
    assert "huber loss" in capsys.readouterr().out
    for options in ({"loss": "l1"}, {"f_scale": 0}, {"loss": "huber", "power": 4}):
        with pytest.raises(pl.ModelError, match=r"loss|f_scale"):
            pl.fit("y ~ a*x + b", data, **options)


@pytest.mark.parametrize(
    ("formula", "f", "truth"),
    [
        ("voigt(x - 9, b, c)", lambda b, c: scipy.special.voigt_profile(X - 9, b, c), [0.7, 0.5]),
        ("gamma(b + x/9)", lambda b: scipy.special.gamma(b + X / 9), [0.6]),
        ("j0(b*x)", lambda b: scipy.special.j0(b * X), [0.6]),
        ("j1(b*x)", lambda b: scipy.special.j1(b * X), [0.6]),
        ("sinc(b*x)", lambda b: np.sinc(b * X / np.pi), [0.6]),
    ],
)
def test_special_functions_have_values_and_slopes(formula, f, truth):
    y = 9 * f(*truth) + NOISE / 9
    theirs, spread = scipy.optimize.curve_fit(lambda _, a, *p: a * f(*p), X, y, [9, *truth])
    fit = pl.fit(f"y ~ a*{formula}", {"x": X, "y": y})
    assert fit.x == pytest.approx(theirs, rel=1e-5)
    assert fit.covariance == pytest.approx(spread, rel=1e-3)
    assert fit.problem.value(fit.x) == pytest.approx(fit.value)
    assert (fit.status, fit.lower_bound) == ("feasible", 0)
    assert formula.partition("(")[0] in " ".join(fit.notes)
    with pytest.raises(pl.ModelError, match="no relaxation"):
        pl.solve(fit.problem, order=2)


@pytest.mark.parametrize(
    ("formula", "impedance"),
    [
        ("r + 1/(q*(1j*w)^n)", lambda w: 3 + 1 / (0.2 * (1j * w) ** 0.8)),
        ("r + tanh(sqrt(1j*w*q))/n", lambda w: 3 + np.tanh(np.sqrt(0.2j * w)) / 0.8),
    ],
)
def test_complex_powers_are_the_principal_ones(formula, impedance):
    w = np.geomspace(0.1, 100, 12)
    bounds = {"q": (0.01, 9), "n": (0.1, 1)}
    fit = pl.fit(f"z ~ {formula}", {"w": w, "z": impedance(w)}, bounds=bounds, time_limit=0.5)
    assert fit.x == pytest.approx([0.8, 0.2, 3])
