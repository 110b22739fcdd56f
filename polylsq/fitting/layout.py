"""Which of a fit's unknowns each row uses, where A[run] stands for one unknown for each label."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten

Groups = Mapping[str, tuple[str, Sequence[Any]]]
"""For a stem such as A, its column and that column's labels."""


def member(stem: str, label: object) -> str:
    return f"{stem}[{label}]"


def group_of(variable: sp.Expr) -> tuple[str, str] | None:
    """The stem and the column of A[run]."""
    is_grouped = (
        isinstance(variable, sp.Indexed)
        and len(variable.indices) == 1
        and variable.indices[0].is_Symbol
    )
    return (str(variable.base), variable.indices[0].name) if is_grouped else None


@dataclass(frozen=True)
class Layout:
    variables: tuple[sp.Expr, ...]
    """The problem's."""
    groups: Groups

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name_of(variable): k for k, variable in enumerate(self.variables)}

    @cached_property
    def placeholders(self) -> dict[sp.Expr, str]:
        """What stands for each stem in one row's terms."""
        return {sp.Symbol(member(stem, column)): stem for stem, (column, _) in self.groups.items()}

    @cached_property
    def unknowns(self) -> tuple[sp.Expr, ...]:
        """Those of one row: the shared ones, then the placeholders."""
        members = {
            member(stem, label) for stem, (_, labels) in self.groups.items() for label in labels
        }
        return (*(v for v in self.variables if name_of(v) not in members), *self.placeholders)

    def places(self, labels: Mapping[str, Array], count: int) -> Array:
        """By row, the number of each of its unknowns."""
        shared = [self.numbers[name_of(v)] for v in self.unknowns if v not in self.placeholders]
        if not self.groups:
            return np.broadcast_to(np.array(shared, int), (count, len(shared)))
        own = [
            [self._number(stem, column, label) for label in labels[column]]
            for stem, (column, _) in self.groups.items()
        ]
        return np.column_stack([np.tile(np.array(shared, int), (count, 1)), *own])

    def _number(self, stem: str, column: str, label: object) -> int:
        if (number := self.numbers.get(member(stem, label))) is None:
            raise ModelError(
                f"{column} has the label {shorten(repr(label))}, which the fitted data did not have"
            )
        return number


def pieces(places: Array) -> Iterator[tuple[list[int], Array | slice]]:
    """Each set of unknowns that some rows use, with those rows."""
    if not places.strides[0] or len(places) == 1:
        yield places[0].tolist(), slice(None)
        return
    distinct, which = np.unique(places, axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    yield from zip(distinct.tolist(), np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1]))
