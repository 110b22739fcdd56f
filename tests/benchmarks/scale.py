"""How time and memory grow: with variables, with rows of data, and with workers."""

import multiprocessing
import statistics
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import polylsq as pl
from polylsq import gallery
from polylsq.backends import picos_cvxopt
from tests.benchmarks.measure import geometric_mean, in_new_process, table, timed

_FAMILIES = ("broyden_tridiagonal", "rosenbrock", "chained_wood")


def _pinned(family, n, formulation, order, repeats):
    """Median seconds: the whole solve, the interior-point method, and the front end by itself."""
    original, inside = picos_cvxopt.interior_point, []

    def clocked(*arguments):
        seconds, solution = timed(partial(original, *arguments), 1)
        inside.append(seconds)
        return solution

    def front_end():
        relaxation = pl.relax(pl.formulate(getattr(gallery, family)(n), formulation), order)
        picos_cvxopt.solve_stacked(relaxation.sdp, None)

    def whole():
        return pl.solve(
            getattr(gallery, family)(n), formulation=formulation, order=order, prove=False
        )

    pl.solve(gallery.watson(3))  # Loads the libraries.
    picos_cvxopt.interior_point = clocked
    total, result = timed(whole, repeats)
    picos_cvxopt.interior_point = lambda *arguments: None
    front, _ = timed(front_end, repeats)
    return total, statistics.median(inside), front, result.status, result.steps[0].bound


def variables(options):
    lines, large = [], 2_000 if options.quick else 10_000
    for family in _FAMILIES:
        for formulation, order in ((3, 2), (7, 1)):
            sizes = (1_000,) if family == _FAMILIES[0] else (1_000, large)
            totals = {}
            for n in sizes:
                measured, peak = in_new_process(
                    _pinned, family, n, formulation, order, options.repeats
                )
                total, solver, front, status, bound = measured
                totals[n] = total
                shares = f"{front / (front + solver):.0%}", f"{1 - solver / total:.0%}"
                growth = None if n == 1_000 else total / totals[1_000]
                lines.append(
                    [
                        f"{family}({n})",
                        f"({formulation})",
                        order,
                        total,
                        *shares,
                        growth,
                        peak / 1e9,
                        f"{bound:.6f}",
                        status,
                    ]
                )
    header = [
        "Problem",
        "Form",
        "Order",
        "Seconds",
        "Front end",
        "All but the solver",
        "Time over n = 1,000",
        "Peak GB",
        "Solver's bound",
        "Status",
    ]
    growth = max(line[6] for line in lines if line[6])
    return (
        f"A pinned solve of a chain of {large:,} variables takes at most **{growth:.1f}** times "
        f"as long as one of 1,000, and {max(line[7] for line in lines):.1f} GB.\n\n"
        + table(header, lines)
    )


def ladder(options):
    lines = []
    for seed in range(2 if options.quick else 5):
        problem = gallery.random_sparse(30, 3, 2, 2, seed)
        ours, result = timed(partial(pl.solve, problem), options.repeats)
        pinned, other = timed(partial(pl.solve, problem, formulation=3, order=4), options.repeats)
        lines.append([seed, ours, result.status, pinned, other.status, pinned / ours])
    header = ["Seed", "Default, s", "Status", "(3) at order 4, s", "Status", "Speed-up"]
    speed_up = geometric_mean([line[-1] for line in lines])
    return (
        f"On `random_sparse(30, 3, 2, 2)` the default solve is **{speed_up:.1f}** times faster "
        "than (3) pinned at order 4, in the geometric mean.\n\n" + table(header, lines)
    )


def rows_of_data(options):
    lines = []
    for count in (10_000, 100_000) if options.quick else (100_000, 1_000_000):
        random = np.random.default_rng(0)
        angles, radii = random.uniform(0, 2 * np.pi, count), random.normal(2, 0.05, count)
        data = {"px": 3 + radii * np.cos(angles), "py": radii * np.sin(angles) - 1}
        fit = partial(pl.fit, "(px - a)^2 + (py - b)^2 - 4", data)
        seconds, result = timed(fit, options.repeats)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        step = [step for step in result.steps if step.moments][-1]
        lines.append([count, seconds, peak / 1e6, step.moments, step.largest_block, result.status])
    small, large = lines
    return (
        f"Ten times the rows take **{large[1] / small[1]:.1f}** times the time and "
        f"**{large[2] / small[2]:.1f}** times the memory.\n\n"
        + table(
            ["Rows", "Seconds", "Peak MB beyond the data", "Moments", "Largest block", "Status"],
            lines,
        )
    )


def workers(options):
    problems = [
        gallery.random_sparse(40, 3, 2, 1, seed) for seed in range(8 if options.quick else 24)
    ]
    seconds = {}
    for count in (1, 2):
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
            batch = partial(pl.solve_many, problems, executor=pool, prove=False)
            batch()  # Starts the workers.
            seconds[count], _ = timed(batch, options.repeats)
    return (
        f"A batch of {len(problems)} problems takes {seconds[1]:.2f} s on one worker and "
        f"{seconds[2]:.2f} s on two: **{seconds[1] / seconds[2]:.2f}** times as fast."
    )
