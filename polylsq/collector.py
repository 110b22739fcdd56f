"""Pausing Python's cycle collector while many small values are built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Polynomials hold no cycles, but making thousands of them sets off full collections, which
    take as long as the work itself once SymPy is loaded. This is also a decorator."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()
