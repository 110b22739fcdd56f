"""True words on problems that tempt false ones, and time limits that hold."""

import os
import signal
import threading
import time
from collections import Counter
from functools import partial

import polylsq as pl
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


@needs_shared
def time_limits(options):
    limits, lines, kept = (2,) if options.quick else (2, 15), [], 0
    for name, size in [*_TOO_LARGE.items(), ("phase_retrieval", 30)]:
        problem, line = application(name, size, 0)[0], [f"{name}({size})"]
        for limit in limits:
            seconds, result = timed(partial(pl.solve, problem, time_limit=limit), 1)
            kept += seconds <= 1 + 1.1 * limit
            line += [seconds, result.stopped]
        lines.append([*line, _after_ctrl_c(problem, limits[-1] / 3)])
    header = [cell for limit in limits for cell in (f"Seconds on {limit} s", "Stopped")]
    return (
        f"**{kept}** of {len(lines) * len(limits)} runs end within their limit plus 1 s plus 10%."
        "\n\n" + table(["Problem", *header, "Seconds after Ctrl-C"], lines)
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
