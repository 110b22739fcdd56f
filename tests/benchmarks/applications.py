"""The problems that people bring, at their real sizes."""

import runpy
import sys
import time
from contextlib import redirect_stdout
from functools import partial
from unittest import mock

import numpy as np

import polylsq as pl
from polylsq import gallery
from tests.benchmarks.measure import SHARED, in_new_process, table, timed
from tests.benchmarks.peers import local_value, scip
from tests.benchmarks.shared import application, cases, module, needs_shared, zeros
from tests.cases import build

INSTANCES = [
    ("sensor_network", 30),
    ("sensor_network", 100),
    ("range_tracking", 500),
    ("pose_graph", 60),
    ("pose_graph", 300),
    ("rotation_averaging", 30),
    ("state_estimation", 14),
    ("state_estimation", 57),
    ("phase_retrieval", 20),
    ("matrix_completion", 5),
    ("rank_one_tensor", 3),
    ("scaling_map", 10),
    ("orthogonal_regression", 100),
    ("chaotic_series", 200),
    ("robot_arm", 30),
]
_STARTS = 10


def closer(result):
    """What closed the gap, or why the strongest method did not."""
    if result.status == "optimal":
        return max(result.steps, key=lambda step: step.lower_bound).method
    margins = [step for step in result.steps if step.method == "margin"]
    cause = (
        f"; margin, blocks of {margins[0].largest_block}: {margins[0].solver_status}"
        if margins
        else ""
    )
    return f"open: {result.stopped}{cause}"


@needs_shared
def real_sizes(options):
    lines, good = [], 0
    for name, size in INSTANCES[3:11] if options.quick else INSTANCES:
        for seed in range(1 if options.quick else 3):
            problem, truth = application(name, size, seed)
            seconds, result = timed(partial(pl.solve, problem), 1)
            local = local_value(problem, [truth[v] for v in problem.variables])
            good += result.value <= local * (1 + 1e-6)
            numbers = (f"{number:.9g}" for number in (local, result.value, result.lower_bound))
            lines.append([f"{name}({size})", seed, *numbers, seconds, closer(result)])
    closed = sum(not line[-1].startswith("open") for line in lines)
    header = ["Problem", "Seed", "From the truth", "Value", "Lower bound", "Seconds", "Closed by"]
    return (
        f"Of {len(lines)} instances, **{closed}** end optimal within the default minute. On "
        f"**{good}** the value is at least as good as SciPy's from the true point.\n\n"
        + table(header, lines)
    )


@needs_shared
def pose_graphs(options):
    lines = []
    for case in cases("poses/index.json")[: 1 if options.quick else None]:
        residuals, weights, circles = module("poses").pose_problem(SHARED / "poses" / case["file"])
        began, equalities = time.perf_counter(), zeros(circles)
        problem = pl.Problem(
            sum(w * pl.Residual(f) ** 2 for w, f in zip(weights, residuals)), equalities
        )
        building = time.perf_counter() - began
        seconds, result = timed(partial(pl.solve, problem, prove=False), options.repeats)
        proving, proof = timed(partial(pl.solve, problem, prove=True), 1)
        right = abs(result.value / case["minimum"] - 1) < 1e-8 and result.status == "optimal"
        proved = proof.proved and proof.status == "optimal"
        lines.append(
            [case["file"], len(problem.variables), right, building, seconds, proved, proving]
        )
    header = [
        "Graph",
        "Variables",
        "Optimal",
        "Building, s",
        "Solving, s",
        "Proved",
        "With proof, s",
    ]
    return (
        f"**{sum(line[2] for line in lines)}** of {len(lines)} recorded pose graphs end optimal at "
        f"their known minimum, in at most {max(line[4] for line in lines):.1f} s. "
        f"**{sum(line[5] for line in lines)}** are proved exactly, in at most "
        f"{max(line[6] for line in lines):.0f} s.\n\n" + table(header, lines)
    )


_VARIANTS = [
    ("pnp", {"error": "reprojection"}),
    ("pnp", {"rotation": "quaternion"}),
    ("wahba", {"outliers": 4}),
    ("ieee14", {"polar": True}),
    ("puma", {"reach": 2.0}),
    ("in_balls", {"kind": "broyden"}),
]
_GENERATORS = (
    "triangulation pnp essential fundamental homography wahba ieee14 puma hankel output_error "
    "molecule in_balls feedback"
)


def _why_open(result):
    """What became of the largest relaxation, or else of the last step."""
    relaxations = [step for step in result.steps if step.method == "relaxation"]
    solved = [s for s in relaxations if s.solver_status.startswith(("optimal", "stopped short"))]
    parts = [f"open: {result.stopped}"]
    if solved and result.value:
        best = max(solved, key=lambda step: step.bound)
        parts.append(f"order {best.order} reaches {best.bound / result.value:.2%} of the value")
    if stalled := [s for s in relaxations if s.solver_status in ("stalled", "inaccurate")]:
        parts.append(f"the solver stalls at order {stalled[-1].order}")
    for last in (relaxations or result.steps)[-1:]:
        parts.append(f"last {last.method}, of {last.moments:,} moments: {last.solver_status}")
    return "; ".join(parts)


@needs_shared
def geometry_and_control(options):
    lines, chosen = [], [*((name, {}) for name in _GENERATORS.split()), *_VARIANTS]
    for name, arguments in chosen[:3] if options.quick else chosen:
        problem, _ = getattr(module("geometry_and_control"), name)(**arguments)
        seconds, result = timed(partial(pl.solve, problem, progress=False), 1)
        call = f"{name}({', '.join(f'{key}={value}' for key, value in arguments.items())})"
        cause = closer(result) if result.status == "optimal" else _why_open(result)
        lines.append([call, len(problem.variables), result.value, result.gap, seconds, cause])
    open_ = [f"`{line[0]}`" for line in lines if line[-1].startswith("open")]
    return (
        f"Of {len(lines)} problems from vision, power systems, control and chemistry, "
        f"**{len(lines) - len(open_)}** end optimal within the default minute. Open: "
        f"{', '.join(open_) or 'none'}.\n\n"
        + table(["Problem", "Variables", "Value", "Gap", "Seconds", "Closed by"], lines)
    )


def _tracked(size):
    problem = application("range_tracking", size, 0)[0]
    pl.solve(gallery.watson(3))
    seconds, result = timed(partial(pl.solve, problem), 1)
    return seconds, str(result.status)


@needs_shared
def long_tracks(options):
    sizes = (50, 500) if options.quick else (500, 5000)
    runs = [in_new_process(_tracked, size) for size in sizes]
    lines = [[size, *outcome, peak / 1e9] for size, (outcome, peak) in zip(sizes, runs)]
    return (
        f"A track of {sizes[1]:,} positions ends {lines[1][2]}, in "
        f"**{lines[1][1] / lines[0][1]:.1f}** times the time of {sizes[0]:,}, "
        f"and in **{lines[1][3]:.2f} GB**.\n\n"
        + table(["Positions", "Seconds", "Status", "Peak, GB"], lines)
    )


@needs_shared
def cutest(options):
    lines, reached = [], 0
    for case in cases("cutest.json"):
        limit, minimum = 5 if options.quick else 60, case["minimum"]
        seconds, result = timed(partial(pl.solve, build(case)[0], time_limit=limit), 1)
        reached += abs(result.value - minimum) <= 1e-6 * minimum + 1e-20
        numbers = (f"{number:.9g}" for number in (minimum, result.value, result.lower_bound))
        lines.append([case["name"], *numbers, seconds, closer(result)])
    closed = sum(not line[-1].startswith("open") for line in lines)
    return (
        f"Of {len(lines)} CUTEst problems, **{reached}** reach their minimum to six digits, and "
        f"**{closed}** end optimal.\n\n"
        + table(["Problem", "Known minimum", "Value", "Lower bound", "Seconds", "Closed by"], lines)
    )


def table_5(options):
    lines = []
    for n in (10,) if options.quick else (20, 50, 100, 200):
        seconds, result = timed(partial(pl.solve, gallery.random_sparse(n, 5, 3, 1)), 1)
        lines.append(
            [n, f"{result.value:.9g}", f"{result.lower_bound:.9g}", seconds, closer(result)]
        )
    closed = [str(line[0]) for line in lines if not line[-1].startswith("open")]
    return (
        f"Of n = {', '.join(str(line[0]) for line in lines)}, `random_sparse(n, 5, 3, 1)` closes "
        f"for **{', '.join(closed) or 'none'}**.\n\n"
        + table(["n", "Value", "Lower bound", "Seconds", "Closed by"], lines)
    )


@needs_shared
def peers_at_real_sizes(options):
    lines, limit = [], 3 if options.quick else 30
    for name, size in INSTANCES[3:7] if options.quick else INSTANCES:
        problem, truth = application(name, size, 0)
        ours, result = timed(partial(pl.solve, problem, time_limit=limit), 1)
        theirs, status = timed(partial(scip, problem, limit), 1)
        spread, random = np.std(list(truth.values())), np.random.default_rng(0)
        began, values = time.perf_counter(), []
        while len(values) < _STARTS and time.perf_counter() - began < limit / 3:
            values.append(local_value(problem, spread * random.normal(size=len(truth)), 100))
        hits = sum(value <= result.value * (1 + 1e-4) for value in values)
        lines.append(
            [
                f"{name}({size})",
                ours if result.status == "optimal" else "time-out",
                "time-out" if status == "timelimit" else theirs,
                time.perf_counter() - began,
                f"{hits} of {len(values)}",
            ]
        )
    ours, theirs = (sum(line[k] != "time-out" for line in lines) for k in (1, 2))
    lost = sum(b != "time-out" and (a == "time-out" or a > b) for _, a, b, *_ in lines)
    found = sum(not line[4].startswith("0 ") for line in lines)
    return (
        f"Within {limit} s we close **{ours}** of the {len(lines)} instances with seed 0, and SCIP "
        f"closes **{theirs}**; we lose {lost} rows. SciPy's multistart, which gives no bound, "
        f"finds our value on {found}.\n\n"
        + table(["Problem", "Ours, s", "SCIP, s", "Multistart, s", "Starts that found it"], lines)
    )


@needs_shared
def network_points(options):
    lines = []
    for seed in range(3, 4 if options.quick else 13):
        problem, truth = application("sensor_network", 100, seed)
        value = pl.solve(problem, time_limit=5 if options.quick else 60).value
        lines.append([seed, value / local_value(problem, [truth[v] for v in problem.variables])])
    return (
        f"On **{sum(line[1] <= 1 + 1e-6 for line in lines)}** of {len(lines)} further seeds of "
        "`sensor_network(100)`, our value is at least as good as SciPy's from the true point.\n\n"
        + table(["Seed", "Ours over SciPy's"], lines)
    )


@needs_shared
def poses_in_space(options):
    """The generator is a script, which builds its equalities in each spelling."""
    lines = []
    for count in (30,) if options.quick else (300, 1000):
        with mock.patch.object(sys, "argv", ["", str(count), "both"]), redirect_stdout(None):
            made = runpy.run_path(str(SHARED.parent / "poses_3d.py"))
        both = made["equalities"]
        half = len(both) // 2
        for name, own in (("rows", both[:half]), ("columns", both[half:]), ("both", both)):
            seconds, result = timed(partial(pl.solve, pl.Problem(made["residuals"], own)), 1)
            lines.append([count, name, seconds, str(result.status)])
    return (
        f"3-D pose graphs of up to {count:,} poses, with orthonormal rows, columns or both: "
        f"**{sum(line[3] == 'optimal' for line in lines)}** of {len(lines)} end optimal, the "
        f"slowest in {max(line[2] for line in lines):.0f} s.\n\n"
        + table(["Poses", "Orthonormal", "Seconds", "Status"], lines)
    )
