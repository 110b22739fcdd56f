"""One pass through each library that we stand on. These also run on their lowest versions."""

import pickle
import weakref

import numpy as np
import openpyxl
import pandas as pd
import pytest
import sympy as sp

import polylsq as pl
from polylsq import gallery
from polylsq.collector import collector_spared
from polylsq.formats.model_writing import model_text
from tests.cases import NATURAL, build
from tests.strategies import FORMULATIONS, SAMPLES, TWO_WELLS, TWO_WELLS_MINIMUM, x, y

pytestmark = pytest.mark.lowest


def test_equalities_cones_and_chains():
    assert pl.solve(pl.Problem([y - 3], [sp.Eq(x**2, 1), sp.Eq(y, x)])).value == pytest.approx(4)
    cone = pl.solve(pl.Problem([x - 1, x + 1]), formulation=13, order=1)
    assert (cone.status, cone.lower_bound) == ("optimal", pytest.approx(2))
    assert pl.solve(gallery.random_sparse(12, 3, 2, 1), prove=True).proved
    assert len(pl.solve(gallery.cyclic(4), time_limit=5).x) == 4


@pytest.mark.parametrize("solver", ["cvxopt", "clarabel"])
def test_solvers(solver):
    result = pl.solve(TWO_WELLS, formulation=3, order=2, solver=solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(TWO_WELLS_MINIMUM))


@pytest.mark.parametrize("name", ["tdoa_2d", "hill_three_halves", "pose_loop_12"])
def test_natural_models(name):
    case = next(case for case in NATURAL if case["name"] == name)
    result = pl.solve(build(case)[0])
    assert (result.status, result.value) == ("optimal", pytest.approx(case["minimum"]))


def test_families_files_and_rules():
    i, v = sp.Idx("i"), sp.IndexedBase("v")
    problem = pl.Problem(pl.Sum(pl.Residual(v[i] ** 2 - sp.Array([1, 2.5] * 4)[i]) ** 2, (i, 0, 7)))
    assert pl.parse(model_text(problem)) == problem
    assert all("i = 0" in pl.latex(pl.formulate(problem, number)) for number in FORMULATIONS)
    rule = pickle.loads(pickle.dumps(pl.rules.schur_square.where(lambda term: term.index)))
    assert len(rule(problem).variables) == 15
    assert pl.verify(pl.read(SAMPLES / "model-2.plsq"), SAMPLES / "certificate-2-natural.json") > 0


def test_tables_and_pictures(tmp_path):
    book = openpyxl.Workbook()
    for row in [["s", "v"], [1, 1], [3, 1.5], [7, 1.75], [15, 1.9]]:
        book.active.append(row)
    book.save(tmp_path / "rates.xlsx")
    fit = pl.fit("v ~ V*s/(K + s)", tmp_path / "rates.xlsx")
    assert fit.to_frame().value.tolist() == pytest.approx([1, 2], abs=0.05)
    assert fit.predict(pd.DataFrame({"s": [1.0]})) == pytest.approx([1], abs=0.01)
    figure = pl.plots.steps(fit)
    figure.clear()
    drawn = [
        lambda ax: pl.plots.curve(fit, ax=ax),
        lambda ax: pl.plots.residuals(fit, ax=ax),
        lambda ax: pl.plots.steps(fit, ax=ax),
        lambda ax: pl.plots.landscape(fit.problem, fit, ax=ax),
        lambda ax: pl.plots.sparsity(fit.problem, ax=ax),
        lambda ax: pl.plots.block_sizes(TWO_WELLS, ax=ax),
    ]
    for draw, ax in zip(drawn, np.ravel(figure.subplots(2, 3))):
        assert draw(ax) is figure
        assert ax.has_data() or ax.child_axes
    figure.set_size_inches(15, 9)
    pl.plots.save(figure, tmp_path / "all.png")


def test_a_job_leaves_no_cycles_for_the_next_to_freeze():
    class Ring:
        pass

    with collector_spared():
        ring = Ring()
        ring.next, watched = ring, weakref.ref(ring)
        del ring
    assert watched() is None
