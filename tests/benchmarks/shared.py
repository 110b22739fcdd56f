"""Problems from the generators and data beside the checkout."""

import importlib
import json
import sys

import sympy as sp

import polylsq as pl
from tests.benchmarks.measure import SHARED

MISSING = "Skipped: there is no `shared` folder beside the checkout."


def is_shared_there():
    return SHARED.is_dir()


def module(name):
    if str(SHARED.parent) not in sys.path:
        sys.path.append(str(SHARED.parent))
    return importlib.import_module(name)


def cases(name):
    return json.loads((SHARED / name).read_text())


def zeros(equalities):
    return [sp.Eq(h, 0, evaluate=False) for h in equalities]


def application(name, size, seed):
    """The problem, and the point that generated its data."""
    model = module("applications").FAMILIES[name](size, seed)
    return pl.Problem(model.residuals, zeros(model.equalities), model.bounds), model.truth
