"""Fits with exponentials, peaks and waves; groups of rows; and errors in both coordinates."""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import polylsq as pl
from tests.benchmarks import peers
from tests.benchmarks.measure import closed, geometric_mean, in_new_process, table, timed
from tests.benchmarks.shared import application, cases, needs_shared

_CASES = Path(__file__).parents[1] / "fits.json"


def _nist(case):
    """The fit, and the box within a factor of 10 of the certified parameters."""
    data = {name: [*map(float, case[name])] for name in ("x", "x1", "x2", "y") if name in case}
    box = {name: sorted((value / 10, value * 10)) for name, value in case["certified"].items()}
    return partial(pl.fit, f"{case.get('response', 'y')} ~ {case['model']}", data), box


def _reaches(fit, minimum):
    """Lanczos1's minimum is its data's rounding."""
    return fit.value is not None and fit.value <= minimum * (1 + 1e-6) + 1e-24


def _errors(fit, case):
    """Of the parameters and their deviations. Sorting allows for swapped terms."""
    names = case["parameters"]
    ours = sorted((abs(fit.point[name]), fit.standard_errors[name]) for name in names)
    theirs = sorted((abs(case["certified"][name]), case["deviations"][name]) for name in names)
    return abs(np.array(ours) / theirs - 1).max(axis=0).tolist()


def _scip(problem, minimum, repeats):
    if any(function.name == "atan" for function in problem._calls):  # It has none.
        return None
    seconds, status = timed(partial(peers.scip, problem, 60, minimum), repeats)
    return seconds if status in ("optimal", "gaplimit") else None


def _against(name, lines, column):
    ratios = {row[0]: row[5] / row[column] for row in lines if row[column] and row[4] == "optimal"}
    lost = ", ".join(f"{key} ({ratio:.1f})" for key, ratio in ratios.items() if ratio > 1)
    return (
        f"On the {len(ratios)} that both close we take **{geometric_mean(ratios.values()):.2f}** "
        f"of the time of {name} in the geometric mean, and lose {lost or 'none'}."
    )


@needs_shared
def nist_in_a_box(options):
    lines, others = [], cases("nist/transcendental.json")
    for case in others[:3] if options.quick else [*cases("nist/index.json"), *others]:
        fit, box = _nist(case)
        seconds, found = timed(partial(fit, bounds=box), options.repeats)
        theirs = _scip(found.problem, case["minimum"], options.repeats) if case in others else None
        reached = _reaches(found, case["minimum"])
        lines.append(
            [case["name"], reached, *_errors(found, case), str(found.status), seconds, theirs]
        )
    header = "Data, Reached, Parameters' error, Deviations' error, Status, Seconds, SCIP"
    exact = sum(line[2] < 1e-6 and line[3] < 1e-4 for line in lines)
    return (
        f"NIST's {len(lines)} nonlinear regressions, with no start and each parameter within a "
        f"factor of 10: **{sum(line[1] for line in lines)}** reach the certified value, "
        f"**{exact}** "
        f"have six digits of each parameter and four of each deviation, and **{closed(lines, 4)}** "
        f"end optimal. {_against('SCIP', lines, 6)} "
        "Its time-outs, at 60 s, are left out.\n\n" + table(header.split(", "), lines)
    )


@needs_shared
def nist_without_bounds(options):
    lines, others = [], cases("nist/transcendental.json")
    for case in others[:3] if options.quick else [*cases("nist/index.json"), *others]:
        seconds, fit = timed(partial(_nist(case)[0], time_limit=20), 1)
        lines.append([case["name"], _reaches(fit, case["minimum"]), str(fit.status), seconds])
    return (
        f"The same {len(lines)} with no start, no bounds and 20 s: "
        f"**{sum(line[1] for line in lines)}** reach the certified value, and "
        f"**{closed(lines, 2)}** end optimal.\n\n"
        + table(["Data", "Reached", "Status", "Seconds"], lines)
    )


def common_fits(options):
    lines = []
    for case in json.loads(_CASES.read_text()):
        fit = partial(
            pl.fit, case["formula"], case["columns"], time_limit=3 if options.quick else 60
        )
        line = [case["name"]]
        for bounds in (case["bounds"], None):
            seconds, found = timed(partial(fit, bounds=bounds), 1)
            line += [_reaches(found, case["minimum"]), str(found.status), seconds]
        lines.append([*line, (case["scipy_default"] or math.inf) <= case["minimum"] * (1 + 1e-6)])
    first, second, theirs = (sum(line[k] for line in lines) for k in (1, 4, 7))
    each = ["Reached", "Status", "Seconds"]
    return (
        f"Of {len(lines)} decays, peaks, logistic curves and waves, with bounds on the nonlinear "
        f"unknowns **{first}** reach their minimum and **{closed(lines, 2)}** end optimal. Without "
        f"bounds, **{second}** and **{closed(lines, 5)}** do. `curve_fit` from its default start "
        f"reaches {theirs}.\n\n"
        + table(["Fit", *each, *(f"{cell}, no bounds" for cell in each), "SciPy"], lines)
    )


_LAWS = {
    "y ~ a*exp(-k*t) + c": lambda t: 3 * np.exp(-0.7 * t) + 1,
    "y ~ V*t/(K + t)": lambda t: 3 * t / (0.7 + t),
}


def _long_fit(formula, count):
    random = np.random.default_rng(0)
    times = random.uniform(0, 8, count)
    data = {"t": times, "y": _LAWS[formula](times) + random.normal(0, 0.05, count)}
    pl.fit(formula, {name: column[:20] for name, column in data.items()})
    seconds, fit = timed(partial(pl.fit, formula, data), 1)
    early = pl.fit(formula, data, time_limit=2)
    return seconds, str(fit.status), math.isclose(early.value, fit.value, rel_tol=1e-6)


def long_fits(options):
    lines, sentences, counts = [], [], (1000, 10_000) if options.quick else (10_000, 100_000)
    for formula in _LAWS:
        runs = [in_new_process(_long_fit, formula, count) for count in counts]
        lines += [[formula, n, *outcome, peak / 1e9] for n, (outcome, peak) in zip(counts, runs)]
        few, many = lines[-2:]
        sentences.append(
            f"`{formula}` on {many[1]:,} rows ends {many[3]} in **{many[2] / few[2]:.1f}** times "
            f"the time of a tenth as many, and in **{many[5]:.2f} GB**; a limit of 2 s "
            f"{'gives' if many[4] else 'misses'} the best point."
        )
    header = ["Model", "Rows", "Seconds", "Status", "Best point in 2 s", "Peak, GB"]
    return " ".join(sentences) + "\n\n" + table(header, lines)


def runs_of(count, rows):
    """Decays of one rate, each with its own height and offset."""
    random, times = np.random.default_rng(0), np.tile(np.linspace(0, 5, rows), count)
    heights, offsets = np.repeat(random.uniform(1, 5, (2, count)), rows, axis=1)
    data = {"t": times, "run": np.repeat(range(count), rows)}
    data["y"] = heights * np.exp(-0.8 * times) + offsets + random.normal(0, 0.05, len(times))
    return data


def _shared_rate(count, bounds, repeats):
    fit = partial(pl.fit, "y ~ A[run]*exp(-k*t) + c[run]", bounds=bounds)
    fit(runs_of(2, 10))  # Loads the libraries.
    seconds, found = timed(partial(fit, runs_of(count, 10)), repeats)
    return seconds, str(found.status), bool(np.isfinite([*found.standard_errors.values()]).all())


def shared_rate(options):
    lines = []
    for bounds in ({"k": (0.01, 30)}, None):
        for count in (20, 200, 2000):
            outcome, peak = in_new_process(_shared_rate, count, bounds, options.repeats)
            lines.append([count, bool(bounds), *outcome, peak / 1e9])
    ratio = max(lines[k][2] / lines[k - 1][2] for k in (2, 5))
    return (
        "20, 200 and 2,000 runs of 10 rows that share a rate, with bounds on it and without: "
        f"**{sum(line[3:5] == ['optimal', True] for line in lines)}** of {len(lines)} end optimal "
        f"with standard errors. 2,000 take at most **{ratio:.1f}** times the time of 200, and "
        f"**{max(line[5] for line in lines):.2f} GB**.\n\n"
        + table(["Runs", "Bounds", "Seconds", "Status", "Errors", "Peak, GB"], lines)
    )


def _dose_curve(dose, low, high, middle, slope):
    return low + (high - low) / (1 + (middle / dose) ** slope)


def dose_curves(options):
    count, doses, random = (
        8 if options.quick else 96,
        np.logspace(-2, 2, 12),
        np.random.default_rng(0),
    )
    truths = random.uniform([0, 80, 0.1, 0.7], [10, 110, 10, 2.5], (count, 4))
    curves = [_dose_curve(doses, *truth) + random.normal(0, 3, len(doses)) for truth in truths]
    data = {"d": np.tile(doses, count), "y": np.ravel(curves), "well": np.repeat(range(count), 12)}
    fit = partial(pl.fit_each, "y ~ lo + (hi - lo)/(1 + (ec/d)^h)", data, by="well")
    fit, lines = partial(fit, bounds={"ec": (1e-3, 1e3), "h": (0.2, 10)}), []
    for workers in (1, 2):
        with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            list(pool.map(_long_fit, [*_LAWS], [20, 20]))  # Each worker loads the libraries.
            seconds, fits = timed(partial(fit, executor=pool), 1)
        lines.append([workers, seconds, sum(own.status == "optimal" for own in fits.values())])
    local = [
        peers.least_squares(lambda p, y=y: _dose_curve(doses, *p) - y, truth)
        for y, truth in zip(curves, truths)
    ]
    reached = sum(map(_reaches, fits.values(), local))
    return (
        f"`fit_each` on {count} dose curves: **{reached}** are at least as good as SciPy's from "
        f"the true point, and **{lines[1][2]}** end optimal. Two workers are "
        f"**{lines[0][1] / lines[1][1]:.2f}** times as fast as one.\n\n"
        + table(["Workers", "Seconds", "Optimal"], lines)
    )


@needs_shared
def both_coordinates(options):
    lines = []
    for count in (10, 100) if options.quick else (100, 1000):
        problems = [application("orthogonal_regression", count, seed)[0] for seed in range(3)]
        runs = [timed(partial(pl.solve, problem), 1) for problem in problems]
        closes = all(result.status == "optimal" for _, result in runs)
        lines.append([count, sum(seconds for seconds, _ in runs), "optimal" if closes else "open"])
    few, many = lines
    return (
        f"A parabola through {many[0]:,} points with errors in both coordinates ends {many[2]}, in "
        f"**{many[1] / few[1]:.1f}** times the time of a tenth as many, over three seeds.\n\n"
        + table(["Points", "Seconds", "Status"], lines)
    )
