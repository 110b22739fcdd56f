"""The rows of Tables 3 and 5 to 20 in Kim and Kojima (2007), and our results on them."""

from functools import partial
from typing import NamedTuple

import numpy as np

import polylsq as pl
from polylsq import gallery, rules
from tests.benchmarks.measure import closed, table, timed

_TIGHT = 1e-7
_ACCURATE = 1e-3
SEQUENCES = {
    "a10": (1, 2, 3, 20, 5, 6, 7, 10, 11, 77),
    "a11": (1, 2, 3, 20, 5, 6, 7, 10, 11, 77, 3),
    "a13": (3, 1, 2, 1, 1, 1, 1, 3, 3, 2, 1, 3, 4),
    "a15": (3, 1, 2, 1, 1, 1, 1, 3, 3, 2, 1, 3, 3, 3, 4),
}

# table, family, arguments; then for each run: formulation order moments block error seconds.
# A star marks the change of variables (23). The random rows are our own instances, with seed 0.
_PUBLISHED = """
3 broyden_tridiagonal 100 | 7 2 4158 12 4.6e-10 19.2 | 10 2 4158 12 1.4e-8 16.8
3 broyden_tridiagonal 150 | 7 2 6258 12 1.0e-10 23.3 | 10 2 6258 12 2.1e-8 23.3
3 broyden_tridiagonal 200 | 10 2 8358 12 2.0e-8 31.8
5 random_sparse 30 3 2 1 | 3 2 574 10 5.1e-9 2.4 | 7 1 175 4 5.5e-9 0.4
5 random_sparse 50 3 2 1 | 3 2 974 10 4.0e-9 3.1 | 7 1 295 4 7.5e-9 0.7
5 random_sparse 100 3 2 1 | 3 2 1974 10 9.2e-9 5.5 | 7 1 595 4 4.4e-5 1.5
5 random_sparse 200 3 2 1 | 3 2 3974 10 9.2e-9 8.1 | 7 1 1195 4 2.1e-5 2.8
5 random_sparse 50 5 3 1 | 3 3 6005 35 3.2e-8 35.2 | 7 2 2011 6 2.7e-8 5.8
5 random_sparse 100 5 3 1 | 3 3 12305 35 4.7e-9 73.7 | 7 2 4111 6 1.2e-8 13.1
5 random_sparse 200 5 3 1 | 3 3 49601 56 9.3e-9 764.6 | 7 2 8311 6 3.6e-8 20.6
6 random_sparse 30 3 2 2 | 3 4 3404 35 3.3e-8 26.1 | 7 1 347 5 1.5e-8 0.6
6 random_sparse 50 3 2 2 | 3 4 5804 35 1.3e-7 45.7 | 7 1 587 5 1.2e-8 1.2
6 random_sparse 100 3 2 2 | 3 4 11804 35 1.2e-7 92.6 | 7 1 1187 5 1.6e-8 2.2
7 broyden_tridiagonal 200 | 3 2 3974 10 8.9e-8 8.4 | 7 1 997 4 1.0 0.8 | 7 2 8358 12 2.4e-9 34.2
7 broyden_tridiagonal 500 | 3 2 9974 10 1.5e-6 11.7 | 7 1 2497 4 1.0 3.1 | 7 2 20958 12 3.7e-7 67.4
7 broyden_tridiagonal 1000 | 3 2 19974 10 1.5e-6 22.5 | 7 1 4997 4 1.0 5.9
7 broyden_tridiagonal 1000 | 7 2 41958 12 2.4e-7 165.2
8 rosenbrock 200 | 3 2 1988 6 5.1e-5 1.9 | 7 1 995 3 5.3e-5 2.1
8 rosenbrock 500 | 3 2 4988 6 1.6e-4 4.1 | 7 1 2495 3 5.3e-7 4.8
8 rosenbrock 1000 | 3 2 9988 6 2.1e-4 8.0 | 7 1 4995 3 1.1e-6 9.9
9 chained_wood 100 | 3 2 449 4 8.1e-6 1.3 | 7 1 248 7 6.5e-5 0.8
9 chained_wood 200 | 3 2 899 4 5.3e-6 0.8 | 7 1 498 7 1.8e-4 1.2
9 chained_wood 400 | 3 2 1799 4 1.2e-5 1.4 | 7 1 998 7 3.9e-4 2.2
9 chained_wood 1000 | 3 2 4499 4 3.4e-5 3.8 | 7 1 4494 7 1.8e-6 10.2
10 broyden_banded 7 5 | 3 3 1715 120 6.0e-9 71.8 | 7 3 2029 45 2.3e-9 20.6
10 broyden_banded 10 5 | 3 3 4091 120 8.3e-8 351.2 | 7 3 4130 45 1.1e-8 46.8
10 broyden_banded 15 5 | 3 3 8546 165 2.9e-7 1158.5 | 7 3 8158 66 1.5e-8 174.5
11 broyden_banded 7 3 | 3 3 965 56 8.9e-9 5.4 | 7 3 1387 28 3.2e-9 7.9
11 broyden_banded 10 3 | 3 3 1931 84 4.8e-8 21.1 | 7 3 2412 36 1.8e-9 18.2
11 broyden_banded 30 3 | 3 3 6761 56 1.7e-7 46.8 | 7 3 7761 28 6.8e-9 44.9
11 broyden_banded 100 3 | 3 3 24401 56 5.5e-7 200.5 | 7 3 27431 28 1.1e-7 142.9
12 broyden_banded 30 1 | 3 3 1595 20 6.9e-8 1.9 | 7 3 2778 15 2.3e-9 11.4
12 broyden_banded 100 1 | 3 3 5515 20 1.3e-7 6.7 | 7 3 9498 15 9.9e-9 30.5
13 watson 7 | 3 2 329 36 9.7e-4 4.1 | 3 3 791 36 6.6e-5 32.7
13 watson 7 | 7 1 66 8 1.2e-1 3.1 | 7 2 4850 44 7.6e-6 405.3
13 watson 10 | 3 2 1000 66 3.4e-2 43.1 | 3 3 3002 66 1.1e-1 1049.9
13 watson 10 | 7 1 96 11 1.0 2.4 | 7 2 10862 77 1.1e-5 3104.5
14 partition a10 | 3 2 1000 66 1.2 37.8 | 3 3 3002 66 1.2 936.7
14 partition a10 | 7 1 76 11 9.5e-1 0.3 | 7 2 1158 67 8.3e-2 65.5
15 partition a11 | 3 2 1364 78 1.0 95.5 | 3 3 4367 78 1.0 3490.3
15 partition a11 | 7 1 89 12 1.0 0.3 | 7 2 1543 79 4.8e-2 169.4
16 partition a10* | 3 2 94 6 13 1.0 | 3 3 140 6 13 1.6 | 7 1 40 3 0.99 2.1 | 7 2 263 9 7.5e-2 13.4
17 partition a11* | 3 2 97 6 13 1.4 | 3 3 145 6 13 1.5 | 7 1 44 3 0.96 2.4 | 7 2 290 9 4.3e-2 13.8
18 partition a13* | 3 2 124 6 21 0.9 | 7 1 52 3 7.6e-1 0.5
19 partition a15 | 3 2 3875 136 2.1e-2 2869.6 | 7 1 151 16 7.9e-1 1.0
20 economic 6 | 3 3 506 38 2.9e-2 7.2 | 7 2 265 14 5.8e-3 1.7
20 economic 8 | 3 3 1441 66 1.9e-11 98.3 | 7 2 529 18 3.7e-9 3.9
20 economic 10 | 3 3 3382 102 5.5e-9 1319.3 | 7 2 867 22 4.0e-9 7.9
20 cyclic 5 | 3 5 3002 252 8.3e-14 1789.0 | 7 3 2771 84 3.3e-9 148.8
20 cyclic 6 | 7 3 2187 72 5.8e-2 230.6
"""


class Row(NamedTuple):
    table: int
    family: str
    arguments: tuple[str, ...]
    formulation: int
    order: int
    moments: int
    block: int
    error: float
    seconds: float

    @property
    def name(self):
        return f"{self.family}({', '.join(self.arguments)})"

    def program(self):
        if self.family != "partition":
            problem = getattr(gallery, self.family)(*map(int, self.arguments))
            return pl.formulate(problem, self.formulation)
        a = SEQUENCES[self.arguments[0].rstrip("*")]
        program = gallery.partition(a)
        if self.arguments[0].endswith("*"):
            program = rules.change_variables(np.triu(np.tile(a, (len(a), 1))))(program)
        return pl.formulate(program, self.formulation)


def rows(quick=False):
    """All the rows; if `quick`, the first of each table's formulations and orders that is small."""
    found, seen = [], set()
    for line in _PUBLISHED.strip().split("\n"):
        (number, family, *arguments), *runs = (part.split() for part in line.split("|"))
        for run in runs:
            row = Row(
                int(number), family, tuple(arguments), *map(int, run[:4]), *map(float, run[4:])
            )
            kind = row.table, row.formulation, row.order
            if not quick or (kind not in seen and row.seconds < 25):
                found.append(row)
            seen.add(kind)
    return found


def _cause(result):
    step = result.steps[0]
    if result.status == "optimal":
        return "optimal"
    if step.bound is None or step.solver_status == "time limit":
        return "open: time"
    if abs(result.value - step.bound) <= _TIGHT * result.value:
        return "open: tight, but not checked"
    if step.solver_status == "optimal" or step.bound < 0.99 * result.value:
        return "open: the relaxation's value is below the best point's"
    return "open: the solver stalls short of the tolerance"


def _line(row):
    """Pruning can lose the point, so rel.err is also taken unpruned where the paper has one."""
    program = row.program()
    (pruned,) = pl.compare(program, orders=[row.order], progress=False)
    errors = [pruned.relative_error]
    if not errors[0] < _ACCURATE and row.error < _ACCURATE:
        (whole,) = pl.compare(program, orders=[row.order], prune=False, progress=False)
        errors.append(whole.relative_error)
    result = pl.solve(program, order=row.order, prove=False, progress=False)
    line = [row.table, row.name.replace("*", "\\*"), f"({row.formulation})", row.order]
    line += [f"{pruned.moments:,} / {row.moments:,}", f"{pruned.largest_block} / {row.block}"]
    line += [f"{errors[0]:.0e} / {row.error:.0e}", f"{errors[1]:.0e}" if errors[1:] else ""]
    line += [f"{pruned.seconds:.2f} / {row.seconds}", pruned.status, _cause(result)]
    return line, any(error < _ACCURATE for error in errors)


def run(options):
    chosen = rows(options.quick)
    lines, accurate = zip(*map(_line, chosen))
    matched = [ours for row, ours in zip(chosen, accurate) if row.error < _ACCURATE]
    unchecked = sum("tight" in line[-1] for line in lines)
    header = "Table, Problem, Form, Order, Moments, Largest block, rel.err, Unpruned, Seconds"
    return (
        f"The paper has a rel.err under 1e-3 in {len(matched)} of its {len(lines)} rows. We have "
        f"in **{sum(matched)}** of those, pruned or else unpruned, and in "
        f"{sum(accurate) - sum(matched)} others. A pinned `solve` ends optimal in "
        f"**{closed(lines, -1)}**, and **{unchecked}** are tight to 1e-7 yet open.\n\n"
        + table([*header.split(", "), "SDP", "Pinned solve"], lines)
    )


def seven_against_three(options):
    lines = []
    for size in (200,) if options.quick else (200, 500, 1000):
        solve = partial(pl.solve, gallery.broyden_tridiagonal(size), order=2)
        runs = [timed(partial(solve, formulation=form), options.repeats) for form in (3, 7)]
        cells = [cell for seconds, result in runs for cell in (seconds, str(result.status))]
        lines.append([size, *cells, runs[1][0] / runs[0][0]])
    return (
        f"On `broyden_tridiagonal` at order 2, pinned (7) ends optimal at **{closed(lines, 4)}** "
        "of "
        f"{len(lines)} sizes, in at most **{max(line[-1] for line in lines):.2f}** of the time of "
        "pinned (3).\n\n" + table(["n", "(3), s", "Status", "(7), s", "Status", "Ratio"], lines)
    )
