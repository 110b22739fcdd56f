"""A function in a process of its own, which can be ended at any moment.

The child is a fresh interpreter that imports only what the function needs. Unlike a spawned pool
it never runs the user's script again, and unlike a fork it inherits no locks.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from polylsq.deadline import checkpoint
from polylsq.size_limits import current_limits, limits

_BOOT = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from polylsq.processes import serve; serve()"
)
_POLL_SECONDS = 0.05
_pipes: list[IO[bytes]] = []


class ChildDied(Exception):
    """The process ended without an answer. The argument is its exit status and last words."""


class Child:
    """Use it in a `with` block, whose end kills the process."""

    def __init__(self, task: Callable[[], object]) -> None:
        self.payload = pickle.dumps(sys.path) + pickle.dumps((task, dict(current_limits())))
        self.messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

    def __enter__(self) -> Child:
        self.errors = tempfile.TemporaryFile()
        # Without -P, a file in the working folder could stand in for a module.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
        self.reader = threading.Thread(target=self._converse, daemon=True)
        self.reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.reader.join()
        with suppress(OSError):
            self.process.communicate()
        self.errors.close()

    def _death(self) -> ChildDied:
        status = self.process.wait()
        self.errors.seek(0)
        last = self.errors.read().decode(errors="replace").strip().rpartition("\n")[2][-200:]
        return ChildDied(f"{status}, saying: {last}" if last else status)

    def _converse(self) -> None:
        assert self.process.stdout is not None
        try:
            self._send(self.payload)
            while True:
                self.messages.put(pickle.load(self.process.stdout))
        except Exception:  # However the stream ends, the process has nothing more to say.
            self.messages.put(("died", None))

    def _send(self, data: bytes) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.write(data)
            self.process.stdin.flush()

    def result(self, answer: Callable[[Any], object] = lambda question: None) -> Any:
        """Wait for the function's value, and `answer` whatever it asks through `ask_parent`."""
        while True:
            checkpoint()
            try:
                kind, content = self.messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if kind == "question":
                self._send(pickle.dumps(answer(content)))
            elif kind == "value":
                return content
            else:
                raise content or self._death()


def _tell(kind: str, content: object) -> None:
    _pipes[0].write(pickle.dumps((kind, content)))
    _pipes[0].flush()


def ask_parent(question: object) -> Any:
    _tell("question", question)
    return pickle.load(sys.stdin.buffer)


def serve() -> None:
    """The child's side. What the function prints must not reach the pipe."""
    _pipes.append(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)
    try:
        task, size_limits = pickle.load(sys.stdin.buffer)
        with limits(**size_limits):
            _tell("value", task())
    except Exception as error:
        _tell("error", error)
