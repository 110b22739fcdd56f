"""From model to closed gap, against SCIP; and SciPy's multistart, which gives no bound."""

import math
from functools import partial

import numpy as np
import pyscipopt
import scipy.optimize

import polylsq as pl
from polylsq import gallery
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.trees import Node
from polylsq.modeling.constraints import Kind
from polylsq.modeling.variables import within_box
from tests.benchmarks.measure import geometric_mean, shared_cases, table, timed
from tests.benchmarks.paper import SEQUENCES
from tests.cases import build

_STARTS = 20
SCIP_FUNCTIONS = {
    "abs": abs,
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sin", "cos")},
    "bell": lambda t: pyscipopt.exp(-(t**2)),
    "logistic": lambda t: 1 / (1 + pyscipopt.exp(-t)),
    "softplus": lambda t: pyscipopt.log(1 + pyscipopt.exp(t)),
    "raised": lambda g, h: pyscipopt.exp(
        h * (math.log if isinstance(g, float) else pyscipopt.log)(g)
    ),
}


def _problems(quick):
    """Each problem in its own box, or else in [−10, 10]."""
    problems = {
        "random_sparse(6, 3, 2, 1)": gallery.random_sparse(6, 3, 2, 1),
        "partition(a10)": gallery.partition(SEQUENCES["a10"]),
        "economic(6)": gallery.economic(6),
        "watson(6)": gallery.watson(6),
    }
    if not quick:
        problems |= {
            "random_sparse(30, 3, 2, 1)": gallery.random_sparse(30, 3, 2, 1),
            "random_sparse(30, 3, 2, 2)": gallery.random_sparse(30, 3, 2, 2),
            "random_sparse(100, 3, 2, 1)": gallery.random_sparse(100, 3, 2, 1),
            "watson(9)": gallery.watson(9),
            "partition(a11)": gallery.partition(SEQUENCES["a11"]),
            "cyclic(5) in [−2, 2]": gallery.cyclic(5, (-2, 2)),
            "partition(a15)": gallery.partition(SEQUENCES["a15"]),
            "economic(10)": gallery.economic(10),
            "cyclic(6)": gallery.cyclic(6),
            "broyden_banded(10, 5)": gallery.broyden_banded(10, 5),
            "broyden_tridiagonal(50)": gallery.broyden_tridiagonal(50),
        }
        # The linear ones are convex, and the Watson ones are above.
        for case in shared_cases():
            if case["minimum"] and not case["name"].startswith(("nist", "linear", "watson")):
                problems[case["name"]] = build(case)[0]
    return {
        name: p if p.bounds else p._replace(intervals=within_box(p.intervals, (-10, 10)))
        for name, p in problems.items()
    }


def scip(problem, seconds, minimum=0.0):
    """Each residual gets a variable, so that SCIP sees a convex objective. A bound far below a
    known minimum closes nothing, whatever its absolute tolerances say."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-6, "limits/absgap": 1e-9})
    x = [
        model.addVar(lb=low and float(low), ub=high and float(high))
        for low, high in problem.intervals
    ]

    def expression(polynomial):
        if isinstance(tree := getattr(polynomial, "tree", polynomial), Node):
            first, *others = (expression(part) for part in tree.parts)
            if tree.operation in "+*":
                return (
                    sum(others, first) if tree.operation == "+" else math.prod(others, start=first)
                )
            if tree.operation == "^":
                power = abs(tree.exponent)
                raised = first if power == 1 else first ** (int if power % 1 == 0 else float)(power)
                return raised if tree.exponent > 0 else 1 / raised
            return SCIP_FUNCTIONS[tree.operation](first, *others)
        if not polynomial.degree:
            return float(polynomial.coefficient())
        return pyscipopt.quicksum(
            float(c) * math.prod(x[v] for v in m) for m, c in polynomial.items()
        )

    terms = []
    for summand in problem.summands:
        residual = model.addVar(lb=None)
        model.addCons(residual - expression(summand.residual) == 0)
        terms.append(float(summand.weight) * residual**summand.exponent)
    for condition in problem.conditions:
        left = expression(condition.polynomial)
        model.addCons(left == 0 if condition.kind is Kind.ZERO else left >= 0)
    total = model.addVar()
    model.addCons(pyscipopt.quicksum(terms) <= total)
    model.setObjective(total)
    model.optimize()
    return "short" if minimum and model.getDualbound() < 0.99 * minimum else model.getStatus()


def least_squares(residuals, start):
    return 2 * scipy.optimize.least_squares(residuals, start).cost


def local_value(problem, start, evaluations=300):
    """SciPy's local minimum of squares from a start. Equalities are ever stiffer penalties."""
    rows = Terms.of(
        [s.residual for s in problem.summands] + [c.polynomial for c in problem.conditions]
    )
    count, roots = len(problem.summands), np.sqrt(np.array(problem.weights, float))
    low, high = np.array(
        [[d if e is None else e for e, d in zip(i, (-np.inf, np.inf))] for i in problem.intervals],
        float,
    ).T
    point = np.clip(start, low, high)
    for stiffness in (3, 1e2, 1e4) if problem.conditions else (1,):
        scales = np.append(roots, np.full(len(problem.conditions), stiffness))

        def jacobian(x, scales=scales):
            matrix = rows.jacobian(x) * scales[:, None]
            return matrix.toarray() if len(x) <= 300 else matrix.tocsr()

        point = scipy.optimize.least_squares(
            lambda x, scales=scales: scales * rows(x),
            point,
            jacobian,
            (low, high),
            max_nfev=evaluations,
        ).x
    values = scales * rows(point)  # Twice the penalty estimates what the violations have saved.
    return values[:count] @ values[:count] + 2 * values[count:] @ values[count:]


def _multistart(problem):
    rows, half = Terms.of([s.residual for s in problem.summands]), np.array(problem.exponents) // 2
    roots, (low, high) = (
        np.sqrt(np.array(problem.weights, float)),
        np.array(problem.intervals, float).T,
    )

    def jacobian(x):
        return (roots * half * rows(x) ** (half - 1))[:, None] * rows.jacobian(x).toarray()

    starts = np.random.default_rng(0).uniform(low, high, (_STARTS, len(low)))
    fit = partial(scipy.optimize.least_squares, jac=jacobian, bounds=(low, high), max_nfev=200)
    return [2 * fit(lambda x: roots * rows(x) ** half, start).cost for start in starts]


def run(options):
    limit, groups = 5 if options.quick else 60, {True: [], False: []}
    for name, problem in _problems(options.quick).items():
        ours, result = timed(partial(pl.solve, problem, prove=False), options.repeats)
        theirs, status = timed(
            partial(scip, problem, limit), 1 if options.quick else options.repeats
        )
        local, values = timed(partial(_multistart, problem), 1)
        ours, theirs = (
            (ours if result.status == "optimal" else 60.0),
            (limit if status == "timelimit" else theirs),
        )
        hits = sum(value <= result.value * (1 + 1e-4) + 1e-10 for value in values)
        line = [
            name,
            result.value,
            ours,
            "time-out" if status == "timelimit" else theirs,
            theirs / ours,
            local,
            f"{hits} of {_STARTS}",
        ]
        groups[result.value > 1e-20].append(line)
    header = [
        "Problem",
        "Minimum",
        "Ours, s",
        "SCIP, s",
        "Speed-up",
        "Multistart, s",
        "Starts that found it",
    ]
    return "\n\n".join(
        f"{title}: we are **{geometric_mean([line[4] for line in groups[positive]]):.0f}** times "
        f"faster than SCIP in the geometric mean of {len(groups[positive])} rows. We lose "
        f"{sum(line[4] < 1 for line in groups[positive])}, and "
        f"{sum(line[3] == 'time-out' for line in groups[positive])} are its time-outs, counted at "
        f"{limit} s.\n\n" + table(header, groups[positive])
        for title, positive in (
            ("With a positive minimum", True),
            ("With a root, which needs no SDP", False),
        )
    )
