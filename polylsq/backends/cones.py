"""Nesterov–Todd scaling for many cones of one size at once.

For s and z inside a cone there is one W with W z = W⁻ᵀ s = λ, and it can be chosen to make λ
diagonal. A family holds W for all its cones and works on them with batched array operations. It
reads and writes its own `places` of long vectors, in which off-diagonal entries are scaled by √2
so that the inner product is the dot product.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Protocol

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.relaxation.sdp import square, triangle

ROOT_TWO = math.sqrt(2)
_MANY = 80
_SAMPLE = 16


class Family(Protocol):
    places: Array

    def operators(self) -> tuple[Array, Array]:
        """W and W⁻ᵀ as a matrix for each cone."""

    def multiply(self, left: Array, right: Array, out: Array) -> None:
        """out = the symmetrized product."""

    def spectrum(self, vector: Array, both: bool) -> tuple[float, float]:
        """The least eigenvalue in any of the cones, nearly, and if `both`, the greatest."""

    def rescale(self, s: Array, z: Array, out: Array) -> None:
        """Update W for new iterates, given in the current scaling; out = the new λ."""


def _swap(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _least(matrices: Array) -> float:
    """The least eigenvalue of many small matrices, or at most 0.5% below it.

    A sample gives a guess. Elimination, run on all at once, is several times faster than finding
    eigenvalues, and shows which few matrices fall below the guess.
    """
    line = np.arange(matrices.shape[1])
    sample = np.argpartition(matrices[:, line, line].min(axis=1), _SAMPLE)[:_SAMPLE]
    guess = np.linalg.eigvalsh(matrices[sample])[:, 0].min()
    guess -= 5e-3 * abs(guess)
    rest, below = matrices.transpose(1, 2, 0).copy(), np.zeros(len(matrices), bool)
    rest[line, line] -= guess
    for k in line:
        below |= rest[k, k] <= 1e-12
        row = rest[k, k + 1 :] * ~below
        rest[k + 1 :, k + 1 :] -= (row / np.maximum(rest[k, k], 1e-12))[:, None] * row
    return float(np.linalg.eigvalsh(matrices[below])[:, 0].min(initial=guess))


@cache
def _kronecker(size: int) -> tuple[Array, Array]:
    rows, columns = triangle(size)
    i, j, k, m = rows[:, None], columns[:, None], rows * size, columns * size
    grow = np.where(rows == columns, 1 / ROOT_TWO, 1.0)
    return np.array([k + i, m + j, m + i, k + j]), np.outer(grow, grow)[:, :, None]


class Matrices:
    """Positive semidefinite blocks: W z = Rᵀ Z R and W⁻ᵀ s = Qᵀ S Q, with Q = R⁻ᵀ."""

    def __init__(self, size: int, places: Array) -> None:
        self.size, self.places = size, places
        rows, columns = triangle(size)
        self._flat = rows * size + columns
        self._grow = np.where(rows == columns, 1.0, ROOT_TWO)
        self._shrink = 1 / self._grow[square(size)]
        self._full = np.ascontiguousarray(places[:, square(size)])
        self._diagonal = places[:, rows == columns]
        self.r = self.q = np.tile(np.eye(size), (len(places), 1, 1))
        self._rt = self.qt = self.r

    def unpack(self, vector: Array) -> Array:
        matrices = vector.take(self._full)
        matrices *= self._shrink
        return matrices

    def pack(self, matrices: Array, out: Array) -> None:
        entries = matrices.reshape(len(matrices), -1).take(self._flat, axis=1)
        entries *= self._grow
        out[self.places] = entries

    def operators(self) -> tuple[Array, Array]:
        # Entry (ij, kl) of the map Z ↦ RᵀZR is RₖᵢRₗⱼ + RₗᵢRₖⱼ, times the factors of √2.
        picks, factors = _kronecker(self.size)
        entries = np.concatenate([self.r, self.q]).reshape(-1, self.size**2).T[picks]
        both = ((entries[0] * entries[1] + entries[2] * entries[3]) * factors).transpose(2, 0, 1)
        return both[: len(self.r)], both[len(self.r) :]

    def scale(self, vector: Array, out: Array, transposed: bool, inverse: bool) -> None:
        """out = W·vector, with W transposed or inverted as asked."""
        plain, swapped = (self.q, self.qt) if inverse else (self.r, self._rt)
        left, right = (swapped, plain) if transposed == inverse else (plain, swapped)
        self.pack(left @ self.unpack(vector) @ right, out)

    def multiply(self, left: Array, right: Array, out: Array) -> None:
        product = self.unpack(left) @ self.unpack(right)
        self.pack((product + _swap(product)) / 2, out)

    def spectrum(self, vector: Array, both: bool) -> tuple[float, float]:
        if self.size == 2:
            a, off, b = vector[self.places.T]
            return _pair_spectrum(a, b, off * off)
        matrices = self.unpack(vector)
        if len(matrices) >= _MANY:
            return _least(matrices), -_least(-matrices) if both else math.nan
        values = np.linalg.eigvalsh(matrices)
        return values[:, 0].min(), values[:, -1].max()

    def rescale(self, s: Array, z: Array, out: Array) -> None:
        # With S = LLᵀ and LᵀZL = VΛ²Vᵀ, the update is R ← R·LVΛ^(-1/2) and Q ← Q·ZLVΛ^(-3/2).
        # Squaring Λ is harmless: near the central path its entries are of one size.
        lower = np.linalg.cholesky(self.unpack(s))
        image = self.unpack(z) @ lower
        squares, vectors = (_rotate if self.size == 2 else np.linalg.eigh)(_swap(lower) @ image)
        values = np.sqrt(squares)
        vectors /= np.sqrt(values)[:, None, :]
        self.r = self.r @ (lower @ vectors)
        self.q = self.q @ (image @ (vectors / values[:, None, :]))
        self._rt, self.qt = _swap(self.r).copy(), _swap(self.q).copy()
        out[self.places] = 0
        out[self._diagonal] = values


class Scalars:
    """Blocks of one row, for which W is a number."""

    def __init__(self, places: Array) -> None:
        self.places = places
        self.w = np.ones(places.shape)

    def operators(self) -> tuple[Array, Array]:
        return self.w[:, :, None], 1 / self.w[:, :, None]

    def multiply(self, left: Array, right: Array, out: Array) -> None:
        out[self.places] = left[self.places] * right[self.places]

    def spectrum(self, vector: Array, both: bool) -> tuple[float, float]:
        return vector[self.places].min(), vector[self.places].max()

    def rescale(self, s: Array, z: Array, out: Array) -> None:
        s, z = s[self.places], z[self.places]
        self.w = self.w * np.sqrt(s / z)
        out[self.places] = np.sqrt(s * z)


def _rotate(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of 2×2 matrices, by one Jacobi rotation."""
    a, off, _, b = matrices.reshape(-1, 4).T
    angle = np.arctan2(2 * off, a - b) / 2
    cosine, sine = np.cos(angle), np.sin(angle)
    larger = (a + b) / 2 + np.hypot((a - b) / 2, off)
    values = np.array([larger, (a * b - off * off) / larger]).T
    return values, np.array([cosine, -sine, sine, cosine]).T.reshape(-1, 2, 2)


def _pair_spectrum(a: Array, b: Array, squares: Array) -> tuple[float, float]:
    middle, radius = (a + b) / 2, np.sqrt((a - b) ** 2 / 4 + squares / 2)
    return (middle - radius).min(), (middle + radius).max()


class Spins:
    """Second-order cones, as (a, b, v) with 2ab ≥ ‖v‖².

    That is the matrix [[a, v/√2], [vᵀ/√2, b]] with a vector off the diagonal, so the cones share
    the blocks' notion of a diagonal λ. W and W⁻ᵀ are kept as dense matrices.
    """

    def __init__(self, size: int, places: Array) -> None:
        self.size, self.places = size, places
        self.w = self.dual = np.tile(np.eye(size), (len(places), 1, 1))

    def operators(self) -> tuple[Array, Array]:
        return self.w, self.dual

    def multiply(self, left: Array, right: Array, out: Array) -> None:
        x, y = left[self.places], right[self.places]
        product = (x[:, :2].sum(1, keepdims=True) * y + y[:, :2].sum(1, keepdims=True) * x) / 2
        product[:, :2] = x[:, :2] * y[:, :2] + (x[:, 2:] * y[:, 2:]).sum(1, keepdims=True) / 2
        out[self.places] = product

    def spectrum(self, vector: Array, both: bool) -> tuple[float, float]:
        x = vector[self.places]
        return _pair_spectrum(x[:, 0], x[:, 1], (x[:, 2:] ** 2).sum(1))

    def rescale(self, s: Array, z: Array, out: Array) -> None:
        # In the usual coordinates (t, w), with J = diag(1, −I), the scaling is β(2vvᵀ − J).
        s, z = _turn(s[self.places]), _turn(z[self.places])
        signs = np.where(np.arange(self.size) == 0, 1.0, -1.0)
        s_norm, z_norm = (np.sqrt((x * x) @ signs)[:, None] for x in (s, z))
        middle = s / s_norm + signs * z / z_norm
        middle /= np.sqrt(2 + 2 * (s * z).sum(1, keepdims=True) / (s_norm * z_norm))
        v = middle + (signs > 0)
        v /= np.sqrt(2 * v[:, :1])
        beta = np.sqrt(s_norm / z_norm)
        scaled = beta * (2 * v * (v * z).sum(1, keepdims=True) - signs * z)
        # A reflection then turns λ's vector part onto the first axis, which makes λ diagonal.
        length = np.linalg.norm(scaled[:, 1:], axis=1)
        mirror = scaled * (signs < 0)
        mirror[:, 1] += np.copysign(length, scaled[:, 1]) + (length == 0)
        mirror /= np.linalg.norm(mirror, axis=1, keepdims=True)

        def update(matrix: Array, v: Array, beta: Array) -> Array:
            matrix = _turn(matrix)
            matrix = 2 * v[:, :, None] * (v[:, None] @ matrix) - signs[:, None] * matrix
            matrix -= 2 * mirror[:, :, None] * (mirror[:, None] @ matrix)
            return _turn(beta[:, :, None] * matrix)

        self.w = update(self.w, v, beta)
        self.dual = update(self.dual, signs * v, 1 / beta)
        scaled[:, 1], scaled[:, 2:] = -np.copysign(length, scaled[:, 1]), 0
        out[self.places] = _turn(scaled)


def _turn(x: Array) -> Array:
    """Between (t, w₁, …) and (a, b, …) along the second axis. It is its own inverse."""
    turned = x.copy()
    turned[:, 0], turned[:, 1] = (x[:, 0] + x[:, 1]) / ROOT_TWO, (x[:, 0] - x[:, 1]) / ROOT_TWO
    return turned
