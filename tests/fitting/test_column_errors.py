"""Errors in both coordinates."""

import io

import numpy as np
import pytest
import scipy.optimize

import polylsq as pl
from polylsq.cli import main
from polylsq.evaluation.terms import Term

# Pearson (1901), with the weights of York (1966).
PEARSON = {
    "x": [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
    "y": [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
    "dx": np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5,
    "dy": np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5,
}


def test_pearsons_points_with_yorks_weights():
    fit = pl.fit("y ~ a + b*x", PEARSON, sigma="dy", column_sigma={"x": "dx"})
    assert fit.status == "optimal" and len(fit.point) == 2
    assert (fit["a"], fit["b"], fit.value) == pytest.approx(
        (5.47991, -0.480533, 11.86635), rel=2e-6
    )
    # York, Evensen, Martínez and De Basabe Delgado (2004).
    assert list(fit.standard_errors.values()) == pytest.approx([0.29497, 0.057985], rel=1e-4)
    assert pl.plots.curve(fit).axes


def test_an_exponential_agrees_with_a_local_fit_of_every_true_value():
    x = np.linspace(0, 3, 12)
    data = {"x": x + np.cos(5 * x) / 30, "y": 4 * np.exp(-0.9 * x) + np.sin(8 * x) / 20}
    options = {"sigma": 0.05, "column_sigma": {"x": 0.03}, "bounds": {"a": (1, 9), "k": (0.1, 3)}}
    fit = pl.fit("y ~ a*exp(-k*x)", data, **options)
    local = scipy.optimize.least_squares(
        lambda p: np.append(
            (p[0] * np.exp(-p[1] * p[2:]) - data["y"]) / 0.05, (p[2:] - data["x"]) / 0.03
        ),
        [4, 0.9, *x],
        ftol=1e-14,
    )
    assert fit.status == "optimal"
    assert (fit["a"], fit["k"], fit.value) == pytest.approx(
        (*local.x[:2], 2 * local.cost), rel=1e-6
    )
    assert fit.covariance == pytest.approx(np.linalg.inv(local.jac.T @ local.jac)[:2, :2], rel=1e-4)


def test_the_command_takes_them_from_standard_input(monkeypatch, capsys):
    rows = "".join(",".join(map(str, row)) + "\n" for row in zip(*PEARSON.values()))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(f"x,y,dx,dy\n{rows}".encode())))
    assert (
        main(["fit", "-", "--model", "y ~ a + b*x", "--sigma", "dy", "--column-sigma", "x=dx"]) == 0
    )
    assert "-0.481 ± 0.058" in capsys.readouterr().out


@pytest.mark.parametrize("rows", [100, 205])
def test_notes_on_an_open_gap_look_at_each_row_at_most_once(rows, monkeypatch):
    looks, pattern = [], Term.pattern.fget
    monkeypatch.setattr(Term, "pattern", property(lambda term: looks.append(1) or pattern(term)))
    x = np.linspace(0, 5, rows)
    data = {"x": x, "y": 3 * np.exp(-x) + 0.05 * np.sin(37 * x)}
    fit = pl.fit("y ~ a*exp(-k*x)", data, sigma=0.05, column_sigma={"x": 0.01}, time_limit=0.05)
    assert fit.stopped == "time"
    assert len(looks) <= 2 * rows
