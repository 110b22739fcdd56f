import ast
import math
import re
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import Residual, gallery, rules
from polylsq.backends import solvers
from polylsq.bounds.relaxing import attempt
from polylsq.cli import main
from tests.cases import VERDICTS, build
from tests.strategies import EXAMPLES, ROOT, SAMPLES, TWO_WELLS, TWO_WELLS_MINIMUM, x, y
from tests.verdict_cases import KINDS, falsehoods, random_case


def renamed(case):
    """The same case with other names, in the opposite order."""
    names = {old: f"q{len(case['variables']) - k}" for k, old in enumerate(case["variables"])}

    def change(thing):
        if isinstance(thing, list):
            return [change(part) for part in thing]
        return re.sub(r"[a-z]\w*", lambda m: names[m[0]], thing)

    keys = [key for key in ("variables", "residuals", "constraints", "psd") if key in case]
    return case | {key: change(case[key])[::-1] for key in keys}


@pytest.mark.parametrize("variant", [dict, renamed])
@pytest.mark.parametrize("case", VERDICTS, ids=lambda case: case["name"])
def test_the_cases_that_tempt_a_false_word(case, variant):
    problem, minimum = build(variant(case))[0], case["minimum"]
    if not case.get("attained", True):
        for gap in (0, 1e-3, 100):
            result = pl.solve(problem, absolute_tolerance=gap, time_limit=1)
            assert (result.status, result.lower_bound <= minimum) == ("feasible", True)
            assert "may not be attained" in str(result)
        return
    result = pl.solve(problem, all_minimizers=True)
    if minimum is None:
        assert (result.status, result.stopped) == ("infeasible", "closed")
        return
    assert result.lower_bound <= minimum * (1 + 1e-15)
    if case.get("may_stay_open"):
        assert (result.status, result.stopped) == ("feasible", "precision")
        exact = list(result.exact_point.values())
        assert float(sum(s(exact) for s in problem.summands)) == pytest.approx(minimum, rel=1e-6)
        return
    assert (result.status, result.stopped, result.exact_point) == ("optimal", "closed", None)
    assert result.value == pytest.approx(minimum, rel=1e-6, abs=1e-20)
    assert (len(result.minimizers), result.complete) == (case["count"], True)


@pytest.mark.parametrize("kind", range(len(KINDS)), ids=[kind.__name__ for kind in KINDS])
@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_no_word_is_false(kind, turn):
    case = random_case(turn * len(KINDS) + kind)
    assert not falsehoods(
        case, pl.solve(case.model, start=case.start, all_minimizers=True, time_limit=0.4)
    )


def test_only_the_verdict_makes_a_status():
    """Results are also made when they are read, and copied when a fit adds to one."""
    allowed = {"search/verdict.py", "formats/results.py"}
    allowed.add("solutions/comparison.py")  # Its rows hold a solver's status, and are no results.
    for path in (ROOT / "polylsq").rglob("*.py"):
        name = path.relative_to(ROOT / "polylsq").as_posix()
        for node in ast.walk(ast.parse(path.read_text())):
            if name in allowed:
                continue
            if isinstance(node, ast.Call):
                assert ast.unparse(node.func).split(".")[-1] not in ("Result", "Status"), name
                assert not {"status", "complete", "stopped"} & {k.arg for k in node.keywords}, name
            if isinstance(node, ast.Attribute) and not name.startswith("results/"):
                assert not ast.unparse(node.value).endswith("Status"), name


@pytest.mark.parametrize(
    ("origin", "step", "degree"), [(1_700_000_000, 60, 3), (2_460_000, 1, 4), (17 * 10**11, 50, 2)]
)
def test_a_fit_in_raw_time_gets_its_exact_coefficients(origin, step, degree, tmp_path):
    times, data = [origin + step * k for k in range(8)], [3, -1, 4, 1, -5, 9, 2, 6]
    matrix = sp.Matrix([[t**k for k in range(degree + 1)] for t in times])
    exact = (matrix.T * matrix).solve(matrix.T * sp.Matrix(data))
    fit = pl.fit(
        " + ".join(f"a{k}*t^{k}" for k in range(degree + 1)) + " - v", {"t": times, "v": data}
    )
    assert (fit.status, fit.stopped) == ("feasible", "precision")
    assert list(fit.exact_point.values()) == [Fraction(c.p, c.q) for c in exact]
    assert "Centre" in str(fit)
    pl.export(fit, tmp_path / "fit.json")
    assert pl.read_result(tmp_path / "fit.json").exact_point == fit.exact_point


def test_results_of_both_versions_are_read():
    old, new = (pl.read_result(SAMPLES / f"result-{version}.json") for version in (1, 2))
    assert (old.status, old.stopped, old.exact_point) == ("optimal", "closed", None)
    assert (new.stopped, new.exact_point) == ("precision", {x: 10**17 + Fraction(1, 2)})


def test_data_that_are_rounded_doubles_still_have_a_root():
    anchors = np.random.default_rng(0).normal(size=(5, 2))
    ranges = ((anchors - [0.3, 0.7]) ** 2).sum(axis=1)
    result = pl.solve(
        pl.Problem([(x - a) ** 2 + (y - b) ** 2 - d for (a, b), d in zip(anchors, ranges)])
    )
    assert result.status == "optimal"
    assert [*result.point.values()] == pytest.approx([0.3, 0.7])


def naming(inequality):
    @rules.term_rule
    def mine(term, new):
        s, t = new(term.residual), new(term.residual**2)
        equalities = [sp.Eq(s, term.residual)]
        return term.weight * Residual(s) ** 2, [*equalities, inequality(s, t)]

    return mine.where(lambda term: term.index == 0)


@pytest.mark.parametrize(
    "inequality",
    [
        lambda s, t: t >= 0,
        lambda s, t: t - 2 * s + 1 >= 0,
        lambda s, t: s + 1 >= 0,
        lambda s, t: pl.PSD([[t, s], [s, 1]]),
        lambda s, t: s + 2 + y**4 - x * y >= 0,  # Only a relaxation shows this one.
    ],
)
def test_a_right_inequality_in_a_rule_still_closes(inequality):
    result = pl.solve(naming(inequality)(pl.Problem([x**2 - 1, x / 2, y])))
    assert (result.status, result.notes) == ("optimal", ())
    assert result.value == pytest.approx(TWO_WELLS_MINIMUM)


def test_a_wrong_inequality_in_a_rule_gives_no_bound():
    @rules.term_rule
    def nonneg(term, new):
        s = new(term.residual)
        return term.weight * Residual(s) ** term.exponent, [sp.Eq(s, term.residual), s >= 0]

    rule, u = nonneg.where(lambda term: term.index == 0), sp.symbols("u1:21")
    best = {x: 3, **{v: 4 * (k % 2) for k, v in enumerate(u)}}
    wells = [*(v * (v - 4) for v in u), *((v - best[v]) / 10 for v in u)]
    problem = pl.Problem([((x - 3) ** 2 - 1) / 100, x * (x - 3), *wells])
    result = pl.solve(rule(problem))
    assert result.lower_bound <= problem.value(best) < max(s.bound or 0 for s in result.steps)
    assert (result.status, "nonneg" in str(result)) == ("feasible", True)
    broken = pl.solve(rule(pl.Problem([(x - 3) ** 2 - 1, (x - 3) / 2])))
    assert "nonneg is wrong" in str(broken)
    assert "higher order" not in str(broken)


def test_the_advised_tolerance_closes_the_gap():
    options = {"formulation": 7, "order": 1}
    problem = pl.Problem(1000 + Residual(x**2 - 1) ** 2 + Residual(x / 2) ** 2)
    result = pl.solve(problem, **options)
    assert (result.status, result.stopped) == ("feasible", "exhausted")
    (looser,) = re.findall(r"tolerance=(\S+)", " ".join(result.notes))
    assert pl.solve(problem, tolerance=float(looser), **options).status == "optimal"
    assert "tolerance" not in str(pl.solve(TWO_WELLS, **options))


def test_an_absolute_tolerance_closes_a_gap_of_that_size():
    statuses = [
        pl.solve(TWO_WELLS, formulation=7, order=1, absolute_tolerance=gap).status
        for gap in (0.23, 0.24)
    ]
    assert statuses == ["feasible", "optimal"]
    arguments = ["solve", str(EXAMPLES / "two_wells.plsq"), "--formulation", "7", "--order", "1"]
    assert (main(arguments), main([*arguments, "--absolute-tolerance", "1"])) == (1, 0)


def test_running_out_of_time_is_no_evidence_against_a_minimum():
    result = pl.solve(gallery.rosenbrock(300), time_limit=0)
    assert (result.status, result.stopped) == ("feasible", "time")
    assert "attained" not in str(result)


def test_a_solvers_failure_reaches_the_notes(monkeypatch):
    def fail(sdp, request):
        raise RuntimeError("no licence")

    monkeypatch.setattr(solvers, "solve_stacked", fail)
    assert "RuntimeError: no licence" in str(pl.solve(TWO_WELLS, formulation=3, order=2))


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (gallery.broyden_tridiagonal(150), {"formulation": 7, "order": 2}),
        (pl.Problem([x * y - 1, x - y, x + y - 1]), {}),
    ],
)
def test_every_solve_is_a_step(monkeypatch, problem, options):
    solves, solve = [], attempt.Attempt.solve
    monkeypatch.setattr(attempt.Attempt, "solve", lambda *a: solves.append(a) or solve(*a))
    result = pl.solve(problem, **options)
    assert len(solves) == sum(step.order is not None for step in result.steps) > 0


def test_a_solve_in_another_process_gives_the_same_bound(monkeypatch):
    here = pl.solve(TWO_WELLS, formulation=3, order=2)
    monkeypatch.setattr(attempt, "is_interruptible", lambda sdp, in_steps: False)
    assert pl.solve(TWO_WELLS, formulation=3, order=2).lower_bound == pytest.approx(
        here.lower_bound
    )


def test_the_time_limit_ends_a_solve_in_another_process(monkeypatch):
    """The clock jumps while the child is still starting, so no iterate ever arrives."""
    now, solve = [0.0], attempt.solve_apart

    def late(*arguments):
        now[0] = 100.0
        return solve(*arguments)

    monkeypatch.setattr("polylsq.deadline.clock", lambda: now[0])
    monkeypatch.setattr(attempt, "is_interruptible", lambda sdp, in_steps: False)
    monkeypatch.setattr(attempt, "solve_apart", late)
    result = pl.solve(TWO_WELLS, formulation=3, order=2)
    assert (result.stopped, result.steps[0].solver_status) == ("time", "time limit")
    assert math.isclose(result.value, TWO_WELLS_MINIMUM)
