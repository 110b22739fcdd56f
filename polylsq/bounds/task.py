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
from polylsq.bounds.settings import Settings
from polylsq.boxes.region import Region
from polylsq.certificates.certificate import Node, statement_of, vector
from polylsq.checker.reading import Statement
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.separation import Separation
from polylsq.modeling.problem import Problem
from polylsq.models.groups import GroupsModel
from polylsq.models.model import Model
from polylsq.models.problems import PolynomialModel, ProblemModel
from polylsq.points.projection import Groups
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.rows import PolynomialRows
from polylsq.points.tree_rows import TreeRows
from polylsq.rewriting.program import Program
from polylsq.rewriting.slices import Slice

Show = Callable[[str, float | None, float], None]
"""Receives what is being done, the best value and the bound."""


def show_nothing(activity: str, value: float | None, bound: float) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Task:
    """A model, with the options of its solve."""

    model: Model
    settings: Settings
    given: Program | None = None
    """The formulation, if the user has pinned one."""
    order: int | None = None
    show: Show = show_nothing
    start: Sequence[float] | None = None
    memory: dict[object, Any] = field(default_factory=dict)
    """Values of pure functions that several methods ask for."""

    def within(self, slices: tuple[Slice, ...]) -> Task:
        """The same task with these symmetries fixed."""
        return replace(self, model=replace(self._polynomial, slices=slices), memory={})

    def has(self, needs: Capability) -> bool:
        return self.model.has(needs)

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    @property
    def size(self) -> int:
        return len(self.model.variables)

    @property
    def floor(self) -> Fraction:
        return self.model.floor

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
        intervals = list(self.model.intervals)
        half = Fraction(math.nextafter(math.pi, 4))
        for k in np.flatnonzero(self.written_rows.turning):
            intervals[k] = (-half, half)
        return Region.of(intervals)

    @cached_property
    def written_rows(self) -> ResidualRows:
        return self.model.written_rows(self.start)

    @cached_property
    def fixed(self) -> dict[int, Fraction]:
        ends = enumerate(self.model.intervals)
        return {k: low for k, (low, high) in ends if low is not None and low == high}

    @property
    def slices(self) -> tuple[Slice, ...]:
        return self._polynomial.slices if self.has(Capability.POLYNOMIAL) else ()

    @property
    def directions(self) -> Mapping[int, Combination]:
        return self._polynomial.directions if self.has(Capability.POLYNOMIAL) else {}

    @property
    def invariances(self) -> list[Node]:
        return [{"variable": k, "direction": vector(d.items())} for k, d in self.directions.items()]

    # For the methods that need enclosures.

    @property
    def problem(self) -> Problem:
        assert isinstance(self.model, ProblemModel)
        return self.model.problem

    @property
    def constant_terms(self) -> list[int]:
        return self.model.constant_terms if isinstance(self.model, ProblemModel) else []

    @property
    def tree_rows(self) -> TreeRows:
        assert isinstance(self.written_rows, TreeRows)
        return self.written_rows

    @cached_property
    def separation(self) -> Separation | None:
        return Separation.of(self.problem)

    # For the methods that need groups.

    @property
    def groups(self) -> Groups:
        assert isinstance(self.model, GroupsModel)
        return self.model.residuals.groups

    # For the methods that need a polynomial.

    @property
    def _polynomial(self) -> PolynomialModel:
        assert isinstance(self.model, PolynomialModel)
        return self.model

    @property
    def program(self) -> Program:
        return self._polynomial.program

    @property
    def rows(self) -> PolynomialRows:
        return self._polynomial.rows

    @cached_property
    def statement(self) -> Statement:
        return statement_of(self.problem)
