"""The descents and each finder, on problems whose minimizers are known."""

import numpy as np
import pytest
import sympy as sp

import polylsq as pl
from polylsq.bounds.known import Known
from polylsq.bounds.settings import Settings
from polylsq.bounds.task import Task
from polylsq.evaluation.system import System
from polylsq.models.model import ValuesModel
from polylsq.models.problems import model_of
from polylsq.points.descent import newton_descent
from polylsq.points.feasible import slide
from polylsq.points.formulas import FormulaResiduals
from polylsq.points.given import GivenStart, GivenStartOfResiduals
from polylsq.points.growing import Growing
from polylsq.points.loosened import WithoutEqualities
from polylsq.points.marquardt import Descent
from polylsq.points.residuals import Residuals
from polylsq.points.restarts import MoreMinimizers, Restarts
from polylsq.points.screening import Screening
from polylsq.points.unfolding import Unfolding

x, y = sp.symbols("x y")
VALLEY = [10 * (y - x**2), 1 - x]
STARTS = np.array([[-1.2, 1], [3, -4], [0, 0.0]])
OPEN = np.full(2, np.inf)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def no_points(problem):
    return Known.at_first(Task(model_of(problem), Settings())).points


def after(finder, points, turns=1):
    for _ in range(turns):
        assert finder.applies(points) and finder.price(points) < np.inf
        *_, points = points, *finder.find(points)
    return points


def descent_of(problem, low=-OPEN, high=OPEN):
    return Descent(FormulaResiduals(System.of(problem)), low, high)


def test_both_steps_go_down_rosenbrocks_valley_from_every_start():
    expansion = no_points(pl.Problem(VALLEY)).polynomial.first
    ends, values = newton_descent(expansion, STARTS.T, np.ones((2, 3)), 60)
    assert ends == pytest.approx(np.ones((2, 3))) and values.max() < 1e-20
    for start in STARTS:
        assert descent_of(pl.Problem(VALLEY)).onwards(start, 60) == pytest.approx([1, 1])


def test_bounds_and_constraints_hold_at_the_end():
    assert descent_of(pl.Problem(VALLEY), high=np.array([0.5, 9])).run(STARTS, 60)[0][
        0
    ] == pytest.approx([0.5, 0.25])
    circle = pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1)])
    rough = descent_of(circle).run(STARTS[:2], 60)[0][0]
    assert rough @ rough == pytest.approx(1) and np.linalg.norm(rough - [0.6, 0.8]) < 1e-3
    end, value = slide(no_points(circle).polynomial.first, np.array([1.0, 0.1]), 60, 1e-15)
    assert (*end, value) == pytest.approx((0.6, 0.8, 16))


def test_linear_unknowns_are_solved_for_within_their_bounds():
    problem = pl.Problem([x * sp.exp(y) - 6, x * sp.exp(2 * y) - 6])
    start = np.array([[50.0, 0.0]])
    assert descent_of(problem).solved(start)[0][0] == pytest.approx([6, 0])
    assert descent_of(problem, high=np.array([4.0, 9])).solved(start)[0][0] == pytest.approx([4, 0])


def test_a_start_outside_the_domain_is_dropped_and_equal_columns_are_no_obstacle():
    problem = pl.Problem([sp.log(x + y) - 1])
    ends, values = descent_of(problem).run(np.array([[-1.0, -1.0], [1.0, 1.0]]), 60)
    assert len(ends) == 1 and ends.sum() == pytest.approx(np.e) and values[0] < 1e-20


def test_a_given_start_keeps_to_its_own_well():
    for finder, residual in (
        (GivenStart, x**2 - 4),
        (GivenStartOfResiduals, sp.cosh(x) - sp.cosh(2)),
    ):
        for side in (-1, 1):
            points = after(finder([3.0 * side]), no_points(pl.Problem([residual])))
            assert points.best.point == pytest.approx([2 * side])


def test_restarts_and_screening_leave_a_local_minimum():
    random = np.random.default_rng(0)
    points = after(
        Restarts(random),
        no_points(pl.Problem([-13 + x + ((5 - y) * y - 2) * y, -29 + x + ((y + 1) * y - 14) * y])),
        2,
    )
    assert points.best.root and points.best.point == pytest.approx([5, 4])
    waves = pl.Problem(
        [sp.sin(x * t) - sp.sin(sp.Rational(5, 2) * t) for t in (1, 2, 3)], bounds={x: (0, 3)}
    )
    assert after(Screening(random), no_points(waves)).best.point == pytest.approx([2.5])


def test_more_minimizers_polishes_every_tie():
    points = no_points(pl.Problem([x**2 + y**2 - 5, x * y - 2]))
    points = after(MoreMinimizers(Restarts(np.random.default_rng(0)), 3), points, 3)
    found = sorted(tie.point.round(9).tolist() for tie in points.ties)
    assert found == [[-2, -1], [-1, -2], [1, 2], [2, 1]]


def test_the_point_without_equalities_is_projected_onto_them():
    circle = pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1)])
    assert after(WithoutEqualities(), no_points(circle)).best.point == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("kind", [Growing, Unfolding])
def test_a_network_of_exact_distances_is_located(kind):
    random = np.random.default_rng(1)
    places = random.integers(0, 20, (33, 2)).tolist()
    unknown = [sp.Matrix(sp.symbols(f"u{k}_:2")) for k in range(30)]
    nodes, residuals = [*unknown, *map(sp.Matrix, places[30:])], []
    for i, j in zip(*np.triu_indices(33, 1)):
        square = int(np.sum(np.subtract(places[i], places[j]) ** 2))
        if i < 30 and (square < 90 or (j >= 30 and i % 3 == 0)):
            residuals.append((nodes[i] - nodes[j]).dot(nodes[i] - nodes[j]) - square)
    points = after(GivenStart([1.0] * 60), no_points(pl.Problem(residuals)))
    finder = Growing(random, only_mends=False) if kind is Growing else Unfolding(random)
    for _ in range(3):
        *_, points = points, *finder.find(points)
    assert points.best.root


class Himmelblau(Residuals):
    """A kind of model of this test's own, which no method has heard of."""

    size = count = 2

    def linearize(self, points, by=None):
        u, v = points.T
        slopes = np.array([[2 * u, 1 + 0 * u], [1 + 0 * u, 2 * v]]).transpose(2, 0, 1)
        return np.c_[u**2 + v - 11, u + v**2 - 7], slopes[:, [0, 1] if by is None else [*by]]

    def guesses(self, low, high, count, random):
        return np.clip(random.normal(0, 5, (count, 2)), low, high)


def test_a_new_kind_of_model_needs_no_change_to_any_method():
    result = pl.solve(ValuesModel([x, y], [(0, None), (0, None)], Himmelblau(), "It is new."))
    assert (result.status, result.lower_bound, result.notes) == ("feasible", 0, ("It is new.",))
    assert result.x == pytest.approx([3, 2])
