"""Several data sets: shared unknowns, separate fits, and errors in both coordinates."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize

import polylsq as pl
from polylsq.cli import main

T = np.tile(np.linspace(0, 5, 12), 3)
RUN = np.repeat(["a", "=b", "007"], 12)
HEIGHT = np.repeat([1.0, 2.0, 4.0], 12)
DATA = {"t": T, "run": RUN, "y": HEIGHT * np.exp(-0.8 * T) + HEIGHT / 4 + np.sin(9 * T) / 50}


def test_a_rate_is_shared_and_each_run_has_its_height_and_offset():
    fit = pl.fit("y ~ A[run]*exp(-k*t) + c[run]", DATA, bounds={"k": (0.01, 10)})
    index = np.arange(36) // 12
    local = scipy.optimize.least_squares(
        lambda p: p[index] * np.exp(-p[6] * T) + p[3 + index] - DATA["y"],
        [1, 2, 4, 0, 0, 0, 0.8],
        gtol=1e-14,
    )
    assert fit.status == "optimal" and fit.value == pytest.approx(2 * local.cost)
    assert fit["A"] == pytest.approx(dict(zip(RUN[::12], local.x)), rel=1e-5)
    assert fit.predict({"t": [0], "run": ["007"]}) == pytest.approx(
        [local.x[2] + local.x[5]], rel=1e-5
    )
    assert len(pl.plots.curve(fit).axes[0].child_axes[0].lines) >= 6


def test_a_local_fit_comes_first_however_many_unknowns_are_linear():
    times, run = np.tile(T[:6], 20), np.repeat(range(20), 6)
    data, seen = {"t": times, "run": run, "y": (1 + run) * np.exp(-0.8 * times)}, []
    fit = pl.fit("y ~ A[run]*exp(-k*t)", data, bounds={"k": (0.01, 10)}, progress=seen.append)
    assert fit["k"] == pytest.approx(0.8)
    assert not any("branching" in str(shown) for shown in seen)


def test_a_bound_holds_for_each_label():
    fit = pl.fit("y ~ A[run]*exp(-0.8*t)", DATA, bounds={"A": (0, 2)})
    assert fit.status == "optimal" and fit["A"]["a"] < 2
    assert [fit["A"]["=b"], fit["A"]["007"]] == pytest.approx([2, 2])


@pytest.mark.parametrize("is_parallel", [False, True])
def test_each_group_is_fitted_apart_and_one_may_fail(is_parallel):
    data = {"x": [1, 2, 1, 2, 0, 1], "y": [2, 1, 6, 3, 1, 1], "well": list("aabbcc")}
    seen = []
    with ThreadPoolExecutor(2) as pool:
        fits = pl.fit_each(
            "y ~ a/x", data, by="well", executor=pool if is_parallel else None, progress=seen.append
        )
    assert [fits[well]["a"] for well in "ab"] == pytest.approx([2, 6])
    assert fits["c"].point is None and "row" in " ".join(fits["c"].notes) and seen
    assert list(fits.to_frame().index) == list("abc")


def test_the_command_writes_a_row_for_each_label_as_text(write, tmp_path):
    table = write("g,x,y\n007,1,2\n007,2,4\n=1+1,1,3\n=1+1,2,6\n", "t.csv")
    assert (
        main(["fit", str(table), "--model", "y ~ a*x", "--by", "g", "-o", str(tmp_path / "o.csv")])
        == 0
    )
    _, first, second = (tmp_path / "o.csv").read_text().splitlines()
    assert "007" in first and "'=1+1" in second
    assert [float(line.split(",")[1]) for line in (first, second)] == pytest.approx([2, 3])


def test_a_table_of_fits_keeps_numbers_as_labels_and_no_heading_twice(tmp_path):
    data = {"status": [-5.0, -5.0, 5.0, 5.0], "x": [1, 2, 1, 2], "y": [1, 2, 2, 4]}
    pl.export(pl.fit_each("y ~ a*x", data, by="status"), tmp_path / "fits.csv")
    header, first, _ = (line.split(",") for line in (tmp_path / "fits.csv").read_text().split())
    assert len({*header}) == len(header)
    assert float(first[0]) == -5
    with pytest.raises(pl.ModelError, match="executor must be"):
        pl.fit_each("y ~ a*x", data, by="status", executor=4)


def test_an_unknown_may_be_called_i():
    assert pl.fit("y ~ I*x", {"x": [1, 2, 3], "y": [1, 2, 4]}).notes == ()
