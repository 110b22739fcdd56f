"""Shrinking the region by relaxations: minimize ±xⱼ over the points below the cutoff.

This is the paper's re-solving with updated bounds, with each new bound checked.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from fractions import Fraction

from polylsq.algebra.polynomial import Polynomial
from polylsq.bounds.known import State
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import unpruned_cost
from polylsq.bounds.relaxing.strengthening import constraints_only
from polylsq.boxes.region import Cut
from polylsq.certificates.facts import Level
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Program

_MOST_VARIABLES = 14


def _sublevel_set(state: State) -> Program:
    region = state.narrow()
    program = constraints_only(state, region)
    if not isinstance(region.cutoff, Fraction):
        return program
    level = Level(tuple(range(len(state.problem.summands))), region.cutoff)
    return replace(program, conditions=(*program.conditions, level.constraint(state.problem)))


def tightening_seconds(state: State) -> float:
    """About how long `tighten` would take; infinite where it does not apply."""
    size, program = len(state.intervals), state.program
    if not 0 < size <= _MOST_VARIABLES:
        return math.inf
    sizes = count_sizes(program, clique_tree(program, sparse=False), program.least_order)
    return 2 * size * (0.02 + unpruned_cost(sizes).seconds)


def tighten(state: State) -> None:
    """Move each side of the region's box in as far as a relaxation allows."""
    began, moved = time.monotonic(), 0
    for variable in range(len(state.intervals)):
        for sign in (1, -1):
            if state.seconds_left > 0 and variable not in state.fixed:
                state.show("tightening the box")
                moved += _tighten_side(state, variable, sign)
    state.record_plain("tightening", f"{moved} bounds moved", time.monotonic() - began)


def _tighten_side(state: State, variable: int, sign: int) -> bool:
    program, region = _sublevel_set(state), state.region
    frame = state.frame(program, mix=False)
    centre = float(frame.centre[variable])
    objective = (Polynomial.variable(variable) - Fraction(centre)) * sign
    attempt = Attempt(
        program, frame, clique_tree(program), program.least_order, objective=objective
    )
    bound, identity, _ = attempt.best_bound(math.inf, region, state.deadline, state.settings.solver)
    at = centre + sign * (
        bound - 1e-3 * abs(bound) - 1e-9 * frame.scales[variable] - 4 * math.ulp(centre)
    )
    low, high = region.box[variable]
    if identity is None or not low < at < high:
        return False
    state.region = region.with_cut(Cut(variable, at, sign > 0, identity.leaf, identity.seconds))
    return True
