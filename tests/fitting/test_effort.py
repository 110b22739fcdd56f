"""Many terms and periods with no start, when the search stops, and what it says then."""

import warnings

import numpy as np
import pytest
import scipy.optimize

import polylsq as pl
from polylsq.cli import main
from polylsq.cli.advice import in_options
from polylsq.fitting.rows import Row

NOISE = np.random.default_rng(0).normal(size=900)
T = np.linspace(0, 10, 60)
quiet = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


def bell(x, m, s):
    return np.exp(-(((x - m) / s) ** 2) / 2)


def cauchy(x, m, s):
    return 1 / (1 + ((x - m) / s) ** 2)


def peaks(shape):
    return lambda x, *p: (
        p[-1] + sum(p[k] * shape(x, *p[k + 1 : k + 3]) for k in range(0, len(p) - 1, 3))
    )


def one_width(x, s, *p):
    return sum(a * bell(x, m, s) for a, m in zip(p[::2], p[1::2]))


def spots(xy, *p):
    terms = (a * bell(xy[0], u, s) * bell(xy[1], v, s) for a, u, v, s in np.reshape(p, (-1, 4)))
    return sum(terms)


def doublet(x, height, centre, width, eta, split, ratio):
    def shape(at):
        return eta * cauchy(x, at, width) + (1 - eta) * bell(x, at, width / 1.1774)

    return height * (shape(centre) + ratio * shape(centre + split))


X = np.linspace(400, 1000, 300)
FIVE = [5, 470, 12, 9, 560, 20, 3, 605, 9, 7, 780, 25, 4, 900, 14, 2]
SUMS = {
    "bells": (peaks(bell), X, FIVE),
    "lorentzians": (peaks(cauchy), X, FIVE),
    "no known shape": (peaks(lambda x, m, s: (1 + ((x - m) / s) ** 2) ** -1.7), X, FIVE),
    "dips": (peaks(bell), X, [-5, 470, 12, -9, 560, 20, -3, 605, 9, 20]),
    "both signs": (peaks(bell), X, [5, 470, 12, -9, 660, 20, 6, 805, 9, 0.1]),
    "one width": (one_width, X, [14, 5, 470, 9, 560, 3, 605, 7, 780]),
    "doublet": (doublet, X, [9, 600, 8, 0.35, 150, 0.66]),
    "spots": (
        spots,
        np.indices((24, 24)).reshape(2, -1),
        [5, 4, 6, 1.2, 3, 17, 5, 2, 8, 12, 18, 1.5],
    ),
}


@quiet
@pytest.mark.parametrize("name", SUMS)
def test_many_terms_are_found_with_no_start(name):
    f, x, truth = SUMS[name]
    y = f(x, *truth) + 0.05 * NOISE[: x.shape[-1]]
    least = np.sum((f(x, *scipy.optimize.curve_fit(f, x, y, truth)[0]) - y) ** 2)
    open_sides = np.full(len(truth), -np.inf), np.inf
    fit = pl.curve_fit(f, x, y, bounds=open_sides, full_output=True)[2]["fit"]
    assert fit.value <= least * (1 + 1e-9) and fit.stopped != "time"
    assert 'effort="full"' in fit.notes[-1]


@quiet
@pytest.mark.parametrize("bounds", [{}, {"period": (0.2, 1.2)}])
def test_a_period_far_below_the_gaps_of_uneven_samples(bounds):
    def f(t, period, a, b, mean):
        return mean + a * np.sin(2 * np.pi * t / period) + b * np.cos(2 * np.pi * t / period)

    t = np.sort(np.random.default_rng(1).uniform(52000, 54000, 50))
    y = f(t, 0.58731, 0.25, -0.15, 16) + 0.03 * NOISE[:50]
    assert pl.curve_fit(f, t, y, bounds=bounds)[0][0] == pytest.approx(0.58731, rel=1e-4)


@quiet
def test_of_equal_points_the_one_nearest_the_start_is_given():
    def fringes(t, level, contrast, t2, hz, phase):
        return level + contrast * np.exp(-t / t2) * (np.cos(np.pi * hz * t + phase) ** 2 - 0.5)

    truth = [0.5, 0.8, 6, 0.7, 0.3]
    for seed in range(3):
        y = fringes(T, *truth) + 0.02 * NOISE[60 * seed :][:60]
        assert pl.curve_fit(fringes, T, y, [0.4, 1, 5, 0.5, 0])[0] == pytest.approx(truth, rel=0.2)
    f, start = peaks(bell), np.array([4, 850, 30, 4, 500, 30, 4, 600, 30, 0])
    y = f(X, *FIVE[:6], *FIVE[9:12], 2) + 0.05 * NOISE[:300]
    best = pl.curve_fit(f, X, y, start)[0]
    assert (best > 0).all() and best[1] == pytest.approx(780, abs=1)


def two_decays(t, a, k, b, m):
    return a * np.exp(-k * t) + b * np.exp(-m * t)


DECAYS = two_decays(T, 3, 2, 1, 0.2) + 0.01 * NOISE[:60]


def test_effort_decides_how_long_bounds_are_sought():
    def fitted(**options):
        return pl.fit("y ~ a*exp(-k*t) + b*exp(-m*t)", {"t": T, "y": DECAYS}, **options)

    def boxes(fit):
        return sum(int(s.solver_status.split()[0].replace(",", "")) for s in fit.steps)

    point, auto, full = fitted(effort="point"), fitted(), fitted(effort="full", time_limit=0.5)
    assert point.value == pytest.approx(auto.value) == pytest.approx(full.value)
    assert 0 == boxes(point) < boxes(auto) < boxes(full)
    assert "no bounds on k and m" in auto.notes[-1] and auto.stopped != "time"
    assert fitted(bounds={"k": (1, 5), "m": (0.05, 0.5)}).status == "optimal"
    assert pl.fit("y ~ a*t + b", {"t": T, "y": DECAYS}, effort="point").status == "optimal"
    assert pl.solve(pl.gallery.watson(3), effort="point", prove=True).status == "optimal"
    with pytest.raises(pl.ModelError, match="effort"):
        fitted(effort="quick")


def test_an_open_gap_warns_once_in_a_loop_and_a_point_not_at_all():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        pl.curve_fit(two_decays, T, DECAYS, effort="point")
        assert not caught
        for shift in (0, 0.01, 0.02):
            pl.curve_fit(two_decays, T, DECAYS + shift)
    (warning,) = caught
    assert warning.category is pl.OpenGapWarning and warning.filename == __file__
    assert issubclass(pl.OpenGapWarning, scipy.optimize.OptimizeWarning)
    assert 'effort="point"' in str(warning.message) and "notes" in str(warning.message)


def test_a_search_for_points_that_is_cut_short_warns_differently():
    with pytest.warns(scipy.optimize.OptimizeWarning) as caught:
        pl.curve_fit(two_decays, T, DECAYS, [1, 1, 1, 0.1], time_limit=0.002, effort="point")
    assert "cut short" in str(caught[0].message) and caught[0].category is not pl.OpenGapWarning


def test_advice_fits_the_call(tmp_path, capsys):
    data, model = {"t": T, "y": DECAYS}, "y ~ a*exp(-k*t) + b*exp(-m*t)"
    positive = {"a": (0, None), "b": (0, None)}
    fit = pl.fit(model, data, bounds=positive, effort="full", time_limit=0.1)
    assert "opposite signs" not in " ".join(fit.notes)
    np.savetxt(
        path := tmp_path / "t.csv", np.c_[T, DECAYS], delimiter=",", header="t,y", comments=""
    )
    assert main(["fit", str(path), "--model", model]) == 1
    assert "--effort full" in capsys.readouterr().out
    assert main(["fit", str(path), "--model", model, "--effort", "point"]) == 1
    note = 'within bounds={"k": (0, 1e+03), "A[x]": (None, 2)}. Try tolerance=2e-05.'
    expected = "within --bound k=0:1e+03 --bound 'A[x]=:2'. Try --tolerance 2e-05."
    assert in_options(note, "fit") == expected


@quiet
def test_a_loop_compiles_its_formula_once_but_sees_its_closure_change():
    slopes = []
    for power in (1, 2, 2):
        before = Row._compiled.cache_info().misses
        slopes.append(
            pl.curve_fit(lambda t, a, n=power: a * np.exp(t / 9) ** n, T, np.exp(T / 4.5), [1])[0][
                0
            ]
        )
    assert slopes[0] > 1.5 and slopes[1:] == pytest.approx([1, 1])
    assert Row._compiled.cache_info().misses == before


def test_one_rate_on_many_rows_needs_no_plane():
    random = np.random.default_rng(0)
    t = random.uniform(0, 8, 5000)
    fit = pl.fit("y ~ a*exp(-k*t) + c", {"t": t, "y": random.normal(3 * np.exp(-t) + 1, 0.05)})
    assert fit.status == "optimal"
    assert not any("shape" in step.method for step in fit.steps)
