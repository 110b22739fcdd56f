"""Roots of problems whose data are themselves rounded.

Exact data from a model leave a root. The same data stored as doubles leave a minimum near 1e-32
that no one means, and that no doubles can reach. Such a minimum counts as a root.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.numbers import as_rational, decimal_digits
from polylsq.algebra.polynomial import Polynomial
from polylsq.points.rows import Rows

_DIGITS_OF_A_DOUBLE = range(15, 18)
_LAST_PLACES = 16 * EPSILON
# Far from the origin the coefficients' last places could hide a residual of any size.
_LONGEST_MOVE = 1e-12


def is_data_noise(rows: Rows, point: Array, level: Fraction) -> bool:
    """Whether the last places of rounded coefficients account for this much objective."""
    point, first = np.append(point, np.zeros(rows.width - len(point))), rows.terms.partials
    slopes = np.bincount(first.of, abs(first.values(point)), rows.terms.count)
    noise = np.minimum(_LAST_PLACES * rows.terms.magnitudes(abs(point)), _LONGEST_MOVE * slopes)
    small = level <= rows.weights @ (noise**rows.exponents)[: rows.count]
    return bool(small) and any(_holds_a_double(summand.residual) for summand in rows.summands)


def _holds_a_double(residual: Polynomial) -> bool:
    if residual.source is None:  # The rows of a fit, after compression.
        return residual.denominator > 1 / EPSILON
    if residual.source.is_expanded:
        return False
    numbers = filter(None, map(as_rational, residual.source.expression.atoms(sp.Number)))
    return any(decimal_digits(number) in _DIGITS_OF_A_DOUBLE for number in numbers)
