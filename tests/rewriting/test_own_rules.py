"""The paper's formulations as a user would write them, and redundant constraints."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import Residual, rules
from tests.strategies import expressions, points, problems, x, y

MIXED = pl.Problem(Residual(x * y - 2) ** 4 + Residual(x**2 + y) ** 2 + Residual(y - 1) ** 2)


@rules.term_rule
def seven(term, new):
    f = term.residual
    t = new(f**2)
    return term.weight * t ** (term.exponent // 2), [pl.PSD([[1, f], [f, t]])]


@rules.term_rule
def eight(term, new):
    f = term.residual ** (term.exponent // 2)
    t = new(f**2)
    return term.weight * t, [pl.PSD([[1, f], [f, t]])]


@rules.term_rule
def ten(term, new):
    f = term.residual
    t = new(abs(f))
    return term.weight * t**term.exponent, [pl.PSD([[t, f], [f, t]])]


@rules.term_rule
def thirteen(term, new):
    t = new(abs(term.residual))
    return term.weight * t**term.exponent, [t >= abs(term.residual)]


@rules.term_rule
def name_the_square(term, new):
    square = new(x**2, shared=True)
    residual = term.residual.subs(x**2, square)
    return term.weight * Residual(residual) ** term.exponent, [sp.Eq(square, x**2)]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("rule", "form"), [(seven, 7), (ten, 10), (thirteen, 13)])
def test_a_users_formulation_has_the_value_of_ours(rule, form, order):
    ours, theirs = pl.formulate(MIXED, form), rule(MIXED)
    order = max(order, ours.least_order)
    expected, found = (pl.relax(program, order).solve() for program in (ours, theirs))
    assert found.value == pytest.approx(expected.value, rel=1e-5, abs=1e-6)
    assert found.lower_bound == pytest.approx(expected.value, rel=1e-4, abs=1e-6)
    assert not theirs.assumptions


@pytest.mark.parametrize("rule", [seven, eight, ten, thirteen])
@settings(max_examples=10)
@given(problems(exponents=(2, 4)), points)
def test_a_users_formulation_keeps_the_value(rule, problem, point):
    program = pl.formulate(problem, rule)
    lifted = program.lift(point)
    objective, _ = program.as_sympy()
    assert float(objective.subs(dict(lifted))) == pytest.approx(problem.value(point), abs=1e-9)


def test_a_users_formulation_is_solved():
    result = pl.solve(seven(pl.Problem([x**2 - 1, x / 2])))
    assert result.status == "optimal"
    assert result.value == pytest.approx(15 / 64)


def test_terms_share_a_variable():
    program = name_the_square(pl.Problem([x**2 - y, x**2 + y - 2, x - 1]))
    assert (len(program.variables), len(program.as_sympy()[1])) == (3, 1)
    assert pl.solve(program).x == pytest.approx([1, 1])


# The corner (1, 0) or (0, 1) is the farthest from (0.2, 0.2), at the squared distance 0.68.
TRIANGLE = [x >= 0, y >= 0, x + y <= 1]
PRODUCTS = [x * (1 - x - y) >= 0, y * (1 - x - y) >= 0, x * y >= 0]


def test_products_of_inequalities_tighten_a_relaxation():
    program = pl.psdp(-((x - sp.S(1) / 5) ** 2) - (y - sp.S(1) / 5) ** 2, TRIANGLE)
    assert pl.relax(program, 1).solve().status == "unbounded"
    tightened = rules.add_constraints(PRODUCTS)(program)
    assert tightened.derivation.rules == ("add_constraints",)
    assert -0.68 - 1e-6 <= pl.relax(tightened, 1).solve().lower_bound <= -0.68


@pytest.mark.parametrize(
    "added",
    [PRODUCTS, [x**2 + y**2 <= 1.5], [sp.Eq(x * (x + y - 1), 0)], [pl.PSD([[2, x], [x, 2]])]],
)
def test_constraints_that_are_shown_keep_the_bound(added):
    problem = pl.Problem([x - 1, y - 1], [*TRIANGLE, sp.Eq(x + y, 1)])
    result = pl.solve(rules.add_constraints(added)(problem))
    assert result.status == "optimal"
    assert result.value == pytest.approx(0.5)


@settings(max_examples=25)
@given(expressions(2, 2), st.booleans())
def test_no_false_constraint_raises_a_bound(polynomial, is_equality):
    added = sp.Eq(polynomial, 0) if is_equality else polynomial >= 0
    if added in (sp.true, sp.false):
        return
    program = rules.add_constraints([added])(pl.Problem([x - 1, y - 1], TRIANGLE))
    assert pl.relax(program, 2).solve().lower_bound <= 0.5
    result = pl.solve(program, order=2)
    assert result.lower_bound <= 0.5
    assert result.value == pytest.approx(0.5)


def test_a_false_constraint_is_named():
    program = rules.add_constraints([x <= 0.25])(pl.Problem([x - 1, y - 1], TRIANGLE))
    solution = pl.relax(program).solve()
    assert solution.value == pytest.approx(0.625)
    assert solution.lower_bound == 0
    assert "add_constraints is not shown" in solution.notes[0]


def test_a_change_of_variables_is_explained_and_can_stay_at_3():
    program = rules.change_variables(np.array([[1, 1], [0, 1]]))(MIXED)
    assert pl.formulate(program, 3).variables == program.variables
    assert "= x + y" in str(program.derivation)


def test_a_narrowed_rule_prints_in_latex():
    derivation = rules.schur_square.where(lambda term: term.degree > 4)(MIXED).derivation
    assert "U+" not in pl.latex(derivation)
