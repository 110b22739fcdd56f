"""Models with roots, quotients and angles; parameters; and long files."""

import math
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import sympy as sp

import polylsq as pl
from tests.benchmarks import peers
from tests.benchmarks.measure import geometric_mean, in_new_process, table, timed
from tests.benchmarks.shared import cases, needs_shared
from tests.cases import NATURAL, build, in_wide_box


def natural_cases(options):
    limit, lines, reached, wrong = 5 if options.quick else 60, [], 0, 0
    for case in NATURAL:
        given, wide = build(case)[0], build(in_wide_box(case))[0]
        solve = partial(pl.solve, time_limit=limit)
        runs = [timed(partial(solve, problem), options.repeats) for problem in (given, wide)]
        results = [result for _, result in runs]
        if "local_trap" in case:
            results.append(solve(given, start=case["local_trap"]["start"], time_limit=5))
        reached += all(math.isclose(r.value, case["minimum"], rel_tol=1e-6) for r in results)
        wrong += any(r.lower_bound > case["minimum"] * (1 + 1e-11) for r in results)
        theirs, status = timed(partial(peers.scip, wide, limit / 2), options.repeats)
        theirs = theirs if status in ("optimal", "gaplimit") else None
        ours = runs[1][0] if results[1].status == "optimal" else limit
        shown = [cell for seconds, result in runs for cell in (str(result.status), seconds)]
        lines.append([case["name"], *shown, theirs or "time-out", theirs and ours / theirs])
    closed = [sum(line[k] == "optimal" for line in lines) for k in (1, 3)]
    ratios = {line[0]: line[-1] for line in lines if line[-1]}
    lost = ", ".join(f"`{name}`" for name, ratio in ratios.items() if ratio > 1)
    return (
        f"Of {len(lines)} models, **{reached}** reach their minimum to six digits, also "
        f"from a start that traps SciPy, and **{wrong}** have a bound above it. "
        f"**{closed[0]}** end optimal as given, and **{closed[1]}** within ±1,000. SCIP "
        f"closes {len(ratios)} of those within {limit / 2:g} s; its time-outs are left out. "
        f"On them we take **{geometric_mean(ratios.values()):.2f}** of its time in the "
        f"geometric mean, and lose {lost or 'none'}.\n\n"
        + table(
            [
                "Model",
                "As given",
                "Seconds",
                "In a wide box",
                "Seconds",
                "SCIP, s",
                "Ours over SCIP",
            ],
            lines,
        )
    )


@needs_shared
def regressions(options):
    lines = []
    for case in cases("nist/index.json"):
        data = {name: [float(value) for value in case[name]] for name in "xy"}
        fit = partial(pl.fit, f"y ~ {case['model']}", data, time_limit=5 if options.quick else 60)
        box = {
            name: sorted((value / 100, value * 100)) for name, value in case["certified"].items()
        }
        (seconds, free), (boxed_seconds, boxed) = timed(fit, 1), timed(partial(fit, bounds=box), 1)
        errors = [
            max(abs(found[name] / case[key][name] - 1) for name in case["parameters"])
            for found, key in ((free.point, "certified"), (free.standard_errors, "deviations"))
        ]
        wide = (
            "a wide box"
            if any("shown to be the best" in note for note in free.notes)
            else "nothing"
        )
        shown = "everywhere" if free.status == "optimal" else wide
        lines.append([case["name"], *errors, shown, seconds, str(boxed.status), boxed_seconds])
    return (
        f"NIST's {len(lines)} algebraic nonlinear regressions, with no start: the parameters err "
        f"by at most **{max(line[1] for line in lines):.0e}**, and the standard deviations by "
        f"{max(line[2] for line in lines):.0e}. With each parameter within a factor of 100, "
        f"**{sum(line[5] == 'optimal' for line in lines)}** end optimal.\n\n"
        + table(
            [
                "Data",
                "Parameters' error",
                "Deviations' error",
                "Shown best in",
                "Seconds",
                "In the box",
                "Seconds",
            ],
            lines,
        )
    )


def ranges(options):
    lines = []
    for count in (100, 1000) if options.quick else (1000, 10_000):
        random = np.random.default_rng(0)
        anchors = random.uniform(-20, 20, (count, 2)).round(2)
        distances = (np.hypot(*(anchors - [3, 5]).T) + random.normal(0, 0.1, count)).round(2)
        data = {"ax": anchors[:, 0], "ay": anchors[:, 1], "d": distances}
        seconds, fit = timed(
            partial(pl.fit, "d ~ sqrt((x - ax)^2 + (y - ay)^2)", data), options.repeats
        )
        lines.append([count, seconds, str(fit.status)])
    (_, few, _), (count, many, status) = lines
    return (
        f"Trilateration from {count:,} ranges ends {status}, in **{many / few:.1f}** times "
        "the time of a tenth as many.\n\n" + table(["Ranges", "Seconds", "Status"], lines)
    )


def parameters(options):
    (x, y), known = sp.symbols("x y"), sp.symbols("a:30")
    sets = np.random.default_rng(0).uniform(1, 9, (100, 30)).round(3).tolist()
    models = {
        "squared ranges": lambda a, b, d: (x - a) ** 2 + (y - b) ** 2 - d**2,
        "ranges": lambda a, b, d: sp.sqrt((x - a) ** 2 + (y - b) ** 2) - d,
    }
    lines = []
    for name, residual in models.items():

        def built(values, residual=residual, **keywords):
            return pl.Problem([residual(*values[k : k + 3]) for k in range(0, 30, 3)], **keywords)

        def substituted(built=built):
            family = built(known, parameters=known)
            return [family.subs(values) for values in sets]

        anew, _ = timed(lambda built=built: [built(values) for values in sets], 1)
        ours, _ = timed(substituted, options.repeats)
        lines.append([name, anew, ours, ours / anew])
    return (
        "Building 100 problems through `subs` takes at most "
        f"**{max(line[3] for line in lines):.2f}** of the time of building each anew.\n\n"
        + table(["Ten residuals", "Anew, s", "By subs, s", "Ratio"], lines)
    )


def _fit_file(path):
    pl.fit("y ~ a*t", {"t": [1, 2], "y": [1, 3]})
    began = time.perf_counter()
    status = pl.fit("y ~ a*t^2 + b*log(t) + c", path).status
    return time.perf_counter() - began, str(status)


def long_files(options):
    lines = []
    for count in (10_000, 100_000) if options.quick else (100_000, 1_000_000):
        random = np.random.default_rng(0)
        times = random.uniform(1, 9, count)
        rows = np.column_stack([times, times**2 + np.log(times) + random.normal(0, 1, count)])
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(
                path := Path(folder) / "rows.csv", rows, "%.5f", ",", header="t,y", comments=""
            )
            (seconds, status), peak = in_new_process(_fit_file, path)
        lines.append([count, seconds, peak / 1e9, status])
    few, many = lines
    return (
        f"A CSV file of {many[0]:,} rows is fitted in **{many[1] / few[1]:.1f}** times the "
        f"time of a tenth as many, and in **{many[2]:.2f} GB**.\n\n"
        + table(["Rows", "Seconds", "Peak GB", "Status"], lines)
    )
