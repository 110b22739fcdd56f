"""Each function's values, derivatives and lines, against mpmath."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polylsq.functions.function import REGISTRY, Unary, function_named
from polylsq.functions.intervals import Interval

EXACT = {
    "asinh": mpmath.asinh,
    "erfc": mpmath.erfc,
    "erfcx": lambda x: mpmath.exp(x * x) * mpmath.erfc(x),
    "expm1": mpmath.expm1,
    "log1p": mpmath.log1p,
    "atan": mpmath.atan,
    "bell": lambda x: mpmath.exp(-x * x),
    "cos": mpmath.cos,
    "cosh": mpmath.cosh,
    "erf": mpmath.erf,
    "exp": mpmath.exp,
    "log": mpmath.log,
    "logistic": lambda x: 1 / (1 + mpmath.exp(-x)),
    "sin": mpmath.sin,
    "sinh": mpmath.sinh,
    "softplus": lambda x: mpmath.log1p(mpmath.exp(x)),
    "tanh": mpmath.tanh,
}
# Around overflow, underflow, zeros and the edges of domains.
EDGES = [0, 5e-324, 1e-300, 1e-17, 1, math.pi / 2, math.pi, 26.7, 27.3, 37, 709.7, 710.5, 746, 1e9]
numbers = st.floats(-9, 9) | st.sampled_from([*EDGES, *(-edge for edge in EDGES)]).map(float)
spans = st.tuples(numbers, st.sampled_from([0, 1e-12, 1e-3, 1, 50])).map(lambda p: (p[0], sum(p)))


def interval(low, high):
    return Interval(np.array([low]), np.array([high]))


def holds(span, value):
    return not (value < float(np.ravel(span.low)[0]) or value > float(np.ravel(span.high)[0]))


def test_every_smooth_function_is_tested_here():
    own = {f.name for f in REGISTRY.values() if isinstance(f, Unary) and not f.kinks}
    assert own == EXACT.keys()


@pytest.mark.parametrize("name", EXACT)
@given(spans, st.sampled_from([0, 0.37, 1]), st.integers(0, 6))
@settings(max_examples=40)
def test_a_derivative_lies_in_its_enclosure(name, ends, share, order):
    at = min(ends[0] + share * (ends[1] - ends[0]), ends[1])
    if at <= function_named(name).least:
        return
    with np.errstate(all="ignore"):
        span = function_named(name).derivative(interval(*ends), order)
    with mpmath.workprec(200):
        if name == "log" and order:
            exact = mpmath.diff(mpmath.log, 1, order) / mpmath.mpf(at) ** order
        elif name == "erfcx":  # It is a parabolic cylinder function, whose derivatives are too.
            exact = (-1) ** order * mpmath.factorial(order) * 2 ** (mpmath.mpf(order + 1) / 2)
            exact *= mpmath.exp(mpmath.mpf(at) ** 2 / 2) / mpmath.sqrt(mpmath.pi)
            exact *= mpmath.pcfd(-order - 1, mpmath.sqrt(2) * at)
        elif name in ("erf", "erfc") and order:
            exact = mpmath.diff(EXACT["bell"], mpmath.mpf(at), order - 1, addprec=1100)
            exact *= (2 if name == "erf" else -2) / mpmath.sqrt(mpmath.pi)
        else:  # Differences see a tail or a small argument only with the digits to spare.
            exact = mpmath.diff(EXACT[name], mpmath.mpf(at), order, addprec=1100 * bool(order))
        assert holds(span, exact)


@pytest.mark.parametrize(
    "name, exact",
    [*EXACT.items(), ("atan2", mpmath.atan2), ("raised", mpmath.power), ("abs", abs)],
)
@given(spans, spans, st.sampled_from([0, 0.37, 1]), st.sampled_from([0, 0.61, 1]))
@settings(max_examples=60)
def test_a_value_lies_in_its_image_and_beside_its_line(name, exact, one, other, first, second):
    function = function_named(name)
    sides = [one, other][: function.arity]
    at = [min(a + share * (b - a), b) for (a, b), share in zip(sides, (first, second))]
    is_outside = {"log": at[0] <= 0, "log1p": at[0] <= -1, "atan2": not any(at)}
    is_outside["raised"] = at[0] < 0 or (at[0] == 0 and at[-1] <= 0)
    if is_outside.get(name):
        return
    boxes = [interval(*side) for side in sides]
    with np.errstate(all="ignore"):
        image, is_void = function.image(*boxes), function.domain(*boxes)[0]
        slopes, rest = function.line(boxes, image)
    with mpmath.workprec(2300):
        value = exact(*map(mpmath.mpf, at))
        assert holds(image, value) and not np.any(is_void)
        if np.isfinite(slopes).all():
            line = sum(mpmath.mpf(float(slope[0])) * x for slope, x in zip(slopes, at))
            assert holds(rest, value - line)
