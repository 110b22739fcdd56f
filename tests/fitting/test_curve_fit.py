"""`curve_fit` beside SciPy's, and the statistics beside lmfit's."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.special

import polylsq as pl

X = np.linspace(0.25, 6, 24)
NOISE = np.random.default_rng(0).normal(size=24)
SIGMA = 0.01 * (1 + X / 6)
MODELS = {
    "decay": (lambda x, a, k, c: a * np.exp(-k * x) + c, [3, 0.7, 0.5]),
    "saturation": (lambda x, v, k: v * x / (k + x), [3, 2]),
    "power": (lambda x, a, b: a * x**b, [2, 0.6]),
    "gaussian": (lambda x, a, m, s: a * np.exp(-0.5 * ((x - m) / s) ** 2), [2, 3, 0.8]),
    "lorentzian": (lambda x, a, m, g: a / (1 + ((x - m) / g) ** 2), [3, 2.5, 0.7]),
    "logistic": (lambda x, a, k, m: a * scipy.special.expit(k * (x - m)), [2, 1.5, 3]),
    "step": (lambda x, a, s: a * scipy.special.erf(x / s), [1.5, 2]),
    "logarithm": (lambda x, a, b: a * np.log(1 + b * x), [2, 1.2]),
    "parabola": (lambda x, a, b, c: np.polyval([a, b, c], x), [0.2, -1, 3]),
    "wave": (lambda x, a, b, w: a * np.sin(w * x) + b * np.cos(w * x), [1, 0.5, 2.2]),
}
pytestmark = pytest.mark.filterwarnings("ignore:This point is not shown")


def sample(name):
    f, truth = MODELS[name]
    return f, f(X, *truth) + SIGMA * NOISE, truth


def agree(f, x, y, truth, hint=None, **options):
    theirs = scipy.optimize.curve_fit(f, x, y, truth, xtol=1e-14, ftol=1e-14, **options)
    ours = pl.curve_fit(f, x, y, hint, time_limit=0.3, **options)
    assert ours[0] == pytest.approx(theirs[0], rel=1e-6)
    scale = np.sqrt(np.outer(np.diag(theirs[1]), np.diag(theirs[1])))
    assert ours[1] / scale == pytest.approx(theirs[1] / scale, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"sigma": SIGMA, "absolute_sigma": True}])
@pytest.mark.parametrize("name", MODELS)
def test_without_a_start_it_agrees_with_scipy_started_at_the_answer(name, options):
    f, y, truth = sample(name)
    agree(f, X, y, truth, **options)


def test_the_other_arguments_mean_what_they_do_in_scipy():
    f, y, truth = sample("saturation")
    agree(f, X, y, truth, sigma=SIGMA, maxfev=1000)
    agree(f, X, y, [3, 1], bounds=(0, [10, 1.5]))
    agree(f, X, np.where(X[3] == X, np.nan, y), truth, nan_policy="omit")
    agree(lambda x, *p: p[0] * x / (p[1] + x), X, y, truth, hint=[-50, 1e6])
    agree(lambda x, v, k: v * x[0] / (k + x[1]), np.array([X, X + 1]), y, truth)
    near = 1e-4 * 0.5 ** abs(np.subtract.outer(range(8), range(8)))
    agree(f, X[::3], y[::3], truth, sigma=near, absolute_sigma=True)
    *_, information, message, flag = pl.curve_fit(f, X, y, full_output=True, maxfev=1)
    assert information["fit"].status == "optimal" and flag == 1 and "global" in message
    assert information["fvec"] @ information["fvec"] == pytest.approx(information["fit"].value)


def test_an_open_gap_is_a_warning():
    f, y, _ = sample("wave")
    with pytest.warns(scipy.optimize.OptimizeWarning, match="not shown to be the best"):
        pl.curve_fit(f, X, y, time_limit=0.2)


@pytest.mark.parametrize("sigma", [None, SIGMA])
def test_statistics_and_profile_intervals_agree_with_lmfit(sigma):
    lmfit = pytest.importorskip("lmfit")
    f, y, _ = sample("saturation")
    theirs = lmfit.Model(f).fit(y, x=X, v=3, k=2, weights=None if sigma is None else 1 / sigma)
    ours = pl.fit("y ~ v*x/(k + x)", {"x": X, "y": y}, weights=None if sigma is None else sigma**-2)
    assert [
        ours.chi_square,
        ours.reduced_chi_square,
        ours.aic,
        ours.bic,
        ours.r_squared,
    ] == pytest.approx([theirs.chisqr, theirs.redchi, theirs.aic, theirs.bic, theirs.rsquared])
    ends, profile = theirs.conf_interval(sigmas=[0.95]), ours.intervals(method="profile")
    for name in "vk":
        assert profile[name] == pytest.approx((ends[name][0][1], ends[name][-1][1]), rel=1e-4)
