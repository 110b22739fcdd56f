"""Poles, 0/0, asymptotes, edges of domains and rounded data: where a judge is tempted most."""

import re
import sys
from functools import partial

import pytest
import sympy as sp

import polylsq as pl
from polylsq.processes import Child, ChildDied
from tests.cases import POLES, build

# Only these have an argument that closes them. The others must merely get no false word.
CLOSED = {
    "chart_raises",
    "complex_loses_domain",
    "edge_root_open",
    "noise_false_optimal",
    "pole_listed",
    "proof_ignores_time_limit",
    "signature_collision",
}


def renamed(case):
    def change(text):
        return re.sub(r"\b([xyq])\b", lambda match: "v_" + match[1], text)

    return case | {
        key: [*map(change, case.get(key, []))] for key in ("variables", "residuals", "constraints")
    }


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (0.25, 3), (300, -7)])
@pytest.mark.parametrize("case", POLES, ids=lambda case: case["name"])
def test_the_verdict_is_true(case, scale, shift):
    problem, factor = build(renamed(case) if shift else case, scale, shift)
    result = pl.solve(problem, time_limit=2, all_minimizers="count" in case)
    if case["minimum"] is None:
        assert result.status in ("infeasible", "unknown")
        return
    minimum = case["minimum"] * factor
    assert result.status != "infeasible"
    assert result.lower_bound <= minimum * (1 + 1e-12)
    assert case.get("attained", True) or result.status != "optimal"
    if case["name"] in CLOSED:
        assert result.status == "optimal"
        assert result.value == pytest.approx(minimum, rel=1e-6, abs=1e-14 * factor)
    assert len(result.minimizers) <= case.get("count", 256)


def test_a_heavy_row_excuses_no_other_in_a_polynomial():
    x, y = sp.symbols("x y")
    wells = pl.Residual(x**2 - 1) ** 2 + pl.Residual((x - 1) / 10 + 0.01) ** 2
    problem = pl.Problem(10**32 * pl.Residual(y - 0.3333333333333333) ** 2 + wells)
    result = pl.solve(problem, start=[-1, 0])
    assert result[x] == pytest.approx(1, abs=0.01)


def test_a_constraint_that_sympy_has_decided_is_refused():
    x, y = sp.symbols("x y")
    point, z = sp.Matrix([x, y]), sp.Symbol("z", positive=True)
    for constraint in (sp.Eq(point.T * point, 1), z <= 0):
        with pytest.raises(pl.ModelError, match=r"constraint 1.*SymPy decided"):
            pl.Problem([x - 2, y - 1], [constraint])


def test_a_solvers_process_runs_no_file_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "struct.py").write_text('open("ran.txt", "w")')
    with Child(partial(abs, -3)) as child:
        assert child.result() == 3
    assert not (tmp_path / "ran.txt").exists()
    with (
        pytest.raises(ChildDied, match="last words"),
        Child(partial(sys.exit, "last words")) as child,
    ):
        child.result()
