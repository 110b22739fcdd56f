"""Nested functions over boxes, against mpmath at points."""

import mpmath
import numpy as np
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq.branching.affine import bound_boxes
from polylsq.evaluation.system import System

x, y = sp.symbols("x y")
_UNARY = [sp.exp, sp.log, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.erf, sp.sin, sp.tan, sp.sqrt]
_BINARY = [sp.Add, sp.Mul, sp.Pow, sp.Max, sp.Min, sp.atan2]
_LEAVES = st.sampled_from([x, y, x - y / 3, -(x**2), 300 * y, 2 - x])
# Two levels, since a third exponential has more digits than memory.
_INNER = st.builds(lambda f, a: f(a), st.sampled_from(_UNARY), _LEAVES) | _LEAVES
expressions = st.builds(
    lambda f, a: f(a, evaluate=False), st.sampled_from(_UNARY), _INNER
) | st.builds(lambda f, a, b: f(a, b, evaluate=False), st.sampled_from(_BINARY), _INNER, _INNER)


def value_at(node, point):
    """Raises ArithmeticError outside the domain, and where an argument is enormous."""
    if node.is_Atom:
        return point[node] if node.is_Symbol else mpmath.mpf(node.p) / node.q
    parts = [value_at(part, point) for part in node.args]
    if max(map(abs, parts)) > 1e6 or (node.is_Pow and not node.exp.is_number and parts[0] <= 0):
        raise ArithmeticError
    named = {"Add": mpmath.fsum, "Mul": mpmath.fprod, "Max": max, "Min": min}
    name = type(node).__name__
    value = (
        named[name](parts)
        if name in named
        else getattr(mpmath, name.replace("Pow", "power"))(*parts)
    )
    if isinstance(value, mpmath.mpc) or not mpmath.isfinite(value):
        raise ArithmeticError
    return value


@given(
    expressions,
    st.tuples(st.floats(-3, 3), st.floats(-3, 3)),
    st.sampled_from([1e-9, 1e-3, 0.1, 2]),
    st.integers(-3, 3),
)
@settings(max_examples=250)
def test_no_bound_on_a_box_is_above_a_value_in_it(expression, centre, width, target):
    assume(expression.free_symbols and not expression.has(sp.I, sp.zoo, sp.nan))
    system = System.of(pl.Problem([expression - target, x + y], variables=[x, y]))
    low, high = np.array([centre]) - width, np.array([centre]) + width
    with np.errstate(all="ignore"):
        (bound,) = bound_boxes(system, low, high, (), 1.0).bounds
    for point in [low[0], high[0], centre, *np.random.default_rng(0).uniform(low, high, (5, 2))]:
        with mpmath.workprec(300):
            at = dict(zip((x, y), map(mpmath.mpf, point)))
            try:
                value = (value_at(expression, at) - target) ** 2 + (at[x] + at[y]) ** 2
            except ArithmeticError:
                continue
            assert float(bound) <= value
