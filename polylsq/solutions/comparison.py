"""`compare`: the paper's tables, for any problems, formulations and orders."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polylsq.bounds.settings import Settings
from polylsq.errors import ModelError, shorten
from polylsq.extras import require
from polylsq.modeling.problem import Problem
from polylsq.results.progress import Display, Progress
from polylsq.results.tables import Table
from polylsq.rewriting.formulations import as_program, formulate
from polylsq.rewriting.program import FORMULATIONS, Program
from polylsq.rewriting.rule import Rule
from polylsq.solutions.relaxation import relax
from polylsq.workers import as_executor, submit


class Row(NamedTuple):
    """One solved relaxation. The paper's sizeA is `moments` × `columns`."""

    problem: str
    formulation: int | str
    degree: int
    order: int
    status: str
    moments: int | None = None
    columns: int | None = None
    nonzeros: int | None = None
    largest_block: int | None = None
    mean_block: float = math.nan
    value: float = math.nan
    lower_bound: float = -math.inf
    relative_error: float = math.nan
    seconds: float = math.nan


@dataclass(frozen=True, repr=False)
class Comparison(Sequence[Row]):
    """A sequence of rows, which prints as the paper's tables do."""

    rows: tuple[Row, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: Any) -> Any:
        return self.rows[place]

    def to_frame(self) -> Any:
        return require("pandas", "frames").DataFrame(self.rows, columns=Row._fields)

    def _summary(self) -> Table:
        """With every digit."""
        return Table(Row._fields, [[*row] for row in self.rows])

    def _shown(self) -> Table:
        header = "problem form order sizeA #nzA sdpBl value bound rel.err seconds status".split()
        first = 0 if any(row.problem for row in self.rows) else 1
        return Table(header[first:], [_cells(row)[first:] for row in self.rows])

    def __repr__(self) -> str:
        return self._shown().as_lines()

    def _repr_html_(self) -> str:
        return self._shown().as_html()


def _cells(row: Row) -> list[Any]:
    form = f"({row.formulation})" if isinstance(row.formulation, int) else row.formulation
    sizes: list[Any] = [None] * 3
    if row.moments is not None:
        sizes = [
            f"{row.moments}×{row.columns}",
            row.nonzeros,
            f"{row.largest_block}({row.mean_block:.1f})",
        ]
    figures = [float(f"{row.relative_error:.1e}"), round(row.seconds, 2)]
    return [row.problem, form, row.order, *sizes, row.value, row.lower_bound, *figures, row.status]


class _Case(NamedTuple):
    row: Row
    """Before it is solved."""
    program: Program


def compare(
    problem: Problem | Program | Mapping[Any, Problem | Program],
    formulations: Iterable[int | Rule] | None = None,
    orders: Iterable[int] | None = None,
    *,
    sparse: bool = True,
    prune: bool = True,
    merge: bool = False,
    term_sparsity: bool = False,
    solver: str = "cvxopt",
    time_limit: float | None = 60.0,
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
) -> Comparison:
    """Solve the relaxation of each problem in each formulation at each order.

    `problem` may be a dict of named ones. By default a problem takes all eleven formulations and a
    program stays as it is. An order below a formulation's least is raised to that. The time limit
    is for each relaxation, and a failure is the status of its row. Ctrl-C keeps the rows so far.
    """
    executor = as_executor(executor)
    Settings(
        time_limit=math.inf if time_limit is None else time_limit,
        solver=solver,
        progress=progress,
        executor=executor,
    )
    named = problem if isinstance(problem, Mapping) else {"": problem}
    cases = list(_cases(named, _listed(formulations), _listed(orders) or [1]))
    options = {"sparse": sparse, "prune": prune, "merge": merge, "term_sparsity": term_sparsity}
    tasks = [partial(_solved, case, options, solver, time_limit) for case in cases]
    futures = [submit(executor, task) for task in tasks] if executor else []
    rows: list[Row] = []
    with closing(Display(progress)) as display:
        try:
            for k, (case, task) in enumerate(zip(cases, tasks)):
                display.update(f"relaxation {k + 1} of {len(cases)}", None, -math.inf)
                error = futures[k].exception() if futures else None
                if error is None:
                    rows.append(futures[k].result() if futures else task())
                else:
                    rows.append(case.row._replace(status=f"failed: {shorten(repr(error))}"))
                if rows[-1].status == "interrupted":
                    break
        except KeyboardInterrupt:
            pass
    for future in futures:
        future.cancel()
    return Comparison((*rows, *(case.row for case in cases[len(rows) :])))


def _listed(things: Any) -> list[Any] | None:
    if things is None:
        return None
    return (
        list(things) if isinstance(things, Iterable) and not isinstance(things, str) else [things]
    )


def _cases(
    named: Mapping[Any, Problem | Program], formulations: list[Any] | None, orders: list[Any]
) -> Iterator[_Case]:
    for order in orders:
        if not isinstance(order, int | np.integer) or order < 1:
            raise ModelError(
                f"an order must be a whole number from 1 on, not {shorten(repr(order))}"
            )
    for name, model in named.items():
        wanted = formulations or ([None] if isinstance(model, Program) else [*FORMULATIONS])
        for form in wanted:
            program = as_program(model if form is None else formulate(model, form))
            label = program.formulation or " >> ".join(program.derivation.rules) or 5
            label = int(form) if isinstance(form, int | np.integer) else label
            for order in dict.fromkeys(max(int(order), program.least_order) for order in orders):
                yield _Case(Row(str(name), label, program.degree, order, "interrupted"), program)


def _solved(case: _Case, options: dict[str, bool], solver: str, time_limit: float | None) -> Row:
    try:
        relaxation = relax(case.program, case.row.order, **options)
    except ModelError as error:
        return case.row._replace(status=f"skipped: {error}")
    solution, sdp = relaxation.solve(solver, time_limit), relaxation.sdp
    sizes = sdp.block_sizes if len(sdp.block_sizes) else sdp.cone_sizes
    return case.row._replace(
        status=solution.status,
        moments=relaxation.moments,
        columns=int(sdp.weights.sum()),
        nonzeros=relaxation.nonzeros,
        largest_block=relaxation.largest_block,
        mean_block=float(sizes.mean()) if len(sizes) else 0.0,
        value=math.nan if solution.value is None else solution.value,
        lower_bound=solution.lower_bound,
        relative_error=solution.relative_error,
        seconds=solution.seconds,
    )
