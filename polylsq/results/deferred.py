"""Fields of a result that are dear to work out, and seldom read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any


@dataclass(frozen=True, eq=False)
class Deferred:
    compute: Callable[[], Any]

    @cached_property
    def value(self) -> Any:
        return self.compute()


def may_be_deferred() -> Any:
    """The default of a dataclass's field that is None, a value, or a `Deferred` one."""
    return _Field()


class _Field:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        held = None if instance is None else vars(instance)[self.name]
        return held.value if isinstance(held, Deferred) else held

    def __set__(self, instance: object, value: object) -> None:
        vars(instance)[self.name] = None if value is self else value
