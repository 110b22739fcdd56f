"""The minimum over one variable, in exact arithmetic throughout.

It lies at a real root of the derivative or at a bound. For the evidence, the line is split until
on each piece the Taylor expansion at its lowest known point shows the bound. No scale is too
extreme for that, so it closes what floating point cannot.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

from polylsq import policy
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.systems import real_solutions, uncertainty
from polylsq.bounds.facts import Bound, Fact, plain_step
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import AtOnce
from polylsq.certificates.certificate import Node, identity_leaf, split
from polylsq.checker.arithmetic import Extended
from polylsq.checker.leaves import identity_bound
from polylsq.deadline import now
from polylsq.points.candidate import Nature, from_exact

_HIGHEST_DEGREE = 80
_MOST_PIECES = 20_000


class OneVariable(AtOnce):
    def price(self, known: Known) -> float:
        task = known.task
        degree = task.program.degree
        fitting = task.size == 1 and not task.rows.conditions and not task.fixed
        if self.done or not (fitting and task.problem._exact and degree <= _HIGHEST_DEGREE):
            return math.inf
        return policy.AFTER_THE_LADDER + 1e-4 * degree**2

    def turn(self, known: Known) -> Iterator[Fact]:
        task, began = known.task, now()
        objective = Polynomial.sum(s.unweighted() * s.weight for s in task.rows.summands)
        ((low, high),) = task.region.box
        critical = [root for (root,) in real_solutions([objective.derivative(0)], 1) or ()]
        places = [at for at in critical if low < at < high]
        places += [end for end in (low, high) if isinstance(end, Fraction)]
        if not places or task.rows.intervals != list(task.program.intervals):
            return
        best = min(places, key=lambda at: objective([at]))
        is_root = all(
            abs(s.residual([best])) <= uncertainty(s.residual, [best]) for s in task.rows.summands
        )
        found = from_exact(task.rows, [best], Nature.ROOT if is_root else Nature.MINIMIZER)
        known = yield from learn(known, [known.points.with_exact(found)])
        if known.closed:
            return
        if (tree := _pieces(known, objective, places)) is not None:
            yield Bound(known.target, lambda: tree, now() - began, confines=True)
        outcome = "optimal" if tree else "too many pieces"
        yield plain_step("exact splitting", outcome, now() - began, known.target)


def _pieces(known: Known, objective: Polynomial, places: list[Fraction]) -> list[Node] | None:
    tree: list[Node] = []
    claim, pending = Fraction(known.target), list(known.task.region.box)
    while pending and len(tree) < _MOST_PIECES:
        low, high = piece = pending.pop()
        inside = [at for at in places if low <= at <= high]
        ends = [end for end in piece if isinstance(end, Fraction)]
        leaf = identity_leaf([min(inside + ends, key=lambda at: objective([at]))], [])
        if identity_bound(known.task.statement, [piece], leaf, claim) >= claim:
            tree.append(leaf)
        else:
            tree.append(split(0, at := _middle(low, high)))
            pending += [(at, high), (low, at)]
    return None if pending else tree


def _middle(low: Extended, high: Extended) -> Fraction:
    """An open end is approached by doubling."""
    if isinstance(low, float):
        return Fraction() if isinstance(high, float) else high - abs(high) - 1
    return low + abs(low) + 1 if isinstance(high, float) else (low + high) / 2
