"""Problems from the generators and data beside the checkout."""

import importlib
import json
import sys

import sympy as sp

import polylsq as pl
from tests.benchmarks.measure import SHARED


def needs_shared(section):
    return section if SHARED.is_dir() else lambda _: "Skipped: there is no `../shared/cases`."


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
