import math
import os
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings

import polylsq as pl
from polylsq import Residual, gallery
from polylsq.bounds.relaxing import attempt
from tests.cases import PITFALLS, build
from tests.exact_minima import faults, random_case
from tests.strategies import FORMULATIONS, TWO_WELLS, TWO_WELLS_MINIMUM, problems, x, y, z


def coordinates(points):
    return sorted(np.round([[*point.values()] for point in points], 5).tolist())


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-4, 0), (1e4, 0), (1, 1000)])
@pytest.mark.parametrize("case", PITFALLS, ids=lambda case: case["name"])
def test_pitfalls_in_any_units(case, scale, shift):
    problem, factor = build(case, scale, shift)
    attained = case.get("attained", True)
    result = pl.solve(
        problem, all_minimizers=case.get("all_minimizers", False), time_limit=60 if attained else 1
    )
    if case["minimum"] is None:
        assert (result.status, result.point, result.lower_bound) == ("infeasible", None, math.inf)
        return
    minimum = case["minimum"] * factor
    assert result.lower_bound <= minimum * (1 + 1e-15)  # The listed minima are rounded.
    if not attained:
        assert result.status == "feasible"
        return
    assert result.status == "optimal"
    assert result.value == pytest.approx(minimum, rel=1e-6, abs=1e-20 * factor)
    if "minimizers" in case:
        assert result.complete or case["name"] == "one_feasible_point"
        assert coordinates(result.minimizers) == sorted(
            np.round(np.add(case["minimizers"], shift), 5).tolist()
        )


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_with_exact_minima(seed):
    problem, minimum = random_case(seed)
    result = pl.solve(problem)
    assert not faults(result, minimum)
    assert result.status == "optimal"


@settings(max_examples=25)
@given(problems(variables=2, exponents=(2, 4), box=(-2, 2)))
def test_no_point_is_below_the_bound(problem):
    result, grid = pl.solve(problem, time_limit=2), np.linspace(-2, 2, 9)
    least = min(problem.value([a, b]) for a in grid for b in grid)
    assert result.lower_bound <= least
    assert result.value <= least + 1e-6 * abs(least) + 1e-12


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_every_formulation_reaches_the_minimum(formulation):
    result = pl.solve(TWO_WELLS, formulation=formulation, order=3)
    (step,) = result.steps
    assert (step.formulation, step.order, result.status) == (formulation, 3, "optimal")
    assert step.bound == pytest.approx(TWO_WELLS_MINIMUM, rel=1e-6)
    assert TWO_WELLS_MINIMUM * (1 - 1e-6) <= result.lower_bound <= TWO_WELLS_MINIMUM


def test_what_is_given_is_pinned_and_the_rest_is_chosen():
    loose = pl.solve(TWO_WELLS, formulation=7, order=1)
    assert (loose.status, loose.lower_bound, loose.minimizers) == ("feasible", 0, ())
    assert "a higher order" in str(loose)
    climbed = pl.solve(TWO_WELLS, formulation=7)
    assert [(step.formulation, step.order) for step in climbed.steps] == [(7, 1), (7, 2)]
    assert {step.order for step in pl.solve(TWO_WELLS, order=3).steps} == {3}


@pytest.mark.parametrize("constraints", [[x >= 1, x <= 0], [x**2 + y**2 <= 1, x + y >= 2]])
@pytest.mark.parametrize("formulation", [3, 7])
def test_a_pinned_relaxation_refutes_too(constraints, formulation):
    result = pl.solve(pl.Problem([x - 1], constraints), formulation=formulation, order=2)
    assert (result.status, len(result.steps)) == ("infeasible", 1)


def test_the_nearest_point_of_a_large_simplex():
    v = sp.symbols("v:80")
    problem = pl.Problem(
        [s - k for k, s in enumerate(v)], [sp.Eq(sum(v), 1)], dict.fromkeys(v, (0, None))
    )
    result = pl.solve(problem, time_limit=10)
    assert result.status == "optimal"
    assert result.value == pytest.approx(sum(k * k for k in range(79)) + 78**2)


def test_a_wide_box_does_not_spoil_an_ill_conditioned_fit():
    problem = gallery.watson(9)
    boxed = pl.Problem(problem.residuals, bounds=dict.fromkeys(problem.variables, (-10, 10)))
    result = pl.solve(boxed, prove=False)
    assert result.status == "optimal"
    assert result.value == pytest.approx(1.39976e-6, rel=1e-5)


def test_a_root_is_found_where_pruning_leaves_no_trace_of_it():
    result = pl.solve(gallery.broyden_tridiagonal(150), formulation=7, order=2)
    assert result.status == "optimal"
    assert result.value < 1e-20


def test_a_root_needs_no_sdp():
    (step,) = pl.solve(gallery.economic(6)).steps
    assert (step.moments, step.formulation) == (0, None)
    assert "root" in step.solver_status


@pytest.mark.parametrize(("n", "minimum"), [(6, 2.28767e-3), (7, 2.2420710e-4), (9, 1.39976e-6)])
def test_watson(n, minimum):
    result = pl.solve(gallery.watson(n))
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(minimum, rel=2e-6)


def test_a_deeper_well_far_away_is_not_missed():
    problem = pl.Problem(
        [x * (x - 10**5) / 10**5, (x - 10**5) / 10**6, sp.Rational(1, 100) + x / 10**9]
    )
    result = pl.solve(problem, start={x: 0})
    assert result.status == "optimal"
    assert result.point[x] == pytest.approx(10**5)


@pytest.mark.parametrize("floor", [0, sp.S.One, z**2 + 1])
def test_an_infimum_at_infinity_is_never_optimal(floor):
    result = pl.solve(pl.Problem([x * y - 1, x, floor]), time_limit=1)
    assert result.status == "feasible"
    assert "may not be attained" in str(result)


@pytest.mark.parametrize(
    ("residuals", "start"),
    [([x**4 - y**4, x**4 - y**4 - 1], [1e6, 1e6]), ([sp.expand((x - 1000) ** 4) + 1e-7], [1000])],
)
def test_rounding_does_not_fake_a_root(residuals, start):
    problem = pl.Problem(residuals)
    result = pl.solve(problem, start=start, time_limit=2)
    assert result.status != "optimal" or result.gap <= 1e-6 * result.value


@pytest.mark.parametrize("far", [1e3, 3e7, 1e9])
def test_curves_that_meet_only_at_infinity(far):
    curves, start = [x**2 - y**2 - 1, x - y], {x: far, y: far, z: 0}
    unattained = pl.solve(pl.Problem(curves), start=start, time_limit=1)
    assert unattained.status == "feasible"
    infeasible = pl.solve(pl.Problem([z], [sp.Eq(f, 0) for f in curves]), start=start)
    assert infeasible.status == "infeasible"


def test_equalities_between_large_numbers():
    problem = pl.Problem(
        [x - 12345.678, y - 23456.789, z - 3e8], [sp.Eq(x * y, z), sp.Eq(y - x, 11111.1)]
    )
    assert pl.solve(problem).status == "optimal"


def test_term_sparsity_is_a_cheap_rung():
    v = sp.symbols("v:8")
    problem = pl.Problem([sum(s**3 for s in v), *(s**2 + 1 for s in v)])
    result = pl.solve(problem, order=3)
    assert (result.status, result.value) == ("optimal", 8)
    assert result.steps[0].largest_block < max(pl.relax(problem, 3).block_sizes)


def test_a_constant_does_not_hide_a_false_minimum():
    problem = pl.Problem(1000 + Residual(x**2 - 1) ** 2 + Residual((x - 1) / 1000) ** 2)
    assert pl.solve(problem, start=[-1]).point == {x: 1}


def test_a_small_feasible_set_away_from_where_the_objective_pulls():
    tight = 0.8 * y**2 - 1.5 * y - 2 * x**2 - 1.9 * x * y - 2 * x >= 1
    problem = pl.Problem(
        [0.1 * y**3 + 0.8 * y**2 - 0.2 * y - 0.1], [tight], {x: (-3, 4), y: (0, 1)}
    )
    # The constraint's maximum over x is at x = −(1.9y + 2)/4, which leaves a quadratic in y.
    least = max(np.roots([0.8 + 1.9**2 / 8, 1.9 / 2 - 1.5, 0.5 - 1]))
    result = pl.solve(problem)
    assert result.status == "optimal"
    assert result.point[y] == pytest.approx(least)


def test_roots_under_mixed_powers():
    problem = pl.Problem(Residual(3 * x * y - 1) ** 2 + Residual(x**3 - y - 2) ** 6)
    assert pl.solve(problem).status == "optimal"


def test_a_free_curve_beside_a_positive_term():
    result = pl.solve(pl.Problem([x * y + y**2 - 1, z**2 - z + 1]), prove=True)
    assert (result.status, result.proved) == ("optimal", True)
    assert result.value == pytest.approx(9 / 16)


def test_fixed_unused_and_unseen_variables():
    w = sp.Symbol("w")
    problem = pl.Problem(
        [(x + 2 * y) ** 2 - z, x + 2 * y], bounds={z: (1, 1)}, variables=[w, x, y, z]
    )
    result = pl.solve(problem, prove=True, all_minimizers=True)
    assert (result.status, result.proved, result.complete) == ("optimal", True, False)
    assert result.value == pytest.approx(0.75)
    assert result.point[z] == 1


def test_a_curve_of_minimizers_is_not_complete():
    result = pl.solve(pl.Problem([x**2 + y**2 - 1]), all_minimizers=True)
    assert (result.status, result.complete) == ("optimal", False)
    assert all(math.hypot(*point.values()) == pytest.approx(1) for point in result.minimizers)


def test_proportional_irrational_equalities_are_one_line():
    root = sp.sqrt(2)
    problem = pl.Problem([x, y], [sp.Eq(x + root * y, 1), sp.Eq(root * x + 2 * y, root)])
    result = pl.solve(problem, prove=True)
    assert (result.status, result.proved) == ("optimal", True)
    assert result.value == pytest.approx(1 / 3)
    assert "Irrational" in str(pl.solve(pl.Problem([x - sp.pi, x]), prove=True))


@pytest.mark.parametrize("lie", [1.0, 1e-4])
def test_a_solver_that_overstates_its_bound_is_not_believed(monkeypatch, lie):
    honest = attempt.solve_sdp

    def lying(sdp, request, solver):
        return honest(
            replace(sdp, cost=sdp.cost + lie * (np.arange(len(sdp.cost)) % 2 == 0)), request, solver
        )

    monkeypatch.setattr(attempt, "solve_sdp", lying)
    result = pl.solve(TWO_WELLS, formulation=3, order=2)
    assert result.steps[0].bound > TWO_WELLS_MINIMUM
    assert result.lower_bound <= TWO_WELLS_MINIMUM


def test_a_step_that_cannot_fit_is_not_started():
    result = pl.solve(gallery.random_sparse(12, 12, 2, 2), formulation=3, order=6)
    assert result.status == "feasible"
    assert "would need" in result.steps[0].solver_status
    assert "GB" in str(result)


def test_the_time_limit_holds_inside_a_solve(monkeypatch):
    now, reports = [0.0], []

    def tick(report):
        reports.append(report)
        now[0] += 10 * report.step.startswith("formulation")

    monkeypatch.setattr("polylsq.deadline.clock", lambda: now[0])
    result = pl.solve(gallery.random_sparse(10, 3, 2, 1), order=2, time_limit=25, progress=tick)
    assert (result.status, result.steps[0].solver_status) == ("feasible", "time limit")
    assert now[0] == 30
    assert reports[-1].value == result.value


def test_ctrl_c_returns_the_best_so_far():
    def interrupt(report):
        if report.lower_bound > 0:
            raise KeyboardInterrupt

    result = pl.solve(gallery.cyclic(5, (-2, 2)), progress=interrupt)
    assert result.status == "feasible"
    assert 0 < result.lower_bound < result.value
    assert "interrupted" in str(result)


def test_progress_goes_to_standard_error(capsys):
    pl.solve(TWO_WELLS, progress=True)
    captured = capsys.readouterr()
    assert not captured.out
    assert "value 0.234375" in captured.err
    assert "formulation 3, order 2" in captured.err


def test_the_answer_does_not_depend_on_the_hash_seed():
    code = (
        "import polylsq as pl\n"
        "p = pl.parse('var a, b, c\\nminimize (a*b - 1)^2 + (b*c + a)^2 + (a^2 + c^2 + 1)^2 + b^2"
        "\\nsubject to a + b + c == 1')\n"
        "r = pl.solve(p); print(r.point, r.value, r.lower_bound, len(r.steps))"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"PYTHONHASHSEED": seed},
            capture_output=True,
            check=True,
        )
        for seed in ("1", "2")
    ]
    assert runs[0].stdout == runs[1].stdout


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": -1},
        {"time_limit": math.nan},
        {"order": 1.5},
        {"formulation": 5},
        {"start": {y: 1}},
        {"seed": -1},
        {"executor": 2},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(pl.ModelError, match=next(iter(options))):
        pl.solve(TWO_WELLS, **options)


def test_a_coefficient_beyond_floating_point_is_refused():
    with pytest.raises(pl.ModelError, match="rescale"):
        pl.solve(pl.Problem([Fraction(10**400) * x - 1]))


@pytest.mark.parametrize("size", [7, 15, 40, 120])
def test_a_pinned_chain_finds_its_root_with_one_relaxation(size):
    result = pl.solve(pl.gallery.broyden_tridiagonal(size), formulation=7, order=2)
    assert (result.status, len(result.steps)) == ("optimal", 1) and result.value < 1e-25


def test_a_pinned_relaxation_that_is_tight_closes():
    result = pl.solve(pl.gallery.watson(6), formulation=7, order=2)
    assert result.status == "optimal" and result.steps[0].formulation == 7
    assert result.value == pytest.approx(2.28767e-3, rel=1e-5)  # Moré, Garbow and Hillstrom.
