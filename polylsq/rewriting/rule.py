"""Rules as values: they compose with `>>`, narrow with `.where`, and say why they do not apply."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp

from polylsq.algebra.symbolic import exact_numbers, to_expression
from polylsq.collector import collector_paused
from polylsq.errors import ModelError, located
from polylsq.modeling.problem import Problem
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


@dataclass(frozen=True)
class Move:
    """One rewrite, with the tests that a term must pass to take part."""

    name: str
    rewrite: Rewrite
    filters: tuple[Callable[[Term], object], ...] = ()

    @property
    def label(self) -> str:
        return self.name + ".where(…)" * len(self.filters)

    def __call__(self, program: Program) -> Program:
        chosen: Sequence[int] = range(len(program.summands))
        for keep in self.filters:
            chosen = [k for k in chosen if keep(Term(program, k))]
        with located(f"{self.name} does not apply"):
            after = self.rewrite(program, chosen) if chosen else program
        return replace(after, history=(*program.history, (self.label, program)))


@dataclass(frozen=True, repr=False)
class Rule:
    """Rewrites a problem or a program into an equivalent program. Call it to apply it."""

    moves: tuple[Move, ...]

    @staticmethod
    def of(name: str, rewrite: Rewrite) -> Rule:
        return Rule((Move(name, rewrite),))

    @collector_paused()
    def __call__(self, model: Problem | Program) -> Program:
        program = Program.of(model)
        for move in self.moves:
            program = move(program)
        return program

    def __rshift__(self, other: Rule) -> Rule:
        if not isinstance(other, Rule):
            return NotImplemented
        return Rule(self.moves + other.moves)

    def where(self, keep: Callable[[Term], object]) -> Rule:
        """The same rule, applied only to the terms for which `keep(term)` is true."""
        if not callable(keep):
            raise ModelError("where needs a function, as in .where(lambda term: term.degree > 4)")
        return Rule(tuple(replace(move, filters=(*move.filters, keep)) for move in self.moves))

    def why_not(self, model: Problem | Program) -> str | None:
        """Why this rule does not apply, or None if it does."""
        program = Program.of(model)
        try:
            self(program)
        except ModelError as error:
            return str(error)
        return None

    def __repr__(self) -> str:
        return " >> ".join(move.label for move in self.moves) or "identity"


def unlifted(program: Program, chosen: Sequence[int]) -> list[int]:
    """Those of the chosen terms that still hold residuals. There must be one."""
    terms = [k for k in chosen if not program.summands[k].lifted]
    if not terms:
        raise ModelError("every term is already a power of an auxiliary variable")
    return terms
