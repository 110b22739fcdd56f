"""The fit of a function that can only be called."""

from __future__ import annotations

from dataclasses import fields
from functools import partial
from inspect import signature

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError
from polylsq.evaluation.losses import loss_of
from polylsq.fitting.calls import Call
from polylsq.fitting.estimates import estimate
from polylsq.fitting.function_curve import FunctionCurve, inputs_of
from polylsq.fitting.profiles import Profiler
from polylsq.fitting.report import sigma_note
from polylsq.fitting.statistics import (
    bound_caveats,
    errors_of,
    names_at_bounds,
    r_squared,
    spread_of,
)
from polylsq.fitting.timing import time_left
from polylsq.modeling.variables import intervals_of
from polylsq.models.model import ValuesModel
from polylsq.points.called import CalledResiduals
from polylsq.results.fit import Fit
from polylsq.search.solving import solve


def called_fit(call: Call, cause: str, began: float) -> Fit:
    """`cause` is what stopped the trace."""
    options = dict(call.options)
    loss = loss_of(options.pop("loss", "linear"), options.pop("f_scale", 1.0))
    for name in options.keys() - signature(solve).parameters:
        raise ModelError(f"{name} needs a function that can be traced, but {cause}")
    places = np.argsort(call.order)
    low, high, start = call.low[places], call.high[places], call.start[places]
    data = call.whitened(call.y.ravel())
    with np.errstate(all="ignore"):
        residuals = CalledResiduals(
            partial(_whitened_values, call, call.order), data, (low, high), start, _axis(call), loss
        )
    obstacle = f"{call.function.name} was called, so there is no bound but 0: {cause}."
    model = ValuesModel(call.unknowns, intervals_of(low, high), residuals, obstacle)
    options = time_left(options, began)
    options["start"] = start
    result = solve(model, **options)
    if result.point is None and residuals.first_error and not residuals.has_returned:
        raise residuals.first_error
    found = {field.name: getattr(result, field.name) for field in fields(result)}
    found |= {"unknowns": tuple(call.unknowns), "columns": (*inputs_of(call), "y")}
    found |= {"has_sigma": call.has_sigma, "curve": FunctionCurve(call)}
    if result.point is None or result.value is None:
        return Fit(**found)
    fitted, y = call.values(result.x[call.order]), call.y.ravel()
    with np.errstate(all="ignore"):
        curvatures = loss.root_curvatures(call.whitened(fitted - y))
        jacobian = (residuals.central_slopes(result.x) * curvatures).T
        spread = spread_of(jacobian, np.eye(len(low))[low == high])
    found |= errors_of(spread, call.unknowns, result.value, int(call.used.sum()), call.has_sigma)
    errors = np.array([*found["standard_errors"].values()])
    notes = [*result.notes, *bound_caveats(model.variables, model.intervals, result.x, errors)]
    found["at_bounds"] = names_at_bounds(model.variables, model.intervals, result.x)
    found["estimator"] = estimate
    if call.has_sigma and not loss.is_robust:
        notes += sigma_note(found["chi_square"], found["degrees_of_freedom"])
    found |= {"fitted": fitted, "residuals": y - fitted, "r_squared": r_squared(y, fitted)}
    found["notes"] = (*loss.notes, *notes)
    found["profiler"] = Profiler(model, result.x, result.value)
    return Fit(**found)


def _whitened_values(call: Call, order: list[int], point: Array) -> Array:
    return call.whitened(call.values(point[order]))


def _axis(call: Call) -> Array:
    """The finite numbers in xdata, or else the rows' numbers."""
    try:
        numbers = np.asarray(call.x, float).ravel()
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    numbers = numbers[np.isfinite(numbers)]
    return numbers if len(numbers) else np.arange(float(call.y.size))
