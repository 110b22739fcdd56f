import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import polylsq as pl
from polylsq import gallery
from polylsq.bounds.margin import Margin
from polylsq.bounds.multipliers import Multipliers
from polylsq.bounds.relaxing.ladder import Ladder
from polylsq.bounds.univariate import OneVariable
from polylsq.boxes.enclosures import Enclosures
from polylsq.certificates.certificate import statement_of
from polylsq.checker.proof import least_leaf
from polylsq.cli import main
from tests.strategies import TWO_WELLS, TWO_WELLS_MINIMUM, points, problems, x, y

NO_PARTITION = (1, 2, 3, 20, 5, 6, 7, 10, 11, 77)


@pytest.fixture
def no_ladder(monkeypatch):
    """Leaves the gap to branching."""
    for method in (Ladder, Margin, Multipliers, OneVariable):
        monkeypatch.setattr(method, "price", lambda self, known: math.inf)


@given(problems(exponents=(2, 2, 4), constrained=True), points, st.sampled_from([1, 0.1, 0.001]))
def test_cheap_bounds_are_bounds_and_the_checker_agrees(problem, corner, width):
    low = np.array(corner, float)[:, None]
    high = low + width
    enclosures = Enclosures(problem, np.zeros(3), low[:, :1] + width / 3)
    (bound,) = enclosures.bound(low, high, math.inf).bounds
    boxed = problem._replace(
        intervals=[(Fraction(a), Fraction(b)) for a, b in zip(low[:, 0], high[:, 0])]
    )
    tree = list(enclosures.leaves(low, high, math.inf))
    assert least_leaf(statement_of(boxed), tree, [], math.inf) >= bound
    if bound < math.inf:
        samples = low.T + width * np.random.default_rng(0).random((20, 3))
        assert bound <= min(map(problem.value, [*samples, low[:, 0], high[:, 0]]))


def test_the_partition_that_ends_in_77():
    a, signs = np.array(NO_PARTITION), [1.0] * 9 + [-1.0]  # The best signs are those of Table 14.
    local = scipy.optimize.least_squares(
        lambda v: np.append(a @ v, v * v - 1), signs, gtol=1e-15, ftol=1e-15, xtol=1e-15
    )
    result = pl.solve(gallery.partition(NO_PARTITION), all_minimizers=True, prove=True)
    assert (result.status, result.complete, result.proved) == ("optimal", True, True)
    assert result.value == pytest.approx(2 * local.cost, rel=1e-9)
    found = sorted([*point.values()] for point in result.minimizers)
    assert np.array(found) == pytest.approx(np.array([-local.x, local.x]), abs=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        gallery.partition((3, 1, 2, 1, 1, 1, 1, 3, 3, 2, 1, 3, 4)),
        gallery.partition((3, 1, 2, 1, 1, 1, 1, 3, 3, 2, 1, 3, 3, 3, 4)),
        *map(gallery.economic, (6, 8, 10)),
        *map(gallery.cyclic, (5, 6)),
    ],
)
def test_the_papers_systems_have_roots(problem):
    result = pl.solve(problem)
    assert result.status == "optimal"
    assert result.value < 1e-25


def test_cyclic_5_has_no_root_in_a_smaller_box():
    # Its real roots hold −(3 + √5)/2, which is below −2.
    result = pl.solve(gallery.cyclic(5, (-2, 2)))
    assert result.status == "optimal"
    assert result.lower_bound > 0


def test_all_ten_real_roots_of_cyclic_5():
    result = pl.solve(gallery.cyclic(5, (-3, 3)), all_minimizers=True)
    assert (len(result.minimizers), result.complete) == (10, True)
    expected = [-(3 + 5**0.5) / 2, -(3 - 5**0.5) / 2, 1, 1, 1]
    assert all(sorted(point.values()) == pytest.approx(expected) for point in result.minimizers)


@pytest.mark.parametrize(
    ("problem", "minimum"),
    [
        (TWO_WELLS, TWO_WELLS_MINIMUM),
        (pl.Problem([x * y - 3, x - y], bounds={x: (-1, 1), y: (-1, 1)}), 4),
        (pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1)]), 16),
    ],
)
def test_a_tree_closes_the_gap_and_is_a_certificate(no_ladder, problem, minimum):
    result = pl.solve(problem, prove=True)
    assert result.status == "optimal"
    assert any(step.method.startswith("branching") for step in result.steps)
    assert minimum * (1 - 1e-6) <= pl.verify(problem, result.certificate) <= minimum


def test_a_matrix_constraint_is_left_to_a_relaxation():
    problem = pl.Problem([x, y], [pl.PSD([[x, 1], [1, y]])])
    result = pl.solve(problem, prove=True)
    assert result.status == "optimal"
    assert 2 * (1 - 1e-6) <= pl.verify(problem, result.certificate) <= 2


def test_relaxations_give_a_box_where_intervals_cannot(no_ladder):
    problem = pl.Problem([x * y - 1, x - y, x + y - 1])  # By symmetry it is least on x = y.
    root = scipy.optimize.brentq(lambda v: 4 * v * (v * v - 1) + 4 * (2 * v - 1), 0, 1, xtol=1e-15)
    result = pl.solve(problem, prove=True)
    assert "tightening" in [step.method for step in result.steps]
    assert (result.status, result.proved) == ("optimal", True)
    assert result.value == pytest.approx(problem.value([root, root]))


def test_a_stopped_tree_gives_a_valid_bound(no_ladder):
    seen = []

    def stop(report):
        seen.append(report.lower_bound)
        if report.lower_bound > 0:
            raise KeyboardInterrupt

    problem = gallery.cyclic(5, (-2, 2))
    result = pl.solve(problem, progress=stop)
    assert result.status == "feasible"
    assert seen == sorted(seen)
    assert 0 < result.lower_bound < result.value


def test_nodes_on_threads(no_ladder):
    with ThreadPoolExecutor(2) as pool:
        result = pl.solve(pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1)]), executor=pool)
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(16, rel=1e-6)


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_one_bad_problem_loses_no_other_result():
    results = pl.solve_many([TWO_WELLS, "nonsense", pl.Problem([x - 1])])
    assert [result.status for result in results] == ["optimal", "unknown", "optimal"]
    assert "expected a Problem" in str(results[1])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = pl.solve_many([TWO_WELLS, Fatal(), pl.Problem([x - 1])], executor=pool)
    assert [result.status for result in results] == ["optimal", "unknown", "optimal"]


def test_a_dask_worker_dies_in_mid_run(no_ladder, write, capsys):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        victim, executor, sent = (
            min(client.run(os.getpid).values()),
            client.get_executor(pure=False),
            [],
        )

        class Killing:
            def submit(self, *arguments):
                sent.append(executor.submit(*arguments))
                if len(sent) == 12:
                    os.kill(victim, 9)
                return sent[-1]

        # The product and the difference pull against each other on the disc's edge, at x = y.
        problem = pl.Problem([x * y - 3, x - y], [x**2 + y**2 <= 2])
        result = pl.solve(problem, executor=Killing())
        assert len(sent) > 12
        assert victim not in client.run(os.getpid, on_error="ignore").values()
        assert result.status == "optimal"
        assert 4 * (1 - 1e-6) <= result.lower_bound <= 4

        models = [str(write(f"var x\nminimize (x^2 - {k})^2", f"{k}.plsq")) for k in (4, 9)]
        assert main(["solve", *models, "--scheduler", cluster.scheduler_address]) == 0
        assert capsys.readouterr().out.count("optimal") == 2
