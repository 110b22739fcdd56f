"""The fit of a function through its trace.

A trace is a claim about the function, so the two are compared: before the search at points of both
signs, at the data's scales and around the start, and after it at the answer. The formula may be
defined where the function is not, since a bound over more points still holds. Any other difference
sends the function to be called.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.numbers import as_expression
from polylsq.errors import ModelError, shorten
from polylsq.evaluation.enclosures import ranges
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.losses import loss_of
from polylsq.evaluation.system import System
from polylsq.fitting.calls import Call, fresh
from polylsq.fitting.derived import evaluated
from polylsq.fitting.fit import prepared_from
from polylsq.fitting.function_curve import FunctionCurve, inputs_of
from polylsq.fitting.report import Job
from polylsq.fitting.stand_ins import Untraceable
from polylsq.fitting.statistics import r_squared
from polylsq.fitting.tracing import trace
from polylsq.fitting.zeros import with_endless_logarithms
from polylsq.points.guessing import fixed_guesses
from polylsq.points.tree_rows import TreeRows
from polylsq.results.fit import Fit

_MOST_MIXED = 64
"""Rows with correlated errors. Each residual holds the model once for every row."""
_PROBES = 4
"""Of each kind."""
_SHARE = 1e-9
"""Of the largest value. Two orders of the same operations differ by far less."""
_LAST_PLACES = 1e3
"""The function's own rounding may be this many times ours, for it cancels in other places."""


def traced_fit(call: Call, began: float) -> Fit:
    """Raises `Untraceable` if the function must be called instead."""
    inputs = inputs_of(call)
    call.function.calls += 1
    formula, columns = trace(call.function.function, call.x, call.parameters, call.y.shape, inputs)
    formula, columns = with_endless_logarithms(formula, columns)
    unused = [parameter for parameter in call.parameters if not formula.has(parameter)]
    try:
        job = _job(call, formula, columns, unused)
        system = System.of(job.assembly.problem, uncompressed=True)
        defined = _compare(call, system, _probes(call, system), is_answer=False)
        _check_defined(TreeRows(job.assembly.problem, uncompressed=True), defined)
    except Untraceable:
        raise
    except (ModelError, OverflowError) as error:
        raise Untraceable(f"its formula is refused ({shorten(error, 120)})") from None
    found = job(began)
    if found.point is None:
        if found.stopped == "interrupted" or "constraints" in call.options:
            return found
        raise Untraceable("no point was found at which its formula is defined")
    _compare(call, system, found.x[None], is_answer=True)
    _compare_with_start(call, found)
    return _in_users_terms(call, found, columns.keys() <= inputs.keys(), unused)


def _job(call: Call, formula: sp.Expr, columns: dict[str, Array], unused: list[sp.Symbol]) -> Job:
    taken = {parameter.name for parameter in call.parameters}
    name, y, used = fresh("y", taken), call.y.ravel(), call.used
    keywords: dict[str, Any] = {"sigma": 1.0} if call.has_sigma else {}
    residual = sp.Eq(sp.Symbol(name), formula, evaluate=False)
    table = {key: cells[used] for key, cells in (columns | {name: y}).items()}
    if np.ndim(call.whitening) == 2:
        residual, table = _mixed(formula, columns, y, call.whitening, taken)
    elif call.whitening is not None:
        factors = call.whitening[used]
        keywords = {"sigma": 1 / factors} if call.has_sigma else {"weights": factors**2}
    if not all(np.isfinite(cells).all() for cells in table.values()):
        raise Untraceable("a parameter meets a value that is not finite")
    ends = dict(zip(call.parameters, zip(call.low.tolist(), call.high.tolist())))
    start = dict(zip(call.parameters, call.start.tolist()))
    keywords["bounds"] = ends | {parameter: (start[parameter],) * 2 for parameter in unused}
    keywords["start"] = None if call.p0 is None else start
    keywords["unknowns"] = call.parameters
    sample, job_for = prepared_from(residual, table, call.options | keywords)
    return job_for(sample._replace(unknowns=call.unknowns, notes=[]))


def _mixed(
    formula: sp.Expr, columns: dict[str, Array], y: Array, whitening: Array, taken: set[str]
) -> tuple[sp.Expr, dict[str, Array]]:
    """Correlated errors mix the rows: each residual is Σⱼ Wⱼ·(yⱼ − fⱼ), with W's columns as data.
    Where the formula is Σ column·term, only its columns are mixed."""
    name, symbols = fresh("y", taken), [sp.Symbol(key) for key in columns]
    pairs = [term.as_independent(*symbols, as_Add=False) for term in sp.Add.make_args(formula)]
    if all(shape.free_symbols <= {*symbols} for _, shape in pairs):
        table = dict(zip(symbols, columns.values()))
        shapes = [evaluated(shape, table, None) + 0 * y for _, shape in pairs]
        factors, lines = [factor for factor, _ in pairs], [whitening @ shape for shape in shapes]
    elif len(y) <= _MOST_MIXED:
        cells = (
            {s: as_expression(columns[s.name][j].item()) for s in symbols} for j in range(len(y))
        )
        factors, lines = [formula.xreplace(row) for row in cells], list(whitening.T)
    else:
        raise Untraceable(f"correlated errors mix its {len(y):,} rows")
    mixed = {fresh(f"w{j + 1}", taken): line for j, line in enumerate(lines)}
    total = sp.Add(*(sp.Symbol(key) * factor for key, factor in zip(mixed, factors)))
    return sp.Symbol(name) - total, mixed | {name: whitening @ y}


def _probes(call: Call, system: System) -> Array:
    """Strictly within the bounds, for a formula is often undefined just on one."""
    random, places = np.random.default_rng(0), np.argsort(call.order)
    low, high, shape = call.low[places], call.high[places], (_PROBES, system.size)
    plain = random.uniform(0.2, 2, (2, *shape))
    plain[1] *= -1.0
    plain[1, 1:] *= random.choice([-1.0, 1.0], plain[1, 1:].shape)
    near = call.start[places] * random.uniform(0.8, 1.25, shape) + 1e-9 * plain[0]
    points = np.vstack([*plain, near])
    drawn = fixed_guesses(system, low, high)[: len(points)]
    return np.vstack([np.where((low < points) & (points < high), points, drawn), drawn[:_PROBES]])


def _compare(call: Call, system: System, points: Array, is_answer: bool) -> Array:
    """The points at which the function is finite. They are in the order of the unknowns."""
    defined = []
    batch = max(system.tape.batch // (1 + system.size), 1)
    for first in range(0, len(points), batch):
        some = points[first : first + batch]
        theirs = np.array([-call.misses(point[call.order])[call.used] for point in some])
        with np.errstate(all="ignore"):
            differs = _differences(system, some, theirs, call.whitened(call.y.ravel())[call.used])
        is_finite = np.isfinite(theirs).all(axis=1)
        defined.append(some[is_finite])
        if is_answer:
            differs |= ~is_finite
        for point in some[differs]:
            place = ", ".join(f"{p} = {x:.6g}" for p, x in zip(call.parameters, point[call.order]))
            raise Untraceable(f"its values differ from those of its formula at {place}")
    return np.vstack(defined)


def _check_defined(rows: TreeRows, points: Array) -> None:
    """NumPy can pass through 0⁰ or an overflow to a finite value, where a formula has none."""
    with np.errstate(all="ignore"):
        if len(points) and all(rows.value(point.tolist()) is None for point in points[:_PROBES]):
            raise Untraceable("its formula has no value where the function has one")


def _differences(system: System, points: Array, theirs: Array, data: Array) -> Array:
    """By point. `theirs` holds the function's weighted residuals."""
    count, scales = system.count, system.scales[: system.count]
    ours, slopes = linearize(system.tape, points)
    span, enclosed = ranges(system.tape, points, points)
    ours, low, high = (rows[:, :count] * scales for rows in (ours, span.low, span.high))
    is_finite = np.isfinite(theirs)
    largest = np.where(is_finite, abs(data - theirs), 0.0).max(axis=1, keepdims=True)
    moved = EPSILON * (abs(points[:, None]) @ abs(slopes[..., :count]))[:, 0] * scales
    rounding = np.nan_to_num(moved, posinf=0.0) + np.nan_to_num(high - low, posinf=0.0)
    allowed = _SHARE * largest + _LAST_PLACES * (rounding + EPSILON * abs(data))
    # Where doubles overflow on the way, the enclosure still says what the value can be.
    is_outside = (theirs < low - allowed) | (theirs > high + allowed)
    is_off = np.where(np.isfinite(ours), abs(ours - theirs) > allowed, is_outside)
    edges = [rows for c, (_, rows) in system.condition_rows if c.radicand is not None]
    is_void = enclosed.void | np.any([(span.high[:, rows] < 0).any(axis=1) for rows in edges], 0)
    if not all(function.has_enclosures for function, *_ in system.calls):
        is_void = is_void | np.isnan(ours).any(axis=1)
    return is_finite.all(axis=1) & (is_void | is_off.any(axis=1))


def _compare_with_start(call: Call, found: Fit) -> None:
    """The start may be a lone point outside the formula's domain, such as a whole exponent."""
    if call.p0 is None or call.options.keys() & {"constraints", "box", "power"}:
        return
    loss = loss_of(call.options.get("loss", "linear"), call.options.get("f_scale", 1.0))
    with np.errstate(all="ignore"):
        first, last = (loss.total(call.misses(point)) for point in (call.p0, found.x[call.order]))
    data = call.whitened(call.y.ravel())
    if found.stopped != "time" and first < 0.999 * last - _SHARE**2 * (data @ data):
        raise Untraceable("it fits better at p0 than its formula does anywhere")


def _in_users_terms(call: Call, found: Fit, is_in_xdata: bool, unused: list[sp.Symbol]) -> Fit:
    """A formula in columns that the function has made from xdata cannot predict."""
    point = found.x[call.order]
    fitted, y = call.values(point), call.y.ravel()
    notes = [f"The function does not depend on {parameter}." for parameter in unused]
    covariance = found.covariance.copy()
    for parameter in unused:
        k = found.unknowns.index(parameter)
        covariance[k, k] = np.inf
    return replace(
        found,
        curve=FunctionCurve(call, found.curve if is_in_xdata else None),
        model=found.model if is_in_xdata else (),
        fitted=fitted,
        residuals=y - fitted,
        r_squared=r_squared(y, fitted),
        covariance=covariance,
        standard_errors=(found.standard_errors or {}) | dict.fromkeys(unused, np.inf),
        notes=(*notes, *found.notes),
    )
