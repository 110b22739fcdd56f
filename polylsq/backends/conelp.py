"""CVXOPT's interior-point method, `conelp`, run on our batched cones and sparse KKT solver.

`conelp` reaches its cones in two ways: through the functions of `cvxopt.misc`, and by adding
multiples of the identity. It does both in Python loops over the blocks, which dominate when there
are thousands of small ones. So we describe the whole product to it as one orthant and one
second-order cone, whose identity (1, …, 1, 0, …, 0) is ours in the layout of `ProductCone`, and
give a private copy of the function our own `misc`. CVXOPT itself is not changed.
"""

from __future__ import annotations

import builtins
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import cvxopt
import cvxopt.solvers
import numpy as np

from polylsq.algebra.arrays import Array, Sparse
from polylsq.backends.kkt import KktSolver
from polylsq.backends.product import ProductCone
from polylsq.backends.solution import Iterate, Request, Solution
from polylsq.deadline import expired
from polylsq.relaxation.sdp import Sdp

_MOST_ITERATIONS = 120
_PATIENCE = 6
_DRIFT = 2
_ROUGH = 1e-4
_STEP_SHARE = 0.97


def view(vector: Any) -> Array:
    """A CVXOPT vector's own memory as a NumPy array."""
    return np.frombuffer(vector) if len(vector) else np.zeros(0)


class _Algebra:
    """What `conelp` asks of `cvxopt.misc`, for a `ProductCone`. The names are CVXOPT's."""

    def __init__(self, cone: ProductCone) -> None:
        self.cone = cone
        self.s = self.z = self.means = self.roots = self.affine = np.zeros(0)
        self.greatest = 0.0

    def sdot(self, x: Any, y: Any, dims: Any) -> float:
        return float(view(x) @ view(y))

    def snrm2(self, x: Any, dims: Any) -> float:
        return math.sqrt(self.sdot(x, x, dims))

    def nrm2(self, x: Any, n: int | None = None) -> float:
        if n is not None:
            return float(np.linalg.norm(view(x)[:n]))
        # conelp divides the square of this by the dimension, where our cone needs its rank.
        return float(np.linalg.norm(view(x))) * math.sqrt(len(x) / (1 + self.cone.rank))

    def compute_scaling(self, s: Any, z: Any, lmbda: Any, dims: Any, mnl: int) -> None:
        self.s, self.z = view(s), view(z)  # conelp keeps its iterates in these two vectors.
        self.update_scaling(None, lmbda, s, z)

    def update_scaling(self, scaling: None, lmbda: Any, s: Any, z: Any) -> None:
        values = view(lmbda)
        self.cone.rescale(view(s), view(z), values)
        left, right = values[self.cone.ends]
        self.means, self.roots = (left + right) / 2, np.sqrt(left * right)

    def scale(self, x: Any, scaling: None, trans: str = "N", inverse: str = "N") -> None:
        self.cone.scale(view(x), trans == "T", inverse == "I")

    def scale2(self, lmbda: Any, x: Any, dims: Any, inverse: str = "N") -> None:
        (np.divide if inverse == "N" else np.multiply)(view(x), self.roots, out=view(x))

    def ssqr(self, x: Any, y: Any, dims: Any) -> None:
        np.square(view(y), out=view(x))

    def sinv(self, x: Any, y: Any, dims: Any) -> None:
        np.divide(view(x), self.means, out=view(x))

    def sprod(self, x: Any, y: Any, dims: Any) -> None:
        for family in self.cone.families:
            family.multiply(view(x), view(y), view(x))
        self.affine = view(y)

    def max_step(self, x: Any, dims: Any, sigma: Any = None) -> float:
        """The least t with x + t·identity in the cone."""
        vector = view(x)
        if sigma is None and len(self.affine) and np.may_share_memory(vector, self.affine):
            # In the predictor step dz = −identity − ds, and ds has just been examined.
            return 1 + self.greatest
        least, self.greatest = self.cone.spectrum(vector, both=sigma is None)
        # Stopping a little short of conelp's 99% keeps the blocks centred, and saves iterations.
        return -least if sigma is None else -least * 0.99 / _STEP_SHARE


def _private_conelp(algebra: _Algebra) -> Callable[..., Any]:
    """A copy of `conelp` whose `from cvxopt import …` finds our algebra."""
    blas = SimpleNamespace(**{**vars(cvxopt.blas), "nrm2": algebra.nrm2})
    package = SimpleNamespace(**{**vars(cvxopt), "blas": blas, "misc": algebra})

    def load(name: str, *details: Any) -> Any:
        return package if name == "cvxopt" else builtins.__import__(name, *details)

    original = cvxopt.coneprog.conelp
    scope = {**original.__globals__, "__builtins__": {**vars(builtins), "__import__": load}}
    return FunctionType(original.__code__, scope, "conelp", original.__defaults__)


def _operator(matrix: Sparse, transposed: Sparse) -> Callable[..., None]:
    def multiply(x: Any, y: Any, trans: str = "N", alpha: float = 1.0, beta: float = 0.0) -> None:
        out = view(y)
        out *= beta
        if matrix.nnz:
            out += alpha * ((matrix if trans == "N" else transposed) @ view(x))

    return multiply


class _Finished(Exception):
    """Ends `conelp` from inside a callback. The argument is the status."""


class _Run:
    """One call of `conelp`. We judge its iterates, because it forgets its best one."""

    def __init__(self, sdp: Sdp, request: Request) -> None:
        self.sdp, self.request = sdp, request
        self.cone = ProductCone(sdp)
        self.algebra = _Algebra(self.cone)
        unknowns, constants = -sdp.matrix[:, 1:], sdp.matrix @ np.eye(1, len(sdp.cost))[0]
        linear, conic = unknowns[: sdp.equalities], unknowns[sdp.equalities :]
        self.kkt = KktSolver(self.cone, self.cone.embedding @ conic, linear)
        self.b = constants[: sdp.equalities] / request.headroom
        self.h = self.cone.embedding @ constants[sdp.equalities :] / request.headroom
        self.back = self.cone.embedding.T.tocsr()
        self.c = cvxopt.matrix(sdp.cost[1:])
        self.x, self.y, self.tau = np.zeros(0), np.zeros(0), 1.0
        self.best: Iterate | None = None
        self.drift, self.residual = 0, math.inf
        self.iterations = 0
        self.errors: list[float] = []

    def start(self) -> None:
        apply_a = _operator(self.kkt.a, self.kkt.at)

        def observe_a(x: Any, y: Any, trans: str = "N", **factors: float) -> None:
            setattr(self, "x" if trans == "N" else "y", view(x))
            apply_a(x, y, trans, **factors)

        def observe_axpy(x: Any, y: Any, alpha: float = 1.0) -> None:
            if x is self.c and alpha < 0:  # Forming the dual residual, −Gᵀz − Aᵀy − τc.
                self.tau = -alpha
            cvxopt.blas.axpy(x, y, alpha)

        identity, rank = cvxopt.matrix(self.cone.identity), self.cone.rank
        never = 1e-300
        _private_conelp(self.algebra)(
            self.c,
            _operator(self.kkt.g, self.kkt.gt),
            cvxopt.matrix(self.h),
            {"l": rank - 1, "q": [self.cone.dimension - rank + 1], "s": []},
            observe_a,
            cvxopt.matrix(self.b, (len(self.b), 1), "d"),
            primalstart={"x": cvxopt.matrix(0.0, self.c.size), "s": identity},
            dualstart={"z": identity},
            kktsolver=self.step,
            xaxpy=observe_axpy,
            options={
                "show_progress": False,
                "refinement": 0,
                "maxiters": _MOST_ITERATIONS,
                **dict.fromkeys(("abstol", "reltol", "feastol"), never),
            },
        )

    def step(self, scaling: None) -> Callable[[Any, Any, Any], None]:
        """conelp's `kktsolver`, called once per iteration."""
        residual = self.judge()
        solve = self.kkt.factor()
        # Of an iteration's three solves, the second only predicts and need not be refined.
        # Nor need any, while the residual is far above what rounding can do.
        slack = math.inf if residual > _ROUGH * self.tau else residual
        allowed = iter([slack * 1e-2 / self.tau, math.inf, slack * 1e-3])
        return lambda x, y, z: solve(view(x), view(y), view(z), next(allowed))

    def judge(self) -> float:
        """Record the current iterate, end the run if it is time, and return the dual residual."""
        kkt, request, cost, tau = self.kkt, self.request, self.sdp.cost, self.tau
        x, y, s, z = self.x, self.y, self.algebra.s, self.algebra.z
        pull, push = kkt.gt @ z + kkt.at @ y, np.concatenate([kkt.a @ x, kkt.g @ x + s])
        data, both = np.concatenate([self.b, self.h]), np.concatenate([y, z])
        dual_residual, primal_residual = pull + tau * cost[1:], push - tau * data
        rise, fall = -float(data @ both), -float(cost[1:] @ x)
        factor = request.headroom / tau
        spread = (
            float(s @ z)
            + float(abs(dual_residual) @ abs(x))
            + float(abs(primal_residual) @ abs(both))
        )
        iterate = Iterate(
            np.concatenate([[1.0], x * factor]),
            np.concatenate([y, self.back @ z]) / (tau * self.sdp.weights),
            cost[0] - fall * factor,
            cost[0] + rise * factor,
            max(spread / tau, abs(rise + fall)) * factor,
        )
        if not math.isfinite(iterate.error):
            raise _Finished("stalled")
        if self.best is None or iterate.error < self.best.error:
            self.best = iterate
        if request.watch is not None and request.watch(iterate):
            self.best = iterate
            raise _Finished("stopped")
        size = float(np.linalg.norm(dual_residual))
        if iterate.error <= request.accuracy * max(request.unit, abs(iterate.primal_value)):
            raise _Finished("optimal")
        if np.linalg.norm(pull) < 1e-13 * rise * request.headroom and tau < 1e-9:
            self.best = iterate
            raise _Finished("infeasible")
        if np.linalg.norm(push) < 1e-13 * fall and tau < 1e-9:
            raise _Finished("unbounded")
        # In exact arithmetic the complementarity and both residuals shrink at every step.
        self.errors.append(float(s @ z) / self.cone.rank + size)
        if len(self.errors) > _PATIENCE and min(self.errors[-_PATIENCE:]) > 0.7 * min(
            self.errors[:-_PATIENCE]
        ):
            raise _Finished("stalled")
        self.drift = 0 if self.best is iterate or size < self.residual else self.drift + 1
        self.residual = size
        if self.drift >= _DRIFT:  # The linear algebra has run out of digits.
            raise _Finished("stalled")
        if expired():
            raise _Finished("time limit")
        self.iterations += 1
        return size


def interior_point(sdp: Sdp, request: Request) -> Solution:
    """Solve from the start S = headroom·I, Z = I.

    Along the path, the dual residual is the start's, shrunk by the factor θ by which the
    complementarity has shrunk, while Z ≈ θ·headroom·S⁻¹. So when the headroom is well above the
    moments, the residual is small beside Z's least eigenvalue, and the iterate certifies a bound.
    """
    run, status = _Run(sdp, request), "stalled"
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            run.start()
    except _Finished as finished:
        status = str(finished)
    except (ArithmeticError, ValueError) as error:  # A degenerate SDP ends in one of these.
        status = "stalled" if run.iterations > 1 else f"failed: {error}"
    best = run.best
    if (
        status == "stalled"
        and best
        and best.error <= 1e-5 * max(request.unit, abs(best.primal_value))
    ):
        status = "inaccurate"
    return Solution(status, best, run.iterations)
