"""Values by variable, which a variable's name finds too."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import exact_numbers
from polylsq.algebra.sources import instantiate, is_variable
from polylsq.algebra.symbolic import name_of
from polylsq.algebra.tracing import written_out
from polylsq.functions.precision import to_digits

Value = TypeVar("Value")


class Named(dict[sp.Expr, Value], Generic[Value]):
    """A dict by symbol. Symbols that differ only in their assumptions are the same key."""

    @cached_property
    def _keys(self) -> dict[str, sp.Expr]:
        return {name_of(key).replace(", ", ","): key for key in self} | {
            name_of(k): k for k in self
        }

    def _key(self, key: object) -> object:
        return self._keys.get(
            key if isinstance(key, str) else name_of(key) if is_variable(key) else ""
        )

    def __missing__(self, key: object) -> Value:
        if key not in self:
            raise KeyError(key)
        return self[self._key(key)]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or super().__contains__(self._key(key))

    def get(self, key: object, default: Any = None, /) -> Any:
        return super().get(key if super().__contains__(key) else self._key(key), default)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        pairs = ((self.get(key, self), value) for key, value in other.items())
        return len(self) == len(other) and all(a == b or (a != a and b != b) for a, b in pairs)

    def __ne__(self, other: object) -> bool:
        return not self == other


def value_of(thing: Any, point: Named[float]) -> Any:
    """A variable, an expression, a matrix or a list of them at a point; or all of x[…] for x."""
    if isinstance(thing, str | sp.IndexedBase) or is_variable(thing):
        return point[thing] if thing in point else _members(thing, point)
    if isinstance(thing, sp.MatrixExpr):
        thing = thing.as_explicit()
    if hasattr(thing, "tolist") or isinstance(thing, list | tuple):
        parts = thing.tolist() if hasattr(thing, "tolist") else thing
        values = [value_of(part, point) for part in parts]
        return np.array(values) if len({*map(np.shape, values)}) <= 1 else tuple(values)
    if not isinstance(thing, sp.Expr):
        raise KeyError(thing)
    plain = thing.replace(lambda part: isinstance(part, sp.Trace | sp.Determinant), written_out)
    written = instantiate(exact_numbers(plain), {})
    exact = {v: sp.Rational(*point[v].as_integer_ratio()) for v in variables_in(written)}
    number = complex(to_digits(instantiate(written, exact), 30))
    return number if number.imag else number.real


def _members(stem: object, point: Named[float]) -> Any:
    pattern = re.compile(re.escape(str(stem)) + r"\[(-?[0-9]+(?:, -?[0-9]+)*)\]")
    matches = ((pattern.fullmatch(name_of(key)), value) for key, value in point.items())
    found = {tuple(map(int, match[1].split(","))): value for match, value in matches if match}
    if not found:
        raise KeyError(stem)
    shape = [len(set(indices)) for indices in zip(*found)]
    values = np.array([found[indices] for indices in sorted(found)])
    return values.reshape(shape) if np.prod(shape) == len(values) else values
