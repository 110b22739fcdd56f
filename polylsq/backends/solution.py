"""What goes into an SDP solve, and what comes out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from polylsq.algebra.arrays import Array


@dataclass(frozen=True)
class Iterate:
    """An approximate primal and dual solution. Neither value is a bound until it is checked."""

    moments: Array
    """y, starting with y[0] = 1."""
    dual: Array
    """A multiplier for each row of the SDP: for a block, the entries of its Gram matrix."""
    primal_value: float
    dual_value: float
    error: float
    """The duality gap and the residuals' effect on the values, in the objective's units."""


@dataclass(frozen=True)
class Request:
    """How far to take a solve."""

    accuracy: float = 1e-8
    """Stop once the error is this share of the value, or of `unit` if that is larger."""
    unit: float = 1.0
    headroom: float = 1.0
    """How large the moments start. See `conelp.interior_point`."""
    watch: Callable[[Iterate], bool] | None = None
    """Sees each iterate, and stops the solve by returning true."""


@dataclass(frozen=True)
class Solution:
    """The best iterate, if any, and why the solve ended.

    `status` is optimal, inaccurate, stopped (by the watcher), stalled, infeasible, unbounded,
    time limit, "failed: out of memory", or "failed: " and the cause.
    """

    status: str
    best: Iterate | None = None
    iterations: int = 0
