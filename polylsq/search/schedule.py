"""Which methods take part in a solve. A new method is one line here."""

from __future__ import annotations

from collections.abc import Sequence

from polylsq import policy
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
from polylsq.bounds.task import Task
from polylsq.bounds.tightening import Tightening
from polylsq.bounds.univariate import OneVariable
from polylsq.branching.affine import AffineBound
from polylsq.branching.box_bound import BoxBound
from polylsq.branching.covers.factors import FactorCover
from polylsq.branching.covers.far_field import EveryUnknown, NonlinearUnknowns, SharedUnknowns
from polylsq.branching.covers.groups import GroupsCover
from polylsq.branching.covers.plane import PlaneCover
from polylsq.branching.covers.region import RegionCover
from polylsq.branching.driver import Branching
from polylsq.branching.eliminated import EliminatedBound
from polylsq.branching.groups import ArrowBound, GroupByGroup
from polylsq.branching.hull import HullBound
from polylsq.branching.plane.bound import PlaneBound
from polylsq.branching.shared import SharedBound
from polylsq.branching.sweep import Sweep
from polylsq.branching.taylor import TaylorBound
from polylsq.evaluation.capabilities import Capability
from polylsq.points.given import GivenStart, GivenStartOfResiduals
from polylsq.points.growing import Growing
from polylsq.points.loosened import WithoutEqualities
from polylsq.points.restarts import MoreMinimizers, Restarts
from polylsq.points.screening import Screening
from polylsq.points.terms.finder import TermByTerm
from polylsq.points.tuning import SMALL_PROBLEM
from polylsq.points.unfolding import Unfolding
from polylsq.search.finding import Endless, Finding
from polylsq.search.lifted import Lifted
from polylsq.search.loop import Schedule


def schedule_for(known: Known, start: Sequence[float] | None) -> Schedule:
    """Methods are asked their price in this order. Those that do not apply are left out."""
    task = known.task
    free, pinned, lifted = task.is_free, task.is_pinned, Lifted(start, schedule_for)
    terms = TermByTerm(task.random)
    screening = Endless(
        Screening(task.random, _first_share(task)), 1 if pinned else _screenings(task)
    )
    restarts = policy.RESTARTS
    if pinned:
        restarts = policy.PINNED_RESTARTS if task.size <= SMALL_PROBLEM else 0
    methods = [
        (PlainContradiction(), True),
        (Finding(GivenStart(start)), True),
        (Finding(GivenStartOfResiduals(start)), True),
        (LinearAlgebra(), True),
        (Finding(WithoutEqualities()), True),
        (Multipliers(), free),
        (Endless(Restarts(task.random), restarts), True),
        (Finding(terms), True),
        (screening, True),
        (Symmetries(), free),
        (Escaping(), True),
        (Assumptions(), task.given is not None),
        (Endless(Unfolding(task.random), policy.UNFOLDINGS), not pinned),
        (Endless(Growing(task.random, only_mends=pinned), policy.GROWINGS), True),
        (RedundantMargin(), free),
        (Margin(), free),
        (Ladder(task), True),
        (IfTight(Multipliers()), pinned),
        (IfTight(Margin()), pinned),
        (Refutation(), not pinned),
        (OneVariable(), free),
        *((method, True) for method in _branchings()),
        (Tightening(), free),
        (lifted, True),
    ]
    is_for_points = free and task.settings.effort == "point"
    if is_for_points:
        methods = [
            (method, is_wanted and _serves_points(method, task)) for method, is_wanted in methods
        ]
    for_the_gap = _suitable(methods, known)
    if terms.is_thorough and task.settings.effort != "full":
        screening.turns = policy.SCREENINGS_BESIDE_TERMS
    if is_for_points:
        return Schedule(for_the_gap, [], lambda _: [])
    if task.has(Capability.POLYNOMIAL):
        for_attainment: list[Method] = [Escaping(), Confinement()]
    else:
        for_attainment = [method for method in for_the_gap if not isinstance(method, Finding)]

    def for_the_list(known: Known) -> list[Method]:
        """With the gap closed: the ways to all the minimizers."""
        random, is_finite = known.task.random, not (known.task.directions or known.task.slices)
        restarts = MoreMinimizers(Restarts(random, rounds=1), policy.RESTARTS_FOR_THE_LIST)
        screenings = MoreMinimizers(Screening(random), policy.SCREENINGS_FOR_THE_LIST)
        methods = [
            (Uniqueness(), is_finite),
            (CriticalPoints(), is_finite),
            (Finding(restarts), True),
            (Finding(screenings), True),
            (Sweep(), is_finite),
            (Tightening(), is_finite),
            (lifted, True),
        ]
        return _suitable(methods, known)

    return Schedule(for_the_gap, for_attainment, for_the_list)


def _branchings() -> list[Method]:
    on_rows: list[type[BoxBound]] = [AffineBound, HullBound]
    return [
        Branching("branching", RegionCover, [TaylorBound]),
        Branching("branching on the shape's shift and width", PlaneCover, [PlaneBound]),
        Branching("branching on the model, linear unknowns free", NonlinearUnknowns, on_rows),
        Branching("branching on the model", EveryUnknown, [AffineBound]),
        Branching("branching on the shared unknowns", SharedUnknowns, [SharedBound]),
        Branching("branching on what the groups share", GroupsCover, [ArrowBound, GroupByGroup]),
        Branching("branching on factors", FactorCover, [EliminatedBound]),
    ]


def _serves_points(method: Method, task: Task) -> bool:
    """Linear algebra finds its bound with its point, and a large model is searched when lifted."""
    if isinstance(method, Lifted):
        return (
            task.has(method.needs)
            and task.size - len(task.tree_rows.system.linear) > policy.MOST_SPLIT
        )
    return isinstance(method, Finding | Escaping | LinearAlgebra | PlainContradiction)


def _first_share(task: Task) -> float:
    has_start = task.start is not None and task.has(Capability.TERMS)
    return policy.FIRST_SCREENING if has_start and task.settings.effort == "point" else 1.0


def _screenings(task: Task) -> int:
    return task.written_rows.residuals.turns if task.has(Capability.RESIDUALS) else 0


def _suitable(methods: Sequence[tuple[Method, bool]], known: Known) -> list[Method]:
    return [method for method, is_wanted in methods if is_wanted and method.suits(known)]
