"""What stays the same throughout a solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polylsq.algebra.elimination import Combination
from polylsq.bounds.presolve import simplified, unseen_directions
from polylsq.bounds.settings import Settings
from polylsq.boxes.region import Region
from polylsq.certificates.certificate import Node, statement_of, vector
from polylsq.checker.reading import Statement
from polylsq.modeling.problem import Problem
from polylsq.points.rows import Rows
from polylsq.rewriting.program import Program
from polylsq.rewriting.slices import Slice, sliced

Show = Callable[[str, float | None, float], None]
"""Receives what is being done, the best value and the bound."""


@dataclass(frozen=True, eq=False)
class Task:
    """A problem after presolve, with the options of its solve."""

    problem: Problem
    settings: Settings
    given: Program | None
    """The formulation, if the user has pinned one."""
    order: int | None
    show: Show
    directions: Mapping[int, Combination]
    """Directions along which nothing changes, each under the variable that it sets to 0."""
    program: Program
    rows: Rows
    random: np.random.Generator
    memory: dict[object, Any] = field(default_factory=dict)
    """Values of pure functions that several methods ask for."""

    @staticmethod
    def of(
        problem: Problem, settings: Settings, given: Program | None, order: int | None, show: Show
    ) -> Task:
        directions = unseen_directions(problem) if given is None else {}
        zero = (Fraction(), Fraction())
        intervals = [zero if k in directions else ends for k, ends in enumerate(problem.intervals)]
        program = replace(simplified(problem), intervals=tuple(intervals))
        rows = Rows(problem.summands, program.conditions, intervals)
        random = np.random.default_rng(settings.seed)
        task = Task(problem, settings, given, order, show, directions, program, rows, random)
        return task.within(given.slices) if given and given.slices else task

    def within(self, slices: tuple[Slice, ...]) -> Task:
        """The same task with these symmetries fixed."""
        intervals = sliced(self.program.intervals, slices)
        program = replace(self.program, intervals=intervals, slices=slices)
        rows = Rows(self.problem.summands, program.conditions, intervals)
        return replace(self, program=program, rows=rows, memory={})

    @property
    def slices(self) -> tuple[Slice, ...]:
        return self.program.slices

    @property
    def size(self) -> int:
        return len(self.program.intervals)

    @property
    def is_free(self) -> bool:
        """Whether the choice of methods is ours."""
        return self.given is None and self.order is None

    @property
    def is_pinned(self) -> bool:
        """Whether exactly one relaxation is asked for."""
        return self.given is not None and self.order is not None

    @cached_property
    def region(self) -> Region:
        return Region.of(self.program.intervals)

    @cached_property
    def constant_terms(self) -> list[int]:
        return [k for k, s in enumerate(self.problem.summands) if not s.residual.degree]

    @cached_property
    def floor(self) -> Fraction:
        """The part of the objective that no variable changes."""
        values = (self.problem.summands[k](()) for k in self.constant_terms)
        return sum(values, self.problem.constant.coefficient())

    @cached_property
    def fixed(self) -> dict[int, Fraction]:
        return {k: a for k, (a, b) in enumerate(self.program.intervals) if a is not None and a == b}

    @cached_property
    def statement(self) -> Statement:
        return statement_of(self.problem)

    @property
    def invariances(self) -> list[Node]:
        return [{"variable": k, "direction": vector(d.items())} for k, d in self.directions.items()]
