"""Variants of a program that the best point justifies: more constraints, or fewer terms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polylsq.algebra.evaluation import Terms
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.bounds.known import Known
from polylsq.bounds.relaxing.magnitudes import auxiliary_limits
from polylsq.boxes.propagation import residual_limit
from polylsq.boxes.region import Region
from polylsq.certificates.facts import Level, Limit
from polylsq.modeling.constraints import FREE, Constraint, Kind
from polylsq.rewriting.program import Ends, Program


def boxed(program: Program, region: Region) -> Program:
    """The program with the region's box for its bounds.

    One product (x − low)(high − x) ≥ 0 does the work of both inequalities, and also bounds the
    moments of the highest degree.
    """
    ends = [
        Ends(k, *(None if isinstance(end, float) else end for end in interval))
        for k, interval in enumerate(region.box)
        if interval[0] != interval[1]
    ]
    constraints = [end.constraint() for end in ends if end[1:] != FREE]
    return replace(
        program, conditions=(*program.conditions, *constraints), intervals=(FREE,) * len(region.box)
    )


def without_slack_bounds(known: Known) -> Program | None:
    """The program without the bounds that are far from the best point; None if there are none."""
    best, box = known.best, known.task.region.box
    if best is None:
        return None
    near = 0.01 * np.minimum(
        known.points.polynomial.home.lengths, known.task.region.high - known.task.region.low
    )
    kept = tuple(
        (-math.inf, math.inf) if low + margin < x < high - margin else (low, high)
        for (low, high), x, margin in zip(box, best.point.tolist(), near.tolist())
    )
    return (
        None
        if kept == tuple(box)
        else boxed(known.task.program, replace(known.task.region, box=kept))
    )


def constraints_only(known: Known, region: Region) -> Program:
    return boxed(replace(known.task.program, summands=(), constant=ZERO), region)


def level_cuts(known: Known, region: Region, order: int) -> Iterator[Constraint]:
    """Below the cutoff each term is limited. That is worth saying where the box is open."""
    problem, cutoff = known.task.problem, region.cutoff
    if not isinstance(cutoff, Fraction):
        return
    unbounded = set(np.flatnonzero(np.isinf(region.high - region.low)).tolist())
    for k, summand in enumerate(problem.summands):
        if not summand.weight or unbounded.isdisjoint(summand.variables):
            continue
        if summand.degree <= 2 * order:
            yield Level((k,), cutoff).constraint(problem)
        elif 0 < (limit := residual_limit(known.task.statement, k, cutoff)) < math.inf:
            yield from (Limit(k, Fraction(end)).constraint(problem) for end in (limit, -limit))


def capped(known: Known, program: Program) -> tuple[Program, Region | None]:
    """Give each norm t of formulations (10) to (16) the upper limit that the best value implies.

    Without one, their relaxations need not approach the minimum at any order: on x² − 1 and x/2,
    (10) stays at 0.218 and (16) at 0, against 0.234375.
    """
    norms = {len(program.base) + k for k, a in enumerate(program.auxiliaries) if a.power == 1}
    best = known.best
    if not norms or best is None or best.root:
        return program, None
    cutoff, caps = Fraction(known.cutoff), []
    for variable, limit in auxiliary_limits(program, cutoff).items():
        if variable in norms and math.isfinite(limit):
            t = Polynomial.variable(variable)
            caps.append(Constraint.nonnegative(t * (Fraction(limit) - t)))
    region = replace(known.region, cutoff=min(cutoff, known.region.cutoff))
    return replace(program, conditions=(*program.conditions, *caps)), region


def active_part(known: Known) -> Program | None:
    """The program without what does not matter at the best point; None if everything does."""
    program, best = known.task.program, known.best
    if best is None:
        return None
    point, negligible = (
        best.point.tolist(),
        best.value * Fraction(known.task.settings.tolerance) / 1000,
    )
    summands = tuple(
        replace(s, weight=Fraction()) if s(point) <= negligible else s for s in program.summands
    )

    def is_slack(constraint: Constraint) -> bool:
        sizes = Terms.of([p.shifted(point) for p in constraint.matrix.polynomials]).coefficients
        least = np.linalg.eigvalsh(constraint.matrix(point))[0]
        return constraint.kind is not Kind.ZERO and least > 1e-6 * abs(sizes).max(initial=0)

    reduced = replace(
        program,
        summands=summands,
        conditions=tuple(c for c in program.conditions if not is_slack(c)),
    )
    return None if reduced == program else reduced
