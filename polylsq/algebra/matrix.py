"""Symmetric matrices of polynomials."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial


@dataclass(frozen=True, slots=True)
class PolynomialMatrix:
    """A symmetric matrix, stored as the nonzero (row, column, entry) of its upper triangle."""

    size: int
    entries: tuple[tuple[int, int, Polynomial], ...]
    degree: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        degrees = [entry.degree for _, _, entry in self.entries]
        object.__setattr__(self, "degree", max(degrees, default=0))

    @staticmethod
    def scalar(polynomial: Polynomial) -> PolynomialMatrix:
        return PolynomialMatrix(1, ((0, 0, polynomial),))

    @staticmethod
    def arrow(
        diagonal: Polynomial, border: Sequence[Polynomial], corner: Polynomial
    ) -> PolynomialMatrix:
        """[[diagonal·I, border], [borderᵀ, corner]]."""
        last = len(border)
        if last == 1:
            return PolynomialMatrix(2, ((0, 0, diagonal), (0, 1, border[0]), (1, 1, corner)))
        return PolynomialMatrix(
            last + 1,
            (
                *((k, k, diagonal) for k in range(last)),
                *((k, last, entry) for k, entry in enumerate(border)),
                (last, last, corner),
            ),
        )

    @property
    def polynomials(self) -> list[Polynomial]:
        return [entry for _, _, entry in self.entries]

    @property
    def rows(self) -> list[list[Polynomial]]:
        """All the entries, zeros and mirror images too."""
        entries, lines = {(i, j): entry for i, j, entry in self.entries}, range(self.size)
        return [[entries.get((min(i, j), max(i, j)), ZERO) for j in lines] for i in lines]

    @property
    def variables(self) -> set[int]:
        return {v for _, _, entry in self.entries for v in entry.variables}

    def map(self, change: Callable[[Polynomial], Polynomial]) -> PolynomialMatrix:
        return PolynomialMatrix(
            self.size, tuple([(row, column, change(entry)) for row, column, entry in self.entries])
        )

    def __call__(self, point: Sequence[float]) -> Array:
        """The matrix at a point, each entry correctly rounded."""
        values = np.zeros((self.size, self.size))
        for row, column, entry in self.entries:
            values[row, column] = values[column, row] = to_float(entry(point))
        return values


def determinant(rows: Sequence[Sequence[Polynomial]]) -> Polynomial:
    """By expansion along the first row, which suits small or sparse matrices."""
    if not rows:
        return ONE
    return Polynomial.sum(
        entry * determinant([[*row[:k], *row[k + 1 :]] for row in rows[1:]]) * (-1) ** k
        for k, entry in enumerate(rows[0])
        if entry
    )
