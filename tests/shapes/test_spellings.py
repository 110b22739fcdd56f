"""One shape closes over all of space, however it is spelled."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.special as special

import polylsq as pl
from polylsq.points.tree_rows import TreeRows
from polylsq.shapes import recognition
from polylsq.shapes.amplitudes import Amplitude
from polylsq.shapes.bell import BELL
from polylsq.shapes.logistic import LOGISTIC
from tests.misleading import misled

X = np.linspace(0.25, 10, 40)
NOISE = np.random.default_rng(0).normal(size=400)
pytestmark = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")

SPELLINGS = {
    "area": (
        lambda x, a, m, s: a / (s * np.sqrt(2 * np.pi)) * np.exp(-((x - m) ** 2) / 2 / s**2),
        [9, 4, 1],
    ),
    "fwhm": (lambda x, a, m, w: a * np.exp(-4 * np.log(2) * ((x - m) / w) ** 2), [2, 4, 2]),
    "base 2": (lambda x, a, m, w, c: c - a * 2 ** (-((2 * (x - m) / w) ** 2)), [2, 4, 2, 5]),
    "precision": (lambda x, a, m, p: a * np.exp(-p * (x - m) ** 2), [2, 4, 0.7]),
    "variance": (
        lambda x, a, m, v: a / np.sqrt(v) * np.exp(-((m - x) ** 2) / (2 * v)),
        [2, 4, 0.7],
    ),
    "contrast": (lambda x, a, d, m, s: a * (1 - d * np.exp(-(((x - m) / s) ** 2))), [3, 0.4, 4, 1]),
    "on a line": (
        lambda x, a, m, s, b, c: a * np.exp(-(((x - m) / s) ** 2)) + b * (x - 5) + c,
        [2, 4, 1, 0.1, 1],
    ),
    "log-normal": (
        lambda x, a, m, s: a / x * np.exp(-(np.log(x / m) ** 2) / (2 * s**2)),
        [2, 4, 0.4],
    ),
    "cauchy": (lambda x, a, m, g: a / np.pi * (g / 2) / ((x - m) ** 2 + (g / 2) ** 2), [5, 4, 1.5]),
    "lorentzian on a line": (
        lambda x, a, m, g, b, c: a / (1 + ((x - m) / g) ** 2) + b * x + c,
        [2, 4, 0.6, 0.1, 1],
    ),
    "base 10": (lambda x, lo, hi, m, h: lo + (hi - lo) / (1 + 10 ** ((m - x) * h)), [1, 4, 5, 0.6]),
    "unit slope": (lambda x, lo, hi, m: lo + (hi - lo) / (1 + 10 ** (m - x)), [1, 4, 5]),
    "hill": (lambda s, v, k, n: v * s**n / (k**n + s**n), [3, 4, 3]),
    "inhibition": (lambda s, v, k, n: v * k**n / (k**n + s**n), [3, 4, 3]),
    "two levels": (
        lambda x, a, b, k, m: (a + b * np.exp(k * (x - m))) / (1 + np.exp(k * (x - m))),
        [1, 3, 2, 5],
    ),
    "growth": (lambda t, top, a, r: top / (1 + a * np.exp(-r * t)), [3, 90, 1.1]),
    "expit": (lambda x, a, b, c: a * special.expit(b + c * x), [3, -5, 1.1]),
    "half tanh": (lambda x, a, m, w: a * (1 + np.tanh((x - m) / w)) / 2, [3, 5, 1.5]),
    "erfc": (lambda x, a, m, w: a / 2 * special.erfc((x - m) / w), [3, 5, 1.5]),
    "ndtr": (lambda x, a, m, s, c: a * special.ndtr((x - m) / s) + c, [3, 5, 1.2, 1]),
    "arctangent": (lambda x, a, m, w, c: a * np.arctan((x - m) / w) + c, [3, 5, 0.6, 1]),
    "sech": (lambda x, a, m, w: a / np.cosh((x - m) / w) ** 2, [3, 5, 1]),
    "1 - tanh": (lambda x, a, m, w, c: a * (1 - np.tanh((x - m) / w) ** 2) + c, [3, 5, 1, 1]),
    "half-life": (lambda t, a, h, c: a * 0.5 ** (t / h) + c, [3, 2, 1]),
    "expm1": (lambda t, a, k: -a * np.expm1(-k * t), [3, 0.5]),
    "gumbel": (lambda t, a, k, m: a * np.exp(-np.exp(-k * (t - m))), [3, 0.9, 4]),
    "lag": (lambda t, a, mu, lag: a * np.exp(-np.exp(mu * np.e / a * (lag - t) + 1)), [3, 1, 2]),
    "weibull": (lambda t, a, r, k: a * (1 - np.exp(-r * t**k)), [3, 0.03, 2.5]),
    "stretched": (lambda t, a, tau, b: a * np.exp(-((t / tau) ** b)), [3, 1.5, 0.7]),
    "share": (lambda x, k, m: 1 / (1 + np.exp(-k * (x - m))), [1.1, 5]),
    "falling share": (lambda x, k, m: 1 / (1 + np.exp(-k * (x - m))), [-1.1, 5]),
    "per cent": (lambda d, k, n: 100 / (1 + (d / k) ** n), [3, 2]),
    "psychometric": (lambda x, m, s: 0.5 + 0.5 * special.ndtr((x - m) / s), [5, 1.2]),
    "survival": (lambda t, tau, k: np.exp(-((t / tau) ** k)), [4, 2.5]),
    "unit step on a line": (lambda x, m, w, b, c: np.tanh((x - m) / w) + b * x + c, [5, 1, 0.1, 2]),
    "unit peak": (lambda x, m, s, c: np.exp(-(((x - m) / s) ** 2)) + c, [4, 1, 3]),
    "density": (
        lambda x, m, s: np.exp(-0.5 * ((x - m) / s) ** 2) / (s * np.sqrt(2 * np.pi)),
        [4, 1],
    ),
    "density by precision": (
        lambda x, m, p: np.sqrt(p / np.pi) * np.exp(-p * (x - m) ** 2),
        [4, 0.7],
    ),
}


def fitted(f, x, truth, noise=0.01, **options):
    """The fit, which is no worse than SciPy's from the truth."""
    with np.errstate(all="ignore"):
        y = f(x, *truth) + noise * np.ptp(f(x, *truth)) * np.resize(NOISE, len(x))
        theirs = scipy.optimize.curve_fit(f, x, y, truth, **options)[0]
        least = np.sum(((f(x, *theirs) - y) / options.get("sigma", 1)) ** 2)
    fit = pl.curve_fit(f, x, y, full_output=True, **options)[2]["fit"]
    assert fit.lower_bound <= fit.value <= least * (1 + 1e-9)
    return fit


@pytest.mark.parametrize("name", SPELLINGS)
def test_it_closes_with_no_start_and_no_bounds(name):
    fit = fitted(SPELLINGS[name][0], X, SPELLINGS[name][1])
    assert fit.status == "optimal"
    assert any("shape" in step.method for step in fit.steps)


DOSES = np.repeat(np.r_[0, np.geomspace(0.01, 100, 9)], 2)


@pytest.mark.parametrize(
    ("f", "truth"),
    [
        (lambda d, lo, hi, k, n: lo + (hi - lo) / (1 + (k / d) ** n), [1, 5, 1, 1.3]),
        (lambda d, lo, hi, k, n: lo + (hi - lo) / (1 + (d / k) ** n), [1, 5, 1, 1.3]),
        SPELLINGS["hill"],
        SPELLINGS["weibull"],
        SPELLINGS["per cent"],
    ],
)
def test_a_dose_of_zero_and_repeated_doses(f, truth):
    assert fitted(f, DOSES, truth).status == "optimal"


def test_weights_uneven_places_and_half_open_bounds():
    f, truth = SPELLINGS["area"]
    x = np.sort(np.random.default_rng(1).uniform(0, 10, 50))
    fit = fitted(f, x, truth, sigma=0.1 + x / 9, bounds=([0, -np.inf, 0], np.inf))
    assert fit.status == "optimal"


@pytest.mark.parametrize(
    "name", ["fwhm", "growth", "erfc", "stretched", "falling share", "density"]
)
def test_a_misled_search_does_not_close(name):
    fit = fitted(SPELLINGS[name][0], X, SPELLINGS[name][1])
    with misled(fit.value / 1000):
        result = pl.solve(fit.problem, time_limit=0.5)
    assert result.status == "feasible" and result.lower_bound <= fit.value


def test_the_plane_finds_a_narrow_well_that_the_starts_miss():
    x = np.arange(400.0)
    y = np.exp(-(((x - 200) / 40) ** 2)) + 9 * np.exp(-(((x - 350.3) / 0.8) ** 2))
    fit = pl.fit("y ~ a*exp(-((x - m)/s)^2)", {"x": x, "y": y})
    assert fit.status == "optimal" and fit.x == pytest.approx([9, 350.3, 0.8])


@pytest.mark.parametrize(
    ("y", "limit"),
    [(1.0 * (X > 5), "a step"), (np.exp(X / 3), "its own tail")],
)
def test_a_curve_that_is_only_approached_is_named(y, limit):
    fit = pl.fit(
        "y ~ a/(1 + exp(-k*(x - m)))", {"x": X, "y": y + 0.01 * (-1) ** np.arange(40) * (X < 4)}
    )
    assert fit.status == "feasible" and fit.stopped != "time"
    assert limit in " ".join(fit.notes)


def test_a_wrong_recognition_is_seen():
    rows = TreeRows(
        pl.fit("y ~ a*exp(-((x - m)/s)^2)", {"x": X, "y": np.sin(X)}, effort="point").problem
    )
    assert rows.shape_fit.shapes == (BELL,)
    wrong = replace(rows.shape_fit, shapes=(LOGISTIC,))
    with np.errstate(all="ignore"):
        assert not recognition.agrees(wrong, rows.system, rows.samples)


def test_a_wrong_amplitude_is_seen():
    fit = pl.fit("y ~ 3*exp(-((x - m)/s)^2)/s", {"x": X, "y": np.sin(X)}, effort="point")
    rows = TreeRows(fit.problem)
    assert sorted(rows.shape_fit.amplitudes) == [(-3, 1), (3, 1)]
    for amplitudes in [(Amplitude(3, 1),), (Amplitude(3, 0), Amplitude(-3, 0))]:
        wrong = replace(rows.shape_fit, amplitudes=amplitudes)
        with np.errstate(all="ignore"):
            assert not recognition.agrees(wrong, rows.system, rows.samples)
