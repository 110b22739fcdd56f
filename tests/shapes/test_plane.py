"""The bounds over a shape's plane, against mpmath, with data near a curve of the box."""

import math
import random
from fractions import Fraction
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest

from polylsq.algebra.polynomial import ZERO
from polylsq.branching.box_bound import Goal
from polylsq.branching.plane.bound import Curves, PlaneBound
from polylsq.branching.plane.charts import Boxes, ByRate, Gentle, Steep
from polylsq.branching.plane.fixed import FixedAmplitude
from polylsq.branching.plane.points import Points
from polylsq.shapes import (
    arctangent,
    bell,
    double_exponential,
    error_function,
    exponential,
    hyperbolic_secant,
    logistic,
    lorentzian,
)
from polylsq.shapes.forms import Line
from polylsq.shapes.recognition import ShapeFit
from polylsq.shapes.shape import level_of, range_table
from polylsq.shapes.tables import cells_of

EXACT = {
    bell.BELL: lambda u: mpmath.exp(-u * u),
    bell.BOWL: lambda u: mpmath.exp(u * u),
    lorentzian.LORENTZIAN: lambda u: 1 / (1 + u * u),
    logistic.LOGISTIC: lambda u: 1 / (1 + mpmath.exp(-u)),
    logistic.POLE: lambda u: 1 / (1 - mpmath.exp(-u)),
    hyperbolic_secant.PULSE: lambda u: mpmath.sech(u / 2) ** 2 / 4,
    error_function.ERF: mpmath.erf,
    arctangent.ARCTANGENT: mpmath.atan,
    exponential.EXPONENTIAL: mpmath.exp,
    double_exponential.FALLING: lambda u: mpmath.exp(-mpmath.exp(u)),
    double_exponential.RISING: lambda u: mpmath.exp(mpmath.exp(u)),
}
NAMES = [shape.name for shape in EXACT]


@pytest.fixture(autouse=True)
def precise():
    with np.errstate(all="ignore"), mpmath.workdps(450):
        yield


@pytest.mark.parametrize("shape", EXACT, ids=NAMES)
def test_the_tables_hold_each_derivative_and_ratio(shape):
    dice = random.Random(0)
    for _ in range(12):
        u, order = dice.uniform(-1, 1) * dice.choice([0.1, 3, 6]), dice.randint(shape.first, 3)
        low, high = (np.array(u + side * dice.choice([0, 0.1, 2, np.inf])) for side in (-1, 1))
        cells, level = cells_of(low, high), level_of(shape, order)
        with mpmath.workdps(60):
            this, next_ = (mpmath.diff(EXACT[shape], u, k) for k in (order, order + 1))
        assert shape.at(np.array(u), order) == pytest.approx(float(this), rel=1e-9)
        tables = [range_table(shape, order), level.sign, level.ratio, level.moment, level.rest]
        ratio = next_ / this
        values = [this, mpmath.sign(this), ratio, u * ratio, ratio - level.growth * mpmath.exp(u)]
        for table, value in zip(tables, values):
            assert table is None or table(cells).low - 1e-50 <= value <= table(cells).high + 1e-50


def _side(dice, low, high):
    """A part of a coordinate's range, often at an end, and a place in it."""
    width = (high - low) * dice.choice([1, 0.5, 0.1, 0.02, 1e-3, 1e-5])
    first = dice.choice([low, high - width, *(dice.uniform(low, high - width) for _ in range(4))])
    last = high if first == high - width else first + width
    return first, last, first + (last - first) * dice.choice([0.01, 0.99, dice.random()])


def bound_and_value(shape, seed, power=None):
    """None if the sampled curve is beyond the digits that are kept. With a `power` the amplitude
    is fixed, as that power of β times a number."""
    dice, noise = random.Random(seed), np.random.default_rng(seed)
    chart = dice.choice([Steep(), Steep(), ByRate() if level_of(shape, 1).growth else Gentle()])
    sides = _side(dice, -1.0, 1.0), _side(dice, *((0.0, 1.0) if chart == Steep() else (-1.0, 0.0)))
    low, high, inside = np.array(sides).T[:, None]
    at = Boxes.of(inside, inside)
    alpha, beta = (mpmath.mpf(float(v)) for v in chart.line(at.place.low[0, 0], at.slope.low[0, 0]))
    x = np.r_[-1, 1, noise.uniform(-1, 1, dice.choice([6, 12, 45])).round(dice.choice([1, 6]))]
    arguments = [alpha + beta * v for v in x]
    if max(map(abs, arguments)) > (6 if level_of(shape, 1).growth else 28):
        arguments = arguments if len(shape.exponent) == 1 else None
    if arguments is None or (shape.is_in_exponential and max(map(abs, arguments)) > 900):
        return None
    degree = dice.choice([-1, 0, 1])
    offset = Fraction(dice.choice([0, 0, 1, -1]) if degree < 0 else 0)
    scales = noise.choice([1.0, 1.0, 0.1, 7.0], len(x))
    weighted = [mpmath.mpf(float(s)) for s in scales]
    basis = []

    def projected(vector):
        vector = mpmath.matrix([s * v for s, v in zip(weighted, vector)])
        for unit in basis:
            vector -= unit * mpmath.fdot(unit, vector)
        return vector

    for power in range(degree + 1):
        column = projected([mpmath.mpf(float(v)) ** power for v in x])
        basis.append(column / mpmath.norm(column))
    curve = projected([EXACT[shape](u) + int(offset) for u in arguments])
    length = mpmath.norm(curve)
    curve /= length
    height = dice.choice([-3, 3])
    y = height * np.array(curve.tolist(), float)[:, 0] / scales
    y = y + noise.normal(0, dice.choice([1e-7, 1e-3, 0.1]), len(x)) / scales + (degree >= 0) * 5
    rest = projected(y.tolist())
    value = mpmath.fdot(rest, rest) - mpmath.fdot(rest, curve) ** 2
    amplitude = None
    if power is not None:
        factor = float(height / length / beta**power) * dice.choice([1, 1, 1.01, 2, -1])
        if not 1e-200 < abs(factor) < 1e200:
            return None
        amplitude = FixedAmplitude(factor, power)
        value = mpmath.norm(rest - curve * length * factor * beta**power) ** 2
    line = Line(ZERO, ZERO, x)
    fit = ShapeFit((shape,), line, offset, degree, y, np.ones(len(x)), None, None, ())
    curves = Curves(shape, float(offset), Points.of(fit, scales), chart, amplitude)
    bound = PlaneBound(SimpleNamespace(task=SimpleNamespace(floor=Fraction())), curves)
    return bound(low, high, Goal(float(value), 1.01 * float(value))).bounds[0], value


@pytest.mark.parametrize("power", [None, 0, 1], ids=["free", "height", "area"])
@pytest.mark.parametrize("shape", EXACT, ids=NAMES)
def test_no_bound_passes_the_value_of_a_curve_in_its_box(shape, power):
    pairs = [pair for seed in range(80) if (pair := bound_and_value(shape, seed, power))]
    assert all(bound <= value for bound, value in pairs)
    assert sum(bound > 0.5 * value and math.isfinite(bound) for bound, value in pairs) > 3
