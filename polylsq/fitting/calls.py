"""The arguments of `curve_fit`, read as SciPy reads them, and the user's function on its data."""

from __future__ import annotations

import inspect
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import scipy.linalg
import sympy as sp
from scipy.optimize import Bounds

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import natural_order
from polylsq.errors import ModelError, shorten

_TRIES = 30
"""Points at which a function may fail before its error is taken to be its answer everywhere."""


@dataclass(eq=False)
class UserFunction:
    """It counts its calls."""

    function: Callable[..., Any]
    calls: int = 0

    @property
    def name(self) -> str:
        name = getattr(self.function, "__name__", "<lambda>")
        return "The function" if name == "<lambda>" else name

    def __call__(self, x: Any, point: Array) -> Array:
        self.calls += 1
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(x, *point))
        if np.iscomplexobj(values):
            raise ModelError("the function gives complex values; join their two parts in one array")
        return values.astype(float)

    @property
    def can_be_pickled(self) -> bool:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        """A fit can be sent to another process even where its function cannot."""
        return UserFunction, (self.function if self.can_be_pickled else _left_behind, self.calls)


def _left_behind(*arguments: object) -> NoReturn:
    raise ModelError("this fit was pickled without its function, which is a lambda or is nested")


@dataclass(frozen=True, eq=False)
class Call:
    """Points are in the order of the function's arguments. Rows are flat."""

    function: UserFunction
    parameters: list[sp.Symbol]
    x: Any
    y: Array
    """In the shape of the function's values."""
    low: Array
    high: Array
    p0: Array
    whitening: Array
    """What the residuals are multiplied by: None, a number for each, or a matrix."""
    has_sigma: bool
    """Whether sigma is absolute."""
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def start(self) -> Array:
        return _default_start(self.low, self.high) if self.p0 is None else self.p0

    @property
    def unknowns(self) -> list[sp.Symbol]:
        """The parameters in the order of a result's `x`."""
        return sorted(self.parameters, key=natural_order)

    @property
    def order(self) -> list[int]:
        """Each parameter's place among the unknowns."""
        unknowns = self.unknowns
        return [unknowns.index(parameter) for parameter in self.parameters]

    @property
    def used(self) -> Array:
        """The rows that count. An infinite sigma leaves one out."""
        if np.ndim(self.whitening) == 1:
            return self.whitening > 0
        return np.ones(self.y.size, bool)

    def values(self, point: Array) -> Array:
        found = self.function(self.x, point)
        if found.shape == self.y.shape:
            return found.ravel()
        try:
            return np.broadcast_to(found, self.y.shape).ravel()
        except ValueError:
            raise ModelError(
                f"the function gives the shape {found.shape}, but ydata has {self.y.shape}"
            ) from None

    def whitened(self, rows: Array) -> Array:
        if self.whitening is None:
            return rows
        if self.whitening.ndim == 2:
            return self.whitening @ rows
        return np.where(self.whitening > 0, self.whitening * rows, 0.0)

    def misses(self, point: Array) -> Array:
        """The weighted residuals, with NaN where the function fails."""
        try:
            return self.whitened(self.values(point) - self.y.ravel())
        except Exception:
            return np.full(self.y.size, np.nan)


def call_of(
    function: Callable[..., Any],
    data: tuple[Any, Any, Any],
    p0: Any,
    bounds: Any,
    absolute_sigma: bool,
    check_finite: bool | None,
    nan_policy: str | None,
) -> Call:
    """`data` holds xdata, ydata and sigma."""
    if not callable(function):
        raise ModelError(f"f must be a function, not {shorten(repr(function))}")
    ends = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    parameters = _parameters(function, p0, ends)
    low, high = _limits(ends, parameters)
    start = None if p0 is None else np.ravel(p0).astype(float)
    if start is not None and not np.isfinite(start).all():
        raise ModelError("p0 must hold finite numbers")
    start = None if start is None else np.clip(start, low, high)
    x, y, sigma = _data(*data, check_finite, nan_policy)
    own = UserFunction(function)
    if y.size == 1:
        first = _default_start(low, high) if start is None else start
        y = y + np.zeros(_shape_of_values(own, x, first, low, high))
    return Call(own, parameters, x, y, low, high, start, _whitening(sigma, y.size), absolute_sigma)


def fresh(name: str, taken: set[str]) -> str:
    return fresh(name + "_", taken) if name in taken else name


def _default_start(low: Array, high: Array) -> Array:
    """SciPy's."""
    with np.errstate(invalid="ignore"):
        one_sided = np.where(np.isfinite(low), low + 1, np.where(np.isfinite(high), high - 1, 1.0))
        return np.where(np.isfinite(high - low), (low + high) / 2, one_sided)


def _shape_of_values(
    function: UserFunction, x: Any, start: Array, low: Array, high: Array
) -> tuple[int, ...]:
    errors = []
    factors = 10 ** np.random.default_rng(0).normal(size=(_TRIES, len(start)))
    for point in np.clip([start, *(start * factors)], low, high):
        try:
            return tuple(function(x, point).shape) or (1,)
        except Exception as error:
            errors.append(error)
    raise errors[0]


def _parameters(function: Callable[..., Any], p0: Any, ends: Any) -> list[sp.Symbol]:
    try:
        listed = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        listed = []
    plain = [p for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]
    names = [parameter.name for parameter in plain]
    count = len(names)
    if p0 is not None:
        count = np.size(p0)
    elif isinstance(ends, list | tuple | np.ndarray):
        # Bounds of another length leave defaults as they are, or fill *parameters.
        needed = sum(parameter.default is parameter.empty for parameter in plain)
        given = max((np.size(end) for end in ends if np.ndim(end)), default=-1)
        is_open = any(parameter.kind is parameter.VAR_POSITIONAL for parameter in listed)
        count = given if needed <= given and (is_open or 1 < given < count) else count
    if not count:
        raise ModelError("Unable to determine number of fit parameters; give p0, of any values")
    names += [fresh(f"p{k}", {*names}) for k in range(len(names), count)]
    return [sp.Symbol(name) for name in names[:count]]


def _limits(ends: Any, parameters: list[sp.Symbol]) -> tuple[Array, Array]:
    count, names = len(parameters), [parameter.name for parameter in parameters]
    try:
        if isinstance(ends, Mapping):
            ends = _by_place({str(name): pair for name, pair in ends.items()}, names)
        low, high = (np.broadcast_to(np.asarray(end, float), count) for end in ends)
    except ModelError:
        raise
    except (TypeError, ValueError):
        raise ModelError(
            f"bounds must be (lower, upper), each one number or one for each of {count} "
            'parameters; or a dict such as {"k": (0, 5)}'
        ) from None
    for k in np.flatnonzero(~(low <= high)):
        raise ModelError(f"the bounds of {names[k]} are {low[k]} and {high[k]}, which hold nothing")
    return low, high


def _by_place(named: Mapping[str, Any], names: list[str]) -> tuple[list[float], list[float]]:
    for stray in named.keys() - names:
        raise ModelError(f"{shorten(stray)} has bounds, but is not a parameter of the function")
    pairs = [named.get(name, (None, None)) for name in names]
    low = [-np.inf if end is None else end for end, _ in pairs]
    return low, [np.inf if end is None else end for _, end in pairs]


def _data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, Array]:
    """Anything but a list or an array is passed to the function as it is."""
    if nan_policy not in (None, "raise", "omit"):
        raise ModelError(f"nan_policy must be None, 'raise' or 'omit', not {nan_policy!r}")
    is_array = isinstance(xdata, list | tuple | np.ndarray)
    x = np.asarray(xdata, float) if is_array else xdata
    y = np.asarray(ydata, float)
    sigma = None if sigma is None else np.asarray(sigma, float)
    is_series = hasattr(x, "iloc") and np.ndim(x) == 1
    if nan_policy == "omit" and y.ndim == 1 and (is_array or is_series):
        kept = ~(np.isnan(y) | np.isnan(np.asarray(x, float)).reshape(-1, len(y)).any(axis=0))
        x, y = x[kept] if is_series else x[..., kept], y[kept]
        if sigma is not None and sigma.shape in (kept.shape, kept.shape * 2):
            sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    if not y.size:
        raise ModelError("ydata must not be empty")
    checks_x = is_array and (nan_policy is None if check_finite is None else check_finite)
    has_nan = is_array and nan_policy == "raise" and np.isnan(x).any()
    if has_nan or not np.isfinite(y).all() or (checks_x and not np.isfinite(x).all()):
        raise ModelError(
            "the data must not contain infs or NaNs; nan_policy='omit' drops the rows with a NaN"
        )
    return x, y, sigma


def _whitening(sigma: Array, count: int) -> Array:
    if sigma is None:
        return None
    if sigma.size == 1 or sigma.shape == (count,):
        sizes = abs(sigma.ravel())
        if not (sizes > 0).all() or np.isinf(sizes).all():
            raise ModelError("sigma must not be 0 or NaN, nor infinite in every row")
        return np.ones(count) / sizes
    if sigma.shape != (count, count):
        raise ModelError(
            f"sigma has the shape {sigma.shape}; give one value for each of {count:,} rows, or "
            "their covariance matrix"
        )
    try:
        factor = scipy.linalg.cholesky(sigma, lower=True)
    except (scipy.linalg.LinAlgError, ValueError):
        raise ModelError("sigma must be positive definite") from None
    inverse = scipy.linalg.solve_triangular(factor, np.eye(count), lower=True)
    return inverse if np.tril(inverse, -1).any() else np.diag(inverse)
