"""A PICOS solver interface that hands one product-cone constraint to CVXOPT.

PICOS's stock interface concatenates the constraint matrix once per block, which takes quadratic
time, allows a million iterations, and clears CVXOPT's global options.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
import picos
import scipy.sparse
from picos.constraints import ProductConeConstraint
from picos.expressions import AffineExpression, RealVariable
from picos.modeling.footprint import Specification
from picos.solvers.solver_cvxopt import CVXOPTSolver

from polylsq.algebra.arrays import Sparse
from polylsq.backends.conelp import interior_point
from polylsq.backends.lowering import Lowering
from polylsq.backends.solution import Request, Solution
from polylsq.relaxation.sdp import Sdp


class StackedCvxopt(CVXOPTSolver):  # type: ignore[misc]
    """Solves the problems that `Lowering.stacked` makes."""

    SUPPORTED = Specification(
        objectives=[AffineExpression], variables=[RealVariable], constraints=[ProductConeConstraint]
    )
    request: ClassVar[Request] = Request()

    def _import_problem(self) -> None:
        (variable,), (constraint,) = self.ext.variables.values(), self.ext.constraints.values()
        cost = _rows(self.ext.objective.function, variable).toarray().ravel()
        lengths = {
            kind: np.array([c.dim for c in constraint.cone.cones if type(c) is kind], np.int64)
            for kind in (picos.ZeroSpace, picos.SecondOrderCone, picos.PositiveSemidefiniteCone)
        }
        self.int = Sdp(
            cost,
            np.zeros_like(cost),
            _rows(constraint.element, variable),
            int(lengths[picos.ZeroSpace].sum()),
            lengths[picos.SecondOrderCone],
            np.sqrt(2 * lengths[picos.PositiveSemidefiniteCone]).astype(np.int64),
        )
        # PICOS scales the entries off a block's diagonal by √2.
        rows = self.int.matrix
        rows.data /= np.repeat(
            np.where(self.int.weights == 2, math.sqrt(2), 1), np.diff(rows.indptr)
        )

    def _solve(self) -> Any:
        with self._stopwatch():
            solution = interior_point(self.int, self.request)
        return picos.Solution(None, problem=self.ext, solver="cvxopt", info={"polylsq": solution})


def _rows(expression: Any, variable: Any) -> Sparse:
    """An affine expression as a matrix that multiplies (1, variable)."""
    linear, constant = expression.sparse_matrix_form({variable: 0}, dense_b=True)
    pointers, indices, values = (np.asarray(part).ravel() for part in linear.CCS)
    columns = scipy.sparse.csc_array((values, indices, pointers), linear.size)
    return scipy.sparse.hstack([scipy.sparse.csc_array(np.asarray(constant)), columns]).tocsr()


def solve_stacked(sdp: Sdp, request: Request) -> Solution:
    """Lower the SDP to PICOS and solve it with CVXOPT."""
    lowering = Lowering(sdp, sdp.moments)
    lowering.stacked(sdp)
    # PICOS instantiates the interface itself, so the request travels on a subclass.
    interface = type("StackedCvxopt", (StackedCvxopt,), {"request": request})
    answer = lowering.problem.solve(
        ad_hoc_solver=interface, primals=False, duals=False, apply_solution=False, verbosity=-1
    )
    solution: Solution = answer.info["polylsq"]
    return solution
