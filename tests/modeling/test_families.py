"""Families, parameters and matrices, and what a result gives back."""

import json
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import Residual, gallery, rules
from polylsq.formats.model_writing import model_text
from tests.strategies import FORMULATIONS, SAMPLES, TWO_WELLS, x, y

a, b = sp.symbols("a b")
i, j, v = sp.Idx("i"), sp.Idx("j"), sp.IndexedBase("v")
DATA = sp.Array([1.5, 2, 0.25, 4, 3, 1])

PATTERNS = [
    v[i] - v[i - 1] ** 2,
    v[i] * x - DATA[i],
    v[i] + i - x,
    sp.sqrt(v[i] ** 2 + DATA[i]) - 2,
    DATA[i - 1] / (v[i] ** 2 + 1) - x,
    abs(v[i] - i) - x,
    sp.Sum(v[j], (j, 0, i)) - 1,
]
terms = st.tuples(
    st.sampled_from([1, 3, i, DATA[i]]), st.sampled_from(PATTERNS), st.sampled_from([2, 4])
)
RULES = [
    *(pl.rewriting.formulations.as_rule(number) for number in FORMULATIONS),
    rules.schur_square.where(lambda term: term.index % 2),
    rules.compress,
    rules.lift_roots,
]


def at(pattern, k):
    return pattern.xreplace({i: sp.Integer(k)}).doit() if isinstance(pattern, sp.Basic) else pattern


def both_ways(body, last):
    family = pl.Sum(sum(w * Residual(f) ** e for w, f, e in body), (i, 1, last))
    written = sum(
        at(w, k) * Residual(at(f, k)) ** e for k in range(1, last + 1) for w, f, e in body
    )
    return (
        pl.Problem(family, [pl.ForAll(v[i] <= DATA[i], (i, 1, last))]),
        pl.Problem(written, [v[k] <= DATA[k] for k in range(1, last + 1)]),
    )


@given(st.lists(terms, min_size=1, max_size=2), st.integers(2, 4), st.sampled_from(RULES))
@settings(max_examples=60)
def test_a_family_is_its_terms_before_and_after_each_rule(body, last, rule):
    family, written = both_ways(body, last)
    assert family == written
    assert family.residuals == written.residuals
    one, other = rule(family), rule(written)
    point = np.linspace(0.3, 1.1, len(family.variables))
    assert one.value(one.lift(point)) == pytest.approx(other.value(other.lift(point)))
    assert one == other or family._natural  # A lift may leave a known factor on either side.
    again = pl.parse(model_text(family))
    assert again == family
    assert ("sum(" in model_text(again), "for i in" in model_text(again)) == (True, True)
    assert (
        pl.Problem(family.objective, family.constraints, family.bounds, variables=family.variables)
        == family
    )


@given(st.lists(terms, min_size=1, max_size=2))
@settings(max_examples=8)
def test_a_family_solves_like_its_terms(body):
    one, other = (pl.solve(problem, time_limit=1.5) for problem in both_ways(body, 2))
    assert one.value == pytest.approx(other.value, rel=1e-5, abs=1e-12)
    assert max(one.lower_bound, other.lower_bound) <= min(one.value, other.value) * (1 + 1e-12)


def test_every_way_of_writing_a_family_gives_the_same():
    ours = pl.Sum(100 * Residual(v[i] - v[i - 1] ** 2) ** 2 + Residual(1 - v[i]) ** 2, (i, 2, 30))
    theirs = sp.Sum(100 * (v[i] - v[i - 1] ** 2) ** 2 + (1 - v[i]) ** 2, (i, 2, 30))
    text = "var v[1..30]\nminimize sum(100*(v[i] - v[i - 1]^2)^2 + (1 - v[i])^2 for i in 2..30)"
    problems = pl.Problem(ours), pl.Problem(theirs), pl.parse(text)
    assert problems[0] == problems[1] == problems[2]
    assert len({pl.latex(pl.formulate(problem, 7)) for problem in problems}) == 1
    assert problems[0].summands == gallery.rosenbrock(30).summands
    assert "sum(" in model_text(pl.parse(model_text(gallery.rosenbrock(30))))


def test_several_indices_run_from_the_first_inwards():
    pairs = pl.Problem(pl.Sum(Residual(v[i] - 2 * v[j]) ** 2, (i, 1, 3), (j, i + 1, 3)))
    assert pairs.residuals == (v[1] - 2 * v[2], v[1] - 2 * v[3], v[2] - 2 * v[3])
    assert (
        pl.Problem(pl.Sum(pl.Sum(Residual(v[i] - 2 * v[j]) ** 2, (j, i + 1, 3)), (i, 1, 3)))
        == pairs
    )
    ends = sp.Array([[0, 2], [2, 1]])
    edges = pl.Problem(pl.Sum(Residual(v[ends[i, 0]] - v[ends[i, 1]]) ** 2, (i, 0, 1)))
    assert edges.residuals == (v[0] - v[2], v[2] - v[1])


def test_a_certificate_for_a_sympy_sum_in_sympys_order_still_holds():
    problem = pl.Problem(sp.Sum((v[i] ** 2 - 1) ** 2 + (v[i] - i) ** 2, (i, 1, 2)))
    assert (
        0 < pl.verify(problem, SAMPLES / "certificate-1-sympy-sum.json") <= problem.value([1, 1.2])
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pl.Sum(Residual(v[i]) ** 2, i), "first and last"),
        (lambda: pl.Sum(Residual(v[i]), (i, 1, 2)), "no exponent"),
        (lambda: pl.Problem(pl.Sum(Residual(v[i]) ** 2, (i, 1, x))), "integer ends"),
        (lambda: pl.Problem(pl.Sum(Residual(v[j]) ** 2, (i, 1, 2))), "symbolic index"),
        (lambda: pl.Problem(pl.Sum(Residual(x - DATA[i]) ** 2, (i, 1, 6))), "counted from 0"),
        (lambda: pl.Problem(pl.Sum(Residual(x - DATA[i - 1]) ** 2, (i, 0, 2))), "counted from 0"),
        (lambda: pl.Problem(pl.Sum((1 - i) * Residual(x) ** 2, (i, 1, 2))), "negative"),
        (lambda: pl.Problem(pl.Sum(v[i] * Residual(x) ** 2, (i, 1, 2))), "not a number"),
        (lambda: pl.Problem(pl.Sum(Residual(x) ** 2, (i, 1, 10**9))), "limit on terms"),
        (lambda: pl.solve(pl.Problem([x - a], parameters=[a])), "subs"),
        (lambda: pl.formulate(pl.Problem([x - a], parameters=[a]), 7), "subs"),
        (lambda: pl.Problem([x - a], parameters=[a]).subs({b: 1}), "b is not a parameter"),
        (lambda: pl.Problem([x - a], parameters=[a]).subs({a: y}), "not a real number"),
        (lambda: pl.Problem([x / a], parameters=[a]).subs({a: 0}), "finite"),
        (lambda: TWO_WELLS.subs({x: 1}), "no parameters"),
    ],
    ids=range(15),
)
def test_refusals(build, message):
    with pytest.raises(pl.ModelError, match=message):
        build()


@given(*[st.sampled_from([0, 1, 2.5, sp.Rational(1, 3), sp.sqrt(2)])] * 2)
def test_substituting_is_building_anew(first, second):
    def model(a, b, **options):
        residuals = [x**2 - a * y, sp.sqrt((x - a) ** 2 + y**2) - b, x / (b + 1) + sp.I * a * y]
        return pl.Problem(residuals, [x * y <= a + 1], {y: (-1, b)}, **options)

    family, exact = model(a, b, parameters=[a, b]), [sp.nsimplify(n) for n in (first, second)]
    filled, fresh = family.subs({a: first, "b": second}), model(*exact)
    assert (
        family.subs({b: second}).subs([first])
        == filled
        == pickle.loads(pickle.dumps(family)).subs(exact)
    )
    assert filled.value([0.5, 0.25]) == pytest.approx(fresh.value([0.5, 0.25]), rel=1e-14)
    assert filled == fresh or not (first and all(n.is_Rational for n in exact))
    assert (family.parameters, filled.parameters, family.variables) == ((a, b), (), (x, y))


def test_parameters_may_be_arrays_and_weights():
    d, w, anchor = sp.IndexedBase("d"), sp.IndexedBase("w"), sp.MatrixSymbol("A", 1, 2)
    objective = (
        pl.Sum(w[i] * Residual(x - d[i]) ** 2, (i, 0, 2))
        + Residual(y - anchor[0, 1] * sp.exp(a)) ** 2
    )
    family = pl.Problem(objective, parameters=[d, w, anchor, a])
    result = pl.solve(family.subs({d: np.array([1, 2, 6.0]), w: [1, 0, 3], anchor: [[0, 5]], a: 1}))
    assert result.x == pytest.approx([19 / 4, 5 * np.e])


def test_matrices():
    rotation, points = sp.MatrixSymbol("R", 2, 2), sp.ImmutableMatrix([[1, 0, 2], [0, 3, 1]])
    truth = sp.ImmutableMatrix([[3, -4], [4, 3]]) / 5
    orthogonal = sp.Eq(rotation.T * rotation, sp.eye(2))
    problem = pl.Problem(
        Residual(rotation * points - 2 * truth * points) ** 2, [orthogonal], {rotation: (-1, 1)}
    )
    result = pl.solve(problem, start={rotation: np.eye(2)})
    assert (result.status, result.value) == ("optimal", pytest.approx(15))
    assert result[rotation] == pytest.approx(np.array(truth, float))
    assert result[sp.Trace(rotation).doit()] == pytest.approx(1.2)
    vector = sp.Matrix([x, y])
    assert pl.Problem(Residual(vector) ** 4).value([1, 2]) == 17
    assert pl.Problem((vector - sp.Matrix([1, 2])).norm() ** 2) == pl.Problem([x - 1, y - 2])
    assert pl.Problem(
        [vector, 2 * vector.T], bounds={vector.as_immutable(): ([0, 1], 5)}
    ).bounds == {x: (0, 5), y: (1, 5)}


def test_a_result_fits_the_hand(tmp_path):
    positive = sp.Symbol("p", positive=True)
    result = pl.solve(pl.Problem([3 * positive - 1, v[1] - 2, v[2] + 1]))
    assert result.x.tolist() == [1 / 3, 2, -1]
    assert result[positive] == result["p"] == result.point["p"] == result.point[sp.Symbol("p")]
    assert result[positive**2 + v[1]] == pytest.approx(19 / 9)
    assert result[sp.Matrix([[v[2], 5]])].tolist() == [[-1, 5]]
    assert result[v].tolist() == result["v"].tolist() == [2, -1]
    with pytest.raises(KeyError):
        result["q"]
    pl.export(result, tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()
    assert (stored := pl.read_result(tmp_path / "result.json")) == result
    assert stored.point[positive] == stored.point[v[1]] / 6
    assert "0.3333333333333333" in str(result)
    assert result._repr_html_().count("<tr>") >= 6
