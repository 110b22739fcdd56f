"""Showing by a small relaxation the inequalities of users' rules that algebra has not shown."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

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
from polylsq.bounds.relaxing.strengthening import boxed
from polylsq.boxes.region import Region
from polylsq.deadline import now
from polylsq.modeling.problem import Problem
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sizes import count_sizes
from polylsq.rewriting.program import Assumed, Program


class Assumptions(AtOnce):
    """A checked bound of at least 0 on a polynomial shows it nonnegative."""

    def turn(self, known: Known) -> Iterator[Fact]:
        given = known.task.given
        for assumption in sorted(given.assumptions if given else (), key=lambda own: repr(own[:2])):
            for shown, steps in _attempts(assumption, known.task.settings.solver):
                yield from steps
                if not shown:
                    return  # One assumption is enough to keep every bound out.
            yield Shown(assumption)


def is_shown(assumption: Assumed, solver: str) -> bool:
    return all(shown for shown, _ in _attempts(assumption, solver))


def _attempts(assumption: Assumed, solver: str) -> Iterator[tuple[bool, list[Fact]]]:
    """For each doubt, whether it is shown, and the steps that were taken."""
    for polynomial in assumption.doubts:
        if assumption.domain is not None:
            program = replace(Program.of(assumption.domain), summands=(), constant=ZERO)
            yield _is_nonnegative(polynomial, program, solver)
        elif polynomial.degree % 2 or not polynomial.variables:
            yield False, []
        else:
            places = {v: k for k, v in enumerate(sorted(polynomial.variables))}
            program = Program.of(Problem._assemble(sp.symbols(f"x:{len(places)}"), ()))
            yield _is_nonnegative(polynomial.renumbered(places), program, solver)


def _is_nonnegative(
    polynomial: Polynomial, program: Program, solver: str
) -> tuple[bool, list[Fact]]:
    """Wherever the program's constraints hold. With constraints, a higher order may be needed."""
    size, region, steps = len(program.base), Region.of(program.intervals), list[Fact]()
    least = max(math.ceil(polynomial.degree / 2), program.least_order)
    program = boxed(program, region)
    tree = clique_tree(program, sparse=False)
    for order in range(least, least + (2 if program.conditions else 1)):
        if not unpruned_cost(count_sizes(program, tree, order)).fits(policy.CHEAP_RELAXATION):
            break
        began, frame = now(), Frame([0.0] * size, np.ones(size))
        attempt = Attempt(program, frame, tree, order, objective=polynomial)
        bound, _, solution = attempt.best_bound(0.0, region, solver)
        outcome = "shown" if bound >= 0 else "not shown"
        steps += side_step("a rule's inequality", attempt, solution, outcome, began)
        if bound >= 0:
            return True, steps
    return False, steps
