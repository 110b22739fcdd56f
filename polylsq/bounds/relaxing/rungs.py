"""The relaxations that the ladder can try, and how each is built and priced."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from polylsq.bounds.known import State
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import (
    Cost,
    building_cost,
    free_memory,
    solving_cost,
    unpruned_cost,
)
from polylsq.bounds.relaxing.strengthening import bare, boxed, capped, level_cuts, unboxed
from polylsq.boxes.region import Region
from polylsq.collector import collector_paused
from polylsq.relaxation.cliques import clique_tree, merged
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Program
from polylsq.rewriting.schur import schur_square
from polylsq.size_limits import current_limits


@dataclass(frozen=True)
class Rung:
    order: int
    cuts: bool = False
    """Add the box and the limits that the best value implies."""
    lifted: bool = False
    """Lift every term. The dual of (7) often has an interior where that of (3) has none."""
    roomy: bool = False
    """Start further inside, without mixing the variables."""
    bare: bool = False
    """Leave out the terms that vanish at the best point and the inequalities that are slack there.
    They add nothing to the bound, but can let the moments run off to infinity."""
    unboxed: bool = False
    """Leave out the slack bounds. Around an ill-conditioned fit, a wide box ruins the scaling."""
    dense: bool = False
    term_sparsity: bool = False

    @property
    def is_remedy(self) -> bool:
        """Whether this helps only a relaxation that was tight but could not be checked."""
        return self.lifted or self.roomy or self.bare


class Plan(NamedTuple):
    """A rung as built for the best point of one moment. Without an attempt, it was too large."""

    label: int | str
    cost: Cost
    attempt: Attempt | None
    region: Region | None
    size: tuple[int, int]
    """Its moments, and the rows of its largest block."""
    improvements: int


def label_of(program: Program) -> int | str:
    return program.formulation or " >> ".join(program.derivation.rules)


def lifted_above(program: Program, degree: int) -> tuple[Program, int | str]:
    """The program with its terms above a degree lifted, and the name of that formulation."""
    high = [summand.degree > degree for summand in program.summands if summand.weight]
    if not any(high):
        return program, 3
    lifted = schur_square.where(lambda term: term.degree > degree and term.weight)(program)
    return lifted, 7 if all(high) else "mixed"


def least_order(program: Program) -> int:
    """The least order of (7), which is the least of any formulation."""
    degrees = [max(s.residual.degree, s.exponent // 2) for s in program.summands if s.weight]
    return max(
        1, math.ceil(max(degrees + [c.matrix.degree for c in program.conditions], default=0) / 2)
    )


class Planner:
    """Builds rungs, and keeps them until the best point changes. `given` pins the formulation."""

    def __init__(self, state: State, given: Program | None, leniency: float) -> None:
        self.state, self.given, self.leniency = state, given, leniency
        self.plans: dict[Rung, Plan] = {}

    @property
    def box_is_free(self) -> bool:
        """Whether linear residuals bound every variable. The box then costs a relaxation little,
        and makes it both stronger and easier to check, so it is added from the start."""
        state = self.state
        return self.given is None and not state.first_region.bounded and state.is_boxed_at_once

    def fits(self, cost: Cost, share: float = 1.0) -> bool:
        seconds = max(self.state.seconds_left, 0) * max(share, self.leniency)
        return cost.seconds <= seconds and (cost.memory < 1e8 or cost.memory <= free_memory())

    @collector_paused()
    def plan(self, rung: Rung, first: bool) -> Plan | None:
        """Build a rung, unless it would repeat another. A huge one is only measured."""
        state, order = self.state, rung.order
        if rung in self.plans and self.plans[rung].improvements == state.points.improvements:
            return self.plans[rung]
        if (chosen := self._program(rung, first)) is None:
            return None
        program, label, region = chosen
        tree = clique_tree(program, not rung.dense)
        tree = tree if self.given or program.auxiliaries else merged(tree, order)
        sizes, attempt = count_sizes(program, tree, order), None
        size, cost = (sizes.moments, sizes.largest_block), unpruned_cost(sizes)
        if sizes.entries <= current_limits()["entries"] and self.fits(building_cost(sizes), 0.25):
            # Recentring would fill in the missing monomials on which term sparsity relies.
            centre = np.zeros(len(state.intervals)) if rung.term_sparsity else None
            frame = state.frame(program, mix=not (rung.roomy or rung.term_sparsity), centre=centre)
            attempt = Attempt(program, frame, tree, order, term_sparsity=rung.term_sparsity)
            size = attempt.relaxation.moments, attempt.relaxation.largest_block
            cost = solving_cost(attempt.sdp)
        self.plans[rung] = Plan(label, cost, attempt, region, size, state.points.improvements)
        return self.plans[rung]

    def _program(self, rung: Rung, first: bool) -> tuple[Program, int | str, Region | None] | None:
        """The rung's program, its name, and the region where its added constraints hold."""
        state, order, given = self.state, rung.order, self.given
        if not (rung.cuts or rung.term_sparsity) and order > 1 and self.box_is_free:
            return None
        if rung.dense and len(clique_tree(state.program).cliques) == 1:
            return None
        if rung.unboxed:
            if (base := unboxed(state)) is None or not any(state.frame(base).mixing.values()):
                return None
            return base, 3, None
        if given is not None:
            program, region = capped(state, given) if order > 1 else (given, None)
            label = label_of(given)
        elif (base := bare(state) if rung.bare else state.program) is None:
            return None
        else:
            (program, label), region = lifted_above(base, 0 if rung.lifted else 2 * order), None
        if not rung.cuts:
            return program if given else boxed(program, state.first_region), label, region
        region = state.narrow(quick=first and self.box_is_free)
        cuts = tuple(level_cuts(state, region, order))
        if not (cuts or region.cuts or rung.dense):
            return None
        return boxed(replace(program, conditions=program.conditions + cuts), region), label, region
