"""What stays the same throughout a solve."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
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
from polylsq.evaluation.separation import Separation
from polylsq.modeling.problem import Problem
from polylsq.points.rows import PolynomialRows
from polylsq.points.tree_rows import TreeRows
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
    rows: PolynomialRows
    random: np.random.Generator
    memory: dict[object, Any] = field(default_factory=dict)
    """Values of pure functions that several methods ask for."""
    is_polynomial: bool = True
    """If not, the search is on the trees, and `program` and `rows` hold only the bounds."""
    start: Sequence[float] | None = None

    @staticmethod
    def of(
        problem: Problem,
        settings: Settings,
        given: Program | None,
        order: int | None,
        show: Show,
        on_trees: bool = False,
        start: Sequence[float] | None = None,
    ) -> Task:
        random = np.random.default_rng(settings.seed)
        if on_trees:
            intervals = TreeRows(problem).intervals
            bare = Program.of(Problem._assemble(problem.variables, (), intervals=intervals))
            rows = PolynomialRows((), (), intervals)
            return Task(
                problem, settings, given, order, show, {}, bare, rows, random, {}, False, start
            )
        directions = unseen_directions(problem) if given is None else {}
        zero = (Fraction(), Fraction())
        intervals = [zero if k in directions else ends for k, ends in enumerate(problem.intervals)]
        program = replace(simplified(problem), intervals=tuple(intervals))
        uncompressed = problem._table and TreeRows(problem, uncompressed=True)
        rows = PolynomialRows(problem.summands, program.conditions, intervals, uncompressed)
        task = Task(problem, settings, given, order, show, directions, program, rows, random)
        return task.within(given.slices) if given and given.slices else task

    def within(self, slices: tuple[Slice, ...]) -> Task:
        """The same task with these symmetries fixed."""
        intervals = sliced(self.program.intervals, slices)
        program = replace(self.program, intervals=intervals, slices=slices)
        rows = PolynomialRows(
            self.problem.summands, program.conditions, intervals, self.rows.uncompressed
        )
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
        """An angle that may turn all the way round needs only one turn."""
        half = Fraction(math.nextafter(math.pi, 4))
        turning = [False] * self.size if self.is_polynomial else self.tree_rows.turning
        ends = zip(turning, self.program.intervals)
        return Region.of([(-half, half) if turns else interval for turns, interval in ends])

    @cached_property
    def tree_rows(self) -> TreeRows:
        return TreeRows(self.problem, self.start)

    @cached_property
    def separation(self) -> Separation | None:
        return Separation.of(self.problem)

    @cached_property
    def constant_terms(self) -> list[int]:
        terms = () if self.problem._repeats else self.problem.summands
        return [k for k, s in enumerate(terms) if not s.residual.degree]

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
