import ast
import copy
import json
import math
import sys
from fractions import Fraction
from functools import cache

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import gallery
from polylsq.boxes.combinations import bounded_by_combinations
from polylsq.boxes.region import Region
from polylsq.certificates.certificate import statement_of
from polylsq.checker import arithmetic
from tests.cases import PITFALLS, build
from tests.strategies import ROOT, SAMPLES, TWO_WELLS, fractions, points, polynomials, x, y

CIRCLE = pl.Problem([x - 3, y - 4], [sp.Eq(x**2 + y**2, 1), x >= 0])
MINIMA = {TWO_WELLS: Fraction(15, 64), CIRCLE: 16}


@cache
def _certificate(problem):
    return pl.solve(problem, prove=True).certificate


def data_of(problem):
    return copy.deepcopy(_certificate(problem).data)


def grams(data):
    return [
        term["gram"]
        for node in data["tree"]
        for term in node.get("terms", ())
        if isinstance(term, dict) and "gram" in term
    ]


def test_a_saved_certificate_verifies(tmp_path):
    result = pl.solve(TWO_WELLS)
    result.certificate.save(tmp_path / "proof.json")
    bound = pl.verify(TWO_WELLS, tmp_path / "proof.json")
    assert isinstance(bound, Fraction)
    assert result.proved
    assert result.lower_bound <= bound <= Fraction(15, 64)
    assert not pl.solve(TWO_WELLS, prove=False).proved


def test_the_stored_sample_of_version_1_verifies():
    problem = pl.read(SAMPLES / "model-1.plsq")
    assert 16 * (1 - 1e-6) <= pl.verify(problem, SAMPLES / "certificate-1.json") <= 16


@pytest.mark.parametrize(
    "case", [c for c in PITFALLS if c["minimum"] != 0], ids=lambda case: case["name"]
)
def test_pitfalls_are_proved(case):
    problem, minimum = build(case)[0], case["minimum"] or math.inf
    bound = pl.verify(problem, pl.solve(problem, prove=True).certificate)
    assert minimum * (1 - 1e-6) <= bound <= minimum * (1 + 1e-15)


@pytest.mark.parametrize("p", [1, 2])
def test_the_random_family_is_proved(p):
    result = pl.solve(gallery.random_sparse(30, 3, 2, p, 2), prove=True)
    assert result.proved
    assert result.value * (1 - 1e-6) <= result.certificate.bound <= result.value


@pytest.mark.parametrize("formulation", [7, 8, 9])
def test_lifted_formulations_are_proved_in_the_users_variables(formulation):
    result = pl.solve(TWO_WELLS, formulation=formulation, order=2, prove=True)
    assert pl.verify(TWO_WELLS, result.certificate) == pytest.approx(15 / 64, rel=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [
        [x + y >= 1, x + y <= 0],
        [x + 2 * y >= 1, x - 3 * y >= 0, 5 * x + y <= -1],
        [x**2 + y**2 <= -1],
        [pl.PSD([[x, 1], [1, -x]])],
        [sp.Eq(x * y, 1), sp.Eq(x, 0)],
    ],
)
def test_infeasibility_is_proved(constraints):
    problem = pl.Problem([x, y], constraints)
    result = pl.solve(problem, prove=True)
    assert result.status == "infeasible"
    assert pl.verify(problem, result.certificate) == math.inf


def raise_the_bound(data):
    data["bound"] = str(Fraction(data["bound"]) * (1 + Fraction(1, 10**5)))


def change_a_coefficient(data):
    gram = max(grams(data), key=len)
    gram[0][0] = str(2 * Fraction(gram[0][0]))


def make_a_gram_matrix_indefinite(data):
    gram = max(grams(data), key=len)
    gram[0][1] = gram[1][0] = "1000"


def shrink_the_box(data):
    data["tree"][0]["at"] = "-1/2"


def assume_a_smaller_box(data):
    leaf = next(node for node in data["tree"] if node["rule"] == "identity")
    leaf["terms"].append(
        {"fact": {"kind": "box", "variable": 0, "low": "0"}, "basis": [], "gram": []}
    )


def assume_a_low_level(data):
    leaf = next(node for node in data["tree"] if node["rule"] == "identity")
    leaf["terms"].append(
        {"fact": {"kind": "level", "terms": [0], "value": "0"}, "basis": [], "gram": []}
    )


def drop_a_leaf(data):
    data["tree"].pop()


def fix_a_variable_that_matters(data):
    data["invariances"] = [{"variable": 0, "direction": [[0, "1"]]}]


@pytest.mark.parametrize(
    ("tamper", "cause"),
    [
        (raise_the_bound, "does not reach"),
        (change_a_coefficient, "does not reach"),
        (make_a_gram_matrix_indefinite, "not positive semidefinite"),
        (shrink_the_box, "does not reach"),
        (assume_a_smaller_box, "smaller box"),
        (assume_a_low_level, "level is below"),
        (drop_a_leaf, "lacks a leaf"),
        (fix_a_variable_that_matters, "changes the problem"),
    ],
)
def test_tampering_is_rejected(tamper, cause):
    data = data_of(TWO_WELLS)
    tamper(data)
    with pytest.raises(pl.CertificateError, match=cause):
        pl.verify(TWO_WELLS, pl.Certificate(data))


def test_an_inequality_takes_no_signed_multiplier():
    data = data_of(CIRCLE)
    next(n for n in data["tree"] if n["rule"] == "identity")["terms"].append(
        {"equality": 1, "multiplier": [["-1", []]]}
    )
    with pytest.raises(pl.CertificateError, match="only an equality"):
        pl.verify(CIRCLE, pl.Certificate(data))


def test_a_truncated_file_and_another_problems_certificate(write):
    with pytest.raises(pl.CertificateError, match="not whole JSON"):
        pl.verify(TWO_WELLS, write(json.dumps(data_of(TWO_WELLS))[:-40]))
    with pytest.raises(pl.CertificateError, match="another problem"):
        pl.verify(pl.Problem([x**2 - 1, x / 3]), _certificate(TWO_WELLS))


def places(thing):
    for key in thing if isinstance(thing, dict) else range(len(thing)):
        yield thing, key
        if isinstance(thing[key], dict | list):
            yield from places(thing[key])


@settings(max_examples=300)
@given(st.sampled_from(list(MINIMA)), st.data())
def test_no_mutation_proves_a_false_bound(problem, draws):
    data = data_of(problem)
    data["bound"] = str(MINIMA[problem] + Fraction(1, 10**9))
    junk = st.one_of(
        fractions.map(str),
        st.integers(-1, 3),
        st.sampled_from([None, [], {}, False, "infinity", 0.5, "1/0"]),
    )
    for _ in range(draws.draw(st.integers(1, 3))):
        spots = list(places(data["tree"]))
        holder, key = spots[draws.draw(st.integers(0, len(spots) - 1))]
        if draws.draw(st.booleans()) or len(data["tree"]) == 1:
            holder[key] = draws.draw(junk)
        else:
            del holder[key]
    with pytest.raises(pl.CertificateError):
        pl.verify(problem, pl.Certificate(data))


@settings(max_examples=150)
@given(
    polynomials(4),
    points,
    points,
    st.sampled_from([None, 0, 1]),
    st.lists(st.booleans(), min_size=6, max_size=6),
)
def test_enclosures_hold_the_values(polynomial, point, widths, factor, open_ends):
    box = {
        k: (
            -math.inf if open_ends[k] and k else point[k] - abs(widths[k]),
            math.inf if open_ends[k + 3] and k else point[k] + abs(widths[k - 1]),
        )
        for k in range(3)
    }
    low, high = arithmetic.enclosure(dict(polynomial.items()), box, factor)
    assert low <= polynomial(point) <= high


@settings(max_examples=100)
@given(
    st.lists(points, min_size=1, max_size=4),
    st.sampled_from([0, 1, 10**-12, -(10**-12), -(10**-70)]),
)
def test_semidefiniteness_is_decided_exactly(rows, shift):
    matrix = sp.Matrix(rows).T * sp.Matrix(rows) + sp.Rational(shift) * sp.eye(3)
    minors = [
        matrix.extract(k, k).det() for k in ([0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2])
    ]
    exact = [[Fraction(entry.p, entry.q) for entry in row] for row in matrix.tolist()]
    assert arithmetic.is_semidefinite(exact) == (min(minors) >= 0)


def test_the_checker_stands_alone():
    allowed = ("polylsq.checker", "polylsq.deadline", "polylsq.errors")
    for path in (ROOT / "polylsq" / "checker").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None) or node.names[0].name
                assert (
                    module.startswith(allowed)
                    or module.partition(".")[0] in sys.stdlib_module_names
                )


def test_equalities_bound_together_what_none_bounds_alone():
    b, c, u, v = sp.symbols("b c u v")
    problem = pl.Problem([u - 1, v**2 - 4], [sp.Eq(b + c, u * v), sp.Eq(b - c, v)])
    box = Region.of([(None, None), (None, None), (Fraction(0), Fraction(2)), (Fraction(1), 3)])
    region = bounded_by_combinations(statement_of(problem), box)
    # 2b = uv + v lies in [1, 9], and 2c = (u − 1)·v in [−3, 3].
    assert region.low[:2] == pytest.approx([0.5, -1.5], abs=1e-4)
    assert region.high[:2] == pytest.approx([4.5, 1.5], abs=1e-4)
    assert region.low[0] <= 0.5 and region.high[0] >= 4.5
