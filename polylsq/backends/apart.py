"""Solving an SDP in another process, so that the time limit and Ctrl-C can end it at once."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from polylsq.backends.solution import Iterate, Request, Solution
from polylsq.backends.solvers import OUT_OF_MEMORY, solve_sdp
from polylsq.deadline import OutOfTime, now, seconds_left, until
from polylsq.processes import Child, ChildDied, ask_parent
from polylsq.relaxation.sdp import Sdp

_KILLED = -9  # As by a system that has run out of memory.


def solve_apart(sdp: Sdp, request: Request, solver: str) -> Solution:
    """As `solve_sdp`. Each iterate comes back here to be watched."""
    best: Iterate | None = None

    def watch(iterate: Iterate) -> bool:
        nonlocal best
        best = iterate if best is None or iterate.error < best.error else best
        return request.watch is not None and request.watch(iterate)

    remote = replace(request, watch=ask_parent)
    try:
        with Child(partial(_solve, replace(sdp), remote, solver, seconds_left())) as child:
            solution: Solution = child.result(watch)
    except OutOfTime:
        return Solution("time limit", best)
    except ChildDied as error:
        crashed = f"failed: the solver's process ended with status {error}"
        return Solution(OUT_OF_MEMORY if error.args[0] == _KILLED else crashed, best)
    return solution


def _solve(sdp: Sdp, request: Request, solver: str, seconds: float) -> Solution:
    with until(now() + seconds):
        return solve_sdp(sdp, request, solver)
