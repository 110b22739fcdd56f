"""Rules as values: they compose with `>>`, narrow with `.where`, and say why they do not apply."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from polylsq.algebra.numbers import exact_numbers
from polylsq.algebra.symbolic import to_expression
from polylsq.collector import collector_paused
from polylsq.errors import ModelError, located
from polylsq.modeling.problem import Problem
from polylsq.rewriting.lifted import LIFTS
from polylsq.rewriting.lifting import as_polynomial
from polylsq.rewriting.pickling import ByValue
from polylsq.rewriting.program import Program

Rewrite = Callable[[Program, Sequence[int]], Program]
"""Rewrites the terms with the given numbers, or raises a ModelError that says why it cannot."""


class Term:
    """One term of a program's objective, weight · ‖residuals‖^exponent, as rules see it."""

    def __init__(self, program: Program, index: int) -> None:
        self._program = program
        self._summand = program.summands[index]
        self.index = index
        self.weight: Fraction = self._summand.weight
        self.exponent = self._summand.exponent
        self.degree = self._summand.degree
        """The degree of the whole term: 8 for a quadratic residual to the fourth power."""

    @property
    def residuals(self) -> tuple[sp.Expr, ...]:
        """With the exact numbers that the problem holds."""
        variables = self._program.variables
        return tuple(exact_numbers(to_expression(p, variables)) for p in self._summand.vector)

    @property
    def residual(self) -> sp.Expr:
        """The residual of a term that `stack` has not made a vector."""
        if len(self._summand.vector) > 1:
            raise ModelError(f"term {self.index + 1} is a stack of residuals; use term.residuals")
        return self.residuals[0]

    @property
    def variables(self) -> tuple[sp.Expr, ...]:
        return tuple(self._program.variables[k] for k in sorted(self._summand.variables))


LeftOut = list[set[int]]
"""For each enclosing `.where`, the identities of the terms that it did not select. A rule keeps
such terms as the same objects, so they are followed however the others are renumbered."""


@dataclass(frozen=True)
class Move:
    """One rewrite."""

    name: str
    rewrite: Rewrite
    by_term: bool = True
    """Whether it can leave some terms as they are."""

    def labels(self, depth: int = 0) -> list[str]:
        return [self.name + ".where(…)" * depth]

    def __call__(self, program: Program, left_out: LeftOut) -> Program:
        if self.name not in LIFTS:
            program = _followed(program, as_polynomial(program), left_out)
        terms = enumerate(map(id, program.summands))
        chosen = [k for k, term in terms if not any(term in others for others in left_out)]
        with located(f"{self.name} does not apply"):
            after = self.rewrite(program, chosen) if chosen else program
        (label,) = self.labels(len(left_out))
        if self.name not in LIFTS:
            return after.following(label, program)
        if after is program:
            return program
        return _followed(program, after.following(label, program), left_out)


def _followed(before: Program, after: Program, left_out: LeftOut) -> Program:
    """A lift makes every term anew, but keeps it in its place."""
    for others in left_out:
        others |= {
            id(new) for old, new in zip(before.summands, after.summands) if id(old) in others
        }
    return after


@dataclass(frozen=True)
class Narrowed(ByValue):
    """Moves that apply only to the terms of their input that pass a test."""

    moves: tuple[Move | Narrowed, ...]
    keep: Callable[[Term], object]
    by_term = True

    def labels(self, depth: int = 0) -> list[str]:
        return [label for move in self.moves for label in move.labels(depth + 1)]

    def __call__(self, program: Program, left_out: LeftOut) -> Program:
        others = {
            id(summand)
            for k, summand in enumerate(program.summands)
            if any(id(summand) in outer for outer in left_out) or not self.keep(Term(program, k))
        }
        for move in self.moves:
            program = move(program, [*left_out, others])
        return program


@dataclass(frozen=True, repr=False)
class Rule:
    """Rewrites a problem or a program into an equivalent program. Call it to apply it."""

    moves: tuple[Move | Narrowed, ...]

    @staticmethod
    def of(name: str, rewrite: Rewrite) -> Rule:
        return Rule((Move(name, rewrite),))

    @staticmethod
    def for_all(name: str, rewrite: Rewrite) -> Rule:
        """A rule that changes the whole program, and so cannot be narrowed."""
        return Rule((Move(name, rewrite, by_term=False),))

    @collector_paused()
    def __call__(self, model: Problem | Program) -> Program:
        program = Program.of(model)
        for move in self.moves:
            program = move(program, [])
        return program

    def __rshift__(self, other: Rule) -> Rule:
        if not isinstance(other, Rule):
            return NotImplemented
        return Rule(self.moves + other.moves)

    def where(self, keep: Callable[[Term], object]) -> Rule:
        """The same rule, applied only to the terms of its input for which `keep(term)` is true."""
        if not callable(keep):
            raise ModelError("where needs a function, as in .where(lambda term: term.degree > 4)")
        for move in self.moves:
            if not move.by_term:
                raise ModelError(
                    f"{move.labels()[0]} changes the whole program, so .where cannot narrow it; "
                    "apply it before or after the narrowed rule"
                )
        return Rule((Narrowed(self.moves, keep),))

    def why_not(self, model: Problem | Program) -> str | None:
        """Why this rule does not apply, or None if it does."""
        program = Program.of(model)
        try:
            self(program)
        except ModelError as error:
            return str(error)
        return None

    def __repr__(self) -> str:
        return " >> ".join(label for move in self.moves for label in move.labels()) or "identity"


def unlifted(program: Program, chosen: Sequence[int]) -> list[int]:
    """Those of the chosen terms that still hold residuals. There must be one."""
    terms = [k for k in chosen if not program.summands[k].lifted]
    if not terms:
        raise ModelError("every term is already a power of an auxiliary variable")
    return terms
