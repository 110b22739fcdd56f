import math
import re
import shutil
import subprocess

import cvxopt
import numpy as np
import pytest
import scipy.io
import sympy as sp

import polylsq as pl
from polylsq import gallery
from tests.strategies import EXAMPLES, SAMPLES, TWO_WELLS, x, y

# Each program, an order at which it is tight, and its minimum.
TIGHT = [
    (TWO_WELLS, 2, 15 / 64),
    (pl.formulate(TWO_WELLS, 7), 2, 15 / 64),
    (pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1), x >= 0]), 1, 16),
    (pl.formulate(pl.Problem(pl.Residual(x) ** 2 + pl.Residual(x - 2) ** 2 + 5), 16), 1, 7),
    (pl.Problem([x, y], [pl.PSD([[x, 1], [1, y]])]), 1, 2),
]


@pytest.mark.skipif(not shutil.which("csdp"), reason="needs csdp")
@pytest.mark.parametrize(("model", "order", "minimum"), TIGHT, ids=range(len(TIGHT)))
def test_csdp_finds_our_bounds(tmp_path, model, order, minimum):
    pl.export(pl.relax(model, order), path := tmp_path / "sdp.dat-s")
    units = {
        name: float(value)
        for name, value in re.findall(r"^\* (\w+) = (.*)$", path.read_text(), re.M)
    }
    output = subprocess.run(["csdp", path], capture_output=True, text=True, cwd=tmp_path).stdout
    value = float(re.search(r"Dual objective value: (\S+)", output)[1])
    assert units["offset"] + units["scale"] * value ** units["power"] == pytest.approx(
        minimum, rel=1e-5
    )


@pytest.mark.parametrize(("model", "order", "minimum"), TIGHT, ids=range(len(TIGHT)))
def test_the_sedumi_file_is_form_20(tmp_path, model, order, minimum):
    pl.export(pl.relax(model, order), tmp_path / "sdp.mat")
    data = scipy.io.loadmat(tmp_path / "sdp.mat", simplify_cells=True)
    cones = {name: np.atleast_1d(sizes).astype(int).tolist() for name, sizes in data["K"].items()}
    (free,), rows, c = cones.pop("f"), data["A"].toarray().T, data["c"]
    rows, c, gains = (cvxopt.matrix(np.array(part.tolist())) for part in (rows, c, data["b"]))
    g, h, a, b = rows[free:, :], c[free:], rows[:free, :], c[:free]
    dims = cones | {"l": cones["l"][0]}
    answer = cvxopt.solvers.conelp(-gains, g, h, dims, a, b, options={"show_progress": False})
    value = -answer["primal objective"]
    assert data["offset"] + data["scale"] * value ** data["power"] == pytest.approx(
        minimum, rel=1e-5
    )


@pytest.mark.parametrize(
    "result",
    [
        lambda: pl.solve(TWO_WELLS),
        lambda: pl.solve(pl.Problem([x], [sp.Eq(x, 0), sp.Eq(x, 1)])),
        lambda: pl.fit("(x - ax)^2 + (y - ay)^2 - d^2", EXAMPLES / "ranges.csv"),
    ],
)
def test_a_result_reads_back_whole(tmp_path, result):
    result = result()
    pl.export(result, tmp_path / "result.json")
    assert "Infinity" not in (tmp_path / "result.json").read_text()
    assert pl.read_result(tmp_path / "result.json") == result


def test_the_stored_samples_of_version_1_read():
    result, fit = (pl.read_result(SAMPLES / name) for name in ("result-1.json", "fit-1.json"))
    assert (result.status, result.steps[0].order) == ("optimal", 1)
    assert result.point == pytest.approx({x: 0.6, y: 0.8})
    assert pl.verify(pl.read(SAMPLES / "model-1.plsq"), result.certificate) <= 16
    assert fit.residuals.tolist() == [1, 0, -1]
    assert fit.standard_errors == pytest.approx({x: math.sqrt(1 / 3)})


def test_what_is_no_result_is_refused(write):
    with pytest.raises(pl.ModelError, match="version 99"):
        pl.read_result(write('{"format": "polylsq-result", "version": 99}'))


def test_a_failed_write_leaves_the_old_file(write, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = write("precious", "model.plsq")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(pl.ModelError, match="No space"):
        pl.export(TWO_WELLS, path)
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [
        ("model.plsq", "precious")
    ]


def test_pictures_show_their_data(tmp_path):
    odd = sp.Symbol("a_%$&{$")
    problem = pl.Problem([odd**2 - 1, y], [y >= odd - 3, sp.Eq(y, odd**2)])
    result, fit = pl.solve(problem), pl.fit("a - v", {"v": [1, 2, 6]})
    figures = {
        "sparsity": pl.plots.sparsity(pl.formulate(gallery.rosenbrock(6), 3)),
        "blocks": pl.plots.block_sizes(TWO_WELLS, [3, 7]),
        "steps": pl.plots.steps(result),
        "plane": pl.plots.landscape(problem, result),
        "curve": pl.plots.landscape(TWO_WELLS, pl.solve(TWO_WELLS)),
        "residuals": pl.plots.residuals(fit),
    }
    for name, figure in figures.items():
        pl.plots.save(figure, tmp_path / f"{name}.png")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    axes = {name: figure.axes[0] for name, figure in figures.items()}
    assert len(axes["sparsity"].patches) == 5
    assert axes["steps"].lines[1].get_ydata()[-1] == pytest.approx(0.5)
    assert abs(axes["curve"].lines[1].get_xdata()) == pytest.approx([math.sqrt(7 / 8)] * 2)
    assert axes["residuals"].lines[1].get_ydata().tolist() == [2, 1, -3]
    with pytest.raises(pl.ModelError, match="one or two variables"):
        pl.plots.landscape(gallery.rosenbrock(3))
