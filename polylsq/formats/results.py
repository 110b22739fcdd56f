"""Results as JSON, with the field names of `Result` and points keyed by variable name."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.certificates.certificate import Certificate
from polylsq.checker.reading import read_number
from polylsq.errors import ModelError
from polylsq.files import PathLike, read_bytes
from polylsq.results.covariance import SparseFactor
from polylsq.results.deferred import Deferred
from polylsq.results.fit import Fit
from polylsq.results.plain import FORMAT, VERSION
from polylsq.results.result import Result, Step
from polylsq.results.status import Status, Stopped

_NUMBERS = ("value", "lower_bound", "bound", "seconds")


def result_text(result: Result, more: dict[str, Any] | None = None) -> str:
    """One field per line."""
    whole = result.to_dict() | (more or {})
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in whole.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_result(path: PathLike) -> Result:
    content = read_bytes(path, "data_bytes")
    try:
        data = json.loads(content)
        if data["format"] != FORMAT or data["version"] not in range(1, VERSION + 1):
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


def _array(cells: Any) -> Array:
    values = None if cells is None else np.array(cells, object).astype(complex)
    return values if values is None or "j" in str(cells) else values.real


def _factor(stored: Any, size: int) -> Any:
    if not isinstance(stored, dict):
        return stored and tuple(tuple(map(read_number, line)) for line in stored)
    columns, entries = np.array(stored["columns"], int), np.array(stored["entries"], float)
    is_inside = ((columns >= 0) & (columns < size)).all()
    if not (columns.shape == entries.shape == (size, columns.shape[-1]) and is_inside):
        raise ValueError("its covariance_factor does not match its unknowns")
    return SparseFactor(columns, entries)


def _noted_at_bounds(data: dict[str, Any]) -> list[str]:
    """Before version 4, only the notes named them."""
    parts = (note.partition(" is at its bound, so ") for note in data["notes"])
    return [name for name, found, _ in parts if found]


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
    # JSON gives keys no order, and the covariance is in that of the unknowns.
    point, errors = (
        own and _point({name: own[name] for name in data["unknowns"]})
        for own in (data["point"], data["standard_errors"])
    )
    factor = _factor(data.get("covariance_factor"), len(data["unknowns"]))
    covariance: Any = Deferred(factor.covariance) if isinstance(factor, SparseFactor) else None
    if data.get("covariance") is not None:
        covariance = np.array(data["covariance"], float)
    return Fit(
        **common | {"point": point},
        unknowns=tuple(map(sp.Symbol, data["unknowns"])),
        columns=tuple(data["columns"]),
        residuals=None if data["residuals"] is None else np.array(data["residuals"], float),
        standard_errors=errors,
        covariance=covariance,
        degrees_of_freedom=data.get("degrees_of_freedom"),
        has_sigma=data.get("has_sigma", False),
        groups={
            stem: (column, tuple(labels))
            for stem, (column, labels) in data.get("groups", {}).items()
        },
        model=tuple(map(str, data.get("model", ()))),
        fitted=_array(data.get("fitted")),
        covariance_factor=factor,
        at_bounds=tuple(map(str, data.get("at_bounds", _noted_at_bounds(data)))),
        chi_square=float(
            data.get("chi_square", math.nan if data["value"] is None else data["value"])
        ),
        observations=int(data.get("observations", np.size(data["residuals"] or []))),
        r_squared=float(data.get("r_squared", math.nan)),
    )
