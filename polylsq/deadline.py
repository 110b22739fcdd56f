"""The time limit, as every layer sees it.

Iterations that have something to return ask `expired` and stop. Work that is of no use unless it
is finished calls `checkpoint`, which gives it a short grace and then unwinds it, as Ctrl-C would.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

GRACE = 0.4
"""Seconds past the limit in which the last point is still judged, and a short proof finished."""

_end: ContextVar[float] = ContextVar("deadline", default=math.inf)


clock = time.monotonic


def now() -> float:
    """The only clock that polylsq reads, so that tests can put their own in its place."""
    return clock()


class OutOfTime(BaseException):
    """Like KeyboardInterrupt, this passes through the handlers of ordinary failures."""


@contextmanager
def until(end: float) -> Iterator[None]:
    """Set the limit, on the clock of `now`."""
    token = _end.set(end)
    try:
        yield
    finally:
        _end.reset(token)


def seconds_left() -> float:
    return _end.get() - now()


def expired() -> bool:
    return now() >= _end.get()


def checkpoint() -> None:
    if now() > _end.get() + GRACE:
        raise OutOfTime
