"""`curve_fit`: SciPy's call, with a global fit behind it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from polylsq.deadline import now
from polylsq.errors import ModelError
from polylsq.fitting.called_fit import called_fit
from polylsq.fitting.calls import call_of
from polylsq.fitting.fit import check_options, fit
from polylsq.fitting.stand_ins import Untraceable
from polylsq.fitting.traced_fit import traced_fit
from polylsq.results.fit import Fit
from polylsq.search.notes import POINTS_CUT_SHORT

_STEERING = set(
    "ftol xtol gtol maxfev max_nfev epsfcn factor diag col_deriv Dfun x_scale diff_step "
    "tr_solver tr_options jac_sparsity verbose callback workers".split()
)
_OPEN_GAP = (
    "This point is not shown to be the best: the reason is in infodict['fit'].notes with "
    'full_output=True, and effort="point" asks for the best point alone.'
)


class OpenGapWarning(OptimizeWarning):  # type: ignore[misc]
    """The search for points was completed, but no bound shows that its point is the best."""


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **options: Any,
) -> tuple[Any, ...]:
    """Fit ydata ≈ f(xdata, *parameters) globally, with the arguments and results of SciPy's.

    `f` may be any function. If it is a formula in its parameters, the fit has a lower bound.
    Otherwise it is only called, and a note says why.

    `p0` is only a hint, and options that steer SciPy's iteration have no effect. `bounds` may also
    be a dict by name. `loss` and `f_scale` are SciPy's. Other keywords, such as `time_limit`, go to
    `solve`. With `full_output`, infodict["fit"] is the `Fit`. An `OpenGapWarning` says when the
    point is not shown to be the best.
    """
    began = now()
    options = {name: value for name, value in options.items() if name not in _STEERING}
    check_options(options.keys() - signature(fit).parameters)
    call = call_of(f, (xdata, ydata, sigma), p0, bounds, absolute_sigma, check_finite, nan_policy)
    call = replace(call, options=options)
    try:
        found, cause = traced_fit(call, began), ""
    except Untraceable as obstacle:
        found, cause = None, str(obstacle)
    if found is None:  # Out here, so that the function's own error comes with no other.
        found = called_fit(call, cause, began)
    if found.point is None:
        raise ModelError(
            "no parameters were found at which the function is finite in every row. "
            f"{' '.join(found.notes)}"
        )
    best = found.x[call.order]
    covariance = found.covariance[np.ix_(call.order, call.order)]
    message = _warned(found, options.get("effort"))
    if not np.isfinite(covariance).all():
        covariance = np.full(covariance.shape, np.inf)
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 2)
    if not full_output:
        return best, covariance
    misses = -call.whitened(found.residuals)
    return best, covariance, {"fit": found, "fvec": misses, "nfev": call.function.calls}, message, 1


def _warned(found: Fit, effort: object) -> str:
    """The warning's text is constant, so a loop shows it once. The notes are in the message."""
    if found.status == "optimal":
        return "This is the global minimum, to within the tolerance."
    if POINTS_CUT_SHORT in found.notes:
        warnings.warn(f"{POINTS_CUT_SHORT} Raise time_limit.", OptimizeWarning, 3)
    elif effort != "point":
        warnings.warn(_OPEN_GAP, OpenGapWarning, 3)
    return " ".join(["This point is not shown to be the best.", *found.notes])
