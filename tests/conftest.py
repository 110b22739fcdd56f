import os
import sys

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, so each keeps to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a scratch file, and returns its path."""

    def write_file(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


class WorkClock:
    """Its time passes only as work is done: a little with each step of an iteration, and less with
    each checkpoint. So a time limit is a budget of work, whatever the machine's load."""

    def __init__(self):
        self.time = 0.0

    def __call__(self):
        asker = sys._getframe(2).f_code.co_name
        self.time += {"expired": 1e-3, "checkpoint": 1e-6}.get(asker, 0.0)
        return self.time


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr("polylsq.deadline.clock", work := WorkClock())
    return work
