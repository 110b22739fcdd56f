"""`solve`: from a problem to a result."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from polylsq.algebra.numbers import round_down
from polylsq.bounds.known import State
from polylsq.bounds.presolve import contradiction
from polylsq.bounds.relaxing.ladder import Ladder
from polylsq.bounds.settings import Settings
from polylsq.bounds.sweep import find_all
from polylsq.errors import ModelError
from polylsq.modeling.problem import Problem
from polylsq.modeling.variables import point_values
from polylsq.points.judging import Candidate, excess_at, feasibility
from polylsq.relaxation.sizes import checked_order
from polylsq.results.progress import Progress
from polylsq.results.result import Result, Status
from polylsq.rewriting.formulations import as_program, formulate
from polylsq.rewriting.program import Program
from polylsq.rewriting.rule import Rule
from polylsq.search.proving import Prover
from polylsq.search.strategy import close_gap, solve_linear
from polylsq.workers import as_executor, one_thread

INTERRUPTED = "The search was interrupted."


def solve(
    model: Problem | Program,
    *,
    formulation: int | Rule | None = None,
    order: int | None = None,
    tolerance: float = 1e-6,
    time_limit: float | None = 60.0,
    start: object = None,
    all_minimizers: bool = False,
    prove: bool | None = None,
    solver: str = "cvxopt",
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
    seed: int = 0,
) -> Result:
    """Find the global minimum of a problem, and a lower bound that shows it.

    A `formulation` (or a program) and an `order` that are given are kept, and the rest is chosen.
    With both given, exactly that one relaxation is solved. The gap is closed when it is within
    `tolerance` of the value. `start` is a first point, by symbol, by name or in order.
    `prove=True` spends the time limit on an exact certificate, `False` skips it, and by default one
    is made when that is cheap. `executor` runs the nodes of a branch and bound. Ctrl-C returns the
    best result so far.
    """
    began = time.monotonic()
    limit = math.inf if time_limit is None else time_limit
    settings = Settings(
        tolerance, limit, all_minimizers, prove, solver, as_executor(executor), progress, seed
    )
    given = _given(model, formulation)
    problem = model if isinstance(model, Problem) else Program.of(model).problem
    if order is not None:
        order = checked_order(given or formulate(problem, 7), order)
    first = None if start is None else point_values(start, problem.variables, "start")
    # Overflow and 0/0 are expected far from the minimum; each use checks for them itself.
    with one_thread(), np.errstate(all="ignore"):
        try:
            state = State(problem, settings, given is None, began)
        except OverflowError:
            raise ModelError(
                "a coefficient is too large for floating point; rescale the model"
            ) from None
        prover = Prover(state)
        try:
            _search(state, prover, given, order, first)
        except KeyboardInterrupt:
            state.notes.append(INTERRUPTED)
        except (MemoryError, OverflowError) as error:
            cause = "memory" if isinstance(error, MemoryError) else "the range of floating point"
            state.notes.append(f"The search stopped when it ran out of {cause}.")
        finally:
            state.display.close()
        return _result(state, prover, pinned=given is not None or order is not None)


def _given(model: Problem | Program, formulation: int | Rule | None) -> Program | None:
    if formulation is None:
        free = isinstance(model, Problem) and model.script is None
        return None if free else as_program(model)
    if isinstance(model, Program) and model.history and not isinstance(formulation, Rule):
        raise ModelError(
            "a program already has its formulation; give its .problem, or no formulation"
        )
    return formulate(model, formulation)


def _search(
    state: State,
    prover: Prover,
    given: Program | None,
    order: int | None,
    start: list[float] | None,
) -> None:
    ladder, free = Ladder(state, given, order), given is None and order is None
    if (leaf := contradiction(state.program)) is not None:
        state.offer(math.inf, lambda: [leaf], 0.0)
        state.record_plain("presolve", "infeasible", time.monotonic() - state.began, math.inf)
    else:
        _first_points(state, start, free)
        best = state.points.best
        if ladder.pinned:
            ladder.advance()
        elif best is None or not best.root:
            close_gap(state, ladder, prover, branch=free)
        if (best := state.points.best) is not None and best.root and not ladder.pinned:
            seconds = time.monotonic() - state.began - sum(step.seconds for step in state.steps)
            outcome = "a root needs no SDP: 0 bounds a sum of squares"
            state.record_plain("local search", outcome, seconds, state.lower_bound)
    prover.prove()
    if state.settings.all_minimizers and state.points.best is not None and _gap_is_closed(state):
        find_all(state)


def _first_points(state: State, start: list[float] | None, free: bool) -> None:
    points, terrain = state.points, state.points.terrain
    state.show("local search")
    point = points.rough if start is None else np.clip(start, terrain.low, terrain.high)
    if start is not None:
        points.descend_from(point[:, None], points.first)
    solve_linear(state, use_bound=free)
    try:
        # A second round starts around the first one's result, which matters when that is far out.
        while not state.closed and points.rounds < (2 if points.is_far_out() else 1):
            points.restart()
    finally:
        if points.best is None and feasibility(terrain, point):
            points.offer(Candidate(point, excess_at(terrain, point), False, False))


def _gap_is_closed(state: State) -> bool:
    best = state.points.best
    return best is not None and (
        best.root or state.value - state.lower_bound <= state.settings.tolerance * abs(state.value)
    )


def _is_attained(state: State) -> bool:
    """Descent came to rest, or the points below the best value lie in a box."""
    best = state.points.best
    return best is not None and (best.settled or state.narrow().bounded)


def _result(state: State, prover: Prover, pinned: bool) -> Result:
    variables, best = state.problem.variables, state.points.best
    certificate = prover.certificate if prover.satisfied else None
    bound = (
        state.lower_bound
        if certificate is None
        else min(round_down(certificate.bound), state.value)
    )
    notes = list(state.notes)
    if certificate is None and prover.obstacle and state.settings.prove:
        notes.append(prover.obstacle)
    result = Result(
        Status.UNKNOWN,
        None,
        None,
        bound,
        certificate=certificate,
        proved=certificate is not None,
        steps=tuple(state.steps),
    )
    if best is not None:
        points = tuple(dict(zip(variables, tie.point.tolist())) for tie in state.points.ties)
        result = replace(result, status=Status.FEASIBLE, point=points[0], value=state.value)
        if _gap_is_closed(state) and _is_attained(state):
            return replace(
                result,
                status=Status.OPTIMAL,
                minimizers=points,
                complete=state.complete,
                notes=tuple(notes),
            )
    elif bound == math.inf:
        return replace(result, status=Status.INFEASIBLE, notes=tuple(notes))
    skipped = [
        f"Formulation {step.formulation} at order {step.order} was {step.solver_status}."
        for step in state.steps
        if step.solver_status.startswith("skipped")
    ]
    return replace(result, notes=(*notes, *skipped[:1], _advice(state, pinned)))


def _advice(state: State, pinned: bool) -> str:
    best = state.points.best
    if best is not None and not best.settled and not state.region.bounded:
        return (
            "The objective was still falling as the point moved, "
            "so the minimum may not be attained. "
            "Give bounds to keep the variables finite."
        )
    ideas = []
    if state.seconds_left <= 0 or any("skipped" in step.solver_status for step in state.steps):
        ideas.append("a longer time_limit")
    if pinned:
        ideas.append("a higher order, or leaving formulation and order to polylsq")
    elif not state.region.bounded:
        ideas.append("bounds on the variables, which allow branching")
    ideas.append("a start that meets the constraints" if best is None else "a looser tolerance")
    return "Try " + "; or ".join(ideas) + "."
