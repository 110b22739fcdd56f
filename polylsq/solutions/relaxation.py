"""`relax`, and the relaxation that it gives."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from polylsq.collector import collector_paused
from polylsq.modeling.problem import Problem
from polylsq.relaxation.cliques import clique_tree, merged
from polylsq.relaxation.relaxation import MomentRelaxation, build
from polylsq.relaxation.sizes import checked_order, count_sizes
from polylsq.rewriting.formulations import as_program
from polylsq.rewriting.program import Program
from polylsq.size_limits import enforce

if TYPE_CHECKING:
    from polylsq.solutions.solution import RelaxationSolution


@dataclass(frozen=True, repr=False, eq=False)
class Relaxation(MomentRelaxation):
    """A moment relaxation of `program` at `order`. Get one from `relax`."""

    def solve(
        self, solver: str = "cvxopt", time_limit: float | None = 60.0, *, tolerance: float = 1e-6
    ) -> RelaxationSolution:
        """Solve exactly this SDP, scaled by powers of two. A solver's failure is a status.

        It is optimal if the relative gap and residuals are within `tolerance`, and inaccurate
        up to 1e-4. The solver goes on for two more digits while it can.
        """
        from polylsq.solutions.solving import solved  # Building a relaxation needs no solver.

        return solved(self, solver, time_limit, tolerance)


@collector_paused()
def relax(
    model: Problem | Program,
    order: int | None = None,
    *,
    sparse: bool = True,
    prune: bool = True,
    merge: bool = False,
    term_sparsity: bool = False,
) -> Relaxation:
    """The moment relaxation of a program, by default at its least order.

    `sparse=False` uses one clique of all variables. `prune=False` gives exactly the paper's (19);
    otherwise needless lines are dropped and blocks are split by sign symmetry, with the same bound.
    `merge=True` joins cliques that overlap so much that one block is less work.
    `term_sparsity=True` splits blocks further, by the monomials that occur, and may weaken the
    bound.
    """
    program = as_program(model)
    order = checked_order(program, order)
    enforce("degree", order, "the order")
    tree = clique_tree(program, sparse)
    tree = merged(tree, order) if merge else tree
    sizes = count_sizes(program, tree, order)
    enforce(
        "entries",
        sizes.entries,
        f"a relaxation with {sizes.moments:,} moments and a block of {sizes.largest_block:,} rows",
    )
    built = build(program, tree, order, prune=prune, term_sparsity=term_sparsity)
    return Relaxation(*(getattr(built, field.name) for field in fields(built)))
