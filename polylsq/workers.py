"""Running tasks here or on an executor, with one thread of linear algebra each."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
import threadpoolctl

from polylsq.deadline import expired, now, seconds_left, until
from polylsq.errors import ModelError, shorten
from polylsq.size_limits import current_limits, limits

Outcome = TypeVar("Outcome")

_lock = threading.Lock()
_holders: list[Any] = []


@cache
def _libraries() -> Any:
    return threadpoolctl.ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread until the last concurrent solve ends.

    On our many small matrices the thread pools of NumPy and SciPy only get in each other's way, and
    one thread makes the rounding, and so the answer, the same on any number of cores.
    """
    with _lock:
        _holders.append(None if _holders else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limiter := _holders.pop()) is not None:
                limiter.restore_original_limits()


def as_executor(executor: Any) -> Any:
    """A Dask client's executor; any other, or None, as it is."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(4), not "
            + shorten(repr(executor))
        )
    return executor


def _on_worker(task: Callable[[], Outcome], size_limits: dict[str, int], seconds: float) -> Outcome:
    end = now() + seconds
    with one_thread(), limits(**size_limits), np.errstate(all="ignore"), until(end):
        return task()


def submit(executor: Executor, task: Callable[[], Outcome]) -> Future[Outcome]:
    """Submit a task. An executor that is broken gives a failed future, not an exception."""
    try:
        return executor.submit(_on_worker, task, dict(current_limits()), seconds_left())
    except Exception as error:
        future: Future[Outcome] = Future()
        future.set_exception(error)
        return future


def run_all(tasks: Sequence[Callable[[], Outcome]], executor: Executor | None) -> list[Outcome]:
    """The results of the first tasks, as many as time allows. What a worker loses is redone
    here."""
    futures = [submit(executor, task) for task in tasks] if executor and len(tasks) > 1 else []
    results: list[Outcome] = []
    try:
        for k, task in enumerate(tasks):
            if futures:
                try:
                    results.append(futures[k].result(min(max(seconds_left(), 0), 1e6)))
                    continue
                except (Exception, CancelledError):
                    pass
            if expired():
                break
            results.append(task())
    finally:
        for future in futures:
            future.cancel()
    return results
