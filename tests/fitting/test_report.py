"""What a fit prints, and what is derived from it."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import polylsq as pl
from polylsq.results.rounding import rounded
from tests.strategies import SAMPLES

X = np.linspace(-4, 6, 60)
NOISE = np.random.default_rng(0).normal(0, 0.05, len(X))
PEAK = {"x": X, "y": 3 * np.exp(-((X - 1) ** 2) / 2) + 0.5 + 0.1 * X + NOISE}
MODEL = "y ~ a*exp(-(x - m)^2/(2*w^2)) + b*x + c"


@pytest.fixture(scope="module")
def fit():
    return pl.fit(MODEL, PEAK, bounds={"w": (0.1, 5)}, effort="point")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0234, "1.235 ± 0.023"),
        (1234.5, 123, "1230 ± 120"),
        (0.99996, 0.000996, "1.0000 ± 0.0010"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (6.02214e23, 3.1e19, "(6.02214 ± 0.00031)e+23"),
        (-1.602e-19, 2.5e-21, "(-1.602 ± 0.025)e-19"),
        (2.0, 1e-17, "2 ± 1e-17"),
        (2.5, 0.0, "2.5 ± 0"),
        (2.5, math.inf, "2.5 ± inf"),
        (1 / 3, math.nan, "0.333333"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert str(rounded(value, error)) == text


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_moves_neither_by_more_than_a_twentieth_of_the_error(value, error):
    *texts, exponent = rounded(value, error)
    near, short = (float(f"{text}e{exponent}" if exponent else text) for text in texts)
    assert abs(short - error) <= 0.051 * error
    assert abs(near - value) <= 0.051 * error + 1e-14 * abs(value)


def test_each_unknown_has_one_line_everywhere(fit):
    for name, value in fit.point.items():
        pair = rounded(value, fit.standard_errors[name])
        assert f"{name} {pair}" in " ".join(repr(fit).split())
        assert str(pair) in fit._repr_html_()
        assert rf"{pair.value} \pm {pair.error}" in pl.latex(fit)
    assert list(fit.to_frame()["value"]) == fit.x.tolist()


def test_an_active_bound_is_marked_and_stored(tmp_path):
    held = pl.fit("y ~ b*x + c", PEAK, bounds={"c": (5, 9)})
    pl.export(held, tmp_path / "fit.json")
    for own in (held, pl.read_result(tmp_path / "fit.json")):
        marked = [line.split()[0] for line in repr(own).split("\n") if line.endswith("at bound")]
        assert marked == ["c"]


@pytest.mark.parametrize(("count", "lines"), [(39, 39), (40, 1)])
def test_groups_are_summarized_beyond_forty_lines(count, lines):
    data = {"run": np.arange(120) % count, "x": np.sin(range(120)), "y": np.cos(range(120))}
    text = repr(pl.fit("y ~ c[run] + b*x", data))
    assert sum(line.startswith("  c[") for line in text.split("\n")) == lines


def test_an_estimate_follows_the_covariance(fit, tmp_path):
    pl.export(fit, tmp_path / "fit.json")
    slopes = {"a": fit["w"], "w": fit["a"]}
    gradient = math.sqrt(math.tau) * np.array([slopes.get(str(v), 0) for v in fit.unknowns])
    area = math.sqrt(math.tau) * fit["a"] * fit["w"], (gradient @ fit.covariance @ gradient) ** 0.5
    a, w = sp.symbols("a w", positive=True)
    for own in (fit, pl.read_result(tmp_path / "fit.json")):
        assert own.estimate("sqrt(2*pi)*a*w") == pytest.approx(area)
        assert own.estimate(sp.sqrt(2 * sp.pi) * a * w) == pytest.approx(area)
    assert fit.estimate("2") == (2, 0)
    assert math.isnan(fit.estimate("sqrt(-a)").value)


@pytest.mark.parametrize(
    ("text", "cause"), [("a*x", "x is not an unknown"), ("y ~ a", "without ~")]
)
def test_what_is_no_formula_in_the_unknowns_is_refused(fit, text, cause):
    with pytest.raises(pl.ModelError, match=cause):
        fit.estimate(text)


def test_estimates_agree_with_lmfit():
    lmfit = pytest.importorskip("lmfit")
    model = lmfit.Model(lambda x, a, m, w, b, c: a * np.exp(-((x - m) ** 2) / 2 / w**2) + b * x + c)
    parameters = model.make_params(a=3, m=1, w=1, b=0.1, c=0.5)
    formulas = {"width": "2*sqrt(2*log(2))*w", "area": "sqrt(2*pi)*a*w", "ratio": "a/c"}
    for name, formula in formulas.items():
        parameters.add(name, expr=formula)
    theirs = model.fit(PEAK["y"], parameters, x=X).params
    ours = pl.fit(MODEL, PEAK, bounds={"w": (0.1, 5)}, effort="point")
    for name, formula in formulas.items():
        expected = theirs[name].value, theirs[name].stderr
        assert ours.estimate(formula) == pytest.approx(expected, rel=1e-4)


def test_an_estimate_for_each_label():
    data = {"run": ["a", "a", "b", "b"], "y": [1.0, 3.0, 5.0, 7.0]}
    fit = pl.fit("y ~ c[run]", data, sigma=2**0.5)
    assert fit.estimate("3*c[run]") == {"a": pytest.approx((6, 3)), "b": pytest.approx((18, 3))}
    assert fit.estimate("c[b] - c[a]") == pytest.approx((4, 2**0.5))


def test_estimates_of_a_called_function_and_of_old_files():
    _, covariance, found, *_ = pl.curve_fit(
        lambda x, a: np.full(len(x), float(a)), X, NOISE, full_output=True, effort="point"
    )
    assert found["fit"].estimate("2*a").error == pytest.approx(2 * covariance[0, 0] ** 0.5)
    for name in ("fit-1.json", "fit-3.json", "fit-4.json"):
        old = pl.read_result(SAMPLES / name)
        first = old.unknowns[0]
        assert old.estimate(2 * first).value == 2 * old[first]


def test_components_add_up_to_the_prediction(fit, tmp_path):
    pl.export(fit, tmp_path / "fit.json")
    for parts in (fit.components(), pl.read_result(tmp_path / "fit.json").components(X)):
        assert len(parts) == 3
        assert parts["b*x"] == pytest.approx(fit["b"] * X)
        assert parts["c"] == pytest.approx(np.full(len(X), fit["c"]))
        assert sum(parts.values()) == pytest.approx(fit.predict())


def test_components_of_a_function_with_a_known_term():
    _, _, found, *_ = pl.curve_fit(
        lambda x, a, b: a * x + 1 + b * x**2, X, X**2 + 1 + X, full_output=True
    )
    parts = found["fit"].components([2.0])
    assert sorted(np.ravel([*parts.values()])) == pytest.approx([1, 2, 4])


def drawn(figure):
    return [axes for whole in figure.axes for axes in [whole, *whole.child_axes]]


def test_a_plot_draws_the_components(fit):
    legends = filter(None, (a.get_legend() for a in drawn(pl.plots.curve(fit, components=True))))
    assert {*fit.components()} <= {t.get_text() for legend in legends for t in legend.get_texts()}


def test_a_complex_fit_is_drawn_in_two_parts():
    w = np.geomspace(0.1, 10, 30)
    fit = pl.fit("z ~ r/(1 + 1j*w*tau)", {"w": w, "z": 2 / (1 + 3j * w)}, effort="point")
    curves = [line.get_ydata() for a in drawn(pl.plots.curve(fit, logx=True)) for line in a.lines]
    ends = [own[0] for own in curves if len(own) > len(w)]
    assert ends == pytest.approx([2 / 1.09, -0.6 / 1.09])


@pytest.mark.parametrize("jitter", [0, 0.1])
def test_a_fit_over_two_columns_is_drawn_as_images(jitter):
    u, v = np.mgrid[:6, :10].reshape(2, -1) + jitter * NOISE
    fit = pl.fit("z ~ a*u + b*v^2", {"u": u, "v": v, "z": u + v**2 + NOISE})
    images = {a.get_title(): a.collections[0] for a in drawn(pl.plots.curve(fit)) if a.collections}
    assert np.sort(images["residuals"].get_array().data, None) == pytest.approx(
        np.sort(fit.residuals)
    )
    assert images["data"].get_clim() == images["model"].get_clim()
