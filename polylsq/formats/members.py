"""Where in a model file's loops a term or constraint stands."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from polylsq.algebra.sources import Family, Source, Table
from polylsq.errors import ModelError
from polylsq.formats.expressions import Scope
from polylsq.formats.typed import PatternScope, as_typed
from polylsq.typeset.formulas import Formula


@dataclass(frozen=True)
class Member:
    """`scope` reads the text for this turn of the loops, and `pattern` for all of them at once."""

    scope: Scope
    pattern: PatternScope
    parameters: Mapping[str, Formula]
    tables: Mapping[sp.Expr, Table]
    family: Family | None = None
    memory: dict[object, Any] = field(default_factory=dict)

    def once(self, key: object, make: Callable[[], Any]) -> Any:
        """The same for every turn; None if the text has no meaning without the indices' values."""
        if key not in self.memory:
            try:
                self.memory[key] = make()
            except (ModelError, RecursionError):
                self.memory[key] = None
        return self.memory[key]

    def each(self, loops: list[Any]) -> Iterable[Member]:
        def opened() -> tuple[PatternScope, Family]:
            pattern, limits = self.pattern.inside(loops)
            return pattern, Family((*(self.family.limits if self.family else ()), *limits))

        if not loops:
            return [self]
        pattern, family = self.once(id(loops[0]), opened) or (self.pattern, None)
        return (
            replace(self, scope=scope, pattern=pattern, family=family)
            for scope in self.scope.each(loops)
        )

    def typed(self, node: Any) -> Formula | None:
        found: Formula | None = self.once(
            ("typed", id(node)), lambda: as_typed(node, self.pattern, self.parameters)
        )
        return found

    def source(
        self, given: sp.Basic, key: object, pattern: Callable[[], sp.Basic], typed: Formula | None
    ) -> Source:
        """Of something that reads as `given` in this turn."""
        if self.family is None or (shared := self.once(("pattern", key), pattern)) is None:
            is_in_loop = self.scope.numbers != self.pattern.numbers
            return Source(given, typed=None if is_in_loop else typed)
        values = {index: self.scope.numbers[index.name] for index, _, _ in self.family.limits}
        return Source(
            shared, {**self.tables, **values}, self.family, typed, given=Source(given).expression
        )
