"""The names in one model. No two of them look alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import count
from typing import Any

import sympy as sp

from polylsq.algebra.numbers import exact_numbers
from polylsq.algebra.symbolic import name_of
from polylsq.typeset.names import looks_of


class Names:
    """`usual` spells a name, and `plain` does so letter by letter, for one whose look is taken."""

    def __init__(
        self, variables: Iterable[sp.Expr], usual: Callable[[str], str], plain: Callable[[str], str]
    ) -> None:
        self.usual, self.plain = usual, plain
        self.spelled: dict[object, str] = {}
        self.looks: set[str] = set()
        self.stems: dict[str, str] = {}
        self.irregular: set[str] = set()
        """The stems of the variables that did not get their usual look."""
        self.tables: dict[Any, str] = {}
        """The letters that arrays of data were given."""
        variables = list(variables)
        self.letters = {name_of(variable)[:1] for variable in variables}
        for variable in sorted(variables, key=lambda v: not name_of(v).endswith("]")):
            self.symbol(variable)

    def symbol(self, key: sp.Expr | str) -> str:
        if key not in self.spelled:
            name = key if isinstance(key, str) else name_of(key)
            self.letters.add(name[:1])
            usual = self.usual(name)
            self.spelled[key] = self._distinct(name, usual)
            if self.spelled[key] != usual:
                self.irregular.add(stem_of(name))
        return self.spelled[key]

    def _distinct(self, name: str, usual: str) -> str:
        others = (self.plain(name + f"#{k}" * (k > 1)) for k in count(1))
        while looks_of(usual) in self.looks:
            usual = next(others)
        self.looks.add(looks_of(usual))
        return usual

    def stem(self, key: object) -> str:
        """Of an indexed name, or for an array."""
        if not isinstance(key, str):
            key = _exact(key)  # A weight's copy of an array has fractions for its floats.
            if key not in self.tables:
                self.tables[key] = self.fresh("abdefghpq")
            return self.tables[key]
        if key not in self.stems:
            usual, self.letters = self.usual(key), self.letters | {key[:1]}
            is_taken = key in self.irregular or looks_of(usual) in map(
                looks_of, self.stems.values()
            )
            self.stems[key] = self.plain(key) if is_taken else usual
        return self.stems[key]

    def fresh(self, letters: str) -> str:
        """A name that nothing in the model starts with."""
        names = (letter + "'" * k for k in count() for letter in letters)
        name = next(
            name
            for name in names
            if name not in self.letters and looks_of(self.usual(name)) not in self.looks
        )
        self.letters.add(name)
        return self.usual(name)

    def is_taken(self, look: str) -> bool:
        return looks_of(look) in self.looks


_exact = lru_cache(maxsize=16)(exact_numbers)


def stem_of(name: str) -> str:
    return name.rpartition("[")[0] if name.endswith("]") else name.rstrip("0123456789")
