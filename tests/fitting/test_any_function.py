"""Whatever SciPy fits, `curve_fit` fits, and what it says is true of the function itself."""

import math
import pickle
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.optimize
import scipy.special
import scipy.stats

import polylsq as pl
from tests.random_functions import falsehoods

X = np.linspace(0.2, 8, 30)
NOISE = np.sin(37 * X)
pytestmark = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


def fitted(f, x, y, *arguments, **options):
    options = {"time_limit": 1, **options}
    best, covariance, found, *_ = pl.curve_fit(f, x, y, *arguments, full_output=True, **options)
    return best, covariance, found["fit"]


def noisy(f, x, truth):
    with np.errstate(all="ignore"):
        clean = np.asarray(f(x, *truth))
    return clean + 0.01 * np.ptp(clean) * np.resize(NOISE, clean.shape)


def as_scipy(f, truth, x=X, y=None, **options):
    """The fit, which agrees with SciPy's from the same start."""
    y = noisy(f, x, truth) if y is None else y
    options.setdefault("p0", 1.05 * np.array(truth))
    with np.errstate(all="ignore"):
        theirs, spread = scipy.optimize.curve_fit(f, x, y, xtol=1e-13, ftol=1e-13, **options)
    best, covariance, fit = fitted(f, x, y, **options)
    assert best == pytest.approx(theirs, rel=1e-4)
    assert np.diag(covariance) == pytest.approx(np.diag(spread), rel=1e-2)
    return fit


def is_called(fit):
    return any("was called" in note for note in fit.notes)


def masked(x, a, k):
    values = np.zeros_like(x)
    values[x < 3] = a * x[x < 3]
    values[x >= 3] = k
    return values


def in_place(x, a, k):
    values = -k * x
    np.exp(values, out=values)
    values *= a
    return values


def accumulated(x, a, k):
    values = np.zeros(len(x))
    values += a * np.exp(-k * x)
    return values


TRACED = {
    "mask": masked,
    "in place": in_place,
    "accumulated": accumulated,
    "where": lambda x, a, k: np.where(x < 3, a * x, k * np.log(x)),
    "concatenate": lambda x, a, k: np.concatenate([a * np.exp(-k * x), a * x]),
    "stack": lambda x, a, k: np.stack([a * np.exp(-k * x), k * x]).ravel(),
    "sum of terms": lambda x, a, k: np.sum([a * x, k * x**2], axis=0),
    "matrix": lambda x, *p: np.c_[x, np.sin(x)] @ np.array(p),
    "own matrix": lambda x, *p: np.dot(np.c_[X, np.sin(X)], p),
    "clip": lambda x, a, k: np.clip(a * x + k, 0, np.inf),
    "clip by name": lambda x, a, k: np.clip(a * x + k, a_min=0, a_max=None),
    "polyval": lambda x, *p: np.polyval(p, x),
    "poly1d": lambda x, *p: np.poly1d(p)(x),
    "series": lambda x, *p: np.polynomial.polynomial.polyval(x, p),
    "class": lambda x, *p: np.polynomial.Chebyshev(p)(x),
    "arcsinh": lambda x, a, k: a * np.arcsinh(k * 1e8 * (x - 3)),
    "erfcx": lambda x, a, k: a * scipy.special.erfcx(10 * k * x),
    "expm1": lambda x, a, k: a * np.expm1(-k * x),
}


@pytest.mark.parametrize("name", TRACED)
def test_what_is_a_formula_keeps_its_bound(name):
    fit = as_scipy(TRACED[name], [3, 0.6], bounds=([0, 0.1], [10, 2]), p0=[2.5, 0.5])
    assert not is_called(fit)
    assert fit.lower_bound > 0


def swallowing(x, a, k):
    try:
        return a * np.exp(-(k if k < 5 else 0.6) * x)
    except Exception:
        return a * np.exp(-k * x)


def decay_by_ode(x, a, k):
    return scipy.integrate.odeint(lambda y, _: -k * y, a, x, rtol=1e-12, atol=1e-12)[:, 0]


CALLED = {
    "guard": (lambda x, a, k: a * np.exp(-x / max(1e-12, k)), "compares"),
    "swallowed": (swallowing, "compares"),
    "float": (lambda x, a, k: a * np.exp(-x * float(k)), "plain number"),
    "math": (lambda x, a, k: a / math.sqrt(k) * np.exp(-x / k), "plain number"),
    "knee": (lambda x, a, k: np.where(x < 5 * k, a * x, 5 * a * k), "compares"),
    "row by row": (lambda x, a, k: np.array([a * np.exp(-k * v) for v in np.r_[x, x + 9]]), "row"),
    "density": (lambda x, a, k: a * scipy.stats.norm.pdf(x, 3, k), "."),
    "modulus": (lambda x, a, k: np.abs(a / (1 + 1j * x * k)), "not real"),
    "convolution": (lambda x, a, k: np.convolve(a * np.exp(-k * x), [1, 2, 1], "same"), "convolve"),
    "ode": (decay_by_ode, "."),
    "type": (lambda x, a, k: a * x + k if isinstance(a, float) else a + k * x, "differ"),
    "fmax": (lambda x, a, k: a * np.fmax(np.sqrt(x - 3 * k), 0), "fmax"),
}


@pytest.mark.parametrize("name", CALLED)
def test_anything_else_is_called_and_a_note_says_why(name):
    f, cause = CALLED[name]
    fit = as_scipy(f, [3, 0.6])
    assert (fit.status, fit.lower_bound) == ("feasible", 0)
    assert any(cause in note and "was called" in note for note in fit.notes)


# The last three repeat a factor in an exponent, where a hull is easily built for another model.
@pytest.mark.parametrize("seed", [*range(40), 1233, 1294, 1300])
def test_the_value_and_the_bound_are_true_of_a_random_function(seed):
    wrong, status = falsehoods(seed, 0.1)
    assert wrong == [] and status != "refused"


def test_a_whole_exponent_allows_a_negative_base():
    n = np.arange(0.0, 8)
    y = 3 * (-0.8) ** n + np.tile([0.01, 0.01, -0.01, -0.01], 2)
    best, _, fit = fitted(lambda n, a, r: a * r**n, n, y, bounds=([-5, -1], [5, 1]))
    typed = pl.fit("y ~ a*r^n", {"n": n, "y": y}, bounds={"r": (-1, 1)})
    assert best == pytest.approx([3, -0.8], rel=0.01) and fit.status == typed.status == "optimal"
    assert typed.x == pytest.approx(best)


def test_the_answer_lies_where_the_function_is_defined():
    best, _, fit = fitted(lambda x, a, c: (np.sqrt(a) * x) ** 2 + c, X, y := 5 - X**2 / 9)
    assert best[0] >= 0 and fit.value == pytest.approx(np.sum((y - y.mean()) ** 2), rel=1e-6)


def test_a_tailing_peak_keeps_the_digits_of_erfc():
    def f(x, a, k):
        return a * np.exp(0.5 / k**2 - x / k) * scipy.special.erfc((1 / k - x) / 2**0.5)

    assert not is_called(as_scipy(f, [2, 0.1], X - 4, bounds=([0, 0.05], [10, 2])))


def test_pandas_keeps_its_own_meaning():
    as_scipy(lambda x, a, c: a * (x - x.mean()) / x.std() + c, [3, 1], pd.Series(X))
    as_scipy(lambda x, a, c: a * (x.values - x.iloc[0]) + c, [3, 1], pd.Series(X))
    frame = pd.DataFrame({"t": X, "drift": np.cos(X)})
    fit = as_scipy(
        lambda d, a, k: d["drift"] * a + np.exp(-d["t"] * k), [3, 1], frame, bounds=(0, 9)
    )
    assert fit.status == "optimal"
    assert fit.predict(frame[:3]) == pytest.approx(fit.fitted[:3])


def line(x, a, c):
    return a * x + c


def test_odd_arguments_mean_what_they_do_in_scipy():
    y = noisy(line, X, [3, 1])
    as_scipy(lambda x, a, c: line(x, a, c) - y, [3, 1], y=0)
    as_scipy(line, [3, 1], sigma=-0.05 * y)
    as_scipy(lambda x, a, c: a / x + c, [3, 1], np.r_[X, np.inf], check_finite=False)
    as_scipy(lambda x, a, k: a / (1 + (k / x) ** 2), [2, 1], X - X[0], np.tanh(X), bounds=(0.1, 9))
    as_scipy(lambda x, a, k, c=0: a * x + k + c, [3, 1], p0=None, bounds=([0, 0], [9, 9]))
    sigma = np.where(np.arange(30) == 5, np.inf, 1.0)
    best = fitted(line, X, np.where(sigma > 1, 900, y), sigma=sigma)[0]
    assert best == pytest.approx(np.polyfit(X[sigma == 1], y[sigma == 1], 1))
    best, covariance, fit = fitted(lambda x, a, c, spare: a * x + c, X, y)
    assert best == pytest.approx([*np.polyfit(X, y, 1), 1]) and np.isinf(covariance).all()
    assert "spare" in fit.notes[0]
    assert fitted(line, X, y, bounds={"a": (None, 2)})[0][0] == 2


def test_a_wave_in_unix_time_is_still_traced():
    def f(t, a, period):
        return a * np.sin(2 * np.pi * t / period)

    t = 1.7e9 + 3600.0 * np.arange(30)
    y = f(t, 2, 86400) + NOISE / 50
    _, _, fit = fitted(f, t, y, [2, 86400], time_limit=0.3)
    assert not is_called(fit) and fit.value <= np.sum((NOISE / 50) ** 2)


@pytest.mark.parametrize("rows", [20, 150])
@pytest.mark.parametrize("f", [line, lambda x, a, k: a * np.exp(-k * x)])
def test_correlated_errors_of_any_length(f, rows):
    steps = np.arange(rows)
    sigma = 0.01 * 0.5 ** abs(steps[:, None] - steps)
    as_scipy(f, [2, 1.3], steps * 4 / rows, sigma=sigma, bounds=(0, 10))


def test_a_subnormal_cell_is_a_number_like_any_other():
    x = np.arange(28.0)
    fit = pl.fit("y ~ a*exp(-(x/s)^2)", {"x": x, "y": 3 * np.exp(-x * x)}, bounds={"s": (0.1, 9)})
    assert fit.x == pytest.approx([3, 1])


def lifetime(t, a, tau):
    return a * np.exp(-t / tau) + np.log(t)


def guarded_lifetime(t, a, tau):
    return lifetime(t, a, float(tau))


@pytest.mark.parametrize("f", [lifetime, guarded_lifetime])
def test_predictions_bands_and_plots_take_the_users_xdata(f, tmp_path):
    best, covariance, fit = fitted(f, X, noisy(f, X, [3, 2]), bounds=(0.1, 10))
    (a, tau), new = best, np.array([1.6, 20])
    assert fit.predict(new) == pytest.approx(f(new, *best))
    slopes = np.exp(-new / tau) * np.array([[1, 1], a * new / tau**2])
    reach = scipy.stats.t.ppf(0.975, 28) * np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    assert fit.band(new)[1] - fit.predict(new) == pytest.approx(reach, rel=1e-4)
    assert pickle.loads(pickle.dumps(fit)).predict(new) == pytest.approx(f(new, *best))
    curve = pl.plots.curve(fit).axes[0].child_axes[0].lines[-1]
    assert curve.get_ydata() == pytest.approx(f(curve.get_xdata(), *best))
    profile, linear = fit.intervals(method="profile", time_limit=3), fit.intervals()
    assert profile["tau"] == pytest.approx(linear["tau"], rel=0.01)
    pl.export(fit, tmp_path / "fit.json")
    with pytest.raises(pl.ModelError, match="Python function"):
        pl.read_result(tmp_path / "fit.json").predict(new)


def test_a_stored_formula_in_xdata_still_predicts(tmp_path):
    def f(t, a, tau):
        return a * np.exp(-t / tau)

    best, _, fit = fitted(f, X, noisy(f, X, [3, 2]), bounds=(0.1, 10))
    pl.export(fit, tmp_path / "fit.json")
    for own in (pl.read_result(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert own.predict([20]) == pytest.approx(f(20, *best))


def test_it_is_called_only_within_the_bounds_from_one_thread_and_each_call_counts():
    seen = []

    def f(x, a, k):
        if isinstance(a, float):
            assert 1 <= a <= 2 and 0.5 <= k <= 3
        seen.append((threading.get_ident(), isinstance(a, float) and (1 <= a <= 2, 0.5 <= k <= 3)))
        return a * np.exp(-float(k) * x)

    best, _, found, *_ = pl.curve_fit(
        f, X, 3 * np.exp(-X), bounds=([1, 0.5], [2, 3]), full_output=True
    )
    assert best[0] == 2 and found["nfev"] == len(seen)
    assert set(seen[1:]) == {(threading.get_ident(), (True, True))}


def test_a_failure_rules_out_its_point_and_one_everywhere_comes_back():
    def picky(x, a, k):
        if not 0.3 < k < 0.9:
            raise ZeroDivisionError("out of range")
        return a * np.exp(-k * x)

    assert fitted(picky, X, 3 * np.exp(-0.6 * X))[0] == pytest.approx([3, 0.6])
    with pytest.raises(ZeroDivisionError, match="out of range"):
        pl.curve_fit(picky, X, X, bounds=(1, 2))
    with pytest.raises(pl.ModelError, match="finite in every row"):
        pl.curve_fit(lambda x, a: np.nan * x * float(a), X, X)
    with pytest.raises(pl.ModelError, match="shape"):
        pl.curve_fit(lambda x, a: a * x[1:], X, X)


def test_a_dear_function_gets_fewer_calls_and_keeps_the_time_limit(clock):
    def costing(seconds):
        def f(x, a, k):
            clock.time += seconds
            return a * np.exp(-float(k) * x)

        return f

    y, calls = 3 * np.exp(-0.6 * X) + NOISE / 99, []
    for seconds in (0, 0.05):
        best, _, found, *_ = pl.curve_fit(costing(seconds), X, y, full_output=True)
        assert best == pytest.approx([3, 0.6], rel=0.02)
        calls.append(found["nfev"])
    assert calls[1] < calls[0] / 3
    began = clock.time
    _, _, fit = fitted(costing(0.05), X, y, time_limit=2)
    assert fit.stopped == "time" and clock.time - began < 1 + 1.1 * 2 + 0.5


def test_ctrl_c_gives_the_best_point_so_far():
    values = []

    def f(x, a, k):
        model = a * np.exp(-float(k) * x)
        values.append(np.sum((model - np.exp(-X / 2)) ** 2))
        if len(values) == 40:
            raise KeyboardInterrupt
        return model

    _, _, fit = fitted(f, X, np.exp(-X / 2))
    assert fit.stopped == "interrupted" and fit.value <= min(values[:39])


def test_it_leaves_the_warning_filters_alone():
    before, seen = list(warnings.filters), []

    def f(x, a, c):
        seen.append(warnings.filters == before)
        return a * x + c

    pl.curve_fit(f, X, X + NOISE)
    assert len(seen) > 2 and all(seen)


def test_every_line_shape_of_lmfit_is_fitted():
    shapes = pytest.importorskip("lmfit.lineshapes")
    for name in shapes.functions:
        f = getattr(shapes, name)
        defaults = [value for value in f.__defaults__ if isinstance(value, int | float)][:4]
        truth = np.array([value or 1.5 for value in defaults]) * 1.2
        x = np.linspace(0.2, 6, 30)
        if name == "gaussian2d":
            f, truth = (
                (lambda x, *p: shapes.gaussian2d(x, x[::-1] ** 2 / 9, *p)),
                np.array([9.0, 2]),
            )
        with np.errstate(all="ignore"):
            y = noisy(f, x, truth)
            at_truth = np.sum((f(x, *truth) - y) ** 2)
        assert fitted(f, x, y, 1.05 * truth, effort="point")[2].value <= at_truth * (1 + 1e-9), name
