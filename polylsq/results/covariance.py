"""The covariance of many groups, which is too large to hold whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array


@dataclass(frozen=True, eq=False)
class SparseFactor:
    """The square F with covariance = FFᵀ. Both arrays have a line for each unknown."""

    columns: Array
    entries: Array
    """Infinite for an unknown that the data do not determine."""

    @property
    def variances(self) -> Array:
        return (self.entries**2).sum(axis=1)

    def matrix(self) -> Any:
        import scipy.sparse  # Reading a result should not need SciPy.

        size, width = self.entries.shape
        parts = self.entries.ravel(), self.columns.ravel(), width * np.arange(size + 1)
        return scipy.sparse.csr_array(parts, shape=(size, size), copy=True)

    def covariance(self) -> Array:
        is_known = np.isfinite(self.variances)
        factor = SparseFactor(self.columns, np.where(is_known[:, None], self.entries, 0.0)).matrix()
        covariance = factor @ factor.T.toarray()
        covariance[~is_known] = covariance[:, ~is_known] = np.nan
        np.fill_diagonal(covariance, self.variances)
        return covariance

    def deviations(self, places: Array, slopes: Array) -> Array:
        """Of values with these slopes by the unknowns at these places, both by value."""
        import scipy.sparse

        starts = places.shape[1] * np.arange(len(places) + 1)
        shape = len(places), len(self.entries)
        gradients = scipy.sparse.csr_array((slopes.ravel(), places.ravel(), starts), shape=shape)
        return np.sqrt(((gradients @ self.matrix()) ** 2).sum(axis=1))
