"""Our SDP solve against Clarabel, and our KKT solver against CVXOPT's own."""

from functools import partial

import polylsq as pl
from polylsq.backends.solution import Request
from polylsq.backends.solvers import solve_sdp
from polylsq.deadline import now, until
from tests.benchmarks import paper
from tests.benchmarks.measure import geometric_mean, table, timed

# Clarabel factors a dense matrix with a row for each entry of a block.
_MOST_CLARABEL_WORK = 2.5e10
_TIME_LIMIT = 40


def _clarabel(sdp):
    with until(now() + _TIME_LIMIT):
        return solve_sdp(sdp, Request(), "clarabel")


def race(sdp, repeats):
    """Clarabel runs to its default tolerances; we then run until our error is no larger."""
    theirs, peer = timed(partial(_clarabel, sdp), repeats)
    request = Request(accuracy=0, watch=lambda iterate: iterate.error <= peer.best.error)
    if peer.status == "time limit":
        request = Request()
    ours, solution = timed(partial(solve_sdp, sdp, request), repeats)
    return ours, theirs, solution.best.error, peer.best.error, peer.status == "time limit"


def _chosen(options):
    """The smallest and the largest row of each kind that Clarabel can take."""
    kinds = {}
    for row in paper.rows(options.quick):
        if row.moments <= 25_000 or row.block <= 12:
            relaxation = pl.relax(row.program(), row.order)
            if sum((n * (n + 1) / 2) ** 3 for n in relaxation.block_sizes) <= _MOST_CLARABEL_WORK:
                kinds.setdefault((row.table, row.formulation, row.order), []).append(
                    (row, relaxation)
                )
    seen = set()
    for pairs in kinds.values():
        for row, relaxation in (pairs[0], pairs[-1]):
            # Pruning often makes a higher order the same SDP as a lower one.
            key = row.name, row.formulation, relaxation.moments
            if key not in seen:
                seen.add(key)
                yield row, relaxation


def against_clarabel(options):
    lines, pairs, short = [], [], 0
    for row, relaxation in _chosen(options):
        ours, theirs, error, peer_error, late = race(relaxation.sdp, options.repeats)
        short += error > peer_error
        pairs.append((relaxation.largest_block, ours / theirs))
        lines.append(
            [
                *(
                    row.name.replace("*", "\\*"),
                    f"({row.formulation})",
                    row.order,
                    relaxation.largest_block,
                ),
                *(
                    ours,
                    f"{'over ' * late}{theirs:.3g}",
                    ours / theirs,
                    f"{error:.0e} / {peer_error:.0e}",
                ),
            ]
        )
    ratios = [ratio for _, ratio in pairs]
    large = [ratio for block, ratio in pairs if block > 60]
    summary = (
        f"Our time over Clarabel's: **{geometric_mean(ratios):.2f}** in the geometric mean of "
        f"{len(ratios)} rows, and {max(ratios):.2f} at worst. "
        f"We lose {sum(r > 1 for r in ratios)} rows."
    )
    summary += f" In {short} rows we stall at a larger error than Clarabel's."
    if large:
        summary += f" With a block of over 60 rows it is at most {max(large):.3f}."
    header = [
        "Problem",
        "Form",
        "Order",
        "Largest block",
        "Ours, s",
        "Clarabel, s",
        "Ratio",
        "Errors",
    ]
    return summary + "\n\n" + table(header, lines)


def against_stock_cvxopt(options):
    relaxation = pl.relax(pl.gallery.broyden_tridiagonal(50), 2)
    settings = {
        "solver": "cvxopt",
        "cvxopt_kktsolver": "chol",
        "max_iterations": 40,
        "primals": None,
    }
    loose = dict.fromkeys(
        ("rel_prim_fsb_tol", "rel_dual_fsb_tol", "abs_ipm_opt_tol", "rel_ipm_opt_tol"), 1e-6
    )
    problems = iter([pl.to_picos(relaxation) for _ in range(options.repeats)])
    _, answer = timed(lambda: next(problems).solve(**settings, **loose), options.repeats)
    ours, _ = timed(partial(solve_sdp, relaxation.sdp, Request(accuracy=1e-6)), options.repeats)
    return (
        f"On `broyden_tridiagonal(50)`, (3) at order 2, to 1e-6: {ours:.3f} s with our KKT solver "
        f"and {answer.searchTime:.2f} s inside CVXOPT with its fastest own one, `chol`. We are "
        f"**{answer.searchTime / ours:.0f}** times faster."
    )
