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


@contextmanager
def collector_spared() -> Iterator[None]:
    """Keep the collector from walking, again and again, all that existed before a long job."""
    ours = not gc.get_freeze_count()
    if ours:
        gc.freeze()
    try:
        yield
    finally:
        if ours:
            gc.collect()  # Only the job's own objects. The next job would freeze their cycles.
            gc.unfreeze()
