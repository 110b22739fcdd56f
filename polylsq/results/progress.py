"""One line that shows how a long solve is going, in a terminal or a notebook."""

from __future__ import annotations

import math
import shutil
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from polylsq.deadline import now

_DELAY = 1.0
_INTERVAL = 0.2


class Progress(NamedTuple):
    """What a `progress=` function receives."""

    step: str
    value: float | None
    lower_bound: float
    seconds: float

    def __str__(self) -> str:
        if self.value is None and self.lower_bound == -math.inf:
            return f"{self.seconds:5.1f} s  {self.step}"
        value = "none yet" if self.value is None else f"{self.value:.9g}"
        return f"{self.seconds:5.1f} s  value {value}  bound {self.lower_bound:.9g}  {self.step}"


def _in_notebook() -> bool:
    module = sys.modules.get("IPython")
    return module is not None and hasattr(module.get_ipython(), "kernel")


class Display:
    """None shows progress to a person after a second, True always, and a function receives it."""

    def __init__(self, wish: bool | Callable[[Progress], object] | None) -> None:
        self.wish, self.began, self.shown = wish, now(), -math.inf
        self.notebook = _in_notebook()
        self.terminal = sys.stderr is not None and sys.stderr.isatty()
        self.handle: Any = None
        self.step = ""

    def update(self, step: str, value: float | None, lower_bound: float) -> None:
        moment = now()
        report = Progress(step, value, lower_bound, moment - self.began)
        if callable(self.wish):
            self.wish(report)
            return
        live = self.notebook or self.terminal
        wanted = self.wish or (self.wish is None and live and report.seconds > _DELAY)
        if not wanted or (step == self.step and moment - self.shown < (_INTERVAL if live else 5)):
            return
        self.shown, self.step = moment, step
        if self.notebook:
            self._show_in_notebook(str(report))
        elif self.terminal:
            line = str(report)[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
        else:
            print(report, file=sys.stderr, flush=True)

    def _show_in_notebook(self, text: str) -> None:
        from IPython.display import display

        if self.handle is None:
            self.handle = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self.handle.update({"text/plain": text}, raw=True)

    def close(self) -> None:
        if self.handle is not None:
            self._show_in_notebook("")
        elif self.terminal and self.step:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
