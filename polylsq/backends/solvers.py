"""Solving an SDP with CVXOPT through PICOS, with another PICOS solver, or with Clarabel."""

from __future__ import annotations

import math
from typing import Any

import cvxopt
import numpy as np
import picos
import scipy.sparse

from polylsq.backends.lowering import lower
from polylsq.backends.picos_cvxopt import solve_stacked
from polylsq.backends.solution import Iterate, Request, Solution
from polylsq.deadline import expired, seconds_left
from polylsq.errors import ModelError, shorten
from polylsq.extras import require
from polylsq.relaxation.sdp import Sdp

DEFAULT_SOLVER = "cvxopt"
OUT_OF_MEMORY = "failed: out of memory"
_WITHOUT_CONES = ("smcp",)
_INTERIOR_POINT = ("smcp", "qics", "mosek", "mskfsn")
_MOST_ITERATIONS = 100
_FINEST = 1e-10
_PICOS_STATUSES = {"feasible": "optimal", "infeasible": "infeasible", "unbounded": "unbounded"}


def check_solver(name: object) -> None:
    """Refuse a solver that is unknown or not installed."""
    if name == "clarabel":
        require("clarabel", "clarabel")
    elif name != DEFAULT_SOLVER and name not in picos.available_solvers():
        names = ", ".join([*picos.available_solvers(), "clarabel"])
        raise ModelError(f"the solver {shorten(repr(name))} is not available; choose from {names}")


def solve_sdp(sdp: Sdp, request: Request, solver: str = DEFAULT_SOLVER) -> Solution:
    """Solve an SDP. Whatever goes wrong inside a solver comes back as a status."""
    if not sdp.moments or sdp.matrix.shape[0] == sdp.equalities:
        return _without_cones(sdp)
    try:
        if solver == DEFAULT_SOLVER:
            return solve_stacked(sdp, request)
        solution = _clarabel(sdp, request) if solver == "clarabel" else _picos(sdp, request, solver)
    except MemoryError:
        return Solution(OUT_OF_MEMORY)
    except Exception as error:
        return Solution(f"failed: {type(error).__name__}: {shorten(error, 200)}")
    if solution.best is not None and request.watch is not None:
        request.watch(solution.best)
    return solution


def _without_cones(sdp: Sdp) -> Solution:
    """Pruning has left nothing to optimize: the constant cost is the bound, if there is no
    other."""
    if sdp.cost[1:].any():
        return Solution("unbounded")
    moments, value = np.eye(1, len(sdp.cost))[0], float(sdp.cost[0])
    return Solution("optimal", Iterate(moments, np.zeros(sdp.matrix.shape[0]), value, value, 0.0))


def _measured(sdp: Sdp, moments: Any, dual: Any, slack: Any = None) -> Iterate:
    """Another solver's answer, with its error measured as that of our own iterates is."""
    y = np.concatenate([[1.0], np.ravel(moments)])
    residual = sdp.cost - sdp.matrix.T @ (sdp.weights * dual)
    primal = float(sdp.cost @ y)
    rows, weighted = sdp.matrix @ y, sdp.weights * dual
    slack = rows if slack is None else slack
    spread = slack @ weighted + abs(residual[1:]) @ abs(y[1:]) + abs(rows - slack) @ abs(weighted)
    error = max(spread, abs(primal - residual[0]))
    return Iterate(y, dual, primal, float(residual[0]), float(error))


def _picos(sdp: Sdp, request: Request, solver: str) -> Solution:
    """Whatever it ends with is kept, since only our own check makes a bound of it."""
    lowering, constraints = lower(sdp, cones_as_arrows=solver in _WITHOUT_CONES)
    seconds, accuracy = seconds_left(), max(request.accuracy, _FINEST)
    answer = lowering.problem.solve(
        solver=solver,
        primals=None,
        duals=None,
        verbosity=-1,
        timelimit=max(1, math.ceil(seconds)) if math.isfinite(seconds) else None,
        max_iterations=_MOST_ITERATIONS if solver in _INTERIOR_POINT else None,
        abs_ipm_opt_tol=accuracy * request.unit,
        **dict.fromkeys(("rel_ipm_opt_tol", "rel_prim_fsb_tol", "rel_dual_fsb_tol"), accuracy),
    )
    status = _PICOS_STATUSES.get(str(answer.problemStatus), "stalled")
    status = "time limit" if status == "stalled" and expired() else status
    if any(constraint.dual is None for _, constraint in constraints):
        return Solution(status)
    dual = np.zeros(sdp.matrix.shape[0])
    for rows, constraint in constraints:
        values = np.array(cvxopt.matrix(constraint.dual))
        dual[rows] = values.ravel() if values.size == len(rows) else _from_arrow(values)
    parts = [np.ravel(v.value) if v.valued else np.zeros(v.dim) for v in lowering.variables]
    moments = np.concatenate(parts)
    # PICOS's interfaces differ in the sign that they give the multipliers of equalities.
    flipped = np.where(np.arange(len(dual)) < sdp.equalities, -dual, dual)
    cost = sdp.cost * (status != "infeasible")  # A ray answers to no cost.
    dual = min(dual, flipped, key=lambda z: abs(cost - sdp.matrix.T @ (sdp.weights * z))[1:].sum())
    return Solution(status, _measured(sdp, moments, dual))


def _from_arrow(dual: Any) -> Any:
    """⟨Z, [[t, wᵀ], [w, tI]]⟩ = tr Z·t + 2·Z₀ᵀw."""
    return np.append(np.trace(dual), 2 * dual[0, 1:])


_CLARABEL_STATUSES = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": "time limit",
}


def _clarabel(sdp: Sdp, request: Request) -> Solution:
    clarabel = require("clarabel", "clarabel")
    cones = [clarabel.ZeroConeT(sdp.equalities)] if sdp.equalities else []
    cones += [clarabel.SecondOrderConeT(size) for size in sdp.cone_sizes.tolist()]
    cones += [
        clarabel.PSDTriangleConeT(size) if size > 1 else clarabel.NonnegativeConeT(1)
        for size in sdp.block_sizes.tolist()
    ]
    roots = np.sqrt(sdp.weights)
    rows = scipy.sparse.csc_matrix(scipy.sparse.diags_array(roots) @ sdp.matrix)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.time_limit = max(seconds_left(), 1e-3)
    settings.tol_gap_rel = settings.tol_feas = max(request.accuracy, _FINEST)
    settings.tol_gap_abs = settings.tol_gap_rel * request.unit
    no_quadratic = scipy.sparse.csc_matrix((sdp.moments, sdp.moments))
    answer = clarabel.DefaultSolver(
        no_quadratic, sdp.cost[1:], -rows[:, 1:], rows[:, 0].toarray().ravel(), cones, settings
    ).solve()
    status = _CLARABEL_STATUSES.get(str(answer.status), "stalled")
    return Solution(
        status, _measured(sdp, answer.x, answer.z / roots, answer.s / roots), answer.iterations
    )
