"""Solving many problems, here or on an executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from functools import partial
from inspect import signature
from typing import Any

from polylsq.errors import ModelError, shorten
from polylsq.modeling.problem import Problem
from polylsq.processes import Child
from polylsq.results.result import Result
from polylsq.results.status import Stopped
from polylsq.rewriting.program import Program
from polylsq.search.solving import solve
from polylsq.search.verdict import failure
from polylsq.workers import as_executor, submit


def solve_many(
    problems: Iterable[Problem | Program], *, executor: Executor | None = None, **options: Any
) -> list[Result]:
    """`solve` each problem with the same options, and return the results in order.

    With an executor, problems run side by side. A problem that is refused or that crashes its
    worker gets the status "unknown" with the cause in its steps and notes, and loses no other's
    result. Ctrl-C does the same for the problems that have not finished.
    """
    if unknown := set(options) - set(signature(solve).parameters):
        raise ModelError(f"solve has no option {min(unknown)}")
    options = {"progress": False, **options} if executor else options
    return run_many([partial(solve, problem, **options) for problem in problems], executor)


def run_many(
    jobs: Iterable[Callable[[], Result]],
    executor: Executor | None,
    show: Callable[[int], object] = id,
) -> list[Result]:
    """`show` is told how many are done."""
    tasks = [partial(_guarded, job) for job in jobs]
    executor = as_executor(executor)
    futures = [submit(executor, task) for task in tasks] if executor else []
    results: list[Result] = []
    try:
        for k, task in enumerate(tasks):
            results.append(_collect(futures[k], task) if futures else task())
            show(len(results))
            if results[-1].stopped is Stopped.INTERRUPTED:
                break
    except KeyboardInterrupt:
        pass
    for k in range(len(results), len(tasks)):
        finished = (
            futures and not futures[k].cancel() and futures[k].done() and not futures[k].exception()
        )
        results.append(
            futures[k].result()
            if finished
            else failure("the batch was interrupted", Stopped.INTERRUPTED)
        )
    return results


def _guarded(job: Callable[[], Result]) -> Result:
    try:
        return job()
    except Exception as error:
        return failure(_describe(error))


def _collect(future: Future[Result], task: partial[Result]) -> Result:
    try:
        try:
            return future.result()
        except BrokenExecutor:
            # One crash breaks a whole process pool. A process of its own shows whose fault it was.
            with Child(task) as alone:
                result: Result = alone.result()
                return result
    except (Exception, CancelledError) as error:
        return failure(_describe(error))


def _describe(error: BaseException) -> str:
    return (
        str(error)
        if isinstance(error, ModelError)
        else f"{type(error).__name__}: {shorten(error, 200)}"
    )
