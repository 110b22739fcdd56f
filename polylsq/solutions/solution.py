"""What `relaxation.solve()` returns."""

from __future__ import annotations

import html
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array, monomial_of
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Monomial, Polynomial
from polylsq.algebra.symbolic import to_expression
from polylsq.bounds.relaxing.magnitudes import monomial_radii
from polylsq.errors import ModelError, shorten
from polylsq.points.moments import Moments
from polylsq.relaxation.assembly import MOMENT_BLOCK
from polylsq.relaxation.relaxation import MomentRelaxation
from polylsq.results.named import Named
from polylsq.results.result import coordinates, html_table
from polylsq.solutions.atoms import atoms_of
from polylsq.solutions.blocks import Block, blocks_of, monomial_in
from polylsq.typeset.terminal import for_terminal

_LOST_POINT = 1e-4
"""A rel.err above this is no longer the solver's rounding."""
_MOST_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class RelaxationSolution:
    """Values are in the problem's units. Moments and blocks are in the program's variables."""

    relaxation: MomentRelaxation
    status: str
    """optimal, inaccurate, stalled, infeasible, unbounded, time limit, interrupted, or "failed: "
    and the cause."""
    seconds: float
    value: float | None
    """The solver's own number, which is not checked."""
    lower_bound: float
    """On the problem's minimum, and checked."""
    _notes: tuple[str, ...] = ()
    _moments: Array = field(default=None)
    _dual: Array = field(default=None)
    _scales: Array = field(default=None)

    @cached_property
    def point(self) -> Named[float] | None:
        """The first moments, as a point of the problem. No local search has touched it."""
        if self._moments is None:
            return None
        size = len(self.relaxation.program.base)
        return self._projected(Moments(self.relaxation.monomials, self._moments).means(size)[0])

    def _projected(self, base: Array) -> Named[float]:
        program = self.relaxation.program
        return Named(program.project([*base.tolist(), *[0.0] * len(program.auxiliaries)]))

    @cached_property
    def relative_error(self) -> float:
        """The paper's rel.err: |objective at `point` − value| / max(1, |objective|)."""
        program = self.relaxation.program
        if self.point is None or self.value is None:
            return math.nan
        try:
            if program.is_least_squares:
                objective = program.problem.value(self.point)
            else:
                objective = program.value(program.lift(self.point))
        except ModelError:  # The mean of some points may lie on a pole.
            return math.nan
        return abs(objective - self.value) / max(1.0, abs(objective))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        if not self.relative_error > _LOST_POINT or self.status not in ("optimal", "inaccurate"):
            return self._notes
        note = (
            "The objective at the first moments is not the value: the relaxation is not tight, or "
            "they are the mean of several minimizers."
        )
        if self.relaxation.is_pruned:
            note += " Pruning keeps the value, but may have lost the point; try prune=False."
        return (*self._notes, note)

    def _require_moments(self) -> None:
        if self._moments is None:
            raise ModelError(f"this solution has no moments, since its status is {self.status}")

    def moment(self, polynomial: object) -> float:
        """Of a polynomial in the program's variables, or in the problem's."""
        self._require_moments()
        program = self.relaxation.program
        own = program.read(polynomial)
        return float(
            sum(to_float(factor) * self._moment(monomial) for monomial, factor in own.items())
        )

    @cached_property
    def _by_monomial(self) -> dict[Monomial, float]:
        return dict(zip(map(monomial_of, self.relaxation.monomials), self._moments.tolist()))

    def _moment(self, monomial: Monomial) -> float:
        """Splitting a block sets the moments between its parts to 0."""
        if monomial in self._by_monomial:
            return self._by_monomial[monomial]
        lines, bases = self.relaxation.lines, defaultdict(set)
        is_moment = lines.constraint == MOMENT_BLOCK
        for clique, own in zip(
            lines.clique[is_moment].tolist(), map(monomial_of, lines.monomial[is_moment])
        ):
            bases[own].add(clique)
        for count in range(len(monomial) // 2 + 1):
            for part in combinations(monomial, count):
                rest = tuple(sorted((Counter(monomial) - Counter(part)).elements()))
                # A block of the constant alone is left out.
                if bases[rest] and (not part or bases[part] & bases[rest]):
                    return 0.0
        written = to_expression(Polynomial({monomial: 1}), self.relaxation.program.variables)
        raise ModelError(
            f"{shorten(written)} does not occur in this relaxation; it may need a higher order, "
            "sparse=False or prune=False"
        )

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        if self._moments is None:
            return ()
        return tuple(blocks_of(self.relaxation, self._moments, self._dual, self._scales))

    @cached_property
    def multipliers(self) -> tuple[tuple[Any, sp.Expr], ...]:
        """Each equality, with the polynomial that multiplies it in the dual identity."""
        self._require_moments()
        program, (numbers, monomials) = self.relaxation.program, self.relaxation.multiples
        terms = defaultdict(list)
        for number, row, factor in zip(numbers.tolist(), monomials, self._dual.tolist()):
            terms[number].append(factor * monomial_in(row, program.variables))
        constraints = program.as_sympy()[1]
        return tuple((constraints[number], sp.Add(*own)) for number, own in terms.items())

    def atoms(self) -> tuple[Named[float], ...]:
        """The points of the problem that a flat part of the moments stands for, or ()."""
        if self._moments is None or self.status not in ("optimal", "inaccurate"):
            return ()
        relaxation, size = self.relaxation, len(self.relaxation.program.base)
        scaled = self._moments / monomial_radii(relaxation.monomials, self._scales)
        found = atoms_of(
            Moments(relaxation.monomials, scaled), relaxation.tree, relaxation.order, size
        )
        order = np.lexsort(found.T[::-1].round(3)) if found.size else range(len(found))
        return tuple(self._projected(found[k] * self._scales[:size]) for k in order)

    def _rows(self) -> list[tuple[str, str]]:
        relaxation = self.relaxation
        rows = [("relaxation", f"order {relaxation.order}, {relaxation.moments:,} moments")]
        rows += [("value", "none" if self.value is None else f"{self.value:.8g}")]
        rows += [("lower bound", f"{self.lower_bound:.8g}")]
        if self.point is not None:
            rows += [("point", coordinates({k: float(f"{x:.6g}") for k, x in self.point.items()}))]
            rows += [("rel.err", f"{self.relative_error:.1e}")]
            kinds = Counter((b.kind, len(b.basis), b.ranks) for b in self.blocks)
            for (kind, size, ranks), count in kinds.most_common(_MOST_SHOWN):
                rows += [
                    (kind, f"{count:,} of size {size}, with ranks {', '.join(map(str, ranks))}")
                ]
            rows += [("", f"and {len(kinds) - _MOST_SHOWN} more kinds of block")] * (
                len(kinds) > _MOST_SHOWN
            )
        return rows

    def __repr__(self) -> str:
        lines = [f"  {name:<12} {text}" for name, text in self._rows()]
        return for_terminal("\n".join([f"SDP {self.status}", *lines, *self.notes]))

    def _repr_html_(self) -> str:
        table = html_table(self._rows())
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        head = f"<p><b>SDP {html.escape(self.status)}</b></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{head}{table}{notes}</div>'
