"""One function for each subcommand. Each returns the exit status.

What loads SciPy or a solver is imported where it is used, so that bad input is refused quickly.
"""

from __future__ import annotations

import json
import math
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import polylsq as pl
from polylsq.algebra.numbers import round_down
from polylsq.checker.reading import write_number
from polylsq.cli.advice import in_options
from polylsq.cli.options import (
    check_outputs,
    executor_of,
    load,
    solve_options,
    table_options,
)
from polylsq.errors import ModelError
from polylsq.formats.results import result_text
from polylsq.results.plain import plain
from polylsq.results.rounding import Estimate
from polylsq.rewriting.formulations import as_scripted
from polylsq.rewriting.program import FORMULATIONS


def _exit_status(result: pl.Result) -> int:
    return 0 if result.status in ("optimal", "infeasible") else 1


def _program(options: Namespace) -> pl.Program:
    problem = load(options.file, options)
    return (
        as_scripted(problem)
        if options.formulation is None
        else pl.formulate(problem, options.formulation)
    )


def _check_plot(source: str, options: Namespace) -> None:
    check_outputs(source, options.plot, getattr(options, "certificate", None))
    if options.plot:
        from polylsq.plots.figures import check_target

        check_target(options.plot)


def _report(
    problem: pl.Problem | None,
    result: pl.Result,
    options: Namespace,
    estimates: Mapping[str, Estimate] | None = None,
) -> int:
    print(_printed(result, estimates or {}, options.json), end="", flush=True)
    status = _exit_status(result)
    if options.certificate and result.certificate is not None:
        result.certificate.save(options.certificate)
    elif options.certificate:
        print(
            f"polylsq: the bound is not proved, so {options.certificate} was not written",
            file=sys.stderr,
        )
        status = 1
    if options.plot:
        usual = "landscape" if problem and len(problem.variables) in (1, 2) else "steps"
        pictures = {
            "residuals": lambda: pl.plots.residuals(result),  # type: ignore[arg-type]
            "curve": lambda: pl.plots.curve(result),  # type: ignore[arg-type]
            "components": lambda: pl.plots.curve(result, components=True),  # type: ignore[arg-type]
            "profile": lambda: pl.plots.profile(result),  # type: ignore[arg-type]
            "landscape": lambda: pl.plots.landscape(_needed(problem), result),
            "steps": lambda: pl.plots.steps(result),
            "sparsity": lambda: pl.plots.sparsity(_needed(problem)),
            "blocks": lambda: pl.plots.block_sizes(_needed(problem)),
        }
        if isinstance(result, pl.Fit) and result.point:
            usual = "curve" if result.curve and len(result.curve.inputs) in (1, 2) else "residuals"
            usual = usual if result.fitted is not None and result.fitted.ndim == 1 else "residuals"
        kind = options.plot_kind or usual
        pl.plots.save(pictures[kind](), options.plot)
    return status


def _as_options(result: pl.Result) -> pl.Result:
    """With the advice in its notes written as the command takes it."""
    kind = "fit" if isinstance(result, pl.Fit) else "model"
    return result._with(notes=tuple(in_options(note, kind) for note in result.notes))


def _needed(problem: pl.Problem | None) -> pl.Problem:
    if problem is None:
        raise ModelError("that picture is of a sum of squares, so it cannot show a robust loss")
    return problem


def solve(options: Namespace) -> int:
    if len(options.files) > 1:
        return _solve_batch(options)
    _check_plot(options.files[0], options)
    problem = load(options.files[0], options)
    with executor_of(options) as executor:
        return _report(
            problem, pl.solve(problem, executor=executor, **solve_options(options)), options
        )


def _solve_batch(options: Namespace) -> int:
    from polylsq.search.verdict import failure

    if options.plot or options.certificate:
        raise ModelError("--plot and --certificate take one model at a time")
    results: dict[str, pl.Result] = {}
    problems = {}
    for path in options.files:
        try:
            problems[path] = load(path, options)
        except ModelError as error:
            print(f"polylsq: {error}", file=sys.stderr)
            results[path] = failure(str(error))
    with executor_of(options) as executor:
        results |= zip(
            problems, pl.solve_many(problems.values(), executor=executor, **solve_options(options))
        )
    if options.json:
        print(json.dumps([{"file": path, **results[path].to_dict()} for path in options.files]))
    else:
        print("\n\n".join(f"{path}\n{results[path]}" for path in options.files))
    refused = any(step.method == "setup" for result in results.values() for step in result.steps)
    return 2 if refused else max(map(_exit_status, results.values()))


def fit(options: Namespace) -> int:
    _check_plot(options.file, options)
    check_outputs(options.file, options.output)
    if options.output:
        from polylsq.formats.exporting import format_of

        kind = format_of(options.output, None)
        if kind not in (("csv", "latex") if options.by else ("csv", "latex", "json")):
            endings = ".csv or .tex; --json prints JSON" if options.by else ".csv, .tex or .json"
            raise ModelError(f"{options.output} cannot hold this fit; end it in {endings}")
    if options.by:
        return _fit_each(options)
    with executor_of(options) as executor:
        result = pl.fit(**table_options(options), executor=executor, **solve_options(options))
    try:
        estimates = _estimates(result, options.estimate)
    except ModelError as error:  # The fit is still worth printing.
        print(f"polylsq: {error}", file=sys.stderr)
        estimates = None
    status = _report(result.problem if options.plot else None, result, options, estimates)
    if options.output:
        pl.export(result, options.output)
    return 2 if estimates is None else status


def _estimates(fit: pl.Fit, formulas: Sequence[str]) -> dict[str, Estimate]:
    found: dict[str, Estimate] = {}
    for formula in formulas if fit.point is not None else ():
        if isinstance(own := fit.estimate(formula), dict):
            found |= {f"{formula} for {label}": pair for label, pair in own.items()}
        else:
            found[formula] = own
    return found


def _printed(result: pl.Result, estimates: Mapping[str, Estimate], as_json: bool) -> str:
    if as_json:
        pairs = {text: plain(estimate._asdict()) for text, estimate in estimates.items()}
        return result_text(result, {"estimates": pairs} if pairs else {})
    lines = [f"  {text} = {estimate!r}" for text, estimate in estimates.items()]
    return "\n".join([str(_as_options(result)), *(["Estimates:", *lines] if lines else []), ""])


def _fit_each(options: Namespace) -> int:
    if options.plot or options.certificate or options.estimate:
        raise ModelError("--plot, --certificate and --estimate take one fit at a time, so not --by")
    with executor_of(options) as executor:
        fits = pl.fit_each(
            **table_options(options), by=options.by, executor=executor, **solve_options(options)
        )
    if options.json:
        print(json.dumps([{"label": plain(label), **fit.to_dict()} for label, fit in fits.items()]))
    elif not options.output:
        print(fits._summary().as_csv(), end="")
    if options.output:
        pl.export(fits, options.output)
    return max(map(_exit_status, fits.values()))


def show(options: Namespace) -> int:
    _check_plot(options.file, options)
    program = _program(options)
    write = pl.latex if options.latex else pl.text
    print(write(program.derivation if options.derivation else program, full=options.full))
    if options.plot:
        pl.plots.save(pl.plots.sparsity(program), options.plot)
    return 0


def compare(options: Namespace) -> int:
    _check_plot(options.file, options)
    problem, numbers = load(options.file, options), options.formulations or [*FORMULATIONS]
    rows = pl.compare(
        problem,
        numbers,
        [options.order or 1],
        prune=options.prune,
        solver=options.solver,
        time_limit=options.time_limit,
    )
    if options.json:
        print(json.dumps([_compared(row) for row in rows], indent=1))
    else:
        print(rows)
    if any(row.status == "interrupted" for row in rows):
        raise KeyboardInterrupt
    if options.plot:
        pl.plots.save(pl.plots.block_sizes(problem, numbers, options.order), options.plot)
    return 0


def _compared(row: Any) -> dict[str, Any]:
    """A count that is not known is 0."""
    found = row._asdict()
    del found["problem"]
    value = found.pop("value")
    found |= {"bound": None if math.isnan(value) else value, "solver_status": found.pop("status")}
    found |= {name: found[name] or 0 for name in ("moments", "largest_block")}
    return {name: plain(cell) for name, cell in found.items()}


def export(options: Namespace) -> int:
    from polylsq.formats.exporting import format_of

    output = options.output or options.target
    kind = format_of(output, options.format)
    check_outputs(options.file, output)
    if kind == "json":
        result = pl.solve(
            load(options.file, options), formulation=options.formulation, order=options.order
        )
        pl.export(result, output, kind)
        return _exit_status(result)
    program = _program(options)
    pl.export(
        pl.relax(program, options.order) if kind in ("sdpa", "sedumi") else program,
        output,
        kind,
        full=options.full,
    )
    return 0


def verify(options: Namespace) -> int:
    if options.residual:
        from polylsq.fitting.fit import prepared_from

        keywords = table_options(options)
        sample, job_for = prepared_from(keywords.pop("residual"), keywords.pop("data"), keywords)
        if options.loss != "linear":
            raise ModelError("a fit with a robust loss has no bound to verify")
        problem = job_for(sample).assembly.problem
    elif options.file.lower().endswith((".csv", ".tsv", ".xlsx", ".gz")):
        raise ModelError("to check a fit's proof, give its --model and its other options again")
    else:
        problem = load(options.file, options)
    bound = pl.verify(problem, options.certificate)
    exact = "infinity" if bound == math.inf else write_number(Fraction(bound))
    if options.json:
        print(json.dumps({"proved": True, "lower_bound": plain(round_down(bound)), "exact": exact}))
    elif bound == math.inf:
        print("proved: no point meets the constraints")
    else:
        print(f"proved: the objective is at least {round_down(bound)!r} (exactly {exact})")
    return 0
