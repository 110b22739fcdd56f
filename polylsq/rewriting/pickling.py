"""Sending a user's own function to another process.

`pickle` sends a function as its name, which a lambda lacks and a decorator has given to the rule.
cloudpickle sends its code, so the worker never has to import the user's script.
"""

import pickle
from dataclasses import fields
from typing import Any


class ByValue:
    """For a dataclass that holds such a function."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        values = [getattr(self, field.name) for field in fields(self)]  # type: ignore[arg-type]
        return _rebuilt, (type(self), cloudpickle.dumps(values))


def _rebuilt(kind: Any, values: bytes) -> Any:
    return kind(*pickle.loads(values))
