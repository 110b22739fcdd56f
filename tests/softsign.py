"""A function that polylsq does not have, in one file: x/√(1 + x²)."""

import numpy as np
import sympy as sp

from polylsq.functions.function import Unary


class softsign(sp.Function):
    pass


class Softsign(Unary):
    name, sympy, latex, parity = "softsign", softsign, r"\operatorname{softsign}", -1

    highest = 4

    def at(self, x, order):
        """With x = tan θ it is sin θ, and each derivative is a power of cos θ times a polynomial in
        sin θ."""
        s, c = np.sin(np.arctan(x)), 1 / np.hypot(1, x)
        return [s, c**3, -3 * s * c**4, (15 * s**2 - 3) * c**5, (45 - 105 * s**2) * s * c**6][order]

    def turns(self, order):
        if order > 3:
            return self._tangents(np.roots([21, 0, -14, 0, 1]))
        return self._tangents(
            [[], [0], [-(0.2**0.5), 0.2**0.5], [0, -((3 / 7) ** 0.5), (3 / 7) ** 0.5]][order]
        )

    def _tangents(self, sines):
        return np.tan(np.arcsin(sines))

    def error(self, x, order, value):
        return 1e-13

    def by_mpmath(self, context, x):
        return x / context.hypot(1, x)
