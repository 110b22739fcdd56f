"""Robust losses. The objective is Σ C²·ρ(r²/C²) for the scale C, with ρ as SciPy defines it.

Each ρ is concave, so ρ(z) ≤ ρ(z₀) + ρ′(z₀)·(z − z₀). Least squares with the weights ρ′ therefore
lowers the objective: that is iterative reweighting.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.errors import ModelError, shorten

Curve = Callable[[Array], tuple[Array, Array, Array]]
"""From z to ρ, ρ′ and ρ″."""


def _linear(z: Array) -> tuple[Array, Array, Array]:
    return z, np.ones_like(z), np.zeros_like(z)


def _soft_l1(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(np.maximum(z, 1))
    is_near = z <= 1
    return np.where(is_near, z, 2 * root - 1), 1 / root, np.where(is_near, 0.0, -0.5 / root**3)


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> tuple[Array, Array, Array]:
    slope = 1 / (1 + z**2)
    return np.arctan(z), slope, -2 * z * slope**2


CURVES: dict[str, Curve] = {
    "linear": _linear,
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


@dataclass(frozen=True)
class Loss:
    name: str
    curve: Curve
    scale: float

    @property
    def is_robust(self) -> bool:
        return self.curve is not _linear

    @property
    def notes(self) -> list[str]:
        if not self.is_robust:
            return []
        return [f"The value is that of the {self.name} loss, with f_scale = {self.scale:g}."]

    def total(self, residuals: Array) -> Array:
        """Along the last axis."""
        if not self.is_robust:
            return np.einsum("...n,...n->...", residuals, residuals)
        return self.scale**2 * self._at(residuals)[0].sum(axis=-1)

    def root_weights(self, residuals: Array) -> Array:
        return np.sqrt(self._at(residuals)[1])

    def root_curvatures(self, residuals: Array) -> Array:
        """√(ρ′ + 2zρ″), which turns JᵀJ into the objective's curvature, as Triggs and others do."""
        _, slope, bend = self._at(residuals)
        return np.sqrt(np.maximum(slope + 2 * bend * (residuals / self.scale) ** 2, EPSILON))

    def _at(self, residuals: Array) -> tuple[Array, Array, Array]:
        return self.curve((residuals / self.scale) ** 2)


SQUARES = Loss("linear", _linear, 1.0)


def loss_of(loss: object, scale: object) -> Loss:
    """A loss by its name, or a function from z to the three rows ρ, ρ′ and ρ″."""
    if not (isinstance(scale, Real) and 0 < float(scale) < math.inf):
        raise ModelError(f"f_scale must be a positive number, not {shorten(repr(scale))}")
    if callable(loss):
        return Loss(getattr(loss, "__name__", "given"), _Flattened(loss), float(scale))
    if not isinstance(loss, str) or loss not in CURVES:
        raise ModelError(f"loss must be one of {', '.join(CURVES)}, not {shorten(repr(loss))}")
    return Loss(loss, CURVES[loss], float(scale))


@dataclass(frozen=True)
class _Flattened:
    """A user's curve, which takes one row of numbers."""

    function: Callable[[Array], Array]

    def __call__(self, z: Array) -> tuple[Array, Array, Array]:
        value, slope, bend = np.reshape(self.function(z.ravel()), (3, *z.shape))
        return value, slope, bend
