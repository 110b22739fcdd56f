"""The models of a `Problem`: its trees as they were written, or its polynomials multiplied out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp

from polylsq.algebra.elimination import Combination
from polylsq.evaluation.capabilities import Capability
from polylsq.evaluation.losses import SQUARES, Loss
from polylsq.evaluation.system import System
from polylsq.modeling.constraints import Interval
from polylsq.modeling.problem import Problem
from polylsq.models.model import Model, ValuesModel
from polylsq.models.presolve import simplified, unseen_directions
from polylsq.points.expansion import Expansion
from polylsq.points.formulas import FormulaResiduals
from polylsq.points.local import LocalSearch, PolynomialSearch
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.residual_search import TreeSearch
from polylsq.points.rows import PolynomialRows
from polylsq.points.tree_rows import TreeRows, exact_intervals
from polylsq.rewriting.program import Program
from polylsq.rewriting.slices import Slice, sliced


@dataclass(frozen=True, eq=False)
class ProblemModel(Model):
    """Its residuals are formulas with enclosures."""

    problem: Problem

    @property
    def variables(self) -> Sequence[sp.Expr]:
        return self.problem.variables

    @property
    def may_jump(self) -> bool:
        return self.problem._has_poles

    @property
    def is_fit(self) -> bool:
        return bool(self.problem._repeats)

    @cached_property
    def constant_terms(self) -> list[int]:
        terms = () if self.problem._repeats else self.problem.summands
        return [k for k, summand in enumerate(terms) if not summand.residual.degree]

    @cached_property
    def floor(self) -> Fraction:
        values = (self.problem.summands[k](()) for k in self.constant_terms)
        return sum(values, self.problem.constant.coefficient())

    def written_rows(self, start: Sequence[float] | None) -> TreeRows:
        return TreeRows(self.problem, start)

    def every_row(self, start: Sequence[float]) -> TreeRows:
        return TreeRows(self.problem, start, uncompressed=True)

    def within(self, intervals: Sequence[Interval]) -> Model:
        return replace(self, problem=self.problem._replace(intervals=intervals))


@dataclass(frozen=True, eq=False)
class TreeModel(ProblemModel):
    @property
    def capabilities(self) -> Capability:
        return Capability.RESIDUALS | Capability.TERMS | Capability.ENCLOSURES

    @cached_property
    def intervals(self) -> Sequence[Interval]:
        return exact_intervals(self.problem)

    def local_search(self, rows: ResidualRows) -> LocalSearch:
        assert isinstance(rows, TreeRows)
        return TreeSearch(rows)


@dataclass(frozen=True, eq=False)
class PolynomialModel(ProblemModel):
    slices: tuple[Slice, ...] = ()
    """The symmetries that are fixed."""
    is_presolved: bool = True
    """Whether directions along which nothing changes are taken out. A given program keeps them."""

    @property
    def capabilities(self) -> Capability:
        return Capability.POLYNOMIAL | Capability.TERMS | Capability.ENCLOSURES

    @cached_property
    def directions(self) -> Mapping[int, Combination]:
        """Those along which nothing changes, each under the variable that it sets to 0."""
        return unseen_directions(self.problem) if self.is_presolved else {}

    @cached_property
    def program(self) -> Program:
        zero = (Fraction(), Fraction())
        ends = enumerate(self.problem.intervals)
        intervals = tuple(zero if k in self.directions else own for k, own in ends)
        if self.slices:
            intervals = sliced(intervals, self.slices)
        return replace(simplified(self.problem), intervals=intervals, slices=self.slices)

    @property
    def intervals(self) -> Sequence[Interval]:
        return self.program.intervals

    @cached_property
    def rows(self) -> PolynomialRows:
        problem = self.problem
        uncompressed = problem._table and TreeRows(problem, uncompressed=True)
        intervals = list(self.intervals)
        return PolynomialRows(problem.summands, self.program.conditions, intervals, uncompressed)

    def written_rows(self, start: Sequence[float] | None) -> TreeRows:
        return super().written_rows(None)  # Its own search takes the start.

    def local_search(self, rows: ResidualRows) -> LocalSearch:
        centre = np.clip(0.0, self.rows.low, self.rows.high)
        return PolynomialSearch(self.rows, Expansion(self.rows, centre))


def polynomial_model(problem: Problem, given: Program | None) -> PolynomialModel:
    return PolynomialModel(problem, given.slices, False) if given else PolynomialModel(problem)


def model_of(problem: Problem, given: Program | None = None) -> Model:
    """The model with the most capabilities."""
    if names := sorted(f.name for f in problem._calls if not f.has_enclosures):
        obstacle = f"There is no bound but 0, since polylsq cannot bound {' or '.join(names)}."
        return values_model(problem, SQUARES, obstacle, TreeModel(problem).floor)
    return TreeModel(problem) if problem._natural else polynomial_model(problem, given)


def values_model(problem: Problem, loss: Loss, obstacle: str, constant: Fraction) -> ValuesModel:
    """With every row of a fit, even where a polynomial's were compressed."""
    residuals = FormulaResiduals(System.of(problem, uncompressed=True), loss)
    intervals = exact_intervals(problem)
    return ValuesModel(problem.variables, intervals, residuals, obstacle, constant, problem._angles)
