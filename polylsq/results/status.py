"""The words of a verdict."""

from enum import StrEnum


class _Word(StrEnum):
    def __repr__(self) -> str:
        return repr(self.value)


class Status(_Word):
    OPTIMAL = "optimal"
    """The gap is closed, at a point where the minimum is attained."""
    FEASIBLE = "feasible"
    """There is a point, but it is not shown to be the best."""
    INFEASIBLE = "infeasible"
    """A checked refutation shows that no point meets the constraints."""
    UNKNOWN = "unknown"
    """There is neither a point nor a refutation."""


class Stopped(_Word):
    """Why the search ended."""

    CLOSED = "closed"
    TIME = "time"
    """Time ran out, or what was left to try would not have fitted in it."""
    MEMORY = "memory"
    INTERRUPTED = "interrupted"
    PRECISION = "precision"
    """Doubles cannot hold the minimizer, or the numbers on the way to it."""
    EXHAUSTED = "exhausted"
    """Nothing was left to try."""
