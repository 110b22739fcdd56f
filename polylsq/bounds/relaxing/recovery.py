"""Finding a point where pruning has left no trace of one.

Pruning keeps a relaxation's value but not its solutions. If that value is the trivial bound, all
that is left may be the statement that squares are nonnegative. The moments of the whole relaxation
still lead to a root.
"""

from __future__ import annotations

import math

from polylsq.backends.solution import Iterate, Request
from polylsq.bounds.known import State
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import unpruned_cost
from polylsq.bounds.relaxing.watching import follow
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Program


def recover(state: State, program: Program, pruned: Attempt, ceiling: float) -> None:
    """Follow the unpruned relaxation, if the pruned one, at most `ceiling`, said nothing."""
    tree, order, floor = pruned.relaxation.tree, pruned.relaxation.order, float(state.floor)
    if state.closed or not abs(ceiling - floor) < 1e-4 * (state.value - floor) < math.inf:
        return
    sizes = count_sizes(program, tree, order)
    if sizes.moments < 2 * pruned.relaxation.moments:
        return
    if not unpruned_cost(sizes).fits(state.seconds_left / 2):
        return
    whole, level = Attempt(program, pruned.frame, tree, order, prune=False), state.value - floor

    def watch(iterate: Iterate) -> bool:
        nonlocal level
        state.show("looking for a point")
        if 0 < (excess := whole.value(iterate.primal_value) - floor) < 0.7 * level:
            level = excess
            follow(state, whole, iterate)
        return state.closed

    solution = whole.solve(Request(1e-6, deadline=state.deadline), state.settings.solver, watch)
    if solution.best is not None and not state.closed and state.seconds_left > 0:
        follow(state, whole, solution.best)
