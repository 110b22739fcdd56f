"""What `solve` returns."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from itertools import islice
from typing import Any, Self

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.certificates.certificate import Certificate
from polylsq.errors import ModelError
from polylsq.results.named import Named, value_of
from polylsq.results.plain import FORMAT, VERSION, plain
from polylsq.results.status import Status, Stopped
from polylsq.typeset.terminal import for_terminal

_MOST_COORDINATES = 8
_MOST_LINES = 20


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
    differences: str = ""
    """How its SDP differs from that of `relax` for the same formulation and order."""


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

    __iter__ = None  # Indexing a result does not make it a sequence.

    def __post_init__(self) -> None:
        for name in ("point", "exact_point", "standard_errors"):
            if (values := getattr(self, name, None)) is not None:
                object.__setattr__(self, name, Named(values))
        object.__setattr__(self, "minimizers", tuple(map(Named, self.minimizers)))

    @property
    def x(self) -> Array:
        """The point as an array, in the order of the problem's variables; None without a point."""
        return None if self.point is None else np.array(list(self.point.values()), float)

    def __getitem__(self, key: object) -> Any:
        """The value at the point of a variable, a name, an expression, or a matrix or list."""
        if self.point is None:
            raise ModelError(f"this result is {self.status}, and has no point")
        assert isinstance(self.point, Named)
        return value_of(key, self.point)

    def to_dict(self) -> dict[str, Any]:
        """What the result's JSON holds."""
        return {"format": FORMAT, "version": VERSION, **plain(self), "gap": plain(self.gap)}

    def _with(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, which would work out what is deferred."""
        return type(self)(**{f.name: vars(self)[f.name] for f in fields(self)} | changes)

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
            rows.append(("point", coordinates(self.point)))
        if len(self.minimizers) > 1 or self.complete:
            others = "there are no others" if self.complete else "there may be others"
            rows.append(("minimizers", f"{len(self.minimizers)} found; {others}"))
        return rows

    def _table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a line for each variable."""
        point = self.point or {}
        lines = [
            [shown_name(name), exactly(value)] for name, value in islice(point.items(), _MOST_LINES)
        ]
        return ["variable", "value"], lines + [[f"… ({len(point) - _MOST_LINES:,} more)", ""]] * (
            len(point) > _MOST_LINES
        )

    def _lines(self) -> list[str]:
        return [f"  {name:<12} {text}" for name, text in self._rows()]

    def __repr__(self) -> str:
        notes = (note if "bounds={" in note else textwrap.fill(note, 96) for note in self.notes)
        return for_terminal("\n".join([self._headline(), *self._lines(), *notes]))

    def _repr_html_(self) -> str:
        status, _, meaning = self._headline().partition(":")
        header, lines = self._table()
        tables = html_table(lines, header) if lines else ""
        tables += html_table([row for row in self._rows() if row[0] != "point"])
        notes = "".join(
            f"<p class='tex2jax_ignore mathjax_ignore'>{html.escape(note)}</p>"
            for note in self.notes
        )
        return f"<div><p><b>{status}</b>:{meaning}</p>{tables}{notes}</div>"


def shown_name(variable: sp.Expr) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in name_of(variable))


def coordinates(point: Mapping[sp.Expr, float], most: int = _MOST_COORDINATES) -> str:
    """With every digit, so that the printed point has the printed value."""
    shown = list(point.items())[:most]
    text = ", ".join(f"{shown_name(name)} = {exactly(value)}" for name, value in shown)
    hidden = len(point) - len(shown)
    return f"{text}, … ({hidden:,} more)" if hidden else text or "(no variables)"


def exactly(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def html_table(rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> str:
    style = "style='text-align:left' class='tex2jax_ignore mathjax_ignore'"

    def line(cells: Sequence[str], heads: int) -> str:
        tags = ["th"] * heads + ["td"] * len(cells)
        return (
            "<tr>"
            + "".join(f"<{t} {style}>{html.escape(c)}</{t}>" for t, c in zip(tags, cells))
            + "</tr>"
        )

    return (
        "<table>"
        + line(header, len(header)) * bool(header)
        + "".join(line(row, 1) for row in rows)
        + "</table>"
    )
