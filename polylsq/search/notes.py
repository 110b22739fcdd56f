"""A verdict in sentences: what stood in the way, and what to try. Each needs its evidence."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence

import numpy as np

from polylsq.algebra.symbolic import name_of
from polylsq.bounds.known import Known
from polylsq.bounds.prospects import is_hopeless
from polylsq.evaluation.capabilities import Capability
from polylsq.modeling.constraints import Kind
from polylsq.points.preference import twins_of
from polylsq.results.result import Result
from polylsq.results.status import Stopped
from polylsq.rewriting.program import Assumed

CUTS = {
    Stopped.TIME: "Time ran out.",
    Stopped.INTERRUPTED: "The search was interrupted.",
    Stopped.MEMORY: "The search stopped when it ran out of memory.",
    Stopped.PRECISION: "The search stopped when it ran out of the range of floating point.",
}
POINTS_CUT_SHORT = "The search for points was cut short, so this may not even be a local minimum."
_MOST_NAMES = 6
_LOOSEST_ADVICE = 1e-2
_SEEMS_TIGHT = 2e-3
"""A solver that stalls on a tight relaxation has about three digits."""
_CENTRE = (
    "Centre the variables: for a fit, subtract a typical value from a column such as a time, "
    "and fit in t - t0."
)


def notes_for(known: Known, result: Result) -> Iterator[str]:
    settled = result.status in ("optimal", "infeasible")
    obstacles = [remark.note for remark in known.remarks if remark.cause]
    if result.exact_point is not None:
        yield (
            f"Doubles cannot hold the minimizer: rounding it moves the value from "
            f"{known.precise_value:.10g} to {known.value:.10g}. exact_point has it as fractions. "
            + _CENTRE
        )
    elif result.stopped is Stopped.INTERRUPTED or (result.stopped in CUTS and not obstacles):
        yield CUTS[result.stopped]
    for remark in known.remarks:
        if not remark.cause and not (remark.about_proof and result.proved):
            yield remark.note
    yield from known.task.model.notes
    yield from _assumptions(known)
    if not settled and all(remark.note != POINTS_CUT_SHORT for remark in known.remarks):
        yield from _frequencies(known)
    if known.task.slices and result.point is not None:
        kinds = {type(piece).__name__.lower() for piece in known.task.slices} - {"mirror"}
        yield (
            f"A {' or a '.join(sorted(kinds))} leaves the problem as it is, so the minimizers form "
            "a family. This point is one of it."
        )
    elif known.task.settings.all_minimizers and result.minimizers and not result.complete:
        yield (
            "Nothing depends on some direction, so there are infinitely many minimizers."
            if known.task.directions
            else "There may be more minimizers: they may form a curve, or need more time or bounds."
        )
    if not settled and result.exact_point is None:
        yield from obstacles[:1]
        yield from _advice(known, result)


def _assumptions(known: Known) -> Iterator[str]:
    if (given := known.task.given) is None:
        return
    broken = set()
    for tie in known.points.ties if given.assumptions else ():
        point = list(given.lift(tie.point).values())
        for constraint in given.conditions:
            if isinstance(constraint.origin, Assumed):
                values = np.linalg.eigvalsh(constraint.matrix(point))
                sizes = [abs(float(c)) for p in constraint.matrix.polynomials for _, c in p.items()]
                least = -abs(values[0]) if constraint.kind is Kind.ZERO else values[0]
                if least < -1e-9 * max(abs(values).max(), *sizes):
                    broken.add(constraint.origin.rule)
    for rule in sorted({assumption.rule for assumption in given.assumptions - known.shown}):
        yield (
            f"The rule {rule} is wrong: a point that was found breaks its inequality."
            if rule in broken
            else f"An inequality of the rule {rule} is not shown to hold at every point."
        ) + " A bound that rests on it appears only in the steps."


def _advice(known: Known, result: Result) -> Iterator[str]:
    task, best = known.task, known.best
    if known.escape and known.is_escaping:
        name = name_of(task.model.variables[known.escape.variable])
        yield (
            f"The objective keeps falling as {name} moves outwards, so the minimum may not be "
            "attained. Give bounds to keep the variables finite."
        )
        return
    if not (task.has(Capability.ENCLOSURES) or task.has(Capability.GROUPS)):
        if result.stopped is Stopped.TIME:
            yield "Try a longer time_limit."
        return
    if task.is_free and task.settings.effort == "point":
        yield 'No bound was sought, as effort="point" asks.'
        return
    if is_hopeless(task) and not known.closed and result.stopped is not Stopped.TIME:
        yield _hopeless(known)
        return
    if best and not known.is_attained and known.closed:
        yield "The gap is closed, but the point is not shown to lie at a minimizer."
    if best and abs(known.value - known.precise_value) > task.settings.tolerance * abs(known.value):
        yield f"Rounding to doubles moves the best value from {known.precise_value:.10g}. {_CENTRE}"
    yield from _unchecked(known, result)
    if wide := _wide_box(known) or _heights(known):
        yield wide
        return
    ideas = []
    if result.stopped is Stopped.TIME:
        ideas.append("a longer time_limit")
    if task.given and task.given.assumptions - known.shown:
        ideas.append("solving without that rule")
    elif not task.is_free and not known.closed:
        ideas.append("a higher order, or leaving formulation and order to polylsq")
    elif not known.region.bounded:
        ideas.append(f"bounds on {_names(known, _unbounded(known))}, which allow branching")
    if best is None:
        need = "meets the constraints" if task.problem.conditions else "lies where it is defined"
        ideas.append(f"a start that {need}")
    elif known.is_attained and (looser := _closing_tolerance(known, result)):
        ideas.append(f"a looser tolerance: tolerance={looser} would close the gap")
    if ideas:
        yield "Try " + "; or ".join(ideas) + "."


def _unchecked(known: Known, result: Result) -> Iterator[str]:
    """What a relaxation that seems tight lacked for its check."""
    given = known.task.given
    if known.closed or result.value is None or (given and given.assumptions - known.shown):
        return
    claims = [step.bound for step in result.steps if step.method == "relaxation" and step.bound]
    if not any(abs(claim - result.value) <= _SEEMS_TIGHT * result.value for claim in claims):
        return
    seems = "A relaxation's value is near the best value, but its check lacked "
    if known.region.bounded:
        yield seems + "digits: the solver's error is larger than the tolerance."
    else:
        names = _names(known, _unbounded(known))
        yield seems + f"room for rounding in its Gram matrices, or else finite limits on {names}."


def _unbounded(known: Known) -> list[int]:
    """Of a model that is not polynomial, the linear unknowns need no bounds."""
    task = known.task
    unbounded = np.flatnonzero(np.isinf(known.region.high - known.region.low)).tolist()
    linear = task.written_rows.residuals.linear if task.has(Capability.RESIDUALS) else ()
    return [k for k in unbounded if k not in linear] or unbounded


def _names(known: Known, unknowns: Sequence[int]) -> str:
    names = [name_of(known.task.model.variables[k]) for k in unknowns[:_MOST_NAMES]]
    if len(unknowns) > _MOST_NAMES:
        names.append(f"{len(unknowns) - _MOST_NAMES:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _hopeless(known: Known) -> str:
    task = known.task
    unbounded = [k for k in _unbounded(known) if k not in task.tree_rows.system.linear]
    cause = f"no bounds on {_names(known, unbounded)}" if unbounded else "this many unknowns"
    return (
        f"With {cause} the gap is unlikely to close, so the search for a bound was kept short. "
        'effort="full" goes on with it, and may find bounds within which it closes.'
    )


def _wide_box(known: Known) -> str | None:
    if known.wide_box is None:
        return None
    return (
        f"The gap closes within {_pasted(known, known.wide_box.bounds)}. "
        "Nothing is shown beyond them; if they hold for your problem, give them."
    )


def _pasted(known: Known, ends: Sequence[tuple[float, float]]) -> str:
    """Bounds that `fit` and `Problem` take as they stand."""
    model, angles = known.task.model, known.task.written_rows.angles
    pairs = [
        f"{json.dumps(name_of(variable), ensure_ascii=False)}: ({_short(low)}, {_short(high)})"
        for k, (variable, (low, high)) in enumerate(zip(model.variables, ends))
        if min(-low, high) < math.inf and not (k in angles and high - low >= math.tau)
    ]
    return f"bounds={{{', '.join(pairs)}}}"


def _short(end: float) -> str:
    return "None" if math.isinf(end) else f"{end:g}" if float(f"{end:g}") == end else repr(end)


def _resolved(known: Known) -> dict[int, tuple[float, float]]:
    return known.task.written_rows.resolved if known.task.has(Capability.RESIDUALS) else {}


def _frequencies(known: Known) -> Iterator[str]:
    for k, (low, high) in _resolved(known).items():
        (frequency,) = (own for own in known.task.written_rows.frequencies if own.unknown == k)
        if frequency.power > 0:
            low, high = max(low, -frequency.limit), min(high, frequency.limit)
        else:
            low = max(low, 1 / frequency.limit)
        yield (
            f"{name_of(known.task.model.variables[k])} was searched from {low:.6g} to "
            f"{high:.6g}, "
            "by a periodogram. A high enough frequency fits any data."
        )


def _heights(known: Known) -> str | None:
    """Twin terms of opposite signs can cancel, and so imitate much."""
    has_terms = known.task.has(Capability.RESIDUALS | Capability.TERMS)
    if not has_terms or known.best is None or known.closed:
        return None
    rows, point = known.task.tree_rows, known.best.point
    sides = (side for pair in twins_of(rows) for side in pair)
    heights = sorted(
        {
            k
            for side in sides
            for k in side
            if k in rows.system.linear and rows.low[k] == -math.inf and rows.high[k] == math.inf
        }
    )
    if not heights:
        return None
    ends = list(zip(rows.low.tolist(), rows.high.tolist()))
    top = 10.0 ** math.ceil(math.log10(3 * abs(point[heights]).max() + 1e-300))
    for k in range(rows.size):
        reach = 10.0 ** math.ceil(math.log10(2 * max(abs(point[k]), 1e-3 * rows.typical[k])))
        if k in heights:
            ends[k] = (0.0, top) if point[k] >= 0 else (-top, 0.0)
        elif k not in rows.system.linear and math.isinf(ends[k][1] - ends[k][0]):
            low, high = sorted(
                (math.copysign(reach, point[k]), math.copysign(reach, point[k]) / 100)
            )
            ends[k] = max(ends[k][0], low), min(ends[k][1], high)
    names = _names(known, heights)
    return (
        f"Large values of {names} with opposite signs can cancel, which keeps the gap open. If you "
        f"know their signs and sizes, try {_pasted(known, ends)}."
    )


def _closing_tolerance(known: Known, result: Result) -> str | None:
    """A short number under `_LOOSEST_ADVICE` that is a little above the relative gap."""
    gap = max(result.gap, abs(known.value - known.precise_value))
    if not 0 < gap < _LOOSEST_ADVICE * abs(known.value):
        return None
    share = gap / abs(known.value) * 1.05
    for digits in (1, 2):
        unit = 10.0 ** (math.floor(math.log10(share)) + 1 - digits)
        if (rounded := math.ceil(share / unit) * unit) < _LOOSEST_ADVICE * (1 - 1e-9):
            return f"{rounded:.{digits}g}"
    return None
