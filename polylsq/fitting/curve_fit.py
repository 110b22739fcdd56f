"""`curve_fit`: SciPy's call, with a global fit behind it."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import sympy as sp
from scipy.optimize import Bounds, OptimizeWarning

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import as_expression
from polylsq.errors import ModelError
from polylsq.fitting.derived import evaluated
from polylsq.fitting.fit import fit
from polylsq.fitting.tracing import fresh, trace
from polylsq.results.fit import Fit
from polylsq.size_limits import enforce

_STEERING = set(
    "ftol xtol gtol maxfev max_nfev epsfcn factor diag col_deriv Dfun x_scale f_scale diff_step "
    "tr_solver tr_options jac_sparsity verbose callback workers".split()
)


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

    `p0` is only a hint, and options that steer SciPy's iteration have no effect. Other keywords,
    such as `time_limit`, go to `solve`. With `full_output`, infodict["fit"] is the `Fit`. An
    `OptimizeWarning` says when the point is not shown to be the best.
    """
    if options.pop("loss", "linear") != "linear":
        raise ModelError(
            "a robust loss changes the objective; polylsq minimizes sums of squares only"
        )
    options = {name: value for name, value in options.items() if name not in _STEERING}
    ends = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    parameters = _parameters(f, p0, ends)
    x, y, sigma = _data(xdata, ydata, sigma, nan_policy)
    model, columns = trace(f, x, parameters, y.shape)
    if unused := [p.name for p in parameters if not model.has(p)]:
        raise ModelError(f"the function does not depend on {unused[0]}, as far as its trace shows")
    limits = _limits(ends, len(parameters))
    traced = model, parameters, columns, limits
    _check(f, x, y.shape, traced, np.random.default_rng(0).uniform(0.2, 2, (3, len(parameters))))
    taken, whiten = {parameter.name for parameter in parameters}, _whitening(sigma, y.size)
    name = fresh("y", taken)
    if np.ndim(whiten) == 2:
        residual, columns = _whitened(model, columns, y.ravel(), whiten, taken)
        keywords: dict[str, Any] = {"sigma": 1.0} if absolute_sigma else {}
    else:
        residual, columns = (
            sp.Eq(sp.Symbol(name), model, evaluate=False),
            columns | {name: y.ravel()},
        )
        keywords = (
            {"sigma": 1 / whiten}
            if absolute_sigma
            else {"weights": None if sigma is None else whiten**2}
        )
    start = None if p0 is None else dict(zip(parameters, np.ravel(p0).astype(float)))
    by_name = dict(zip(parameters, limits.T.tolist()))
    found = fit(
        residual, columns, unknowns=parameters, bounds=by_name, start=start, **keywords, **options
    )
    if found.point is None:
        raise ModelError(
            "no parameters were found at which the function is defined in every row. "
            f"{' '.join(found.notes)}"
        )
    order = [found.unknowns.index(parameter) for parameter in parameters]
    best, covariance = found.x[order], found.covariance[np.ix_(order, order)]
    _check(f, x, y.shape, traced, best[None])
    message = _warned(found)
    if not np.isfinite(covariance).all():
        covariance = np.full(covariance.shape, np.inf)
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 2)
    if not full_output:
        return best, covariance
    misses = np.ravel(f(x, *best) - y)
    information = {
        "fit": found,
        "fvec": whiten @ misses if np.ndim(whiten) == 2 else whiten * misses,
        "nfev": 6,
    }
    return best, covariance, information, message, 1


def _warned(found: Fit) -> str:
    if found.status == "optimal":
        return "This is the global minimum, to within the tolerance."
    message = " ".join(["This point is not shown to be the best.", *found.notes])
    warnings.warn(message, OptimizeWarning, 3)
    return message


def _parameters(f: Callable[..., Any], p0: Any, ends: Any) -> list[sp.Symbol]:
    try:
        listed = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        listed = []
    names = [p.name for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]
    sizes = [np.size(end) for end in ends if np.ndim(end)] if len(ends) == 2 else []
    is_open = any(p.kind is p.VAR_POSITIONAL for p in listed)
    count = np.size(p0) if p0 is not None else max(sizes) if is_open and sizes else len(names)
    if not count:
        raise ModelError("Unable to determine number of fit parameters; give p0, of any values")
    names += [fresh(f"p{k}", {*names}) for k in range(len(names), count)]
    return [sp.Symbol(name) for name in names[:count]]


def _limits(ends: Any, count: int) -> Array:
    try:
        low, high = (np.broadcast_to(np.asarray(end, float), count) for end in ends)
    except (TypeError, ValueError):
        raise ModelError(
            f"bounds must be (lower, upper), each one number or one for each of {count} parameters"
        ) from None
    return np.array([low, high])


def _data(xdata: Any, ydata: Any, sigma: Any, nan_policy: str | None) -> tuple[Any, Array, Array]:
    if nan_policy not in (None, "raise", "omit"):
        raise ModelError(f"nan_policy must be None, 'raise' or 'omit', not {nan_policy!r}")
    is_array = isinstance(xdata, list | tuple | np.ndarray) or (
        hasattr(xdata, "to_numpy") and np.ndim(xdata) == 1
    )
    x, y = np.asarray(xdata, float) if is_array else xdata, np.asarray(ydata, float)
    sigma = None if sigma is None else np.asarray(sigma, float)
    if nan_policy == "omit" and is_array and y.ndim == 1:
        kept = ~(np.isnan(y) | np.isnan(x).reshape(-1, len(y)).any(axis=0))
        x, y = x[..., kept], y[kept]
        if sigma is not None and sigma.shape in (kept.shape, kept.shape * 2):
            sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    if not y.size:
        raise ModelError("ydata must not be empty")
    if not (np.isfinite(y).all() and (not is_array or np.isfinite(x).all())):
        raise ModelError(
            "the data must not contain infs or NaNs; nan_policy='omit' drops the rows with a NaN"
        )
    return x, y, sigma


def _whitening(sigma: Array, count: int) -> Array:
    """What the residuals are multiplied by: a number for each, or a matrix."""
    if sigma is None:
        return np.ones(count)
    if sigma.size == 1 or sigma.shape == (count,):
        if not (np.isfinite(sigma) & (sigma > 0)).all():
            raise ModelError("sigma must be positive and finite")
        return np.ones(count) / sigma.ravel()
    if sigma.shape != (count, count):
        raise ModelError(
            f"sigma has the shape {sigma.shape}; give one value for each of {count:,} rows, or "
            "their covariance matrix"
        )
    try:
        inverse = scipy.linalg.solve_triangular(
            scipy.linalg.cholesky(sigma, lower=True), np.eye(count), lower=True
        )
    except (scipy.linalg.LinAlgError, ValueError):
        raise ModelError("sigma must be positive definite") from None
    return inverse if np.tril(inverse, -1).any() else np.diag(inverse)


def _whitened(
    model: sp.Expr, columns: dict[str, Array], y: Array, whiten: Array, taken: set[str]
) -> tuple[sp.Expr, dict[str, Array]]:
    """Correlated errors mix the rows: each residual is Σⱼ Wⱼ·(yⱼ − fⱼ), with W's columns as
    data."""
    enforce("terms", 4 * whiten.size, "a covariance matrix of this size")
    mixed = {fresh(f"w{j + 1}", taken): column for j, column in enumerate(whiten.T)}
    terms = (
        sp.Symbol(name)
        * model.xreplace(
            {sp.Symbol(c): as_expression(cells[j].item()) for c, cells in columns.items()}
        )
        for j, name in enumerate(mixed)
    )
    name = fresh("y", taken)
    return sp.Symbol(name) - sp.Add(*terms), mixed | {name: whiten @ y}


def _check(
    f: Callable[..., Any], x: Any, shape: tuple[int, ...], traced: Any, points: Array
) -> None:
    """The function and its trace must agree wherever both are finite."""
    model, parameters, columns, limits = traced
    table = {sp.Symbol(name): cells for name, cells in columns.items()}
    for point in np.clip(points, *limits):
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            theirs = np.broadcast_to(f(x, *point), shape).ravel()
            ours = evaluated(model, table | dict(zip(parameters, point)), None) + 0 * theirs
        both = np.isfinite(theirs) & np.isfinite(ours)
        if not np.allclose(
            ours[both],
            theirs[both],
            1e-6,
            1e-7 * abs(theirs[both]).max(initial=0) + 1e-12 * abs(point).max(),
        ):
            raise ModelError(
                f"the function's values differ from those of its trace at {point.tolist()}; it may "
                "be random, keep a state, or test the type of a parameter"
            )
