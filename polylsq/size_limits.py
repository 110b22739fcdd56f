"""Limits on the size of input, so that a slip is refused instead of filling the memory."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from types import MappingProxyType

from polylsq.errors import ModelError

DEFAULTS: Mapping[str, int] = MappingProxyType(
    {
        "file_bytes": 20_000_000,
        "data_bytes": 1_000_000_000,
        "nesting": 100,
        "degree": 200,
        "variables": 200_000,
        "terms": 2_000_000,
        "digits": 1_000,
        "entries": 50_000_000,
    }
)

_current: ContextVar[Mapping[str, int]] = ContextVar("limits", default=DEFAULTS)


@contextmanager
def limits(**changes: int) -> Iterator[Mapping[str, int]]:
    """Change size limits inside a `with` block, as in `with limits(degree=500): ...`."""
    for name, value in changes.items():
        if name not in DEFAULTS:
            raise ModelError(f"there is no limit {name!r}; the limits are {', '.join(DEFAULTS)}")
        if not isinstance(value, int) or value < 1:
            raise ModelError(f"the limit {name} must be a positive integer, not {value!r}")
    token = _current.set(MappingProxyType({**_current.get(), **changes}))
    try:
        yield _current.get()
    finally:
        _current.reset(token)


def current_limits() -> Mapping[str, int]:
    """The limits in force."""
    return _current.get()


def enforce(name: str, amount: float | Fraction, what: str) -> None:
    """Refuse `what` if `amount` is past the limit called `name`."""
    limit = _current.get()[name]
    if amount > limit:
        raise ModelError(
            f"{what} is past the limit on {name} ({limit:,}); to raise it, use "
            f"`with polylsq.limits({name}=N):` or `--limit {name}=N`"
        )
