"""The kinds of relaxation that the ladder can try at one order."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from polylsq.bounds.known import Known
from polylsq.bounds.narrowing import narrowed
from polylsq.bounds.relaxing.frames import Frame, frame_for
from polylsq.bounds.relaxing.strengthening import (
    active_part,
    boxed,
    capped,
    level_cuts,
    without_slack_bounds,
)
from polylsq.bounds.tuning import TINY_BLOCK
from polylsq.boxes.propagation import read_off
from polylsq.boxes.region import Region
from polylsq.relaxation.cliques import CliqueTree, clique_tree
from polylsq.rewriting.program import Program
from polylsq.rewriting.schur import schur_square


class Choice(NamedTuple):
    """A program to relax, its name, and the region where its added constraints hold."""

    program: Program
    label: int | str
    region: Region | None = None
    differences: tuple[str, ...] = ()
    """From the formulation that the label names."""

    def changed(self, program: Program, how: str) -> Choice:
        return self._replace(program=program, differences=(*self.differences, how))


def lifted_above(program: Program, degree: int) -> Choice:
    """The program with its terms above a degree lifted."""
    high = [summand.degree > degree for summand in program.summands if summand.weight]
    if not any(high):
        return Choice(program, 3)
    lifted = schur_square.where(lambda term: term.degree > degree and term.weight)(program)
    return Choice(lifted, 7 if all(high) else "mixed")


def least_order(program: Program) -> int:
    """The least order of (7), which is the least of any formulation."""
    degrees = [max(s.residual.degree, s.exponent // 2) for s in program.summands if s.weight]
    degrees += [c.matrix.degree for c in program.conditions]
    return max(1, math.ceil(max(degrees, default=0) / 2))


def is_tiny(program: Program) -> bool:
    """Whether solving (3) costs no more than the overhead of any other method."""
    order = max(program.least_order, 2)
    return math.comb(len(program.base) + order, order) <= TINY_BLOCK


def box_is_free(known: Known) -> bool:
    """Whether linear residuals bound every variable. The box then costs a relaxation little, and
    makes it both stronger and easier to check, so it is added from the start."""
    task = known.task
    if (key := ("box is free", known.best is None)) not in task.memory:
        wanted = task.given is None and not task.region.bounded
        task.memory[key] = wanted and read_off(task.statement, task.region, known.cutoff).bounded
    return bool(task.memory[key])


@dataclass(frozen=True)
class Rung(ABC):
    order: int
    keeps_savings: ClassVar[bool] = True
    """Whether a given formulation stays where it is if recentring would make it much larger."""

    @abstractmethod
    def choose(self, known: Known, first: bool) -> Choice | None:
        """None if this rung would only repeat another. `first` if none has been solved yet."""

    def cliques(self, program: Program, sparse: CliqueTree) -> CliqueTree:
        return sparse

    def frame(self, known: Known, program: Program) -> Frame:
        return frame_for(known, program)

    def _formulated(self, known: Known) -> Choice:
        """The user's formulation, or else the one that lifts just what this order cannot hold."""
        if (given := known.task.given) is None:
            return lifted_above(known.task.program, 2 * self.order)
        program, region = capped(known, given) if self.order > 1 else (given, None)
        choice = Choice(given, given.formulation or " >> ".join(given.derivation.rules), region)
        return choice if program is given else choice.changed(program, "each t has an upper limit")

    def _in_own_box(self, known: Known, choice: Choice) -> Choice | None:
        if known.task.given is not None:
            return choice
        if self.order > 1 and box_is_free(known) and not isinstance(self, TermSparse):
            return None
        program = boxed(choice.program, known.task.region)
        if len(program.constraints) == len(choice.program.constraints):
            return choice._replace(program=program)
        return choice.changed(program, "the two bounds of a variable are one product")


class Detour(Rung):
    """A rung whose size says nothing about that of the later ones."""


class Plain(Rung):
    def choose(self, known: Known, first: bool) -> Choice | None:
        return self._in_own_box(known, self._formulated(known))


class Recentred(Plain):
    """For a given formulation that was tight where it stood, but failed its check there."""

    keeps_savings = False


class WithCuts(Rung):
    """Adds the box and the limits that the best value implies."""

    def choose(self, known: Known, first: bool) -> Choice | None:
        choice = self._formulated(known)
        region = narrowed(known, quick=first and box_is_free(known))
        cuts = tuple(level_cuts(known, region, self.order))
        if not (cuts or region.cuts or isinstance(self, Dense)):
            return None
        program = boxed(
            replace(choice.program, conditions=choice.program.conditions + cuts), region
        )
        return choice.changed(program, "it has the limits that the best value implies")._replace(
            region=region
        )


class Dense(WithCuts, Detour):
    """One clique of all the variables."""

    def choose(self, known: Known, first: bool) -> Choice | None:
        sparse = len(clique_tree(known.task.program).cliques) > 1
        return super().choose(known, first) if sparse else None

    def cliques(self, program: Program, sparse: CliqueTree) -> CliqueTree:
        return clique_tree(program, sparse=False)


class TermSparse(Plain, Detour):
    """Smaller blocks, and perhaps a weaker bound."""

    def frame(self, known: Known, program: Program) -> Frame:
        """Recentring would fill in the missing monomials on which term sparsity relies."""
        return frame_for(known, program, mix=False, around=np.zeros((known.task.size, 1)))


class WithoutSlackBounds(Detour):
    """Around an ill-conditioned fit, a wide box ruins the scaling."""

    def choose(self, known: Known, first: bool) -> Choice | None:
        if self.order > 1 and box_is_free(known):
            return None
        program = without_slack_bounds(known)
        mixed = program is not None and any(frame_for(known, program).mixing.values())
        return (
            Choice(program, 3, None, ("slack bounds are left out",)) if program and mixed else None
        )


class ActiveOnly(Detour):
    """Leaves out the terms that vanish at the best point and the inequalities that are slack
    there. They add nothing to a tight bound, but can let its moments run off to infinity. So can
    the auxiliary variables of a pinned formulation."""

    def choose(self, known: Known, first: bool) -> Choice | None:
        given, program = known.task.given, active_part(known)
        if given and given.auxiliaries and known.task.program.least_order <= self.order:
            program = program or known.task.program
        if program is None:
            return None
        choice = lifted_above(program, 2 * self.order)
        return self._in_own_box(
            known, choice.changed(choice.program, "it keeps only what is active")
        )
