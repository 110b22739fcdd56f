"""The options of a solve, checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Integral, Real

from polylsq.backends.solvers import check_solver
from polylsq.errors import ModelError, shorten
from polylsq.results.progress import Progress

EFFORTS = ("point", "auto", "full")


@dataclass(frozen=True)
class Settings:
    tolerance: float = 1e-6
    absolute_tolerance: float = 0.0
    time_limit: float = 60.0
    all_minimizers: bool = False
    prove: bool | None = None
    solver: str = "cvxopt"
    executor: Executor | None = None
    progress: bool | Callable[[Progress], object] | None = None
    seed: int = 0
    effort: str = "auto"
    enough: float = math.inf
    """If finite, the search only decides whether any point lies below this."""

    def __post_init__(self) -> None:
        rules = {
            "tolerance": (_between(self.tolerance, 0, 1), "a number between 0 and 1"),
            "absolute_tolerance": (
                _between(self.absolute_tolerance, 0, math.inf) or self.absolute_tolerance == 0,
                "a finite number, at least 0",
            ),
            "time_limit": (
                _between(self.time_limit, 0, math.inf) or self.time_limit in (0, math.inf),
                "a number of seconds",
            ),
            "seed": (
                isinstance(self.seed, Integral) and self.seed >= 0,
                "a whole number, at least 0",
            ),
            "effort": (self.effort in EFFORTS, '"point", "auto" or "full"'),
            "prove": (self.prove in (None, True, False), "True, False or None"),
            "progress": (
                self.progress in (None, True, False) or callable(self.progress),
                "True, False, None or a function",
            ),
        }
        for name, (valid, wanted) in rules.items():
            if not valid:
                raise ModelError(
                    f"{name} must be {wanted}, not {shorten(repr(getattr(self, name)))}"
                )
        check_solver(self.solver)
        if self.prove is True or self.all_minimizers:
            object.__setattr__(self, "effort", "full")


def _between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high
