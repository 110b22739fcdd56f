"""Results as JSON, with the field names of `Result` and points keyed by variable name."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import fields
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.symbolic import name_of
from polylsq.certificates.certificate import Certificate
from polylsq.certificates.checker import read_number, write_number
from polylsq.errors import ModelError
from polylsq.files import PathLike, read_bytes
from polylsq.results.result import Fit, Result, Step
from polylsq.results.status import Status, Stopped

FORMAT = "polylsq-result"
VERSION = 2
_NUMBERS = ("value", "lower_bound", "bound", "seconds")


def plain(thing: Any) -> Any:
    """JSON has no infinity or NaN, so those are written as the strings that `float` reads."""
    if isinstance(thing, Certificate):
        return thing.data
    if isinstance(thing, Result | Step):
        return {field.name: plain(getattr(thing, field.name)) for field in fields(thing)}
    if isinstance(thing, dict):
        return {name_of(key): plain(value) for key, value in thing.items()}
    if isinstance(thing, tuple | list | np.ndarray):
        return [
            plain(item) for item in (thing.tolist() if isinstance(thing, np.ndarray) else thing)
        ]
    if isinstance(thing, Fraction):
        return write_number(thing)
    if isinstance(thing, float):
        return thing if math.isfinite(thing) else str(thing)
    return name_of(thing) if isinstance(thing, sp.Basic) else thing


def result_data(result: Result) -> dict[str, Any]:
    data = {"format": FORMAT, "version": VERSION, **plain(result)}
    data.pop("problem", None)
    return data | {"gap": plain(result.gap)}


def result_text(result: Result) -> str:
    """One field per line."""
    lines = [
        f" {json.dumps(name)}: {json.dumps(value)}" for name, value in result_data(result).items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_result(path: PathLike) -> Result:
    """A result that `export` or `--json` wrote. Its variables come back as plain symbols.

    The file is taken at its word; `verify` checks its certificate against a problem.
    """
    content = read_bytes(path, "data_bytes")
    try:
        data = json.loads(content)
        if data["format"] != FORMAT or data["version"] not in (1, VERSION):
            raise ValueError(f"it is {data['format']} version {data['version']}")
        return _result(_from_version_1(data) if data["version"] == 1 else data)
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = f"it has no field {error}" if isinstance(error, KeyError) else str(error)
        raise ModelError(f"{path} is not a result that this polylsq reads: {cause}") from None


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """Version 1 gave the reason for stopping only in its notes."""
    signs = {"interrupted": "interrupted", "out of memory": "memory", "time_limit": "time"}
    notes = " ".join(data["notes"])
    closed = data["status"] in ("optimal", "infeasible")
    reasons = ["closed"] * closed + [word for sign, word in signs.items() if sign in notes]
    return data | {"stopped": [*reasons, "exhausted"][0], "exact_point": None}


def _with_floats(data: dict[str, Any]) -> dict[str, Any]:
    return {k: float(v) if k in _NUMBERS and v is not None else v for k, v in data.items()}


def _point(data: dict[str, Any] | None, read: Callable[[Any], object] = float) -> Any:
    return None if data is None else {sp.Symbol(name): read(value) for name, value in data.items()}


def _result(data: dict[str, Any]) -> Result:
    common: dict[str, Any] = _with_floats(
        {field.name: data[field.name] for field in fields(Result)}
    ) | {
        "status": Status(data["status"]),
        "stopped": Stopped(data["stopped"]),
        "exact_point": _point(data["exact_point"], read_number),
        "point": _point(data["point"]),
        "minimizers": tuple(map(_point, data["minimizers"])),
        "certificate": None if data["certificate"] is None else Certificate(data["certificate"]),
        "steps": tuple(Step(**_with_floats(step)) for step in data["steps"]),
        "notes": tuple(data["notes"]),
    }
    if "unknowns" not in data:
        return Result(**common)
    return Fit(
        **common,
        unknowns=tuple(map(sp.Symbol, data["unknowns"])),
        columns=tuple(data["columns"]),
        residuals=None if data["residuals"] is None else np.array(data["residuals"], float),
        standard_errors=_point(data["standard_errors"]),
    )
