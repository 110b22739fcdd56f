"""Finding a point where pruning has left no trace of one.

Pruning keeps a relaxation's value but not its solutions. If that value is the trivial bound, all
that is left may be the statement that squares are nonnegative. The moments of the whole relaxation
still lead to a root.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from polylsq.backends.solution import Iterate, Request
from polylsq.bounds.facts import Fact
from polylsq.bounds.known import Known, learn
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import unpruned_cost
from polylsq.bounds.relaxing.outcomes import followed, side_step
from polylsq.bounds.relaxing.watching import Watcher
from polylsq.deadline import expired, now, seconds_left
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Program


def recover(known: Known, program: Program, pruned: Attempt, ceiling: float) -> Iterator[Fact]:
    """Follow the unpruned relaxation, if the pruned one, at most `ceiling`, said nothing."""
    tree, order, floor = pruned.relaxation.tree, pruned.relaxation.order, float(known.task.floor)
    if known.closed or not abs(ceiling - floor) < 1e-4 * (known.level - floor) < math.inf:
        return
    sizes, began = count_sizes(program, tree, order), now()
    if sizes.moments < 2 * pruned.relaxation.moments or not unpruned_cost(sizes).fits(
        seconds_left() / 2
    ):
        return
    whole, level = Attempt(program, pruned.frame, tree, order, prune=False), known.level - floor
    watcher = Watcher(known, whole)

    def watch(iterate: Iterate) -> bool:
        nonlocal level
        watcher.known.show("looking for a point")
        if 0 < (excess := whole.value(iterate.primal_value) - floor) < 0.7 * level:
            level = excess
            watcher.keep(followed(watcher.known, whole, iterate))
        return watcher.known.closed

    solution = yield from watcher.solve(Request(1e-6), watch)
    known = watcher.known
    if solution.best is not None and not known.closed and not expired():
        known = yield from learn(known, followed(known, whole, solution.best))
    outcome = "found a root" if known.closed else "found no root"
    yield from side_step("unpruned relaxation", whole, solution, outcome, began)
