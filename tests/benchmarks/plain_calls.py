"""`curve_fit` as most people call it: a function and data, with no start and no bounds."""

import warnings
from functools import partial

import numpy as np
import scipy.optimize

import polylsq as pl
from tests.benchmarks.functions import by_scipy, fit_of, squares
from tests.benchmarks.measure import geometric_mean, table, timed
from tests.benchmarks.shared import module, needs_shared


def _evolution(f, x, y, truth):
    """With its defaults, and each parameter within a factor of 10 of the truth."""
    box = np.sort([truth / 10, truth * 10], axis=0).T
    with warnings.catch_warnings(action="ignore"):
        return scipy.optimize.differential_evolution(partial(squares, f, x, y), box, seed=0).fun


def _group(group, seeds):
    everyday, lines, ratios = module("everyday"), [], []
    for name in (name for name, own in everyday.GROUPS.items() if own == group):
        counts, own = np.zeros(3, int), []
        for seed in range(seeds):
            f, x, y, truth = everyday.draw(name, seed)
            least = everyday.reference(f, x, y, truth) * (1 + 1e-6)
            ours, (_, fit) = timed(partial(fit_of, f, x, y), 1)
            theirs, value = timed(partial(_evolution, f, x, y, truth), 1)
            counts += fit.value <= least, fit.status == "optimal", value <= least * (1 + 1e-4)
            own.append(ours / theirs)
        lines.append([name, *counts.tolist(), geometric_mean(own), max(own)])
        ratios += own
    reached, closed, theirs = (sum(line[k] for line in lines) for k in (1, 2, 3))
    header = ["Model", "Reached", "Optimal", "Evolution reached", "Time ratio", "Worst ratio"]
    return (
        f"**{reached}** of {len(ratios)} reach the best value and **{closed}** end optimal. We "
        f"take **{geometric_mean(ratios):.2f}** of the time of differential evolution in the "
        f"geometric mean, are slower in {sum(ratio > 1 for ratio in ratios)} runs, and take "
        f"{max(ratios):.1f} times as long at worst. It reaches {theirs}, with no bound.\n\n"
        + table(header, lines)
    )


def _warm():
    fit_of(lambda x, a, m, s: a * np.exp(-(((x - m) / s) ** 2)), np.arange(9.0), np.hanning(9))


@needs_shared
def one_shape(options):
    _warm()
    return "One decay, step or peak: " + _group("one", 1 if options.quick else 10)


@needs_shared
def several_terms(options):
    _warm()
    return "Waves, and sums of decays or peaks: " + _group("several", 1 if options.quick else 10)


def _by_script(spike, *arguments):
    return spike.Terms(*arguments).solve()


@needs_shared
def spectra(options):
    spike, everyday, jobs = (module(name) for name in ("terms_spike", "everyday", "jobs"))
    lines, seeds = [], range(1 if options.quick else 10)
    for shape in spike.SHAPES:
        for count in (3, 5, 8, 12):
            line = [f"{count} of {shape}", 0, 0.0, 0.0]
            for seed in seeds:
                f, x, y, truth = spike.spectrum(shape, count, seed)
                ends = np.full(len(truth), -np.inf), np.inf  # They only give the count.
                seconds, (_, fit) = timed(partial(fit_of, f, x, y, bounds=ends), 1)
                line[1] += fit.value <= everyday.reference(f, x, y, truth) * (1 + 1e-6)
                line[2] += seconds
                for sign in (1, -1):
                    line[3] += timed(partial(_by_script, spike, shape, x, sign * y, count), 1)[0]
            lines.append(line)
    reached, ours, theirs = (sum(line[k] for line in lines) for k in (1, 2, 3))
    print(f"Our time is {ours / theirs:.1f} times that of the script that is told the shape.")
    total, others = len(lines) * len(seeds), []
    for name in ("pseudo_voigt_doublet", "eight_lorentzians", "variable_star"):
        others.append([name, 0, 0.0, None])
        for seed in seeds:
            f, x, y, truth, _, bounds = jobs.JOBS[name](seed)
            ends = bounds or (np.full(len(truth), -np.inf), np.inf)
            seconds, (_, fit) = timed(partial(fit_of, f, x, y, bounds=ends), 1)
            others[-1][1] += fit.value <= squares(f, x, y, by_scipy(f, x, y, truth)) * (1 + 1e-6)
            others[-1][2] += seconds
    return (
        f"With no start, **{reached}** of {total} spectra of 3 to 12 overlapping peaks reach the "
        f"best value. So do **{sum(line[1] for line in others)}** of {3 * len(seeds)} fits of a "
        "doublet, of eight lines and of a variable star's period.\n\n"
        + table(["Fit", "Reached", "Seconds", "Plain script"], lines + others)
    )


@needs_shared
def loops(options):
    jobs, lines = module("jobs"), []
    for name in ("decay", "one_peak", "dose_response"):
        runs = [jobs.JOBS[name](seed) for seed in range(10 if options.quick else 100)]

        def loop(fit, runs=runs, **keywords):
            with warnings.catch_warnings(action="ignore"):
                return [fit(f, x, y, p0, **keywords) for f, x, y, _, p0, _ in runs]

        calls = [
            (scipy.optimize.curve_fit, {}),
            (pl.curve_fit, {"effort": "point"}),
            (pl.curve_fit, {}),
        ]
        theirs, point, auto = (
            timed(partial(loop, fit, **own), options.repeats)[0] for fit, own in calls
        )
        lines.append([name, 1e3 * theirs / len(runs), point / theirs, auto / theirs])
    point, auto = (sorted(line[k] for line in lines) for k in (2, 3))
    return (
        f'In a loop over small fits with a start, `effort="point"` takes **{point[0]:.0f} to '
        f"{point[-1]:.0f}** times as long as SciPy's local fit, and the default {auto[0]:.0f} to "
        f"{auto[-1]:.0f} times.\n\n" + table(["Fit", "SciPy, ms", "Point", "Default"], lines)
    )
