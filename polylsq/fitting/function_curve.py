"""The user's own function, as the curve of a fit. It takes xdata as the function does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError
from polylsq.evaluation.losses import SQUARES
from polylsq.fitting.calls import Call, fresh
from polylsq.fitting.derived import evaluated
from polylsq.fitting.stand_ins import Untraceable
from polylsq.fitting.tracing import trace
from polylsq.formats.model_writing import expression_text
from polylsq.points.called import CalledResiduals
from polylsq.results.fit import Curve

_AGREEMENT = 1e-6
"""Of the terms' sizes. A function may round far worse than its formula."""
_STEP = 1e-3
"""In standard errors, for the slope of a prediction along one axis of the covariance."""


def inputs_of(call: Call) -> dict[str, Array]:
    """xdata as columns x1, x2, …, if it has a number for each row, or several."""
    if not (isinstance(call.x, np.ndarray) or hasattr(call.x, "dtype")):
        return {}
    x, taken = np.asarray(call.x), {parameter.name for parameter in call.parameters}
    if x.dtype.kind not in "iuf" or call.y.shape not in (x.shape, x.shape[1:]):
        return {}
    lines = x.reshape(-1, call.y.size).astype(float)
    return {fresh(f"x{k}", taken): line for k, line in enumerate(lines, start=1)}


@dataclass(frozen=True)
class FunctionCurve:
    call: Call
    formula: Curve | None = None
    """The same curve from its trace, if that is in terms of xdata."""

    def __reduce__(self) -> tuple[Any, ...]:
        if self.call.function.can_be_pickled or self.formula is None:
            return FunctionCurve, (self.call, self.formula)
        return _same, (self.formula,)

    @property
    def data(self) -> object:
        return self.call.x

    @property
    def inputs(self) -> dict[str, Array]:
        return inputs_of(self.call)

    @property
    def response(self) -> tuple[str, Array]:
        return "y", self.call.y.ravel()

    @property
    def labels(self) -> Mapping[str, Array]:
        return {}

    @property
    def sigmas(self) -> Mapping[str, Array]:
        call = self.call
        if not call.has_sigma or np.ndim(call.whitening) != 1:
            return {}
        return {"y": 1 / np.where(call.used, call.whitening, np.nan)}

    def at(self, data: object, point: Array) -> Array:
        return self._values(self._xdata(data), point[self.call.order])

    def components(self, data: object, point: Array) -> dict[str, Array]:
        """The function is traced anew, since it may make columns of its own from xdata."""
        call, x = self.call, self._xdata(data)
        own = self._values(x, point[call.order])
        shape = call.y.shape if x is call.x else np.shape(call.function(x, point[call.order]))
        inputs = inputs_of(replace(call, x=x, y=np.zeros(shape or own.shape)))
        try:
            formula, columns = trace(
                call.function.function, x, call.parameters, shape or own.shape, inputs
            )
        except Untraceable as obstacle:
            raise ModelError(f"components are the terms of a formula, but {obstacle}") from None
        table = {sp.Symbol(name): cells for name, cells in columns.items()}
        table |= {p: np.full(len(own), x) for p, x in zip(call.parameters, point[call.order])}
        terms = sp.Add.make_args(formula)
        found = {expression_text(t): evaluated(t, table, None) + np.zeros(len(own)) for t in terms}
        size = sum(map(abs, found.values()))
        if (abs(sum(found.values()) - own) > _AGREEMENT * size).any():
            raise ModelError("the terms of the function's formula do not add up to its values")
        return found

    def is_pointwise(self, point: Array) -> bool:
        """A convolution is not, nor is an ODE that starts at the first row."""
        (name, x), whole = next(iter(self.inputs.items())), self.at(self.data, point)
        try:
            some = self.at({name: x[1::2]}, point)
        except Exception:
            return False
        return some.shape == whole[1::2].shape and np.allclose(some, whole[1::2], 1e-6, 0.0, True)

    def deviations(self, data: object, point: Array, factor: Sequence[Sequence[Fraction]]) -> Array:
        """‖Fᵀ·slopes‖ for the covariance FFᵀ. Differences along F's columns cancel least."""
        call, x = self.call, self._xdata(data)
        point, axes = point[call.order], np.array(factor, float)[call.order].T
        beside = np.concatenate([point + _STEP * axes, point - _STEP * axes])
        if ((call.low <= beside) & (beside <= call.high)).all():
            above, below = np.split(np.array([self._values(x, place) for place in beside]), 2)
            return np.linalg.norm(above - below, axis=0) / (2 * _STEP)
        values = self._values(x, point)
        own = CalledResiduals(
            lambda place: self._values(x, place),
            values,
            (call.low, call.high),
            point,
            point,
            SQUARES,
        )
        return np.linalg.norm(axes @ own.central_slopes(point), axis=0)

    def _values(self, x: Any, point: Array) -> Array:
        if x is self.call.x:
            return self.call.values(point)
        values = self.call.function(x, point)
        return (values + np.zeros(np.shape(x)[-1:]) if not values.ndim else values).ravel()

    def _xdata(self, data: Any) -> Any:
        """Columns by name are taken too, where xdata was an array."""
        own, names = self.call.x, [*self.inputs]
        if data is own:
            return own
        if names and (isinstance(data, Mapping) or hasattr(data, "columns")):
            keys = names if all(name in data for name in names) else list(data)
            if len(keys) != len(names):
                raise ModelError("give new xdata in the form that the function takes")
            columns = np.broadcast_arrays(*(np.atleast_1d(data[key]) for key in keys))
            data = columns[0] if np.shape(own) == self.call.y.shape else np.array(columns)
        if isinstance(data, list | tuple | range | np.ndarray | int | float | np.number):
            data = np.atleast_1d(np.asarray(data, float))
            return type(own)(data) if hasattr(own, "iloc") and np.ndim(own) == 1 else data
        return data


def _same(curve: Curve) -> Curve:
    return curve
