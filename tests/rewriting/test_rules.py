import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import polylsq as pl
from polylsq import Residual, gallery, rules
from polylsq.modeling.constraints import Kind
from tests.strategies import FORMULATIONS, TWO_WELLS, TWO_WELLS_MINIMUM, points, problems, x, y, z


@rules.term_rule
def name_residual(term, new):
    s = new(term.residual)
    return term.weight * Residual(s) ** term.exponent, [sp.Eq(s, term.residual)]


SHEAR = rules.change_variables([[1, 2, 0], [0, 1, -1], [3, 0, 1]])
SCRIPTS = [
    rules.compress,
    name_residual,
    name_residual >> rules.schur_square,
    SHEAR >> rules.schur_norm,
    rules.schur_square >> SHEAR >> SHEAR,
    rules.schur_square.where(lambda term: term.degree > 4),
    rules.fold_powers >> rules.stack.where(lambda term: term.index < 2) >> rules.schur_square,
]


@pytest.mark.parametrize("script", FORMULATIONS + SCRIPTS, ids=str)
@given(problems(), points)
def test_every_rule_keeps_the_value_at_mapped_points(script, problem, point):
    program = pl.formulate(problem, script)
    lifted, value = program.lift(point), problem.value(point)
    assert program.project_value(program.value(lifted)) == pytest.approx(value, rel=1e-9, abs=1e-9)
    assert program.lift_value(value) == pytest.approx(program.value(lifted), rel=1e-9, abs=1e-7)
    assert [*program.project(lifted).values()] == pytest.approx([*map(float, point)], abs=1e-12)
    for constraint in program.constraints:
        matrix = constraint.matrix([*lifted.values()])
        least, noise = np.linalg.eigvalsh(matrix)[0], 1e-11 * (1 + abs(matrix).max())
        assert abs(least) <= noise if constraint.kind is Kind.ZERO else least >= -noise


def test_formulations_are_scripts():
    problem = pl.Problem(Residual(x * y - 1) ** 4 + Residual(x) ** 2)
    program = (rules.fold_powers >> rules.schur_square)(problem)
    assert program == pl.formulate(problem, 8)
    assert (program.formulation, program.derivation.rules) == (8, ("fold_powers", "schur_square"))
    assert pickle.loads(pickle.dumps(rules.stack >> rules.to_cone)) == rules.stack >> rules.to_cone


def test_degrees_are_those_of_table_1():
    problem = pl.Problem(Residual(x**3 - y) ** 4)  # Degree 3, and p = 2.
    degrees = {n: pl.formulate(problem, n).degree for n in (3, 7, 8, 9, 10, 11, 12)}
    assert degrees == {3: 12, 7: 3, 8: 6, 9: 6, 10: 4, 11: 6, 12: 6}


def test_where_narrows_a_rule():
    problem = pl.Problem(Residual(x * y - 1) ** 4 + Residual(x**2 - 2) ** 2)
    program = rules.schur_square.where(lambda term: term.degree > 4)(problem)
    assert (program.variables, program.degree, program.formulation) == (
        (x, y, sp.Symbol("t")),
        4,
        None,
    )


def test_auxiliary_names_avoid_the_users():
    program = pl.formulate(pl.Problem(sp.symbols("t1 t2 s")), 7)
    assert len(set(map(str, program.variables))) == 6


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (rules.stack, "exponent 4"),
        (rules.to_cone, "schur_norm >> to_cone"),
        (rules.schur_norm >> rules.take_root, "one square"),
        (rules.schur_square >> rules.schur_square, "already"),
        (rules.change_variables([[1, 1], [2, 2]]), "singular"),
        (rules.change_variables({z: x * y, sp.Symbol("w"): x}), "affine"),
    ],
)
def test_a_rule_says_why_it_does_not_apply(rule, reason):
    problem = pl.Problem(Residual(x) ** 4 + Residual(y) ** 2)
    assert reason in rule.why_not(problem)
    with pytest.raises(pl.ModelError, match=reason):
        rule(problem)


@pytest.mark.parametrize(
    ("rewrite", "reason"),
    [
        (lambda term, new: (2 * Residual(term.residual) ** 2, []), "do not equal"),
        (lambda term, new: (Residual(term.residual) ** 2, [x >= 0]), "excludes"),
        (lambda term, new: (Residual(z) ** 2, [sp.Eq(z, term.residual)]), "unknown variable"),
    ],
)
def test_an_unsound_rule_is_refused(rewrite, reason):
    assert reason in rules.term_rule(rewrite).why_not(TWO_WELLS)


def test_a_users_rule_is_solved_and_proved():
    result = pl.solve(name_residual(TWO_WELLS), prove=True)
    assert (result.status, result.proved) == ("optimal", True)
    assert result.lower_bound == pytest.approx(TWO_WELLS_MINIMUM, rel=1e-6)


def test_the_change_of_variables_23_makes_partition_sparse():
    a = [1, 2, 3, 7]
    program = rules.change_variables(np.triu(np.tile(a, (4, 1))))(gallery.partition(a))
    assert max(map(len, pl.relax(program).cliques)) == 2
    direct, changed = pl.solve(gallery.partition(a)), pl.solve(program, prove=True)
    assert changed.value == pytest.approx(direct.value, rel=1e-9)
    assert changed.proved
    assert 0 < changed.lower_bound <= direct.value


@given(st.integers(4, 30))
def test_compress_leaves_one_residual_per_monomial(count):
    problem = pl.Problem([k * x + k * k * y - k**3 for k in range(count)])
    program = rules.compress(problem)
    assert len(program.summands) == 2
    assert program.value([3, -2]) == problem.value([3, -2])
