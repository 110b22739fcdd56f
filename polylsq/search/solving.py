"""`solve`: from a problem to a result."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing, suppress

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import Array
from polylsq.bounds.facts import Remark
from polylsq.bounds.known import Known
from polylsq.bounds.settings import Settings
from polylsq.bounds.task import Task
from polylsq.collector import collector_spared
from polylsq.deadline import OutOfTime, now, until
from polylsq.errors import ModelError
from polylsq.evaluation.capabilities import Capability
from polylsq.modeling.problem import Problem
from polylsq.modeling.variables import start_values
from polylsq.models.model import Model
from polylsq.models.problems import TreeModel, model_of
from polylsq.points.preference import preferred
from polylsq.relaxation.sizes import checked_order
from polylsq.results.progress import Display, Progress
from polylsq.results.result import Result
from polylsq.results.status import Stopped
from polylsq.rewriting.formulations import as_program, formulate
from polylsq.rewriting.program import Program
from polylsq.rewriting.rule import Rule
from polylsq.search.loop import Search
from polylsq.search.notes import POINTS_CUT_SHORT
from polylsq.search.proving import obstacle_to_proof
from polylsq.search.schedule import schedule_for
from polylsq.search.verdict import unstarted, verdict
from polylsq.workers import as_executor, one_thread

_CUTS = {
    OutOfTime: Stopped.TIME,
    KeyboardInterrupt: Stopped.INTERRUPTED,
    MemoryError: Stopped.MEMORY,
    OverflowError: Stopped.PRECISION,
}


def solve(
    model: Problem | Program | Model,
    *,
    formulation: int | Rule | None = None,
    order: int | None = None,
    tolerance: float = 1e-6,
    absolute_tolerance: float = 0.0,
    time_limit: float | None = 60.0,
    start: object = None,
    all_minimizers: bool = False,
    prove: bool | None = None,
    solver: str = "cvxopt",
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
    seed: int = 0,
    effort: str = "auto",
) -> Result:
    """Find the global minimum of a problem, and a lower bound that shows it.

    A `formulation` (or a program) and an `order` that are given are kept, and the rest is chosen.
    With both given, exactly that one relaxation is solved. The gap is closed when it is within
    `tolerance` of the value, or at most `absolute_tolerance`. `start` is a first point, by symbol,
    by name or in order.
    `effort` is "point" for the search for points alone, "auto" for bounds while closing the gap is
    in sight, or "full" for as long as any method can go on. A proof or a list implies "full".

    `prove=True` spends the time limit on an exact certificate, `False` skips it, and by default one
    is made when that is cheap. `executor` runs the nodes of a branch and bound. Ctrl-C returns the
    best result so far.
    """
    limit = math.inf if time_limit is None else time_limit
    settings = Settings(
        tolerance,
        absolute_tolerance,
        limit,
        all_minimizers,
        prove,
        solver,
        as_executor(executor),
        progress,
        seed,
        effort,
    )
    deadline = now() + limit
    given = None if isinstance(model, Model) else _given(model, formulation)
    own = model if isinstance(model, Model) else _model(model, given, settings)
    if not own.has(Capability.ENCLOSURES) and (given or formulation or order is not None):
        raise ModelError(f"this model has no relaxation to pin. {' '.join(own.notes)}")
    if order is not None and not isinstance(model, Model):
        order = checked_order(given or formulate(model, 7), order)
    first = None if start is None else start_values(start, own.variables)
    # Overflow and 0/0 are expected far from the minimum; each use checks for them itself.
    with (
        one_thread(),
        collector_spared(),
        np.errstate(all="ignore"),
        closing(Display(progress)) as display,
    ):
        return _searched(Task(own, settings, given, order, display.update, first), deadline)


def _model(model: Problem | Program, given: Program | None, settings: Settings) -> Model:
    problem = model if isinstance(model, Problem) else Program.of(model).problem
    problem._require_values()
    if isinstance(model, Program) and not model.is_least_squares:
        raise ModelError("solve needs a sum of powers; for a psdp write relax(program).solve()")
    is_rounded = not (given or problem._natural or problem._exact)
    if settings.prove is True and is_rounded and not obstacle_to_proof(problem, True):
        # The polynomial methods round irrational numbers, and those for trees do not.
        return TreeModel(problem)
    return model_of(problem, given)


def point_under(model: Model, value: float, start: Array, seconds: float) -> tuple[Array, bool]:
    """A point whose objective is below the value; or None, and whether there is shown to be
    none."""
    settings = Settings(time_limit=seconds, prove=False, enough=value)
    result = _searched(Task(model, settings, start=start.tolist()), now() + seconds)
    if result.stopped is Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    is_under = result.value is not None and result.value < value
    return result.x if is_under else None, result.lower_bound >= value


def _searched(task: Task, deadline: float) -> Result:
    search, cut = None, None
    try:
        with until(deadline):
            known = Known.at_first(task)
            search = Search(known, schedule_for(known, task.start))
            search.run()
    except (OutOfTime, KeyboardInterrupt, MemoryError, OverflowError) as error:
        cut = next(reason for kind, reason in _CUTS.items() if isinstance(error, kind))
    if search is None:
        if cut is Stopped.PRECISION:
            raise ModelError("a coefficient is too large for floating point; rescale the model")
        return unstarted(task.model, cut or Stopped.TIME)
    known = search.known
    if cut or known.best is None:
        known = known.after(known.points.with_fallback(task.start))
    if cut in (Stopped.TIME, Stopped.INTERRUPTED) and search.owes_points and not known.closed:
        known = known.after(Remark(POINTS_CUT_SHORT))
    if known.listing is None and cut is not Stopped.INTERRUPTED:
        with until(max(deadline, now() + policy.AFTERWARDS)), suppress(OutOfTime):
            known = known.after(preferred(known.points))
    return verdict(known, search.prover.certificate_for(known), cut)


def _given(model: Problem | Program, formulation: int | Rule | None) -> Program | None:
    if formulation is None:
        free = isinstance(model, Problem) and model.script is None
        return None if free else as_program(model)
    if isinstance(model, Program) and model.history and not isinstance(formulation, Rule):
        raise ModelError(
            "a program already has its formulation; give its .problem, or no formulation"
        )
    return as_program(formulate(model, formulation))
