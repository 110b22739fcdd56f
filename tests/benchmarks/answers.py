"""Right answers: public problems with known minima, and random ones with exact minima."""

import json
from functools import partial

import polylsq as pl
from polylsq import gallery
from tests.benchmarks.measure import SHARED, closed, shared_cases, table, timed
from tests.benchmarks.paper import SEQUENCES
from tests.cases import PITFALLS, build
from tests.exact_minima import faults, random_case


def known_minima(options):
    cases, lines = shared_cases(), []
    if not cases:
        return f"Skipped: there is no {SHARED.name}/minima.json beside the checkout."
    reached = above = 0
    for case in cases:
        problem, minimum = build(case)[0], case["minimum"]
        seconds, result = timed(partial(pl.solve, problem), 1)
        reached += abs(result.value - minimum) <= 1e-6 * minimum + 1e-20
        above += result.lower_bound > minimum * (1 + 1e-12)  # The published minima are rounded.
        numbers = (f"{number:.9g}" for number in (minimum, result.value, result.lower_bound))
        lines.append([case["name"], *numbers, result.status, seconds])
    positive = [case for case in cases + PITFALLS if case["minimum"]]
    results = [pl.solve(build(case)[0], prove=True) for case in positive]
    proved = sum(result.proved and result.status == "optimal" for result in results)
    return (
        f"Of {len(cases)} problems, **{reached}** reach their minimum to six digits, "
        f"**{closed(lines, 4)}** end optimal, in {sum(line[5] for line in lines):.1f} s in all, "
        f"and **{above}** have a bound above it. With `prove=True`, **{proved}** of the "
        f"{len(positive)} problems with a positive minimum, here and in `tests/pitfalls.json`, are "
        f"proved optimal. {_systems()}\n\n"
        + table(["Problem", "Known minimum", "Value", "Lower bound", "Status", "Seconds"], lines)
    )


def _systems():
    """Each PHCpack system must have the expected variables, and vanish at its real roots."""
    expected = json.loads((SHARED / "phc" / "expected.json").read_text())
    real = {name: facts for name, facts in expected.items() if not facts["complex"]}
    right = 0
    for name, facts in real.items():
        problem = pl.read(SHARED / "phc" / name)
        probe = [(k + 1) / 10 for k in range(len(problem.variables))]
        values = [float(summand.residual(probe)) for summand in problem.summands]
        right += list(map(str, problem.variables)) == facts["variables"] and all(
            abs(ours - theirs) <= 1e-9 * max(1, abs(theirs))
            for ours, theirs in zip(values, facts["values_at_probe"], strict=True)
        )
    return f"**{right}** of {len(real)} real PHCpack systems read to their expected values."


def nist_through_fit(options):
    """The NIST cases are residuals b0 + Σ xₖbₖ − y, from which the tables are read back."""
    lines = []
    for case in (case for case in shared_cases() if case["name"].startswith("nist")):
        problem, names = build(case)[0], case["variables"]
        rows = [summand.residual for summand in problem.summands]
        data = {
            f"x{k}": [float(row.coefficient((k,))) for row in rows] for k in range(1, len(names))
        }
        data["y"] = [float(-row.coefficient()) for row in rows]
        is_polynomial = all(row.coefficient((2,)) == row.coefficient((1,)) ** 2 for row in rows)
        terms = (f"{b}*x1^{k}" if is_polynomial else f"{b}*x{k}" for k, b in enumerate(names) if k)
        fit = pl.fit(f"{names[0]} + {' + '.join(terms)} - y", data)
        errors = [
            abs(ours / theirs - 1)
            for ours, theirs in zip(fit.point.values(), case["minimizers"][0])
        ]
        lines.append(
            [
                case["name"],
                f"{abs(fit.value / case['minimum'] - 1):.0e}",
                f"{max(errors):.0e}",
                fit.status,
            ]
        )
    header = ["Problem", "Relative error of the minimum", "Of the worst coefficient", "Status"]
    return (
        f"Of NIST's {len(lines)} linear regressions through `fit`, **{closed(lines, 3)}** end "
        f"optimal. The worst coefficient errs by {max(float(line[2]) for line in lines):.0e}.\n\n"
        + table(header, lines)
    )


def exact_minima(options):
    count, wrong, optimal = 40 if options.quick else 200, 0, 0
    for seed in range(count):
        problem, minimum = random_case(seed)
        result = pl.solve(problem)
        wrong += bool(faults(result, minimum))
        optimal += result.status == "optimal"
    return (
        f"Of {count} random problems, **{optimal}** end optimal, "
        f"and **{wrong}** have a wrong bound, value or status."
    )


def hard_problems(options):
    problems = {f"watson({n})": gallery.watson(n) for n in (6, 7, 9, 10)}
    problems |= {f"partition({name})": gallery.partition(a) for name, a in SEQUENCES.items()}
    problems |= {f"economic({n})": gallery.economic(n) for n in (6, 8, 10)}
    problems |= {f"cyclic({n})": gallery.cyclic(n) for n in (5, 6)}
    problems["cyclic(5) in [−2, 2]"] = gallery.cyclic(5, (-2, 2))
    for p in (1, 2):
        for seed in range(0 if options.quick else 5):
            problems[f"random_sparse(100, 3, 2, {p}, {seed})"] = gallery.random_sparse(
                100, 3, 2, p, seed
            )
    lines = []
    for name, problem in problems.items():
        seconds, result = timed(partial(pl.solve, problem), 1)
        last = max(result.steps, key=lambda step: (step.lower_bound, -result.steps.index(step)))
        method = f"({last.formulation}), order {last.order}" if last.formulation else last.method
        lines.append(
            [
                name,
                f"{result.value:.9g}",
                f"{result.lower_bound:.9g}",
                result.status,
                method,
                seconds,
            ]
        )
    return (
        f"Of the paper's {len(lines)} hard problems, **{closed(lines, 3)}** end optimal, the "
        f"slowest in {max(line[-1] for line in lines):.0f} s.\n\n"
        + table(["Problem", "Value", "Lower bound", "Status", "Closed by", "Seconds"], lines)
    )
