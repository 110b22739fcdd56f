"""What `solve` returns."""

from __future__ import annotations

import html
import math
import textwrap
from dataclasses import dataclass, field
from fractions import Fraction

import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.certificates.certificate import Certificate
from polylsq.modeling.problem import Problem
from polylsq.results.status import Status, Stopped
from polylsq.typeset.printers import TextPrinter

_MOST_COORDINATES = 8


@dataclass(frozen=True)
class Step:
    """One attempt at a bound. A step that needs no relaxation has no formulation or order."""

    formulation: int | str | None
    order: int | None
    moments: int
    largest_block: int
    bound: float | None
    """The solver's own number, in the user's units. Unlike `lower_bound`, it is not checked."""
    solver_status: str
    seconds: float
    method: str = "relaxation"
    value: float | None = None
    """The best value when the step ended."""
    lower_bound: float = -math.inf
    """The best checked bound when the step ended."""


@dataclass(frozen=True, repr=False)
class Result:
    """The best point found, and what is known about it."""

    status: Status
    point: dict[sp.Expr, float] | None
    value: float | None
    lower_bound: float
    minimizers: tuple[dict[sp.Expr, float], ...] = ()
    complete: bool = False
    certificate: Certificate | None = None
    steps: tuple[Step, ...] = ()
    notes: tuple[str, ...] = ()
    """In words: why the search stopped, and what to try next."""
    proved: bool = False
    """Whether `lower_bound` was checked in exact arithmetic."""
    stopped: Stopped = field(default=Stopped.EXHAUSTED, kw_only=True)
    exact_point: dict[sp.Expr, Fraction] | None = field(default=None, kw_only=True)
    """A rational point whose value meets the bound, where doubles cannot hold one."""

    @property
    def gap(self) -> float:
        return math.inf if self.value is None else self.value - self.lower_bound

    def _headline(self) -> str:
        return {
            Status.OPTIMAL: "optimal: this is the global minimum, to within the tolerance.",
            Status.FEASIBLE: "feasible: the best point found is not shown to be optimal.",
            Status.INFEASIBLE: "infeasible: no point meets the constraints.",
            Status.UNKNOWN: "unknown: no feasible point was found, and none is ruled out.",
        }[self.status]

    def _rows(self) -> list[tuple[str, str]]:
        check = "proved in exact arithmetic" if self.proved else "checked in floating point"
        if self.status is Status.INFEASIBLE:
            return [("refutation", check)]
        rows = [("lower bound", f"{self.lower_bound:.10g} ({check})")]
        if self.point is not None:
            rows = [("value", f"{self.value:.10g}"), *rows, ("gap", f"{self.gap:.2g}")]
            rows.append(("point", _coordinates(self.point)))
        if len(self.minimizers) > 1 or self.complete:
            others = "there are no others" if self.complete else "there may be others"
            rows.append(("minimizers", f"{len(self.minimizers)} found; {others}"))
        return rows

    def __repr__(self) -> str:
        rows = [f"  {name:<12} {text}" for name, text in self._rows()]
        return "\n".join([self._headline(), *rows, *(textwrap.fill(n, 96) for n in self.notes)])

    def _repr_html_(self) -> str:
        status, _, meaning = self._headline().partition(":")
        cell = "style='text-align:left'"
        rows = "".join(
            f"<tr><th {cell}>{html.escape(name)}</th>"
            f"<td {cell} class='tex2jax_ignore mathjax_ignore'>{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<div><p><b>{status}</b>:{meaning}</p><table>{rows}</table>{notes}</div>"


@dataclass(frozen=True, repr=False)
class Fit(Result):
    """A result, with what a fit adds to it."""

    unknowns: tuple[sp.Expr, ...] = ()
    """The names that were not columns. A misspelt column shows up here."""
    columns: tuple[str, ...] = ()
    residuals: Array | None = field(default=None, compare=False)
    """Each row's residual at `point`, unweighted; a row of them if the fit has several."""
    standard_errors: dict[sp.Expr, float] | None = None
    """From the linearization at `point`, ignoring constraints. NaN unless every power is 2."""
    problem: Problem | None = field(default=None, compare=False)
    """The rows, compressed: the problem that was solved, and that the certificate is about."""

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("unknowns", ", ".join(map(TextPrinter().doprint, self.unknowns)))]
        count = "" if self.residuals is None else f" ({len(self.residuals):,} rows)"
        rows += [("columns", ", ".join(self.columns) + count), *super()._rows()]
        errors = self.standard_errors or {}
        if not all(map(math.isnan, errors.values())):
            rows.append(("std. errors", _coordinates(errors, 3)))
        return rows


def _coordinates(point: dict[sp.Expr, float], digits: int = 8) -> str:
    shown = list(point.items())[:_MOST_COORDINATES]
    text = ", ".join(f"{TextPrinter().doprint(name)} = {value:.{digits}g}" for name, value in shown)
    hidden = len(point) - len(shown)
    return f"{text}, … ({hidden:,} more)" if hidden else text or "(no variables)"
