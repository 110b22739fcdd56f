"""`fit`: the global least squares fit of a residual to a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import replace
from inspect import signature
from typing import Any

from polylsq.deadline import now
from polylsq.errors import ModelError
from polylsq.evaluation.losses import loss_of
from polylsq.fitting.assembly import Assembly, shell_of
from polylsq.fitting.formulas import law_texts
from polylsq.fitting.report import Job
from polylsq.fitting.sample import Sample, name_for, sample_of
from polylsq.formats.tables import TableOptions
from polylsq.results.fit import Fit
from polylsq.search.solving import solve
from polylsq.size_limits import enforce

_SOLVE_OPTIONS = set(signature(solve).parameters)
_INSTEAD = {
    "p0": "write start=, or use polylsq.curve_fit",
    "absolute_sigma": "sigma is absolute, and weights are not",
}


def fit(
    residual: object,
    data: object,
    *,
    weights: object = None,
    sigma: object = None,
    power: int = 2,
    constraints: object = (),
    bounds: object = None,
    box: object = None,
    unknowns: Iterable[Any] | None = None,
    names: Iterable[Any] | None = None,
    skip_missing: bool = False,
    comments: bool = True,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    skip_rows: int = 0,
    column_sigma: Mapping[Any, object] | None = None,
    loss: object = "linear",
    f_scale: float = 1.0,
    **options: Any,
) -> Fit:
    """Minimize Σ weight·residual^power over the rows of `data`, globally.

    `residual` is "y ~ model", "y = model", an expression or text in unknowns and column names, a
    list of them, or terms such as `Residual(f) ** 4`. `data` is a dict of arrays, a data frame, or
    a CSV, TSV or xlsx file, by its path or open. A[run] is one unknown for each label of the
    column run. Names that are not columns are the unknowns; listing
    `unknowns` makes any other an error.

    `weights`, or `sigma` for known standard deviations, is a column's name, an array or a number.
    `column_sigma` gives the same for columns of the model that were measured too.
    `loss` and `f_scale` choose one of SciPy's robust losses, for which there is no bound.
    `names` names the columns of a table without a header, `skip_missing` drops incomplete rows, and
    `comments=False` keeps lines that start with #. `constraints` and `bounds` are as in `Problem`,
    or in text and by name. Other keywords go to `solve`.
    """
    arguments, began = locals(), now()
    sample, job_for = prepared(arguments, options)
    return job_for(sample)(began)


def check_options(names: Set[str]) -> None:
    for name in sorted(names - _SOLVE_OPTIONS):
        advice = f"; {_INSTEAD[name]}" if name in _INSTEAD else ""
        raise ModelError(f"fit has no option {name}{advice}")


def prepared(
    arguments: Mapping[str, Any], options: Mapping[str, Any], by: str | None = None
) -> tuple[Sample, Callable[[Sample], Job]]:
    """From the arguments of `fit`: the data, and what makes a job of some of its rows."""
    check_options(options.keys())
    loss = loss_of(arguments["loss"], arguments["f_scale"])
    residual, sigma, column_sigma = (
        arguments[name] for name in ("residual", "sigma", "column_sigma")
    )
    if callable(residual) and not hasattr(residual, "free_symbols"):
        raise ModelError(
            'fit takes a formula such as "y ~ a*exp(-k*t)"; for a Python function use '
            "polylsq.curve_fit"
        )
    if not isinstance(column_sigma or {}, Mapping):
        raise ModelError('column_sigma must be a dict such as {"x": "dx"}')
    residual = list(residual) if isinstance(residual, Iterator) else residual
    given = {name: arguments[name] for name in TableOptions._fields if name in arguments}
    given |= {"names": _names(given["names"], residual), "labels": [by] if by else []}
    reading = TableOptions(**given)
    sample = sample_of(
        residual,
        arguments["power"],
        arguments["data"],
        _names(arguments["unknowns"], residual),
        arguments["weights"],
        sigma,
        column_sigma or {},
        reading,
    )
    texts, built = law_texts(residual, sample.formulas.laws), dict[str, Assembly]()

    def job_for(rows: Sample) -> Job:
        if (key := repr(rows.groups)) not in built:
            built[key] = Assembly.of(
                rows, shell_of(rows, *(arguments[n] for n in ("constraints", "bounds", "box")))
            )
        assembly = replace(built[key], sample=rows)
        if not assembly.row.is_polynomial:
            count = len(rows.rows) * len(assembly.row.summands)
            enforce("terms", count, f"a fit with {count:,} residuals that cannot be compressed")
        if (sigma is not None or column_sigma) and not assembly.row.is_squared:
            raise ModelError("sigma needs squared residuals; with a higher power, give weights")
        if loss.is_robust and (column_sigma or not assembly.row.is_squared):
            raise ModelError("a robust loss needs squared residuals, and no column_sigma")
        return Job(assembly, texts, sigma is not None, reading, loss, options)

    return sample, job_for


def prepared_from(
    residual: object, data: object, keywords: Mapping[str, Any], by: str | None = None
) -> tuple[Sample, Callable[[Sample], Job]]:
    """The same from keywords, of which the others take their defaults."""
    bound = signature(fit).bind(residual, data, **keywords)
    bound.apply_defaults()
    return prepared(bound.arguments, bound.arguments["options"], by)


def _names(names: Iterable[Any] | None, residual: object) -> list[str] | None:
    """Text lists names with commas or spaces. Without either it is one of the model's, or else
    a name for each letter."""
    if isinstance(names, str) and (not names.isalpha() or names in re.split(r"\W", str(residual))):
        names = [name.strip() for name in names.split("," if "," in names else None)]
    return None if names is None else [name_for(name) for name in names]
