"""The methods for large problems, on small instances with known answers."""

import copy
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import rules
from polylsq.bounds.known import Known
from polylsq.bounds.margin import Margin, RedundantMargin
from polylsq.bounds.multipliers import Multipliers
from polylsq.bounds.settings import Settings
from polylsq.bounds.task import Task
from polylsq.models.problems import model_of
from polylsq.points.incumbents import descents
from polylsq.search.proving import Prover
from tests.strategies import SAMPLES, TWO_WELLS, x, y
from tests.verdict_cases import false_wells_in_a_chain, false_wells_on_circles

SEEN = np.array([[4, 1, 2], [2, 1, 1], [6, 2, 4]])


def nearest_unit_vectors(count):
    """Each target is 2·(0.6, ±0.8), so each is 1 away from its circle."""
    v = sp.symbols(f"v:{2 * count}")
    pairs = list(zip(v[::2], v[1::2]))
    residuals = [f for k, (c, s) in enumerate(pairs) for f in (c - 1.2, s - 1.6 * (-1) ** k)]
    return pl.Problem(residuals, [sp.Eq(c**2 + s**2, 1) for c, s in pairs])


def rank_one():
    u, v = sp.symbols("u:3"), sp.symbols("v:3")
    return pl.Problem([u[i] * v[j] - SEEN[i, j] for i, j in np.ndindex(3, 3)])


def triangle():
    """Squared sides 1, 1 and 9 are best met by a line with steps a: 2(a² − 1)² + (4a² − 9)²."""
    p = [sp.Matrix(sp.symbols(f"p{k}_:2")) for k in range(3)]
    sides = zip(itertools.combinations(p, 2), (1, 9, 1))
    return pl.Problem([(a - b).dot(a - b) - d for (a, b), d in sides]), Fraction(25, 9)


def known_at(problem, start):
    settings = Settings(1e-6, 0.0, math.inf, False, True, "cvxopt", None, False, 0)
    known = Known.at_first(Task(model_of(problem), settings))
    for points in descents(known.points, np.array(start, float)[:, None]):
        known = known.after(points)
    return known


def after(method, known):
    with np.errstate(all="ignore"):
        while method.price(known) < math.inf and not known.closed:
            for fact in method.run(known):
                known = known.after(fact)
    return known


def test_many_equalities_are_closed_and_proved_without_an_sdp():
    problem = nearest_unit_vectors(200)
    result = pl.solve(problem, prove=True)
    assert [(step.method, step.moments) for step in result.steps] == [("multipliers", 0)]
    assert 200 * (1 - 1e-6) <= pl.verify(problem, result.certificate) <= 200


def test_multipliers_of_bounds_inequalities_and_linear_equalities():
    v = sp.symbols("v:6")
    constraints = [v[0] ** 2 + v[1] ** 2 <= 1, sp.Eq(v[2] + v[3], 0), v[5] >= 1]
    residuals = [v[0] - 3, v[1] - 4, v[2] - 2, v[3], v[4] - 5, v[5] ** 2]
    problem = pl.Problem(residuals, constraints, {v[4]: (0, 2)})
    result = pl.solve(problem, prove=True)
    assert [step.method for step in result.steps] == ["multipliers"]
    assert pl.verify(problem, result.certificate) == pytest.approx(16 + 2 + 9 + 1, rel=1e-6)


@pytest.mark.parametrize("build", [false_wells_on_circles, false_wells_in_a_chain])
@settings(max_examples=5)
@given(st.randoms(use_true_random=False))
def test_a_local_minimum_is_never_certified(build, dice):
    case = build(dice)
    for method in (Multipliers(), Margin(), RedundantMargin()):
        assert after(method, known_at(case.problem, case.start)).bound.value <= case.minimum


def test_a_margin_is_found_in_the_basis_that_vanishes_at_mirror_images():
    """Each (x² − 1)² + x²/4 is least at ±√(7/8), where the differences vanish too."""
    v = sp.symbols("v:6")
    problem = pl.Problem([*(s**2 - 1 for s in v), *(s / 2 for s in v), *np.diff(v)])
    known = after(Margin(), known_at(problem, [1] * 6))
    (prover := Prover()).after_trying(known)
    assert (
        6 * 15 / 64 * (1 - 1e-6) <= pl.verify(problem, prover.certificate_for(known)) <= 6 * 15 / 64
    )


def test_redundant_equalities_close_what_the_plain_ones_cannot():
    """The nearest rotation to diag(3, 2, −1.5) is the identity, by Kabsch's theorem."""
    r = np.array(sp.symbols("r:9")).reshape(3, 3)
    a, b, c = r.T
    equalities = [a @ a - 1, b @ b - 1, a @ b, *(np.cross(a, b) - c)]
    target = np.diag([3, 2, sp.Rational(-3, 2)])
    problem = pl.Problem((r - target).ravel(), [sp.Eq(h, 0) for h in equalities])
    known = known_at(problem, np.eye(3).ravel())
    assert not after(Multipliers(), known).closed
    known = after(RedundantMargin(), known)
    (prover := Prover()).after_trying(known)
    assert 11.25 * (1 - 1e-6) <= pl.verify(problem, prover.certificate_for(known)) <= 11.25


def test_a_scaling_is_fixed_and_proved():
    result, minimum = pl.solve(rank_one(), prove=True), (np.linalg.svd(SEEN)[1][1:] ** 2).sum()
    assert (result.status, "form a family" in str(result)) == ("optimal", True)
    assert minimum * (1 - 1e-6) <= pl.verify(rank_one(), result.certificate) <= minimum


def test_rigid_motions_are_fixed_and_proved():
    problem, minimum = triangle()
    result = pl.solve(problem, prove=True, all_minimizers=True)
    assert (result.status, result.complete) == ("optimal", False)
    assert minimum * (1 - 1e-6) <= pl.verify(problem, result.certificate) <= minimum


@pytest.mark.parametrize("problem", [rank_one(), triangle()[0]])
@given(st.lists(st.floats(0.1, 2) | st.floats(-2, -0.1), min_size=6, max_size=6))
def test_the_rule_moves_every_point_to_its_slice_at_the_same_value(problem, point):
    program = rules.fix_symmetries(problem)
    moved = program.lift(point)
    assert program.value(moved) == pytest.approx(problem.value(point), rel=1e-8)
    for value, (low, high) in zip(moved.values(), program.intervals):
        assert (low is None or value >= low - 1e-9) and (high is None or value <= high + 1e-9)


def test_the_rule_is_scripted_and_says_when_it_finds_nothing():
    problem, minimum = triangle()
    result = pl.solve((rules.fix_symmetries >> rules.schur_square)(problem))
    assert (result.status, result.value) == ("optimal", pytest.approx(minimum))
    assert "no translation" in rules.fix_symmetries.why_not(TWO_WELLS)


def test_the_stored_sample_of_version_2_verifies():
    problem = pl.read(SAMPLES / "model-for-certificate-2.plsq")
    assert pl.verify(problem, SAMPLES / "certificate-2.json") == pytest.approx(3, rel=1e-6)


def _flow(kind, field, **more):
    return {"rule": "flow", "kind": kind, "variable": 0, "field": field, **more}


@pytest.mark.parametrize(
    ("problem", "node", "cause"),
    [
        (pl.Problem([x - 1, y]), {"rule": "mirror", "variable": 0, "variables": [0]}, "changes"),
        (
            pl.Problem([x, y], [x >= 0]),
            {"rule": "mirror", "variable": 0, "variables": [0]},
            "changes",
        ),
        (pl.Problem([x, y]), _flow("translation", [[0, [["1", []]]]]), "changes"),
        (
            pl.Problem([x - y], bounds={y: (1, 2)}),
            _flow("translation", [[0, [["1", []]]], [1, [["1", []]]]]),
            "not free",
        ),
        (
            pl.Problem([x**2 - y**2 - 1]),
            _flow("rotation", [[0, [["1", [1]]]], [1, [["1", [0]]]]], other=1),
            "not free",
        ),
        (
            pl.Problem([x * y - 1]),
            _flow("scaling", [[0, [["1", [0]]]], [1, [["-1", [1]]]]], at="1"),
            "not free",
        ),
    ],
)
def test_a_false_symmetry_is_rejected(problem, node, cause):
    data = pl.solve(problem, prove=True).certificate.data
    data = data | {"tree": [node, *data["tree"]], "invariances": []}
    with pytest.raises(pl.CertificateError, match=cause):
        pl.verify(problem, pl.Certificate(data))


@settings(max_examples=60)
@given(st.data())
def test_no_change_to_a_factor_proves_a_false_bound(draws):
    problem = nearest_unit_vectors(3)
    data = copy.deepcopy(pl.solve(problem, prove=True).certificate.data) | {
        "bound": "3000001/1000000"
    }
    (leaf,) = data["tree"]
    pairs = [*leaf["bits"], *itertools.chain(*leaf["columns"])]
    for pair in draws.draw(st.lists(st.sampled_from(pairs), max_size=3)):
        pair[draws.draw(st.integers(0, 1))] = draws.draw(st.integers(-60, 60))
    with pytest.raises(pl.CertificateError):
        pl.verify(problem, pl.Certificate(data))
