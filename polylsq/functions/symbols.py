"""SymPy's face of a function that SymPy lacks."""

from __future__ import annotations

import sympy as sp

from polylsq.functions.function import function_named
from polylsq.functions.precision import fraction_of

_SPARE_BITS = 64
"""The arguments are rounded too."""


class Call(sp.Function):  # type: ignore[misc]
    """A subclass has the name of a registered function, which gives its value at numbers."""

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        arguments = [part._eval_evalf(bits + _SPARE_BITS) for part in self.args]
        if not all(isinstance(part, sp.Number) and part.is_finite for part in arguments):
            return None
        exact = [fraction_of(sp.Float(part, precision=bits + _SPARE_BITS)) for part in arguments]
        function = function_named(type(self).__name__)
        value, _ = function.precise(*exact, bits=bits + _SPARE_BITS)
        return sp.Float(sp.Rational(value.numerator, value.denominator), precision=bits)
