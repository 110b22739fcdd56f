"""A stored result, with a fit's model made ready to predict again."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import sympy as sp

from polylsq.errors import ModelError
from polylsq.files import PathLike
from polylsq.fitting.curves import FittedCurve, directed
from polylsq.fitting.estimates import estimate
from polylsq.fitting.formulas import read_formulas
from polylsq.fitting.layout import Layout
from polylsq.formats import results
from polylsq.formats.tables import TableOptions
from polylsq.results.fit import Fit
from polylsq.results.result import Result


def read_result(path: PathLike) -> Result:
    """A result that `export` or `--json` wrote. Its variables come back as plain symbols.

    The file is taken at its word; `verify` checks its certificate against a problem.
    """
    fit = results.read_result(path)
    if not isinstance(fit, Fit):
        return fit
    fit = fit._with(estimator=estimate)
    labels = [column for column, _ in fit.groups.values()]
    table = {sp.Symbol(name): np.zeros(0) for name in fit.columns if name not in labels}
    with suppress(ModelError):  # A function that was registered only where the file was written.
        formulas = read_formulas(fit.model, 2)([*fit.columns, *map(str, fit.unknowns)])
        if laws := directed(formulas.laws, table):
            options = TableOptions(skip_missing=True, labels=labels)
            layout = Layout(fit.unknowns, fit.groups)
            return fit._with(curve=FittedCurve(laws, layout, table, {}, options, {}))
    return fit
