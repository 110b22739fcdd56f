"""Timing, memory and tables for the benchmarks."""

import json
import math
import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SHARED = Path(__file__).parents[3] / "shared" / "cases"
SLOW = 10.0


def shared_cases():
    """The public problems with known minima, if they are beside the checkout."""
    path = SHARED / "minima.json"
    return json.loads(path.read_text()) if path.exists() else []


def timed(function, repeats):
    """The median seconds, and the last value. A run of over ten seconds is not repeated."""
    seconds = []
    while len(seconds) < repeats and max(seconds, default=0) < SLOW:
        began = time.perf_counter()
        value = function()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), value


def _with_peak(function, arguments):
    value = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not inherit the parent's peak.
        return value, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function, *arguments):
    """The function's value, and the peak bytes of a fresh process that computes it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def geometric_mean(values):
    return math.exp(statistics.fmean(map(math.log, values))) if values else math.nan


def closed(lines, column):
    return sum(line[column] == "optimal" for line in lines)


def _cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < math.inf else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else "" if value is None else str(value)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)
