"""`fit_each`: the same model for each group of rows, fitted apart."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any

import numpy as np

from polylsq.fitting.fit import prepared_from
from polylsq.fitting.sample import name_for
from polylsq.results.fit import Fit
from polylsq.results.fits import Fits
from polylsq.results.progress import Display, Progress
from polylsq.search.batch import run_many


def fit_each(
    residual: object,
    data: object,
    *,
    by: object,
    executor: Executor | None = None,
    progress: bool | Callable[[Progress], object] | None = None,
    **keywords: Any,
) -> Fits:
    """`fit` the rows of each label in the column `by`. The time limit is for each of them.

    With an executor they run side by side. A group that fails gets the status "unknown", with the
    cause in its notes, and loses no other's fit.
    """
    column = name_for(by)
    sample, job_for = prepared_from(residual, data, keywords | {"progress": False}, column)
    places: dict[Any, list[int]] = {}
    for k, label in enumerate(sample.labels[column].tolist()):
        places.setdefault(label, []).append(k)
    jobs, display = (
        [job_for(sample.subset(np.array(own))) for own in places.values()],
        Display(progress),
    )
    try:
        results = run_many(
            jobs,
            executor,
            lambda done: display.update(f"fitted {done:,} of {len(jobs):,}", None, -np.inf),
        )
    finally:
        display.close()
    fits = (
        result
        if isinstance(result, Fit)
        else Fit(
            **{f.name: getattr(result, f.name) for f in fields(result)},
            unknowns=job.assembly.shell.variables,
        )
        for job, result in zip(jobs, results)
    )
    return Fits(column, dict(zip(places, fits)))
