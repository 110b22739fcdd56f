import math

import cvxopt
import numpy as np
import picos
import pytest
import scipy.sparse
import sympy as sp

import polylsq as pl
from polylsq import gallery
from polylsq.backends import conelp, cones
from polylsq.backends.kkt import KktSolver
from polylsq.backends.product import ProductCone
from polylsq.backends.solution import Request
from polylsq.backends.solvers import solve_sdp
from polylsq.relaxation.sdp import Sdp
from tests.strategies import TWO_WELLS, TWO_WELLS_MINIMUM, x, y

LINE = pl.Problem([x - 1, x + y - 2, y - 4, x - y])


def random_sdp(random, equalities, cone_sizes, block_sizes, moments, density=1.0):
    rows = equalities + sum(cone_sizes) + sum(n * (n + 1) // 2 for n in block_sizes)
    matrix = random.normal(size=(rows, moments + 1)) * (
        random.random((rows, moments + 1)) < density
    )
    sizes = np.array(cone_sizes, int), np.array(block_sizes, int)
    return Sdp(*np.zeros((2, moments + 1)), scipy.sparse.csr_array(matrix), equalities, *sizes)


@pytest.mark.parametrize(
    "shape",
    [
        (0, [], [1, 1, 2, 2, 3, 7], 9),
        (3, [2, 2, 5], [1, 4], 9),
        (0, [], [26, 26], 20, 0.1),
        (0, [3] * 40, [2] * 300, 400, 0.004),
        (20, [], [3] * 300, 400, 0.004),
    ],
    ids=[
        "small blocks",
        "cones and equalities",
        "large blocks",
        "sparse",
        "sparse with equalities",
    ],
)
def test_the_kkt_solver_solves_its_system(shape):
    random = np.random.default_rng(0)
    sdp = random_sdp(random, *shape)
    cone = ProductCone(sdp)
    s, z = (3 * cone.identity + 0.2 * random.uniform(-1, 1, cone.dimension) for _ in range(2))
    scaled = np.zeros(cone.dimension)
    cone.rescale(s, z, scaled)
    # The Nesterov–Todd scaling takes both iterates to one diagonal point.
    assert cone.scale(z.copy(), False, False) == pytest.approx(scaled)
    assert cone.scale(s.copy(), True, True) == pytest.approx(scaled)
    assert not scaled[cone.rank :].any()

    a, g = sdp.matrix[: sdp.equalities, 1:], cone.embedding @ sdp.matrix[sdp.equalities :, 1:]
    dx, dy, u = (random.normal(size=size) for size in (sdp.moments, sdp.equalities, cone.dimension))
    sides = [
        a.T @ dy + g.T @ cone.scale(u.copy(), False, True),
        a @ dx,
        g @ dx - cone.scale(u.copy(), True, False),
    ]
    KktSolver(cone, g, a).factor()(*sides, 1e-12)
    assert sides[2] == pytest.approx(u, abs=1e-7)
    assert g @ sides[0] == pytest.approx(g @ dx, abs=1e-7)


def test_the_least_eigenvalue_of_many_blocks_is_never_overstated():
    matrices = np.random.default_rng(0).normal(size=(300, 5, 5))
    matrices += matrices.swapaxes(1, 2).copy()
    least = np.linalg.eigvalsh(matrices).min()
    assert least * 1.006 <= cones._least(matrices) <= least + 1e-12


@pytest.mark.parametrize(
    "program",
    [
        pl.formulate(gallery.random_sparse(6, 3, 2, 1, 3), 3),
        pl.formulate(pl.Problem([x**2 + 1, x - y], [sp.Eq(x + y, 3), y <= 1]), 7),
        pl.formulate(LINE, 13),
        pl.formulate(pl.Problem([x**2 + 1, x - 2]), 16),
    ],
)
def test_we_agree_with_stock_cvxopt_and_clarabel(program):
    relaxation = pl.relax(program)
    ours = solve_sdp(relaxation.sdp, Request()).best.dual_value
    problem = pl.to_picos(relaxation)
    problem.solve(
        solver="cvxopt",
        max_iterations=60,
        abs_ipm_opt_tol=1e-7,
        rel_ipm_opt_tol=1e-7,
        rel_prim_fsb_tol=1e-7,
        rel_dual_fsb_tol=1e-7,
    )
    assert type(problem) is picos.Problem
    assert ours == pytest.approx(problem.value, rel=1e-5)
    assert ours == pytest.approx(
        solve_sdp(relaxation.sdp, Request(), "clarabel").best.dual_value, rel=1e-5
    )


@pytest.mark.parametrize("formulation", [13, 14, 15, 16])
def test_affine_residuals_give_a_plain_socp(formulation):
    program = pl.formulate(LINE, formulation)
    problem = pl.to_picos(pl.relax(program))
    assert {type(c).__name__ for c in problem.constraints.values()} == {"SOCConstraint"}
    least = np.linalg.lstsq([[1, 0], [1, 1], [0, 1], [1, -1]], [1, 2, 4, 0])[1][0]
    assert pl.solve(program, order=1).lower_bound == pytest.approx(least, rel=1e-6)


def test_a_long_variable_is_split_without_changing_the_problem(monkeypatch):
    relaxation = pl.relax(gallery.random_sparse(8, 3, 2, 1, 3))
    monkeypatch.setattr("polylsq.backends.lowering._CHUNK", 7)
    problem = pl.to_picos(relaxation)
    problem.solve(
        solver="cvxopt",
        max_iterations=60,
        abs_ipm_opt_tol=1e-6,
        rel_prim_fsb_tol=1e-6,
        rel_dual_fsb_tol=1e-6,
    )
    assert len(problem.variables) > 1
    assert problem.value == pytest.approx(
        solve_sdp(relaxation.sdp, Request()).best.dual_value, rel=1e-4
    )


def test_cvxopt_is_left_as_it_was(monkeypatch):
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 3)
    before = dict(vars(cvxopt.misc)), dict(vars(cvxopt.blas)), dict(cvxopt.solvers.options)
    assert pl.solve(TWO_WELLS).status == "optimal"
    assert before == (vars(cvxopt.misc), vars(cvxopt.blas), cvxopt.solvers.options)


def test_clarabel_by_name():
    result = pl.solve(TWO_WELLS, solver="clarabel")
    assert result.status == "optimal"
    assert result.lower_bound <= TWO_WELLS_MINIMUM


def test_a_picos_solver_by_name():
    # PICOS's own CVXOPT interface stands in for one that may not be installed.
    from polylsq.backends.solvers import _picos

    sdp = pl.relax(pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1), x >= 0]), 1).sdp
    best = _picos(sdp, Request(), "cvxopt").best
    assert best.dual_value == pytest.approx(16, rel=1e-6)
    assert best.error < 1e-5
    with pytest.raises(pl.ModelError, match="choose from cvxopt"):
        pl.solve(TWO_WELLS, solver="oracle")


@pytest.mark.parametrize("error", [ZeroDivisionError, ValueError, RuntimeError])
def test_a_solvers_failure_is_a_step(monkeypatch, error):
    def fail(*arguments):
        raise error("broken")

    monkeypatch.setattr(conelp.ProductCone, "rescale", fail)
    result = pl.solve(TWO_WELLS, formulation=3, order=2)
    assert (result.status, result.lower_bound) == ("feasible", 0)
    assert result.steps[0].solver_status.startswith("failed")


@pytest.mark.parametrize(
    ("family", "formulation", "order", "minimum"),
    [
        (gallery.broyden_tridiagonal, 3, 2, 0),
        (gallery.rosenbrock, 7, 1, 1),
        (gallery.chained_wood, 3, 2, 1),
    ],
)
def test_a_thousand_variables_through_one_sdp(family, formulation, order, minimum):
    result = pl.solve(family(1000), formulation=formulation, order=order)
    (step,) = result.steps
    assert step.moments > 4000
    assert step.bound == pytest.approx(minimum, abs=1e-4)
    assert (result.status, result.lower_bound) == ("optimal", minimum)
    assert math.isclose(result.value, minimum, abs_tol=1e-20)
