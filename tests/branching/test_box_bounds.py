"""The bounds that leave some unknowns free: none is above the best value at a point of its box."""

import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq.bounds.known import Known
from polylsq.bounds.settings import Settings
from polylsq.bounds.task import Task
from polylsq.branching.affine import AffineBound
from polylsq.branching.box_bound import Goal, Piece
from polylsq.branching.eliminated import EliminatedBound
from polylsq.branching.hull import HullBound
from polylsq.branching.scalings import factors_of
from polylsq.branching.shared import SharedBound
from polylsq.models.problems import model_of

k, m, a, b, t = sp.symbols("k m a b t")
TIMES = np.linspace(0.25, 3, 12)
NOISE = np.sin(7 * TIMES).round(2) / 5
boxes = st.tuples(
    st.tuples(st.floats(-2, 3), st.floats(-2, 3)), st.sampled_from([1e-5, 1e-2, 0.2, 1.5])
)


def bound_on(kind, problem, free):
    """From a box of the first unknowns to its bound and some of its points."""
    task = Task(model_of(problem), Settings(prove=False))
    size = len(problem.variables)
    reach = np.where(np.isin(range(size), free), np.inf, 1.0)
    method = kind.on(Known.at_first(task), Piece(-reach, reach, None, free))

    def bound(centre, width, target=50.0):
        low, high = (np.array([[*centre]]) + sign * width for sign in (-1, 1))
        ends = (np.pad(end, ((0, 0), (0, len(free)))) for end in (low, high))
        with np.errstate(all="ignore"):
            (found,) = method(*ends, Goal(target, target)).bounds
        return found, [*low, *high, *np.random.default_rng(0).uniform(low, high, (4, len(centre)))]

    return bound


def least_over_linear(columns, data):
    columns = np.column_stack(np.broadcast_arrays(*columns))
    return ((columns @ np.linalg.lstsq(columns, data)[0] - data) ** 2).sum()


@pytest.mark.parametrize(
    "shapes",
    [
        (sp.exp(-k * t), sp.exp(-m * t)),
        (sp.exp(-((t - m) ** 2) * k**2), sp.S.One),
        (sp.exp(-k * t) - sp.exp(-m * t), sp.S.One),
        (sp.sin(k * t + m), t),
        (1 / (1 + sp.exp(k * (m - t))), sp.S.One),
        (t**k, sp.Max(t - m, 0)),
    ],
    ids=str,
)
def test_the_hull_bound(shapes):
    columns = sp.lambdify((k, m, t), shapes)
    data = (np.dot([2, 1], np.broadcast_arrays(*columns(1.1, 1.7, TIMES))) + NOISE).round(3)
    model = a * shapes[0] + b * shapes[1]
    rows = [model.subs(t, sp.Rational(at)) - y for at, y in zip(TIMES, data)]
    bound = bound_on(HullBound, pl.Problem(rows, variables=[k, m, a, b]), (2, 3))

    @given(boxes)
    @settings(max_examples=25)
    def check(box):
        least = min(least_over_linear(columns(*p, TIMES), data) for p in bound(*box)[1])
        # It works only as hard as its target needs, so that is set just too high.
        assert bound(*box, 1.000001 * least)[0] <= least * (1 + 1e-9)

    check()
    target = 0.99 * least_over_linear(columns(0.8, 1.4, TIMES), data)
    assert bound((0.8, 1.4), 1e-5, target)[0] >= target


@pytest.mark.parametrize("curve", [k + m * t**2, k * sp.exp(m * t / 2), sp.sin(k * t) * m], ids=str)
def test_the_bound_on_shared_unknowns(curve):
    own, height = sp.symbols("z:4"), sp.lambdify((k, m, t), curve)
    places = TIMES[::3]
    data = (height(1.1, 0.7, places) + NOISE[:4]).round(3)
    rows = [f for z, u, v in zip(own, places, data) for f in (2 * (z - u), curve.subs(t, z) - v)]
    bound = bound_on(SharedBound, pl.Problem(rows, variables=[k, m, *own]), (2, 3, 4, 5))
    grid = np.linspace(-6, 9, 30_001)[:, None]

    def value(point):
        return (4 * (grid - places) ** 2 + (height(*point, grid) - data) ** 2).min(axis=0).sum()

    @given(boxes)
    @settings(max_examples=25)
    def check(box):
        found, points = bound(*box)
        assert all(found <= value(point) for point in points)

    check()
    assert bound((1.2, 0.6), 1e-5)[0] == pytest.approx(value((1.2, 0.6)), rel=1e-2)


def test_the_bound_that_eliminates_linear_unknowns():
    """The second column vanishes at k = m = 0."""
    first, second, data = [1, k, m, 0, 0], [0, 0, k * m, k, m], np.array([1, 2, -1, 3, 1])
    rows = [a * p + b * q - y for p, q, y in zip(first, second, data.tolist())]
    bound = bound_on(EliminatedBound, pl.Problem(rows, variables=[k, m, a, b]), (2, 3))
    columns = sp.lambdify((k, m), [first, second])

    @given(boxes)
    def check(box):
        found, points = bound(*box)
        assert all(found <= least_over_linear(columns(*point), data) for point in points)

    check()
    assert bound((1, 2), 1e-5)[0] == pytest.approx(least_over_linear(columns(1, 2), data), rel=1e-3)
    assert bound((0, 0), 1e-5)[0] == pytest.approx(4, rel=1e-3)  # Only the first two rows count.


@pytest.mark.parametrize(
    "rows, count",
    [([a * k - 1, b * k - 2, a * m - 3], 2), ([a * k - 1, a - 2], 0), ([a**2 * k**2 - 1], 0)],
)
def test_factors_are_found_only_where_their_scale_is_absorbed(rows, count):
    problem = pl.Problem(rows)
    assert len(factors_of([s.residual for s in problem.summands], len(problem.variables))) == count


def test_a_rank_one_tensor_closes_at_the_value_of_a_multistart():
    random, factors = np.random.default_rng(3), np.reshape(sp.symbols("f:6"), (3, 2))
    cube = random.normal(size=(2, 2, 2)).round(2)

    def residuals(p):
        return (np.multiply.outer(np.multiply.outer(p[:2], p[2:4]), p[4:]) - cube).ravel()

    with pytest.MonkeyPatch.context() as patch:
        for method in ("relaxing.ladder.Ladder", "margin.Margin"):
            patch.setattr(f"polylsq.bounds.{method}.applies", lambda *_: False)
        result = pl.solve(pl.Problem(list(residuals(factors.ravel()))))
    best = min(
        2 * scipy.optimize.least_squares(residuals, p).cost for p in random.normal(size=(9, 6))
    )
    assert result.status == "optimal" and result.value == pytest.approx(best)
    assert "branching on factors" in [step.method for step in result.steps]


@pytest.mark.parametrize(
    "shape", [(t - k) ** 2 * (t - m), sp.exp(-k * t) / (1 + m**2 * t)], ids=str
)
def test_a_fits_scatter_is_counted_once(shape):
    """Compressing a polynomial's rows moves most of their sum into the problem's constant."""
    column = sp.lambdify((k, m, t), shape)
    data = 2 * column(1.1, 1.7, TIMES) + NOISE
    fit = pl.fit(f"y ~ u*({shape}) + v", {"t": TIMES, "y": data}, time_limit=0.01)
    assert fit.problem.variables[:2] == (k, m)
    bound = bound_on(AffineBound, fit.problem, (2, 3))

    @given(boxes)
    @settings(max_examples=25)
    def check(box):
        found, points = bound(*box)
        least = min(least_over_linear([column(*p, TIMES), 1.0], data) for p in points)
        assert found <= least * (1 + 1e-9)

    check()
    found, (point, *_) = bound((1.1, 1.7), 1e-5)
    assert found >= 0.9 * least_over_linear([column(*point, TIMES), 1.0], data)
