import json
import sys

import pytest

import polylsq as pl
from polylsq.cli import main
from tests.strategies import EXAMPLES, FORMULATIONS

WELLS, CIRCLES = str(EXAMPLES / "two_wells.plsq"), str(EXAMPLES / "circles.phc")


@pytest.fixture
def run(capsys):
    def run_command(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run_command


def test_solve_prints_json_with_the_results_field_names(run):
    status, out, err = run("solve", WELLS, "--json", "--start", "x=-1")
    data = json.loads(out)
    assert (status, err, data["status"], data["proved"]) == (0, "", "optimal", True)
    assert data["point"] == pytest.approx({"x": -((7 / 8) ** 0.5)})
    assert data["gap"] == data["value"] - data["lower_bound"]
    assert {
        "formulation",
        "order",
        "moments",
        "largest_block",
        "bound",
        "solver_status",
        "seconds",
    } <= set(data["steps"][0])


def test_exit_statuses(run, write):
    assert run("solve", WELLS, "--formulation", 7, "--order", 1)[0] == 1
    assert run("solve", write("var x\nminimize x^2\nsubject to x^2 <= -1"))[0] == 0
    for arguments, cause in [
        ([write("var x\nminimize (x +)^2")], "line 2, column 14"),
        (["nowhere.plsq"], "cannot read nowhere.plsq"),
        ([WELLS, "--formulation", 3, "--order", 1], "least valid order is 2"),
        ([WELLS, "--limit", "degree=3"], "limit on degree"),
        ([WELLS, "--box", 1, "wide"], "not a number"),
        ([WELLS, "--plot", "picture.doc"], "picture format"),
    ]:
        status, out, err = run("solve", *arguments)
        assert (status, out) == (2, "")
        assert cause in err


def test_a_box_and_all_minimizers(run):
    data = json.loads(run("solve", CIRCLES, "--box", "-1.5e0", 5, "--all-minimizers", "--json")[1])
    assert sorted(point["x"] for point in data["minimizers"]) == [1, 2]
    assert data["complete"]


def test_show(run):
    assert "⪰ 0" in run("show", WELLS, "--formulation", 7)[1]
    assert run("show", WELLS, "--latex")[1].strip() == pl.latex(pl.read(WELLS))
    assert "⇓ take_root gives (16)" in run("show", WELLS, "--formulation", 16, "--derivation")[1]


def test_compare(run):
    rows = json.loads(run("compare", WELLS, "--order", 3, "--json")[1])
    assert [row["formulation"] for row in rows] == FORMULATIONS
    assert [row["bound"] for row in rows[:4]] == pytest.approx([15 / 64] * 4, rel=1e-6)
    assert max(row["lower_bound"] for row in rows) <= 15 / 64
    assert len(run("compare", WELLS, "--formulations", 3, 7)[1].splitlines()) == 3


def test_prove_and_verify(run, tmp_path):
    proof = tmp_path / "proof.json"
    assert run("solve", WELLS, "--certificate", proof)[0] == 0
    status, out, _ = run("verify", WELLS, proof)
    assert status == 0
    assert "at least 0.23437" in out
    status, _, err = run("verify", CIRCLES, proof)
    assert status == 2
    assert "another problem" in err


def test_export_never_replaces_its_input(run, write):
    model = write("var x  # precious\nminimize x^2", "model.plsq")
    assert run("export", model, model)[0] == 2
    assert "precious" in model.read_text()
    assert run("export", model, "-o", copy := model.with_name("copy.plsq"))[0] == 0
    assert pl.read(copy) == pl.read(model)


def test_fit_echoes_its_unknowns(run, write):
    path = write("t;v\n1;2,5\n2;4,5\n3;6,5\n")
    data = json.loads(run("fit", path, "--residual", "a*t + b - v", "--json")[1])
    assert (data["unknowns"], data["point"], data["residuals"]) == (
        ["a", "b"],
        {"a": 2, "b": 0.5},
        [0, 0, 0],
    )
    assert "\n  vv  " in run("fit", path, "--residual", "a*t - vv")[1]


def test_a_batch_on_workers_survives_a_bad_file(run, write):
    status, out, err = run("solve", WELLS, write("nonsense ("), CIRCLES, "--workers", 2, "--json")
    assert [entry["status"] for entry in json.loads(out)] == ["optimal", "unknown", "optimal"]
    assert status == 2
    assert "line 1" in err


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("clarabel", ["--solver", "clarabel"], "clarabel"),
        ("matplotlib.backend_bases", ["--plot", "picture.png"], "plot"),
        ("distributed", ["--scheduler", "unused"], "dask"),
    ],
)
def test_a_missing_extra_gives_the_install_command(run, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = run("solve", WELLS, *arguments)
    assert status == 2
    assert f"[{extra}]" in err
    assert "pip install" in err


def test_fit_prints_estimates_and_checks_its_output_first(run, write, tmp_path):
    fit = ("fit", write("g,t,y\n1,1,1\n1,1,3\n2,1,1\n2,1,3"), "--residual", "y ~ a*t")
    assert "3*a = 6.0 ± 1.7" in run(*fit, "--estimate", "3*a")[1]
    estimates = json.loads(run(*fit, "--estimate", "3*a", "--json")[1])["estimates"]
    assert estimates == {"3*a": pytest.approx({"value": 6, "error": 3**0.5})}
    status, out, err = run(*fit, "--estimate", "b")
    assert (status, "optimal" in out, "b is not an unknown" in err) == (2, True, True)
    status, out, err = run(*fit, "--by", "g", "-o", tmp_path / "fits.json")
    assert (status, out, "end it in .csv or .tex" in err) == (2, "", True)
