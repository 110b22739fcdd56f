"""Writing formulas, and breaking long ones into lines. The two notations are in `notations.py`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar, Self, TypeVar

import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import as_rational
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import Source, instantiate
from polylsq.algebra.symbolic import name_of
from polylsq.typeset import formulas
from polylsq.typeset.formulas import Formula, Loop
from polylsq.typeset.naming import Names
from polylsq.typeset.reading import expanded, formula_of, loops_of

Item = TypeVar("Item")

_MOST_PARTS = 12
_TYPED_DIGITS, _COMPUTED_DIGITS = 40, 20
# A part binds at least this tightly; where its place needs more, it gets brackets.
_BINDING = {
    "relation": 0,
    "sum": 1,
    "negative": 1,
    "over": 2,
    "product": 3,
    "quotient": 3,
    "power": 4,
}
_ATOM = 5


class Style(ABC):
    """How to write the pieces of one model. Unless `full`, long pieces are cut, and say so."""

    signs: ClassVar[dict[str, str]]
    room: ClassVar[float]
    """The width of a line."""

    def __init__(
        self, variables: Sequence[sp.Expr], full: bool, others: Sequence[sp.Expr] = ()
    ) -> None:
        """`others` are named too, though no polynomial holds them."""
        self.variables, self.full, self.others = variables, full, others
        self.is_shortened = False
        self._fresh: dict[str, str] = {}
        self._uses: Counter[str] = Counter()
        self.counters: dict[object, int] = {}
        """Numberings of a rule's variables that no formula gives."""

    @classmethod
    def for_expressions(cls, expressions: Iterable[sp.Basic], full: bool) -> Self:
        found = dict.fromkeys(v for expression in expressions for v in variables_in(expression))
        return cls([v for v in found if v.is_Symbol], full)

    @cached_property
    def names(self) -> Names:
        return Names(dict.fromkeys([*self.others, *self.variables]), self.name, self.plain_name)

    @abstractmethod
    def name(self, name: str) -> str: ...

    @abstractmethod
    def plain_name(self, name: str) -> str: ...

    @abstractmethod
    def words(self, text: str) -> str:
        """Our own words, never the user's."""

    @abstractmethod
    def literal(self, formula: Formula) -> str:
        """A number or a constant."""

    @abstractmethod
    def around(self, formula: Formula, is_broken: bool) -> list[str]:
        """What stands before, between and after the parts of a compound formula."""

    @abstractmethod
    def grid(self, cells: list[list[str]]) -> str: ...

    @abstractmethod
    def table(self, rows: list[tuple[str, str]]) -> str:
        """Rows of a keyword and a formula."""

    @abstractmethod
    def width(self, text: str) -> float: ...

    def atom(self, formula: Formula) -> str:
        """A number, a constant or a name."""
        if formula.kind == "symbol":
            return self.names.symbol(formula.label)
        if formula.kind == "indexed":
            return self.subscripted(
                self.names.stem(formula.label), [*map(self.script, formula.parts)]
            )
        return self.literal(formula)

    def script(self, formula: Formula) -> str:
        """A formula as a subscript or an exponent."""
        return self.line(formula)

    def binding(self, formula: Formula) -> int:
        return _BINDING.get(formula.kind, _ATOM)

    def needs(self, formula: Formula, place: int, is_broken: bool) -> int:
        """How tightly the part at this place must bind."""
        kind, is_last = formula.kind, place == len(formula.parts) - 1
        if kind == "sum":
            return 1 if formula.parts[place].kind == "negative" or not place else 2
        if kind == "product":
            return 2 if is_last and place else 3
        if kind == "quotient":
            return 3 + place
        return {"negative": 2, "over": 2, "power": _ATOM}.get(kind, 0)

    # From what a model holds to formulas.

    def formula(self, node: sp.Basic, known: Mapping[Any, Formula] | None = None) -> Formula:
        return formula_of(node, known, math.inf if self.full else _TYPED_DIGITS)

    def number(self, value: Any) -> Formula:
        return formulas.number(value, math.inf if self.full else _TYPED_DIGITS)

    def datum(self, entry: sp.Expr) -> Formula:
        """As a decimal, if it is one."""
        value = as_rational(entry)
        return self.formula(entry) if value is None else formulas.number(value, as_decimal=True)

    def function(self, function: Polynomial) -> Formula:
        """As it was written, for this member alone if it is of a family."""
        if function.source is None:
            return expanded(function, self.variables, math.inf if self.full else _COMPUTED_DIGITS)
        return self.written(function.source)

    def written(self, source: Source) -> Formula:
        if source.typed is not None and source.family is None:
            typed: Formula = source.typed
            return typed
        if not source.values:
            return self.formula(source.pattern)
        return self.formula(instantiate(source.pattern, source.values))

    def loops(self, limits: Sequence[Sequence[sp.Expr]]) -> list[Loop]:
        return loops_of(limits)

    def indices(self, count: int) -> list[str]:
        """Letters for indices that no variable has."""
        taken = {name_of(variable) for variable in (*self.variables, *self.others)}
        letters = (letter + "'" * k for k in range(len(taken) + count) for letter in "ijklmn")
        return [self.name(name) for name in islice((n for n in letters if n not in taken), count)]

    def fresh(self, letters: str) -> str:
        """A letter for something that the next line defines. It is the same one each time."""
        if letters not in self._fresh:
            self._fresh[letters] = self.names.fresh(letters)
        return self._fresh[letters]

    def numbered(self, letters: str, loops: Sequence[Loop]) -> str:
        """Such a letter for each of several things: w, w₂, …, with the indices of any loops."""
        self._uses[letters] += 1
        indices = [self._uses[letters]] * (self._uses[letters] > 1)
        own = [self.line(loop.indices) for loop in loops if loop.relation != "except"]
        letter = self.fresh(letters)
        return self.subscripted(letter, [*indices, *own]) if indices or own else letter

    def primed(self, letters: str) -> str:
        """The same, for a thing that takes subscripts itself: M, M2, …"""
        self._uses[letters] += 1
        number, letter = self._uses[letters], self.fresh(letters)
        return letter if number == 1 else letter + self.signs["number"].replace("#", str(number))

    @abstractmethod
    def subscripted(self, stem: str, indices: Sequence[object]) -> str: ...

    def counter(self, number: int, indices: Sequence[Formula]) -> str:
        return self.name(f"κ{number}") + "(" + ",".join(map(self.line, indices)) + ")"

    def last_rows(self) -> list[tuple[str, str]]:
        """What a reader must be told of the rows so far."""
        rows = [self.name("κ") + self.words(" gives the number of each new variable")] * bool(
            self.counters
        )
        rows += [
            self.words("(shortened; the option full=True shows everything)")
        ] * self.is_shortened
        return [("", row) for row in rows]

    def omitted(self, count: int, noun: str) -> Formula:
        self.is_shortened = True
        return Formula(
            "words", label=self.signs["dots"] + " " + self.words(f"({count:,} more {noun})")
        )

    def some(
        self, items: Sequence[Item], most: int, noun: str, show: Callable[[Item], Any]
    ) -> list[Any]:
        """All of the items, or the first few, how many are left out, and the last."""
        if self.full or len(items) <= most:
            return [show(item) for item in items]
        shown = min(most // 2, 4)
        return [
            *map(show, items[:shown]),
            self.omitted(len(items) - shown - 1, noun),
            show(items[-1]),
        ]

    # From formulas to text.

    def _laid_out(self, formula: Formula, is_broken: bool) -> tuple[list[str], list[Formula]]:
        if formula.kind in ("sum", "tuple") and len(formula.parts) > _MOST_PARTS:
            noun = "terms" if formula.kind == "sum" else "entries"
            formula = formula._replace(
                parts=tuple(self.some(formula.parts, _MOST_PARTS, noun, lambda p: p))
            )
        parts = [
            part
            if self.binding(part) >= self.needs(formula, k, is_broken)
            else Formula("brackets", (part,))
            for k, part in enumerate(formula.parts)
        ]
        marks = self.around(formula._replace(parts=tuple(parts)), is_broken)
        if formula.kind == "sum":  # The sign of a later term is the mark before it.
            for k, part in enumerate(parts[1:], start=1):
                if part.kind == "negative":
                    inner = part.parts[0]
                    marks[k], parts[k] = (
                        " - ",
                        inner if self.binding(inner) > 1 else Formula("brackets", (inner,)),
                    )
        return marks, parts

    def line(self, formula: Formula) -> str:
        """Unbroken."""
        if formula.kind == "words":
            return str(formula.label)
        if formula.kind in ("number", "constant", "symbol", "indexed"):
            return self.atom(formula)
        marks, parts = self._laid_out(formula, False)
        return "".join(mark + self.line(part) for mark, part in zip(marks, parts)) + marks[-1]

    def chunks(self, formula: Formula) -> list[str]:
        """Pieces between which a line may break. A part that fits on a line is not broken."""
        whole = self.line(formula)
        if self.width(whole) <= self.room * 0.85 or not formula.parts or formula.kind == "indexed":
            return [whole]
        marks, parts = self._laid_out(formula, True)
        pieces: list[str] = []
        for k, (mark, part) in enumerate(zip(marks, parts)):
            first, *rest = self.chunks(part)
            if k and formula.kind in ("tuple", "each"):
                pieces[-1], mark = pieces[-1] + mark, ""
            if k and formula.kind == "power":
                pieces[-1] += mark + self.line(part)
            else:
                pieces += [mark + first, *rest]
        pieces[-1] += marks[-1]
        return pieces

    def lines(self, chunks: Iterable[str], ending: str = "") -> list[str]:
        """`ending` is what `for_all` gives."""
        lines: list[str] = []
        used = math.inf
        for chunk in chunks:
            if (used := used + self.width(chunk)) <= self.room:
                lines[-1] += chunk
            else:
                lines.append(self.signs["indent"] + chunk.lstrip() if lines else chunk)
                used = self.width(lines[-1])
        if used + self.width(ending) <= self.room or not ending:
            lines[-1] += ending
        else:
            lines[-1] += "," * ending.startswith(",")
            lines.append(self.signs["indent"] + ending.lstrip(", ").removeprefix(r"\quad "))
        return [line.rstrip() for line in lines]

    def loop(self, loop: Loop) -> str:
        """As in "i = 1, …, n"."""
        index, items = self.line(loop.indices), [self.line(item) for item in loop.items]
        if loop.relation == "range":
            items.insert(1, self.signs["ldots"])
        return (
            f"{index} {self.signs['!='] if loop.relation == 'except' else '='} "
            f"{self.signs['list'].join(items)}"
        )

    def for_all(self, loops: Sequence[Loop]) -> str:
        return self.signs["for"] + self.signs["and"].join(map(self.loop, loops)) if loops else ""
