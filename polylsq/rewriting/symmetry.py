"""The rule that fixes continuous symmetries.

If a motion changes neither the objective nor any constraint, the minimum over a slice that meets
all its orbits is the whole minimum. Relaxations need that: a family of minimizers leaves their
Gram matrices no interior.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.polynomial import Monomial, Polynomial
from polylsq.algebra.signs import members
from polylsq.errors import ModelError
from polylsq.modeling.constraints import FREE, Interval
from polylsq.modeling.problem import Problem
from polylsq.rewriting.flows import Field, Flows, combined
from polylsq.rewriting.mirrors import mirrors
from polylsq.rewriting.program import Program
from polylsq.rewriting.rule import Rule
from polylsq.rewriting.slices import Mirror, Rotation, Scaling, Slice, Translation, sliced

_ORIGIN, _RIGHT, _LEFT = (Fraction(), Fraction()), (Fraction(), None), (None, Fraction())


def slices_of(problem: Problem, intervals: Sequence[Interval], point: Array) -> tuple[Slice, ...]:
    """A slice for each symmetry that can be fixed. Where there is a choice, it falls on the
    variables that are far from 0 at the point, which fix the others best."""
    if not problem._exact:
        return ()
    fixing, flows = _Fixing(problem, intervals, point), Flows(problem)
    free = [k for k, interval in enumerate(intervals) if interval == FREE]
    constrained = {v for condition in problem.conditions for v in condition.matrix.variables}
    cones = [k for k, ends in enumerate(intervals) if ends in (FREE, _RIGHT, _LEFT, _ORIGIN)]
    fixing.translate(flows.translations(free))
    fixing.rotate(flows.rotations(free + [k for k in cones if intervals[k] == _ORIGIN]))
    fixing.scale(flows.scalings([k for k in cones if k not in constrained]))
    return tuple(fixing.slices)


class _Fixing:
    """Each slice must leave the earlier ones as they are."""

    def __init__(self, problem: Problem, intervals: Sequence[Interval], point: Array) -> None:
        self.problem, self.intervals, self.point = problem, tuple(intervals), point
        self.slices: list[Slice] = []

    def add(self, piece: Slice) -> None:
        self.slices.append(piece)
        self.intervals, self.point = sliced(self.intervals, [piece]), piece.onto(self.point)

    def translate(self, fields: list[Field]) -> None:
        """The first variable each time, so that all coordinates of one thing go to 0."""
        while fields:
            field = fields.pop()
            self.add(Translation(variable := min(field), Fraction(), tuple(field.items())))
            fields = _sparing(fields, field, variable, ())

    def rotate(self, fields: list[Field]) -> None:
        while choices := [choice for field in fields for choice in self._rotations(field)]:
            # A turn onto an axis that is half fixed comes first, and then the longest lever.
            self.add(
                max(
                    choices,
                    key=lambda r: (
                        self.intervals[r.other] != FREE,
                        np.hypot(*self.point[[r.variable, r.other]]),
                        r.variable,
                    ),
                )
            )

    def _rotations(self, field: Field) -> Iterator[Rotation]:
        zeros = {k: Polynomial({}) for k, ends in enumerate(self.intervals) if ends == _ORIGIN}
        moving = {v: left for v, rate in field.items() if (left := rate.substituted(zeros))}
        bounded = {v for v in moving if self.intervals[v] != FREE}
        for variable, rate in moving.items():
            ((other,), speed), *more = rate.items()
            turns = not more and moving.get(other) == Polynomial.variable(variable) * -speed
            if turns and (not bounded or (bounded == {other} and self.intervals[other] == _RIGHT)):
                yield Rotation(variable, Fraction(), tuple(field.items()), other)

    def scale(self, fields: list[Field]) -> None:
        while fields:
            field = fields.pop()
            for variable in sorted(field, key=lambda v: -abs(self.point[v])):
                if self.point[variable] and self._on_a_half_line(variable):
                    at = Fraction(f"{self.point[variable]:.1e}")
                    self.add(Scaling(variable, at, tuple(field.items())))
                    fields = _sparing(fields, field, variable, (variable,))
                    break

    def _on_a_half_line(self, variable: int) -> bool:
        """A scaling keeps signs, so a free variable needs a mirror first."""
        if self.intervals[variable] == FREE:
            sets = [bits for bits in mirrors(self.problem, self.intervals) if bits >> variable & 1]
            if sets:
                self.add(Mirror(variable, tuple(members(sets[0]))))
        return self.intervals[variable] in (_RIGHT, _LEFT)


def _sparing(fields: list[Field], used: Field, variable: int, monomial: Monomial) -> list[Field]:
    """The fields, each less the multiple of the used one that keeps the variable still."""
    speed = used[variable].coefficient(monomial)
    return [
        combined([(1, f), (-f[variable].coefficient(monomial) / speed, used)])
        if variable in f
        else f
        for f in fields
    ]


def _fix_symmetries(program: Program, chosen: Sequence[int]) -> Program:
    if program.change is not None or program.slices:
        raise ModelError("the variables are not the problem's own any more; apply it first")
    ones = [-1.0 if high is not None and high <= 0 else 1.0 for _, high in program.intervals]
    # Any point will do that no slice makes degenerate.
    point = np.array(ones) * (1 + 1 / np.sqrt(np.arange(len(ones)) + 1e4))
    if not (slices := slices_of(program.stage, program.intervals, point)):
        raise ModelError("no translation, rotation or scaling leaves the problem as it is")
    return replace(program, intervals=sliced(program.intervals, slices), slices=slices)


fix_symmetries = Rule.for_all("fix_symmetries", _fix_symmetries)
