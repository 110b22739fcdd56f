"""What a fit skips, assumes and reports."""

import math
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
import scipy.optimize
import scipy.stats
import sympy as sp
import xlsxwriter

import polylsq as pl
from polylsq.cli import main

a, b, t, y = sp.symbols("a b t y")
LINE, TWO = "a*t - y", {"t": [1, 2], "y": [2, 4]}


def fit_of(write, text, residual=LINE, **options):
    return pl.fit(residual, write(text.replace(" / ", "\n") + "\n"), **options)


@pytest.mark.parametrize(
    ("text", "options", "slope", "note"),
    [
        ("id,t,y / A,1,2 / B,2,4 / #C,3,100", {}, 2, "1 line that starts with #"),
        ("t y / 1 2 / 2 4 / # 3 100", {}, 2, "1 line"),
        ('t,y / 1,2 / # the 5" one / # recalibrated / 2,4', {}, 2, "2 lines"),
        ("# t y / # a remark / 1 2 / 2 4", {}, 2, "1 line"),
        ("id,t,y / #1,1,2 / #2,2,4", {}, 2, None),
        ("id,t,y / A,1,2 / B,2,4 / #C,3,100", {"comments": False}, 310 / 14, None),
        ("1,2 / 2,4", {"names": ["t", "y"]}, 2, None),
        ("1;2,5 / 2;5", {"names": "t,y"}, 2.5, "decimal marks"),
        ("A title / time dist / 1 2 / 2 4", {"names": [t, y]}, 2, "2 lines above"),
        ("t,y / s,m / 1,2 / 2,4", {}, 2, "Row 2 has no number"),
        ("t,y / 1,1.5D+03 / 2,3.0d3", {}, 1500, None),
        ('t,y,note / 1,2,"cold, wet, / windy" / 2,4,ok', {}, 2, None),
        ("t,y,note / 1,2," + "x" * 131_073 + " / 2,4,ok", {}, 2, None),
        ("t,y,day / 1,2,2024-01-01 / 2,4,2024-01-02", {}, 2, None),
        (
            "t,y / 1,2 / 2, / 3,6 / 4,NaN / #N/A,1",
            {"skip_missing": True},
            2,
            "3 rows with a missing",
        ),
        ("t,y / 1,2 / 2, / 3,7", {"skip_missing": True, "weights": [1, 5, 0]}, 2, "1 row"),
        ("T,Y / 1,2 / 2,4", {}, 2, "column T was taken for t"),
    ],
    ids=range(17),
)
def test_a_table_gives_its_clean_forms_answer_and_says_what_it_skipped(
    write, text, options, slope, note
):
    fit = fit_of(write, text, **options)
    assert (fit.status, fit[a]) == ("optimal", pytest.approx(slope))
    assert note in " ".join(fit.notes) if note else not fit.notes


@pytest.mark.parametrize(
    ("text", "residual", "options", "message"),
    [
        ("1,2 / 2,4", LINE, {}, "names="),
        ("1,2,3 / 2,4,5", LINE, {"names": ["t", "y"]}, "2 columns"),
        ("1,2,3 / 2,4", LINE, {"names": ["t", "y"]}, "row 1 has 3 cells"),
        ("time,temp / 1,2 / 2,4", "a*time - tmep", {}, "did you mean temp"),
        ("time,temp (°C) / 1,2 / 2,4", "a*time - temp", {}, r'did you mean "temp \(°C\)"'),
        ("t,y / 1,2 / 2,4", "z ~ a*t", {}, "no column z"),
        ("t,y / 2024-01-01,2 / 2024-01-02,4", LINE, {}, "row 2, column t.*date.*unit or origin"),
        ("t,y,w / 1,2,1 / 2,,0", LINE, {"weights": "w"}, "row 3.*missing.*skip_missing"),
        ("t,y / 1,2 / 2,soon", LINE, {"skip_missing": True}, "row 3.*'soon'"),
        ("t,y / 0,2 / 2,4", "a*log(t) - y", {}, r"row 2: log\(t\) is not a finite"),
        ("t,y / 1,2 / 2,4", LINE, {"sigma": [1, 0]}, "row 3: sigma"),
        ("t,y / 1,2 / 2,4", LINE, {"sigma": 1, "weights": 1}, "not both"),
    ],
    ids=range(12),
)
def test_a_refusal_names_the_cause_and_the_option(write, text, residual, options, message):
    with pytest.raises(pl.ModelError, match=message):
        fit_of(write, text, residual, **options)


def test_names_that_could_be_something_else(write):
    assert fit_of(write, "pi,y / 1,2 / 2,4", "a*pi - y")[a] == 2
    assert pl.fit("a*pi*t - y", TWO, unknowns=["a"])[a] == pytest.approx(2 / math.pi)
    assert not fit_of(write, "I,y / 1,2 / 2,4", "a*I - y").notes
    assert "1j" in pl.fit("a*t + I - y", {"t": [1, 2], "y": [1j, 2]}).notes[0]
    assert (
        fit_of(write, "time,temp / 1,2 / 2,4", "a*time - tmep", unknowns=["a", "tmep"]).value == 0
    )
    assert fit_of(write, "t,y,rate1 / 1,2,0 / 2,4,0", "rate2*t - y")["rate2"] == 2
    assert fit_of(write, "t,temp (°C) / 1,2 / 2,4", '"temp (°C)" ~ a*t')[a] == 2


def test_workbooks_with_formulas_and_hidden_sheets(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate([["t", "y"], [1, "=2*A2"], [2, "=2*A3"]]):
            sheet.write_row(k, 0, row)
    with pytest.raises(pl.ModelError, match=r"B2.*open and save the workbook"):
        pl.fit(LINE, path)
    book = openpyxl.Workbook()
    for row in [["t", "y", "z"], ["s", "m"], [1, 2, "=A3"], [2, 4], [None, None, "=A4"]]:
        book.active.append(row)
    hidden = book.create_sheet("Old")
    hidden.sheet_state = "veryHidden"
    for row in [["t", "y"], [1, 100], [2, 200]]:
        hidden.append(row)
    book.save(path)
    assert (pl.fit(LINE, path)[a], pl.fit(LINE, path, sheet="Old")[a]) == (2, 100)
    book.active.append(["=A4+1", "=B4+96"])
    book.save(path)
    with pytest.raises(pl.ModelError, match="A6"):
        pl.fit(LINE, path)


def test_frames():
    frames = pd.DataFrame(TWO), polars.DataFrame(TWO), polars.LazyFrame(TWO), pyarrow.table(TWO)
    assert [pl.fit(LINE, frame)[a] for frame in frames] == [2] * 4
    gap = {"t": [1, 2, 3], "y": [2, None, 6]}
    for frame in pd.DataFrame(gap, dtype="Int64"), polars.DataFrame(gap), pyarrow.table(gap):
        assert pl.fit(LINE, frame, skip_missing=True)[a] == 2
    assert pl.fit(LINE, np.array([[1, 2], [2, 4]]), names=["t", "y"])[a] == 2
    assert pl.fit(LINE, pd.DataFrame({"t": [1, 2, 3], "y": [2, 4, 7]}).set_index("t"))[a] == 31 / 14
    frame = pd.DataFrame({"y": [0, 10]})
    assert pl.fit("a - y", frame, weights=pd.Series([1, 0], index=[1, 0]))[a] == 10
    with pytest.raises(pl.ModelError, match="index"):
        pl.fit("a - y", frame, weights=pd.Series([1, 0], index=[5, 0]))
    for times in pd.to_datetime(["2024-01-01", "2024-01-02"]), pd.to_timedelta([1, 2], "s"):
        with pytest.raises(pl.ModelError, match="date or a time"):
            pl.fit(LINE, pd.DataFrame({"t": times, "y": [2, 4]}))


def test_weights_multiply_a_rows_constant():
    values = [
        pl.fit(pl.Residual(a - y) ** 2 + 1, {"y": [1, 1]}, weights=w).value
        for w in ([10, 10], [1, 0])
    ]
    assert values == [20, 1]
    # The mean of 0 and 2 has the standard error 1, whatever is added to each row.
    assert pl.fit(pl.Residual(a - y) ** 2 + 5, {"y": [0, 2]}, weights=3).standard_errors[
        a
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    "part", [sp.log(t), 1 / t, sp.sqrt(t), sp.sin(2 * sp.pi * t / 5), sp.erf(t)]
)
def test_functions_of_columns_alone(part):
    column = np.array([float(part.subs(t, k)) for k in TWO["t"]])
    fit = pl.fit(a * part - y, TWO)
    assert (fit.status, fit[a]) == ("optimal", pytest.approx(column @ TWO["y"] / (column @ column)))
    assert "the bound refer" in fit.notes[0]


MODELS = {
    "y ~ a*t + b": lambda t, a, b: a * t + b,
    "y = a*t/(b + t)": lambda t, a, b: a * t / (b + t),
    "y ~ a*log(t) + b*t^2 + c": lambda t, a, b, c: a * np.log(t) + b * t**2 + c,
    "y ~ a*sqrt(t + b)": lambda t, a, b: a * np.sqrt(t + b),
    "a*sin(t + b) + c = y": lambda t, a, b, c: a * np.sin(t + b) + c,
}


def slopes_of(model, times, point):
    """By the complex step, which is exact to rounding."""
    return np.array([model(times, *(point + 1e-30j * e)).imag * 1e30 for e in np.eye(len(point))]).T


@pytest.mark.parametrize("has_sigma", [False, True])
@pytest.mark.parametrize("formula", MODELS)
def test_statistics_agree_with_curve_fit(formula, has_sigma):
    model, random, times = MODELS[formula], np.random.default_rng(0), np.linspace(0.5, 6, 25)
    truth = [2.0, 0.7, -1.0][: model.__code__.co_argcount - 1]
    sigma = random.uniform(0.02, 0.1, 25) if has_sigma else None
    measured = model(times, *truth) + 0.05 * random.standard_normal(25)
    fit = pl.fit(formula, {"t": times, "y": measured}, sigma=sigma, box=(-50, 50))
    jacobian = lambda times, *point: slopes_of(model, times, np.array(point))  # noqa: E731
    point, covariance = scipy.optimize.curve_fit(
        model, times, measured, fit.x, sigma, has_sigma, jac=jacobian
    )
    assert fit.status == "optimal"
    assert fit.x == pytest.approx(point, rel=1e-7)
    assert fit.covariance == pytest.approx(covariance, rel=1e-6, abs=1e-12)
    law = scipy.stats.norm if has_sigma else scipy.stats.t(25 - len(truth))
    reach = law.ppf(0.95) * np.sqrt(np.diag(covariance))
    frame = fit.to_frame(0.9)
    assert frame[["low", "high"]].to_numpy() == pytest.approx(
        np.array([point - reach, point + reach]).T
    )
    assert fit.intervals(0.9)["a"] == (frame.low["a"], frame.high["a"])
    new = np.array([1.25, 7.0])
    assert fit.predict({"t": new}) == pytest.approx(model(new, *point), rel=1e-7)
    slopes = slopes_of(model, new, point)
    spread = law.ppf(0.975) * np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    assert fit.band({"t": new})[1] == pytest.approx(model(new, *point) + spread, rel=1e-6)
    assert f"{25 - len(truth)} degrees of freedom" in fit.summary()


def test_errors_respect_equalities_and_are_flagged_at_a_bound():
    data = {"t": [0, 1, 2, 3, 5], "y": [0.4, 1.1, 1.5, 2.3, 3.2]}
    tied, free = (
        pl.fit("y ~ a*t + b", data, constraints=["a + b == 1"]),
        pl.fit("y ~ a*t + 1 - a", data),
    )
    assert tied.covariance == pytest.approx(free.covariance * np.array([[1, -1], [-1, 1]]))
    assert tied.degrees_of_freedom == 4
    assert "a is at its bound" in pl.fit("y ~ a*t + b", data, bounds={"a": (1, 2)}).notes[0]
    assert "active" in pl.fit("y ~ a*t + b", data, constraints=["a + b >= 2"]).notes[0]
    assert "a and b: -0.99" in str(pl.fit("y ~ a*(t + 30) + b", data))


@pytest.mark.parametrize(
    "formula", ["y ~ (a*t + b)^2", "y ~ (t - a)*(t - b)", "y ~ a*abs(t - 2)/(b^2 + t)"]
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_two_parameter_sets_that_fit_equally_well_are_reported(formula, noise):
    times = np.arange(1.0, 7)
    clean = {"y ~ (a": (times + 2) ** 2, "y ~ (t": (times - 1) * (times - 3)}.get(
        formula[:6], abs(times - 2) / (4 + times)
    )
    fit = pl.fit(formula, {"t": times, "y": clean + noise * (-1) ** times}, box=(-10, 10))
    assert "equally well" in str(fit).replace("\n", " ")
    assert "equally" not in str(
        pl.fit("y ~ a*t/(b + t)", {"t": times, "y": times / (2 + times) + noise * (-1) ** times})
    )


def test_complex_data():
    w = np.array([1, 3, 10, 30.0])
    fit = pl.fit("z ~ R/(1 + 1j*w*T)", {"w": w, "z": 5 / (1 + 0.25j * w)})
    assert (fit.status, *fit.x) == ("optimal", pytest.approx(5), pytest.approx(0.25))
    assert fit.predict({"w": 4}) == pytest.approx([2.5 - 2.5j])


def test_predict_needs_a_model_and_its_columns(tmp_path):
    with pytest.raises(pl.ModelError, match="y ~ model"):
        pl.fit(LINE, TWO).predict(TWO)
    assert pl.fit("y ~ a", TWO).predict({"t": [5, 6]}).tolist() == [3, 3]
    fit = pl.fit(sp.Eq(y, a * t + b), {"t": [1, 2, 4], "y": [2, 4, 7]})
    with pytest.raises(pl.ModelError, match="is a column"):
        fit.predict({"s": [1]})
    pl.export(fit, tmp_path / "fit.json")
    stored = pl.read_result(tmp_path / "fit.json")
    assert (stored, stored.intervals()) == (fit, fit.intervals())
    assert stored.covariance == pytest.approx(fit.covariance)


def test_the_flags(write, tmp_path, capsys):
    path, picture = write("1 2.1\n2 nan\n3 5.9\n4 8\n"), tmp_path / "fit.png"
    options = ["--names", "t,y", "--skip-missing", "--sigma", "0.1", "--plot", str(picture)]
    assert main(["fit", str(path), "--model", "y ~ a*t", *options]) == 0
    assert "1 row with a missing value" in capsys.readouterr().out
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_polynomial_after_the_counted_ones_is_a_remark():
    with pytest.warns(UserWarning, match="ignored"):
        assert pl.parse("1\n x - 1;\n z*x - 1;").variables == (sp.Symbol("x"),)


SCRIPT = """
import os, sympy as sp, polylsq as pl
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
print("top", flush=True)
x = sp.Symbol("x")

@pl.rules.term_rule
def name_residual(term, new):
    s = new(term.residual)
    return term.weight * pl.Residual(s) ** term.exponent, [sp.Eq(s, term.residual)]

rule, problem = name_residual.where(lambda term: term.degree > 2), pl.Problem([x**2 - 1, x / 2])
with ProcessPoolExecutor(1, get_context("fork")) as pool:
    print(pl.solve_many([problem], formulation=rule, executor=pool)[0].status)
    pool.submit(os._exit, 1).exception()
    print(pl.solve_many([problem], formulation=rule, executor=pool)[0].status)
print(pl.formulate(pl.Problem([sp.Symbol("α") - 1], [x >= 0]), 7))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_pools_get_rules_and_never_run_the_script_again_and_signs_fall_back(write):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run(
        [sys.executable, write(SCRIPT)], capture_output=True, env=environment, check=True
    )
    assert run.stdout.decode().split()[:4] == ["top", "optimal", "optimal", "minimize"]
    assert b"x >= 0" in run.stdout
    assert b"\\u03b1" in run.stdout
