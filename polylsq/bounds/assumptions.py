"""Showing by a small relaxation the inequalities of users' rules that algebra has not shown."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from fractions import Fraction

import numpy as np
import sympy as sp

from polylsq import policy
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.bounds.facts import Fact, Shown
from polylsq.bounds.known import Known
from polylsq.bounds.method import AtOnce
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import unpruned_cost
from polylsq.bounds.relaxing.frames import Frame
from polylsq.bounds.relaxing.outcomes import side_step
from polylsq.boxes.region import Region
from polylsq.deadline import now
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Program


class Assumptions(AtOnce):
    """A checked bound of at least 0 on a polynomial, over all of space, shows it nonnegative."""

    def turn(self, known: Known) -> Iterator[Fact]:
        given = known.task.given
        for assumption in sorted(given.assumptions if given else (), key=repr):
            for polynomial in assumption.doubts:
                if not (yield from _is_nonnegative(polynomial, known.task.settings.solver)):
                    return  # One assumption is enough to keep every bound out.
            yield Shown(assumption)


def _is_nonnegative(polynomial: Polynomial, solver: str) -> Generator[Fact, None, bool]:
    variables, order, began = sorted(polynomial.variables), polynomial.degree // 2, now()
    if polynomial.degree % 2 or not variables:
        return False
    size, nothing = len(variables), Summand(Fraction(1), (ZERO,), 2)
    program = Program.of(Problem._assemble(sp.symbols(f"x:{size}"), [nothing]))
    tree = clique_tree(program, sparse=False)
    if not unpruned_cost(count_sizes(program, tree, order)).fits(policy.CHEAP_RELAXATION):
        return False
    objective = polynomial.renumbered({v: k for k, v in enumerate(variables)})
    attempt = Attempt(program, Frame([0.0] * size, np.ones(size)), tree, order, objective=objective)
    bound, _, solution = attempt.best_bound(0.0, Region.of(program.intervals), solver)
    outcome = "shown" if bound >= 0 else "not shown"
    yield from side_step("a rule's inequality", attempt, solution, outcome, began)
    return bound >= 0
