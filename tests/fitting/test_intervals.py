"""Bands, profiles, predictions and what a stored fit keeps."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import sympy as sp

import polylsq as pl
from polylsq.cli import main
from tests.strategies import EXAMPLES, SAMPLES, x

K = np.arange(20.0)
Y = K / 10 + np.sin(K) / 10
X = np.linspace(0.5, 6, 12)
RATES = {"x": X, "y": 3 * X / (2 + X) + np.sin(7 * X) / 20}
SATURATION = "y ~ V*x/(K + x)"


@pytest.mark.parametrize(("origin", "degree"), [(1.7e9, 1), (2000, 3), (2000, 4)])
def test_a_band_does_not_depend_on_the_origin(origin, degree):
    model = "y ~ " + " + ".join(f"c{k}*t^{k}" for k in range(degree + 1))
    design = np.vander(K - 10, degree + 1)
    hat = design @ np.linalg.pinv(design)
    freedom = 19 - degree
    width = (
        2
        * scipy.stats.t.ppf(0.975, freedom)
        * np.sqrt(np.diag(hat) * ((Y - hat @ Y) ** 2).sum() / freedom)
    )
    fit = pl.fit(model, {"t": origin + K, "y": Y}, time_limit=1)
    assert np.diff(fit.band({"t": origin + K}), axis=0)[0] == pytest.approx(width, rel=1e-4)


def test_each_part_of_a_complex_band_has_its_own_width():
    fit = pl.fit("z ~ a + 1j*b*x", {"x": K, "z": 1 + 2j * K + np.exp(5j * K)})
    low, high = fit.band({"x": [100]})
    (a, b), quantile = fit.standard_errors.values(), scipy.stats.t.ppf(0.975, 38)
    assert high - low == pytest.approx([2 * quantile * (a + 100j * b)])


SHAPES = {
    "x/(k + x)": (2, lambda k: X / (k + X)),
    "exp(-k*x)": (0.4, lambda k: np.exp(-k * X)),
    "x^k": (0.5, lambda k: X**k),
    "tanh(k*x)": (0.6, lambda k: np.tanh(k * X)),
    "sin(k*x)": (1.5, lambda k: np.sin(k * X)),
}


def scanned(shape, y, rates, level):
    """The least and greatest rate and height under the level: for each rate, a parabola in a."""
    columns = shape(rates[:, None])
    squares, products = (columns**2).sum(axis=1), columns @ y
    room = level - y @ y + products**2 / squares
    under = room >= 0
    middle, reach = (products / squares)[under], np.sqrt((room / squares)[under])
    return [(middle - reach).min(), (middle + reach).max()], rates[under][[0, -1]]


@pytest.mark.parametrize("text", SHAPES)
def test_a_profile_interval_is_that_of_a_dense_scan(text):
    rate, shape = SHAPES[text]
    y = 3 * shape(rate) + np.sin(7 * X) / 10
    fit = pl.fit(f"y ~ a*{text}", {"x": X, "y": y}, bounds={"k": (0.1, 4)})
    level = fit.value * (1 + scipy.stats.f.ppf(0.95, 1, 10) / 10)
    heights, rates = scanned(shape, y, np.linspace(0.1, 4, 200_000), level)
    found = fit.intervals(method="profile")
    assert [*found["a"], *found["k"]] == pytest.approx([*heights, *rates], rel=2e-4)
    assert not found.notes


def test_a_second_well_widens_the_interval():
    def shape(k):
        return np.exp(-((X - k) ** 2) * 2)

    y = shape(1.5) + 0.97 * shape(4.5)
    fit = pl.fit("y ~ a*exp(-2*(x - k)^2)", {"x": X, "y": y}, sigma=0.3, bounds={"k": (0.5, 6)})
    level = 0.09 * (fit.value + scipy.stats.chi2.ppf(0.95, 1))
    with pytest.warns(UserWarning, match="several pieces"):
        found = fit.intervals(method="profile")
    assert found["k"] == pytest.approx(
        scanned(shape, y, np.linspace(0.5, 6, 100_000), level)[1], rel=1e-3
    )
    assert found["k"][0] < 1.5 and found["k"][1] > 4.5
    with pytest.warns(UserWarning, match="several pieces"):
        assert len(pl.plots.profile(fit).axes) == 2


@pytest.mark.filterwarnings("ignore:The ends")
def test_an_undetermined_unknown_reaches_its_bound_or_infinity():
    data = {"x": X, "y": X + np.sin(7 * X) / 5 - X**2 / 100}
    for top in (1e4, np.inf):
        fit = pl.fit("y ~ s*x/(1 + x/K)", data, bounds={"K": (1, top)}, time_limit=1)
        assert fit.intervals(method="profile", time_limit=1)["K"][1] == top


def test_predictions_take_what_people_pass_and_outlive_a_file(tmp_path):
    fit = pl.fit(SATURATION, RATES, unknowns="V,K", bounds=(0, np.inf), start={"K": 1})
    expected = fit["V"] * X / (fit["K"] + X)
    pl.export(fit, tmp_path / "fit.json")
    for own in (fit, pl.read_result(tmp_path / "fit.json")):
        for data in (None, X, list(X), pd.Series(X), pd.DataFrame(RATES)):
            assert own.predict(data) == pytest.approx(expected)
        assert own.predict({"x": [X[0], np.nan]}) == pytest.approx(
            [expected[0], np.nan], nan_ok=True
        )
        assert np.array(own.band(X)) == pytest.approx(np.array(fit.band(X)))
        assert own.aic == fit.aic


def test_a_stored_fit_of_version_3_predicts(write):
    fit = pl.read_result(SAMPLES / "fit-3.json")  # Of 2·exp(−t·log 2) and 6·exp(−t·log 2).
    assert fit.predict({"t": [1, 1], "run": ["a", "b"]}) == pytest.approx([1, 3])
    data = json.loads((SAMPLES / "fit-3.json").read_text())
    data["point"] = dict(reversed(data["point"].items()))
    assert pl.read_result(write(json.dumps(data))).x.tolist() == fit.x.tolist()


def test_a_fit_exports_its_table(tmp_path):
    fit = pl.fit("y ~ V_max*x/(K + x)", RATES, bounds=(0, 10))
    pl.export(fit, tmp_path / "fit.csv")
    assert pd.read_csv(tmp_path / "fit.csv")["value"].tolist() == pytest.approx(fit.x)
    assert r"\begin{array}" in pl.latex(fit) and f"{fit['K']:.4g}"[:4] in pl.latex(fit)


def test_a_sigma_that_is_far_off_is_noted():
    notes = [
        " ".join(pl.fit(SATURATION, RATES, sigma=s, bounds=(0, 10)).notes) for s in (0.001, 0.04)
    ]
    assert ["far from what sigma implies" in note for note in notes] == [True, False]


@pytest.mark.parametrize("model", ["y ~ a*sqrt(x^2 - 1)", "y ~ a*(-1)^x + b"])
def test_a_curve_has_a_gap_where_the_model_is_undefined(model):
    fit = pl.fit(model, {"x": [-3, -2, 2, 3], "y": [5.6, 3.5, 3.4, 5.7]}, sigma=0.1)
    axes = pl.plots.curve(fit, logy=True).axes[0].child_axes[0]
    assert any(np.isnan(np.asarray(line.get_ydata(), float)).any() for line in axes.lines)
    assert axes.get_yscale() == "log" and axes.containers


def test_a_decay_fits_as_an_exponential_and_as_a_power():
    data = {"t": [0, 1, 2, 3], "y": [3, 1.5, 0.8, 0.4]}
    power, decay = pl.fit("y ~ A*u^t", data, constraints="u>=0"), pl.fit("y ~ A*exp(-k*t)", data)
    assert power.status == decay.status == "optimal"
    assert [*power.x, np.exp(-decay["k"])] == pytest.approx([2.9932, 0.5097, 0.5097], abs=1e-4)


def test_a_short_limit_still_gives_the_local_fit_of_many_rows():
    many = np.linspace(1, 10, 20000)
    fit = pl.fit(
        SATURATION,
        {"x": many, "y": 3 * many / (2 + many) + np.sin(1000 * many) / 20},
        time_limit=0.1,
    )
    assert fit.x == pytest.approx([2, 3], rel=1e-2)


def test_messages_point_the_right_way():
    for keyword, advice in (("p0", "start="), ("loss", "soft_l1")):
        with pytest.raises(pl.ModelError, match=advice):
            pl.fit(SATURATION, RATES, **{keyword: 1})
    a = sp.Symbol("a")
    with pytest.raises(pl.ModelError, match=r"w\[0\]"):
        pl.Residual(x - 1) ** 2 + a * pl.Residual(x) ** 2
    for returned in (None, x**2):
        with pytest.raises(pl.ModelError, match="pair"):
            pl.rules.term_rule(lambda term, new, returned=returned: returned)(pl.Problem([x - 1]))


def test_the_command_checks_a_fits_proof_and_reads_a_decimal_comma(tmp_path):
    table, proof = str(EXAMPLES / "rates.csv"), str(tmp_path / "p.json")
    model = ["--model", "v ~ a*s + b"]
    assert main(["fit", table, *model, "--sigma", "0,8"]) == 0
    assert main(["fit", table, *model, "--certificate", proof]) == 0
    assert main(["verify", table, proof, *model]) == 0
    assert main(["verify", table, proof, "--model", "v ~ a*s^2 + b"]) != 0


def test_given_parameters_are_shown_and_none_is_dropped_silently():
    (a, b), d, i = sp.symbols("a b"), sp.IndexedBase("d"), sp.Symbol("i", integer=True)
    partly = pl.Problem([x**2 - a, x - b], [x >= a], parameters=[a, b]).subs({a: 7})
    assert "7" in str(partly) and "7" in pl.latex(partly)
    family = pl.Problem(pl.Sum(pl.Residual(x - d[i]) ** 2, (i, 0, 2)), parameters=[d])
    with pytest.warns(UserWarning, match="d"):
        family.subs({d: [1, 2, 3, 100]})


def test_a_result_gives_matrices_of_two_shapes():
    m, u = sp.MatrixSymbol("X", 2, 2), sp.MatrixSymbol("u", 2, 1)
    result = pl.solve(pl.Problem([*(sp.Matrix(m) - sp.eye(2)), u[0, 0] - 3, u[1, 0]]))
    assert [part.shape[0] for part in result[m, u]] == [2, 2] and result["X[1,1]"] == pytest.approx(
        1
    )
