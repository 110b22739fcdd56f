"""True words on problems that tempt false ones, and time limits that hold."""

import math
import os
import signal
import threading
import time
import warnings
from collections import Counter
from functools import partial

import numpy as np

import polylsq as pl
from tests.benchmarks.fits import runs_of
from tests.benchmarks.measure import table, timed
from tests.benchmarks.shared import application, needs_shared
from tests.forgeries import is_accepted, targets
from tests.misleading import is_false_when_misled
from tests.verdict_cases import KINDS, falsehoods, random_case

_TOO_LARGE = {
    "sensor_network": 400,
    "range_tracking": 4000,
    "pose_graph": 2000,
    "rotation_averaging": 300,
    "point_to_plane": 1500,
    "hand_eye": 300,
    "state_estimation": 1000,
    "phase_retrieval": 50,
    "matrix_completion": 40,
    "rank_one_tensor": 10,
    "scaling_map": 40,
    "orthogonal_regression": 2000,
    "chaotic_series": 2000,
    "robot_arm": 1000,
}


def words(options):
    counts = {kind: Counter() for kind in KINDS}
    for seed in range(140 if options.quick else 2000):
        case, count = random_case(seed), counts[KINDS[seed % len(KINDS)]]
        result = pl.solve(case.model, start=case.start, all_minimizers=True, time_limit=1)
        held = case.closable and case.is_held_by_doubles
        count.update(
            problems=1,
            false=bool(falsehoods(case, result)),
            misled=is_false_when_misled(case, 0.5),
            held=held,
            closed=held and result.status in ("optimal", "infeasible"),
            complete=result.complete,
        )
    total, keys = (
        sum(counts.values(), Counter()),
        ("problems", "false", "misled", "held", "closed", "complete"),
    )
    lines = [[k.__name__.replace("_", " "), *(c[key] for key in keys)] for k, c in counts.items()]
    return (
        f"Of {total['problems']:,} problems, **{total['false']}** get a false status, bound or "
        f"list, and **{total['misled']}** get a false bound when the search is misled. "
        f"Of the {total['held']:,} that doubles can hold, "
        f"**{total['closed'] / total['held']:.1%}** close within a second.\n\n"
        + table(
            [
                "Kind",
                "Problems",
                "False",
                "False if misled",
                "Doubles can hold",
                "Closed",
                "Complete",
            ],
            lines,
        )
    )


def _after_ctrl_c(problem, delay):
    """Seconds from the signal to the result; None if the solve has ended by then."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    began = time.perf_counter()
    timer.start()
    result = pl.solve(problem, time_limit=600)
    timer.cancel()
    return time.perf_counter() - began - delay if result.stopped == "interrupted" else None


def _decay(count):
    x = np.linspace(0, 5, count)
    return {"x": x, "y": 3 * np.exp(-x) + np.random.default_rng(0).normal(0, 0.05, count)}


def _slow_decay(x, height, rate):
    return np.array([height * math.exp(-rate * at) for at in x])


def _large_calls():
    """Each takes a time limit. They are ten times their usual size."""
    formula, bounds = "y ~ A[run]*exp(-k*t) + c[run]", {"k": (0.01, 30)}
    many, long = runs_of(20_000, 10), _decay(100_000)
    errors = {"sigma": 0.05, "column_sigma": {"x": 0.01}, "bounds": bounds}
    yield "20,000 groups", partial(pl.fit, formula, many, bounds=bounds)
    yield "20,000 groups with own rates", partial(pl.fit, "y ~ A[run]*exp(-k[run]*t)", many)
    yield "20,000 groups on lines", partial(pl.fit, "y ~ b*t + c[run]", many)
    tied = {"constraints": ["A[0] + A[1] <= 20"], "bounds": bounds}
    yield "200 groups with a constraint", partial(pl.fit, formula, runs_of(200, 10), **tied)
    for count in (120, 600, 2000):
        rows = _decay(count)
        yield f"column_sigma on {count:,} rows", partial(pl.fit, "y ~ a*exp(-k*x)", rows, **errors)
    for count in (40, 200):
        fit = pl.fit(formula, runs_of(count, 10), bounds=bounds, effort="point")
        yield f"profiles of {count} groups", partial(fit.intervals, method="profile")
    yield "a called function on 100,000 rows", partial(pl.curve_fit, _slow_decay, *long.values())
    yield "relaxation of 200,000 moments", pl.relax(pl.gallery.broyden_tridiagonal(10_000)).solve
    yield "relaxation with a block of 252", pl.relax(pl.gallery.cyclic(5), 5).solve


@needs_shared
def time_limits(options):
    limits, lines = (2,) if options.quick else (2, 15), []
    for name, size in [*_TOO_LARGE.items(), ("phase_retrieval", 30)]:
        problem = application(name, size, 0)[0]
        seconds = [timed(partial(pl.solve, problem, time_limit=limit), 1)[0] for limit in limits]
        lines.append([f"{name}({size})", *seconds, _after_ctrl_c(problem, limits[-1] / 3)])
    with warnings.catch_warnings(action="ignore"):
        for name, call in _large_calls():
            seconds = [timed(partial(call, time_limit=limit), 1)[0] for limit in limits]
            lines.append([name, *seconds, None])
    kept = sum(own <= 1 + 1.1 * limit for line in lines for own, limit in zip(line[1:], limits))
    header = ["Problem", *(f"Seconds on {limit} s" for limit in limits), "Seconds after Ctrl-C"]
    return (
        f"**{kept}** of {len(lines) * len(limits)} runs end within their limit plus 1 s plus 10%. "
        "They are large problems, many groups, `column_sigma`, profiles, a called function and "
        "`relaxation.solve()`.\n\n" + table(header, lines)
    )


def forgeries(options):
    tries, accepted, slowest = 5_000 if options.quick else 100_000, 0, 0.0
    targets()
    for seed in range(tries):
        seconds, is_false = timed(partial(is_accepted, seed), 1)
        accepted, slowest = accepted + is_false, max(slowest, seconds)
    return (
        f"Of {tries:,} forged certificates with a false claim, the checker accepts **{accepted}**. "
        f"The slowest takes {slowest:.2f} s."
    )
