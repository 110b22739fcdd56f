"""Which methods take part in a solve. A new method is one line here."""

from __future__ import annotations

from collections.abc import Sequence

from polylsq.bounds.assumptions import Assumptions
from polylsq.bounds.attainment import Confinement, Escaping
from polylsq.bounds.known import Known
from polylsq.bounds.linear import LinearAlgebra
from polylsq.bounds.listing.critical import CriticalPoints
from polylsq.bounds.listing.uniqueness import Uniqueness
from polylsq.bounds.margin import Margin, RedundantMargin
from polylsq.bounds.method import Method
from polylsq.bounds.multipliers import Multipliers
from polylsq.bounds.refutation import PlainContradiction, Refutation
from polylsq.bounds.relaxing.ladder import Ladder
from polylsq.bounds.relaxing.rechecking import IfTight
from polylsq.bounds.symmetries import Symmetries
from polylsq.bounds.tightening import Tightening
from polylsq.bounds.univariate import OneVariable
from polylsq.branching import spaces
from polylsq.branching.affine import AffineBound
from polylsq.branching.driver import Branching
from polylsq.branching.eliminated import EliminatedBound
from polylsq.branching.hull import HullBound
from polylsq.branching.relaxation import RelaxationBound
from polylsq.branching.shared import SharedBound
from polylsq.branching.sweep import Sweep
from polylsq.branching.taylor import TaylorBound
from polylsq.points.given import GivenStart
from polylsq.points.growing import Growing
from polylsq.points.loosened import WithoutEqualities
from polylsq.points.restarts import MoreMinimizers, Restarts
from polylsq.points.screening import Screening
from polylsq.points.tuning import SMALL_PROBLEM
from polylsq.points.unfolding import Unfolding
from polylsq.search.finding import Endless, Finding
from polylsq.search.lifted import Lifted
from polylsq.search.loop import Schedule


def schedule_for(known: Known, start: Sequence[float] | None) -> Schedule:
    """Methods are asked their price in this order. Those that do not apply are left out."""
    task = known.task
    free, pinned, lifted = task.is_free, task.is_pinned, Lifted(start, schedule_for)
    # Polynomials have methods of their own, which go before those for any rows.
    later = 8.0 if task.is_polynomial else 1.0
    # A pinned solve should cost its SDP, and little more.
    restarts = 8 if not pinned else 3 if task.size <= SMALL_PROBLEM else 0
    methods = [
        (PlainContradiction(), True),
        (Finding(GivenStart(start)), True),
        (LinearAlgebra(), True),
        (Finding(WithoutEqualities()), True),
        (Multipliers(), free),
        (Endless(Restarts(task.random), restarts), True),
        (Endless(Screening(task.random), 1 if pinned else 8), True),
        (Symmetries(), free),
        (Escaping(), True),
        (Assumptions(), task.given is not None),
        (Endless(Unfolding(task.random), 2), not pinned),
        (Endless(Growing(task.random, only_mends=pinned), 4), True),
        (RedundantMargin(), free),
        (Margin(), free),
        (Ladder(task), True),
        (IfTight(Multipliers()), pinned),
        (IfTight(Margin()), pinned),
        (Refutation(), not pinned),
        (OneVariable(), free),
        (Branching("branching", [TaylorBound], 1.0), True),
        (Branching("branching with relaxations", [TaylorBound, RelaxationBound], 2.0), True),
        (
            Branching(
                "branching on the model, linear unknowns free",
                [AffineBound, HullBound],
                later,
                spaces.nonlinear_unknowns,
            ),
            True,
        ),
        (Branching("branching on the model", [AffineBound], later, spaces.every_unknown), True),
        (
            Branching(
                "branching with the best point's signs",
                [AffineBound, HullBound],
                1.5,
                spaces.signs_of_the_best,
            ),
            True,
        ),
        (
            Branching(
                "branching on the shared unknowns", [SharedBound], 0.1, spaces.shared_unknowns
            ),
            True,
        ),
        (
            Branching("branching on factors", [EliminatedBound], 0.5, spaces.factors_at_one_scale),
            True,
        ),
        (Tightening(), free),
        (lifted, True),
    ]
    for_the_gap = [method for method, wanted in methods if wanted and method.applies(known)]
    on_trees = (m for m in for_the_gap if not (task.is_polynomial or isinstance(m, Finding)))
    for_attainment = [*on_trees] or [Escaping(), Confinement()]

    def for_the_list(known: Known) -> list[Method]:
        """With the gap closed: the ways to all the minimizers."""
        random, is_finite = known.task.random, not (known.task.directions or known.task.slices)
        methods = [
            (Uniqueness(), is_finite),
            (CriticalPoints(), is_finite),
            (Finding(MoreMinimizers(Restarts(random, rounds=1), 3)), True),
            (Finding(MoreMinimizers(Screening(random), 6)), True),
            (Sweep(), is_finite),
            (Tightening(), is_finite),
            (lifted, True),
        ]
        return [method for method, wanted in methods if wanted and method.applies(known)]

    return Schedule(for_the_gap, for_attainment, for_the_list)
