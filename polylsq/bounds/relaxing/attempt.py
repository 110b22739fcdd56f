"""One relaxation in one frame: build it, solve it, and check its iterates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array, monomial_degrees, power_of_two
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import round_up
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.backends.apart import solve_apart
from polylsq.backends.solution import Iterate, Request, Solution
from polylsq.backends.solvers import DEFAULT_SOLVER, solve_sdp
from polylsq.bounds.relaxing.costs import is_interruptible
from polylsq.bounds.relaxing.frames import Frame
from polylsq.bounds.relaxing.magnitudes import (
    auxiliary_limits,
    graded_scales,
    monomial_radii,
    square_shares,
    term_magnitudes,
    with_auxiliaries,
)
from polylsq.bounds.tuning import HEADROOM
from polylsq.boxes.region import Region
from polylsq.certificates.allowance import Allowance, Box, Checked
from polylsq.certificates.certificate import Node, identity_leaf
from polylsq.certificates.facts import squares
from polylsq.certificates.repair import identity_terms
from polylsq.checker.arithmetic import Extended
from polylsq.checker.leaves import identity_bound
from polylsq.checker.reading import Statement
from polylsq.errors import CertificateError
from polylsq.modeling.constraints import Kind
from polylsq.points.moments import Moments
from polylsq.relaxation.assembly import MOMENT_BLOCK
from polylsq.relaxation.cliques import CliqueTree
from polylsq.relaxation.relaxation import MomentRelaxation, build
from polylsq.relaxation.sdp import Balance, Sdp
from polylsq.rewriting.program import Program

_MOST_EXACT = 400


@dataclass(frozen=True, eq=False)
class Identity:
    """A checked dual solution, with all that is needed to write it out exactly."""

    relaxation: MomentRelaxation
    frame: Frame
    checked: Checked
    objective: Polynomial | None
    """What was minimized, in the frame, if not the program's own objective."""

    @property
    def seconds(self) -> float:
        """About how long writing and checking the leaf takes."""
        sdp, program = self.relaxation.sdp, self.relaxation.program
        rows = float((sdp.block_sizes.astype(float) ** 3).sum())
        dense = any(self.frame.mixing.values()) or program.change or program.auxiliaries
        return 3e-5 * int(sdp.matrix.nnz) + (8e-6 if dense else 3e-7) * rows

    @property
    def confines(self) -> bool:
        """Whether the objective is shown to grow in every direction. The check has found each
        Gram matrix positive definite, so it does if every variable is a line of one, or is fixed
        by the others."""
        program, lines = self.relaxation.program, self.relaxation.lines
        plain = (lines.constraint == MOMENT_BLOCK) & (monomial_degrees(lines.monomial) == 1)
        held = {*lines.monomial[plain, -1].tolist()}
        held |= {variable for variable, image in self.frame.mixing.items() if not image}
        equalities = (c.polynomial for c in program.conditions if c.kind is Kind.ZERO)
        held |= {h.leading_monomial()[0] for h in equalities if h.degree == 1}
        return self.objective is None and held >= set(range(len(program.base)))

    def leaf(self) -> Node:
        program = self.relaxation.program
        centre, images = _placed(program, self.frame)
        objective = self.objective
        if objective is None:
            terms = (summand.unweighted() * summand.weight for summand in program.summands)
            objective = Polynomial.sum([program.constant, *terms])
        terms_written = identity_terms(self.relaxation, objective, self.checked, centre, images)
        if self.objective is None and len(program.summands) == len(program.problem.summands):
            # A term that the relaxation left out is a square by itself.
            for kept, whole in zip(program.summands, program.problem.summands):
                if whole.weight and not kept.weight:
                    root = whole.residual.shifted(centre) ** (whole.exponent // 2)
                    terms_written.append(squares([root], [[whole.weight]]))
        return identity_leaf(centre, terms_written, objective=self.objective is None)


def _placed(program: Program, frame: Frame) -> tuple[list[Fraction], list[Polynomial]]:
    """The frame's centre as a point of the problem, and u in terms of x − centre."""
    centre = [Fraction(value) for value in frame.centre]
    if program.change is None:
        return centre, list(frame.images)
    linear = {k: p - p.coefficient() for k, p in enumerate(program.change.forward)}
    return [p(centre) for p in program.change.backward], [
        u.substituted(linear) for u in frame.images
    ]


def solved(
    sdp: Sdp, request: Request, solver: str, watch: Callable[[Iterate], bool] | None
) -> Solution:
    """Solve here, or in another process if a step here could outlast the time limit."""

    def quietly(iterate: Iterate) -> bool:
        with np.errstate(all="ignore"):  # The solver makes NumPy raise, which is its own affair.
            return watch is not None and watch(iterate)

    here = is_interruptible(sdp, in_steps=solver == DEFAULT_SOLVER)
    return (solve_sdp if here else solve_apart)(sdp, replace(request, watch=quietly), solver)


class Attempt:
    """A relaxation of `program` in `frame`, scaled for the solver."""

    def __init__(
        self,
        program: Program,
        frame: Frame,
        tree: CliqueTree,
        order: int,
        *,
        objective: Polynomial | None = None,
        prune: bool = True,
        term_sparsity: bool = False,
    ) -> None:
        substitute = frame.substitution(program.dimension)
        moved = program.map(substitute)
        own = None if objective is None else substitute(objective)
        relaxation = build(
            moved, tree, order, prune=prune, term_sparsity=term_sparsity, objective=own
        )
        self._scale(relaxation, frame, own)

    @staticmethod
    def of(relaxation: MomentRelaxation, scales: Array) -> Attempt:
        """A relaxation as it is, with these sizes for its base variables."""
        attempt = Attempt.__new__(Attempt)
        attempt._scale(relaxation, Frame([0.0] * len(scales), scales), None)
        return attempt

    def _scale(
        self, relaxation: MomentRelaxation, frame: Frame, objective: Polynomial | None
    ) -> None:
        self.relaxation = relaxation
        self.program = relaxation.program
        self.frame = frame
        self.objective = objective
        self.scales = power_of_two(with_auxiliaries(self.program, frame.scales))
        moments = np.clip(
            monomial_radii(self.relaxation.monomials, self.scales), 2.0**-400, 2.0**400
        )
        raw = self.relaxation.sdp
        self.unit = float(power_of_two(abs(raw.cost * moments)[1:].max(initial=0.0)))
        self.grading = np.ones(len(moments))
        if relaxation.is_pruned and not self.program.constraints:
            self.grading = graded_scales(self.relaxation.monomials, raw.cost * moments / self.unit)
        self.balance = Balance.of(raw, moments * self.grading, self.unit)
        self.sdp = self.balance.apply(raw)

    @cached_property
    def _allowance(self) -> Allowance:
        return Allowance(self.sdp)

    def value(self, scaled: float) -> float:
        """A value of the scaled SDP in the problem's units."""
        return self.program.project_value(scaled * self.unit)

    def scaled(self, value: float) -> float:
        return self.program.lift_value(value) / self.unit

    def moments(self, iterate: Iterate) -> Moments:
        """The moments of u divided by its scales."""
        return Moments(self.relaxation.monomials, iterate.moments * self.grading)

    def box(self, region: Region) -> Box:
        """How large each scaled moment can be at a point of the region."""
        centre, images = _placed(self.program, self.frame)
        reach = [round_up(max(at - low, high - at)) for at, (low, high) in zip(centre, region.box)]
        sizes = with_auxiliaries(self.program, term_magnitudes(Terms.of(images), np.array(reach)))
        if isinstance(region.cutoff, Fraction):
            for variable, limit in auxiliary_limits(self.program, region.cutoff).items():
                sizes[variable] = min(sizes[variable], limit)
        monomials = self.relaxation.monomials
        radii = monomial_radii(monomials, sizes) / self.balance.moments
        return Box(radii, square_shares(monomials, len(images), radii))

    def check(self, iterate: Iterate, box: Box) -> tuple[float, Identity] | None:
        """The bound that an iterate really gives, in the problem's units, if it gives one."""
        checked = self._allowance(iterate.dual, box, 0.05 * iterate.error)
        if checked is None:
            return None
        bound = self.value(checked.bound)
        if self.program.root:  # Squaring rounds.
            bound -= 1e-15 * (abs(bound) + abs(float(self.program.root[1])))
        return bound, self._identity(checked, self.objective)

    def refutation(self, iterate: Iterate, box: Box) -> Identity | None:
        """A dual solution that bounds the objective 0 by a positive number refutes the problem."""
        nothing = np.zeros(len(self.sdp.cost))
        checked = Allowance(replace(self.sdp, cost=nothing, cost_error=nothing))(
            iterate.dual, box, 0.0
        )
        return self._identity(checked, ZERO) if checked and checked.bound > 0 else None

    def exact_check(
        self, iterate: Iterate, region: Region, statement: Statement, objective: Polynomial | None
    ) -> tuple[Extended, Node] | None:
        """For a small SDP in which some moment has no pivot, repair the dual by exact elimination.

        Floating point cannot tell whether moments are dependent, as x and y are in x + y ≥ 1.
        """
        sdp, problem = self.sdp, self.program.problem
        lacking = len(np.union1d(self._allowance.leading, [0])) < len(sdp.cost)
        if (
            not ((lacking or objective is not None) and problem._exact)
            or len(sdp.cone_sizes)
            or sdp.matrix.nnz > _MOST_EXACT
        ):
            return None
        order = np.argsort(-self._allowance.scores(iterate.dual), kind="stable")
        none = np.zeros(len(sdp.cost))
        checked = Checked(0.0, iterate.dual, none - 1, none, tuple(order.tolist()))
        try:
            leaf = self._identity(checked, objective).leaf()
            return identity_bound(statement, region.box, leaf, region.cutoff), leaf
        except CertificateError:
            return None

    def _identity(self, checked: Checked, objective: Polynomial | None) -> Identity:
        dual = checked.dual * self.balance.rows * self.unit
        reserve = checked.reserve * self.unit / self.balance.moments
        return Identity(
            self.relaxation, self.frame, replace(checked, dual=dual, reserve=reserve), objective
        )

    def solve(
        self, request: Request, solver: str, watch: Callable[[Iterate], bool] | None = None
    ) -> Solution:
        return solved(self.sdp, request, solver, watch)

    def best_bound(
        self, target: float, region: Region, solver: str
    ) -> tuple[float, Identity | None, Solution]:
        """Solve until the checked bound over the region reaches `target`, or clearly cannot."""
        box, goal = self.box(region), self.scaled(target)
        best: tuple[float, Identity | None] = (-math.inf, None)

        def watch(iterate: Iterate) -> bool:
            nonlocal best
            short = (
                goal - iterate.primal_value if math.isfinite(goal) else abs(iterate.primal_value)
            )
            hopeless = iterate.error < 0.01 * short
            if iterate.dual_value >= goal or iterate.error < max(0.1 * short, 1e-3):
                best = max(best, self.check(iterate, box) or best, key=lambda pair: pair[0])
            return best[0] >= target or (hopeless and best[1] is not None)

        request = Request(1e-11, headroom=HEADROOM)
        solution = self.solve(request, solver, watch)
        return *best, solution
