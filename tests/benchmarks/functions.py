"""Python functions through `curve_fit`."""

import warnings
from collections import Counter
from functools import partial

import numpy as np
import scipy.optimize

import polylsq as pl
from tests.benchmarks.measure import table, timed
from tests.benchmarks.shared import module, needs_shared
from tests.random_functions import falsehoods


def fit_of(*arguments, **options):
    """The parameters and the `Fit`."""
    with warnings.catch_warnings(action="ignore"):
        best, _, found, *_ = pl.curve_fit(*arguments, full_output=True, progress=False, **options)
    return best, found["fit"]


def by_scipy(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        try:
            return scipy.optimize.curve_fit(*arguments, **options)[0]
        except (RuntimeError, ValueError):
            return None


def squares(f, x, y, point):
    with np.errstate(all="ignore"):
        return np.inf if point is None else float(np.sum((f(x, *point) - y) ** 2))


@needs_shared
def everyday_jobs(options):
    jobs, lines, seeds = module("jobs"), [], 1 if options.quick else 10
    for name, job in jobs.JOBS.items():
        worse = better = 0
        for seed in range(seeds):
            f, x, y, _, p0, bounds = job(seed)
            given = jobs.OPTIONS.get(name, {}) | {"bounds": bounds or (-np.inf, np.inf)}
            best, fit = fit_of(f, x, y, p0, effort="point", **given)
            theirs = by_scipy(f, x, y, p0, **given)
            ours, other = squares(f, x, y, best), squares(f, x, y, theirs)
            if "loss" in given:
                scale = given["f_scale"]
                rows = ((f(x, *point) - y) / scale for point in (best, theirs))
                ours, other = (np.sqrt(1 + row**2).sum() for row in rows)
            worse += ours > other * (1 + 1e-7)
            better += ours < other * (1 - 1e-4)
        lines.append(
            [name, any("was called" in note for note in fit.notes), int(worse), int(better)]
        )
    called, worse, better = (sum(line[k] for line in lines) for k in (1, 2, 3))
    return (
        f"All {len(lines)} everyday jobs are fitted, {called} of them by calls alone. From a rough "
        f"start, over {seeds} seeds, our value is above SciPy's in **{worse}** runs and below it "
        f"in {better}.\n\n" + table(["Job", "Called", "Above SciPy", "Below SciPy"], lines)
    )


@needs_shared
def called_functions(options):
    jobs, spike, lines, seeds = (
        module("jobs"),
        module("opaque_spike"),
        [],
        1 if options.quick else 10,
    )
    for name in spike.OPAQUE:
        counts, seconds = np.zeros(4, int), np.zeros(2)
        for seed in range(seeds):
            f, x, y, truth, _, bounds = jobs.JOBS[name](seed)
            ends = bounds or (-np.inf, np.inf)
            least = squares(f, x, y, by_scipy(f, x, y, truth, bounds=ends)) * (1 + 1e-4)
            for k, p0 in enumerate([spike.poor_start(truth, bounds, seed), None]):
                start = np.clip(np.ones(len(truth)), *ends) if p0 is None else p0
                ours, (best, _) = timed(partial(fit_of, f, x, y, p0, bounds=ends), 1)
                with warnings.catch_warnings(action="ignore"):
                    seconds += ours, timed(partial(spike.solve, f, x, y, start, ends), 1)[0]
                counts[k] += squares(f, x, y, best) <= least
                counts[2 + k] += squares(f, x, y, by_scipy(f, x, y, start, bounds=ends)) <= least
        lines.append([name, *counts.tolist(), *seconds.tolist()])
    poor, none, scipy_poor, scipy_none, ours, theirs = (
        sum(line[k] for line in lines) for k in range(1, 7)
    )
    header = "Function, Poor start, No start, SciPy poor, SciPy none, Seconds, Plain multistart"
    print(f"Our time is {ours / theirs:.1f} times the plain multistart's.")
    return (
        f"Of {seeds * len(lines)} fits of functions with branches, convolutions, interpolation or "
        f"an ODE, **{poor}** reach the best value from a start that is off by up to three times, "
        f"and **{none}** from none. SciPy reaches {scipy_poor} and {scipy_none}.\n\n"
        + table(header.split(", "), lines)
    )


def random_functions(options):
    count, statuses, wrong = 60 if options.quick else 600, Counter(), []
    for seed in range(count):
        found, status = falsehoods(seed, 0.5)
        statuses[status] += 1
        wrong += [[seed, text] for text in found[:1]]
    return (
        f"Of {count} random Python functions with negative values, zeros, overflow and NaN, "
        f"**{len(wrong)}** get a value that is not their own or a bound above a sampled point. "
        f"{statuses['optimal']} end optimal within half a second, and {statuses['refused']} are "
        "refused.\n\n" + table(["Seed", "Falsehood"], wrong)
    )
