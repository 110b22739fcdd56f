"""The one interface through which the search sees what it minimizes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp

from polylsq.evaluation.capabilities import Capability
from polylsq.modeling.constraints import Interval
from polylsq.points.local import LocalSearch
from polylsq.points.residual_rows import ResidualRows
from polylsq.points.residual_search import ResidualSearch
from polylsq.points.residuals import Residuals


class Model(ABC):
    """An immutable value: unknowns within bounds, and an objective. Whatever is dear to derive from
    it is derived once, when it is first needed."""

    @property
    @abstractmethod
    def capabilities(self) -> Capability: ...

    @property
    @abstractmethod
    def variables(self) -> Sequence[sp.Expr]: ...

    @property
    @abstractmethod
    def intervals(self) -> Sequence[Interval]: ...

    @property
    @abstractmethod
    def floor(self) -> Fraction:
        """The part of the objective that no unknown changes."""

    @abstractmethod
    def written_rows(self, start: Sequence[float] | None) -> ResidualRows:
        """Its residuals as they were written, within the bounds."""

    @abstractmethod
    def local_search(self, rows: ResidualRows) -> LocalSearch: ...

    @abstractmethod
    def within(self, intervals: Sequence[Interval]) -> Model:
        """The same model within narrower bounds."""

    def every_row(self, start: Sequence[float]) -> ResidualRows:
        """As `written_rows`, with a fit's own rows even where they have a shorter form."""
        return self.written_rows(start)

    @property
    def may_jump(self) -> bool:
        """Whether it may have a pole or a jump, so that a box need not hold a minimizer."""
        return True

    @property
    def is_fit(self) -> bool:
        """Whether points that only relabel its terms count as one."""
        return True

    @property
    def notes(self) -> Sequence[str]:
        """What every result should say of it."""
        return ()

    def has(self, needs: Capability) -> bool:
        return needs in self.capabilities


@dataclass(frozen=True, eq=False)
class ValuesModel(Model):
    """A model with values and slopes alone. It has no bound but its floor."""

    unknowns: Sequence[sp.Expr]
    bounds: Sequence[Interval]
    residuals: Residuals
    obstacle: str
    """A sentence on why it has no bound."""
    constant: Fraction = Fraction()
    angles: Collection[int] = ()

    @property
    def capabilities(self) -> Capability:
        terms = Capability.NONE if self.residuals.system is None else Capability.TERMS
        return Capability.RESIDUALS | terms

    @property
    def variables(self) -> Sequence[sp.Expr]:
        return self.unknowns

    @property
    def intervals(self) -> Sequence[Interval]:
        return self.bounds

    @property
    def floor(self) -> Fraction:
        return self.constant

    @property
    def notes(self) -> Sequence[str]:
        return [self.obstacle]

    def written_rows(self, start: Sequence[float] | None) -> ResidualRows:
        return ResidualRows.of(self.residuals, self.bounds, start, self.angles)

    def within(self, intervals: Sequence[Interval]) -> Model:
        return replace(self, bounds=intervals)

    def local_search(self, rows: ResidualRows) -> LocalSearch:
        return ResidualSearch(rows)
