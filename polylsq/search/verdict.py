"""From facts to words. Nothing else in polylsq gives a result its status.

optimal     a feasible point, where the minimum is attained, that is a root or whose value
            meets a checked bound
infeasible  a checked refutation
complete    optimal, with an exact or interval argument that the list is whole
"""

from __future__ import annotations

import math
from dataclasses import replace

from polylsq.algebra.numbers import round_down, simplest_near
from polylsq.bounds.known import Known
from polylsq.certificates.certificate import Certificate
from polylsq.models.model import Model
from polylsq.points.preference import is_relabelled
from polylsq.results.result import Result, Step
from polylsq.results.status import Status, Stopped
from polylsq.search import notes


def verdict(known: Known, certificate: Certificate | None, cut: Stopped | None) -> Result:
    """The result that the facts justify. `cut` is what cut the search short, if anything did."""
    variables, best = known.task.model.variables, known.best
    bound = round_down(known.bound.value if certificate is None else certificate.bound)
    attained, exact = known.is_attained, False
    if best is None:
        status = Status.INFEASIBLE if bound == math.inf else Status.UNKNOWN
    elif attained and _doubles_meet(known, bound):
        status = Status.OPTIMAL
    else:
        status = Status.FEASIBLE
        exact = attained and (
            best.root or _is_within(known, known.precise_value - bound, known.precise_value)
        )
    settled = status in (Status.OPTIMAL, Status.INFEASIBLE)
    complete = status is Status.OPTIMAL and known.listing is not None
    stopped = Stopped.PRECISION if exact else _reason(known, settled, complete, cut)
    ties, task = [tie.point for tie in known.points.ties], known.task
    if task.model.is_fit and not task.settings.all_minimizers:
        ties = [
            p
            for k, p in enumerate(ties)
            if not any(is_relabelled(task.written_rows, p, q) for q in ties[:k])
        ]
    points = tuple(dict(zip(variables, point.tolist())) for point in ties)
    result = Result(
        status,
        points[0] if points else None,
        known.value if points else None,
        float(min(bound, known.value)),
        minimizers=points if status is Status.OPTIMAL else (),
        complete=complete,
        certificate=certificate,
        steps=known.steps,
        proved=certificate is not None,
        stopped=stopped,
        exact_point=dict(zip(variables, map(simplest_near, best.precise)))
        if best and exact
        else None,
    )
    return replace(result, notes=tuple(notes.notes_for(known, result)))


def _is_within(known: Known, gap: float, value: float) -> bool:
    settings = known.task.settings
    return gap <= max(settings.tolerance * abs(value), settings.absolute_tolerance)


def _doubles_meet(known: Known, bound: float) -> bool:
    """Whether the value at the doubles that we return is the minimum, to within the tolerance.

    Rounding may also have moved the point off a constraint, and so below the minimum.
    """
    best, value = known.points.ties[0], known.value
    if _is_within(known, max(value - bound, known.precise_value - value), value):
        return True
    # No point changes the floor, so it need not be excused row by row.
    floor, rows = abs(known.task.floor), known.points.local.rows
    is_zero = not floor or rows.rounded_data(best.point, floor + best.value) is not None
    return is_zero and known.points.holds_root and not known.valid_bounds


def _reason(known: Known, settled: bool, complete: bool, cut: Stopped | None) -> Stopped:
    if settled:
        listing = known.task.settings.all_minimizers and known.best is not None and not complete
        return cut if cut and (listing or cut is Stopped.INTERRUPTED) else Stopped.CLOSED
    causes = [remark.cause for remark in known.remarks if remark.cause and not known.is_escaping]
    return cut or (causes[0] if causes else Stopped.EXHAUSTED)


def unstarted(model: Model, cut: Stopped) -> Result:
    """The result of a solve that was cut short before it had looked at any point."""
    bound = round_down(model.floor)
    return Result(Status.UNKNOWN, None, None, bound, notes=(notes.CUTS[cut],), stopped=cut)


def failure(cause: str, stopped: Stopped = Stopped.EXHAUSTED) -> Result:
    """The result for a problem that could not be solved at all."""
    step = Step(None, None, 0, 0, None, f"failed: {cause}", 0.0, "setup")
    note = f"It failed: {cause}"
    return Result(
        Status.UNKNOWN, None, None, -math.inf, steps=(step,), notes=(note,), stopped=stopped
    )
