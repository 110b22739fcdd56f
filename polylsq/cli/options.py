"""From the command's arguments to the library's."""

from __future__ import annotations

import math
import multiprocessing
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import polylsq as pl
from polylsq.algebra.numbers import parse_decimal
from polylsq.errors import ModelError
from polylsq.extras import require
from polylsq.formats.cells import looks_numeric


def _number(text: str) -> Fraction | float:
    try:
        value = float(text)
    except ValueError:
        raise ModelError(f"{text!r} is not a number") from None
    return value if math.isinf(value) else parse_decimal(text.strip())


def box_of(options: Namespace) -> list[Fraction | float] | None:
    return options.box and [_number(end) for end in options.box]


def load(path: str, options: Namespace) -> pl.Problem:
    return pl.read(path, box=box_of(options), encoding=options.encoding)


def _sigma(text: str | None) -> str | float | None:
    """A column's name, or a number with either decimal mark."""
    return float(_number(text.replace(",", "."))) if text and looks_numeric(text) else text


def _ends(text: str) -> list[Fraction | float | None]:
    if text.count(":") != 1:
        raise ModelError(f"write a bound as NAME=LOW:HIGH, not as {text!r}")
    return [_number(end) if end.strip() else None for end in text.split(":")]


def table_options(options: Namespace) -> dict[str, Any]:
    names = (
        "weights names skip_missing comments power encoding decimal sheet skip_rows loss f_scale"
    )
    return {name: getattr(options, name) for name in names.split()} | {
        "residual": options.residual,
        "data": sys.stdin.buffer if options.file == "-" else options.file,
        "sigma": _sigma(options.sigma),
        "column_sigma": {name: _sigma(value) for name, value in options.column_sigma},
        "constraints": options.constraint,
        "bounds": {name: _ends(ends) for name, ends in options.bound},
        "box": box_of(options),
        "unknowns": options.unknowns and options.unknowns.replace(",", " ").split(),
    }


def search_options(options: Namespace) -> dict[str, Any]:
    names = ("tolerance", "absolute_tolerance", "time_limit", "solver", "seed")
    return {name: getattr(options, name) for name in names}


def solve_options(options: Namespace) -> dict[str, Any]:
    if options.certificate and options.prove is False:
        raise ModelError("--certificate needs a proof, which --no-prove forbids")
    names = ("formulation", "order", "all_minimizers", "progress", "effort")
    return (
        search_options(options)
        | {name: getattr(options, name) for name in names}
        | {
            "prove": True if options.certificate else options.prove,
            "start": options.start and {name: _number(value) for name, value in options.start},
        }
    )


def check_outputs(source: str, *outputs: str | None) -> None:
    """Refuse before the work an output that cannot be written, or that would replace the input."""
    for output in filter(None, outputs):
        if not os.path.isdir(os.path.dirname(output) or "."):
            raise ModelError(f"cannot write {output}: its folder does not exist")
        if os.path.exists(output) and os.path.exists(source) and os.path.samefile(source, output):
            raise ModelError(f"writing {output} would replace the input; choose another name")


@contextmanager
def executor_of(options: Namespace) -> Iterator[Executor | None]:
    if options.scheduler:
        try:
            client = require("distributed", "dask").Client(
                options.scheduler, timeout=10, set_as_default=False
            )
        except (OSError, ValueError) as error:
            if isinstance(error, ModelError):
                raise
            raise ModelError(
                f"cannot reach the Dask scheduler {options.scheduler}: {error}"
            ) from None
        with client:
            yield client.get_executor(pure=False)
    elif options.workers and options.workers > 1:
        # Forking would copy the locks of any threads that the numerical libraries have started.
        others = multiprocessing.active_children()
        with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
            try:
                yield pool
            finally:
                # After Ctrl-C, jobs that a worker has already been handed cannot be cancelled.
                workers = {*multiprocessing.active_children()} - {*others}
                pool.shutdown(wait=False, cancel_futures=True)
                for worker in workers:
                    worker.terminate()
    else:
        yield None
