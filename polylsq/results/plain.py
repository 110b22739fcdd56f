"""A result in the types that JSON has."""

from __future__ import annotations

import math
from dataclasses import fields, is_dataclass
from enum import Enum
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.symbolic import name_of
from polylsq.certificates.certificate import Certificate
from polylsq.checker.reading import write_number
from polylsq.results.deferred import Deferred

FORMAT = "polylsq-result"
VERSION = 4


def plain(thing: Any) -> Any:
    """JSON has no infinity or NaN, so those are written as the strings that `float` reads."""
    if isinstance(thing, Certificate):
        return thing.data
    if isinstance(thing, Deferred):
        return None
    if is_dataclass(thing):
        return {
            field.name: plain(vars(thing)[field.name])
            for field in fields(thing)
            if field.metadata.get("stored", True)
        }
    if isinstance(thing, dict):
        return {
            key if isinstance(key, str) else name_of(key): plain(value)
            for key, value in thing.items()
        }
    if isinstance(thing, tuple | list | np.ndarray):
        return [
            plain(item) for item in (thing.tolist() if isinstance(thing, np.ndarray) else thing)
        ]
    if isinstance(thing, Enum):
        return thing.value
    if isinstance(thing, Fraction):
        return write_number(thing)
    if isinstance(thing, float):
        return thing if math.isfinite(thing) else str(thing)
    if isinstance(thing, sp.Basic):
        return name_of(thing)
    return thing if thing is None or isinstance(thing, str | int) else str(thing)
