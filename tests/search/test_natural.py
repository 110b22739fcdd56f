"""Roots, quotients, absolute values, angles and complex residuals: models, rules and solves."""

import copy
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import Residual, rules
from polylsq.branching.affine import bound_boxes
from polylsq.branching.charts import Chart
from polylsq.branching.models import model_over, ranges_over
from polylsq.evaluation.blocks import at_row
from polylsq.evaluation.system import System
from polylsq.formats.model_writing import model_text
from polylsq.modeling.constraints import Kind
from tests.cases import NATURAL, build, in_wide_box
from tests.strategies import SAMPLES, x, y

q, p = sp.symbols("q p")
HALF, THIRD = sp.Rational(1, 2), sp.Rational(1, 3)
CASES = {case["name"]: case for case in NATURAL}
SLOW = ("cylinder_fit", "planar_pose")
QUICK = [name for name in CASES if name not in SLOW]

numbers = st.sampled_from([sp.Rational(k, 2) for k in (-6, -3, -2, -1, 1, 2, 3, 5)])


def naturals(leaves):
    def grown(inner):
        exponents = st.sampled_from([2, 3, -1, -2, HALF, 3 * HALF, THIRD, -HALF])
        return st.one_of(
            st.builds(lambda a, b: a + b, inner, inner),
            st.builds(lambda a, b: a * b, inner, inner),
            st.builds(lambda a, c, e: (a + c) ** e, inner, numbers, exponents),
            st.builds(lambda a, c: sp.Abs(a + c, evaluate=False), inner, numbers),
        )

    return st.recursive(st.sampled_from(leaves), grown, max_leaves=5)


PLANAR = [x, y, x - 1, 2 * y + x]
ANGULAR = [*PLANAR, sp.sin(q), sp.cos(2 * q - p + 1), sp.tan(p)]


def problem_of(residuals, **options):
    assume(all(f.free_symbols and not f.has(sp.I, sp.zoo, sp.nan) for f in residuals))
    return pl.Problem(residuals, **options)


def by_mpmath(node, values):
    """It shares no code with ours. Outside the domain it raises ArithmeticError."""
    if node.is_Symbol or node.is_Rational:
        return mpmath.mpf(values[node]) if node.is_Symbol else mpmath.mpf(node.p) / node.q
    parts = [by_mpmath(part, values) for part in node.args]
    if node.is_Pow and not node.exp.is_Integer and parts[0] < 0:
        raise ArithmeticError
    way = {sp.Add: "fsum", sp.Mul: "fprod", sp.Pow: "power", sp.Abs: "fabs"}.get(node.func)
    function = getattr(mpmath, way or node.func.__name__)
    return function(parts) if node.is_Add or node.is_Mul else function(*parts)


def residuals_at(problem, point):
    try:
        with mpmath.workdps(60):
            return [by_mpmath(f, dict(zip(problem.variables, point))) for f in problem.residuals]
    except ArithmeticError:
        return None


@pytest.mark.parametrize("name", QUICK)
def test_cases_close_in_a_wide_box_even_from_their_trap(name):
    case = CASES[name]
    start = case.get("local_trap", {}).get("start")
    result = pl.solve(build(in_wide_box(case))[0], start=start)
    assert result.status == "optimal"
    assert result.value == pytest.approx(case["minimum"], rel=1e-9)
    assert result.lower_bound <= case["minimum"] * (1 + 1e-11)


@pytest.mark.parametrize("name", [name for name in QUICK if name != "impedance_rc"])
def test_cases_close_without_bounds(name):
    result = pl.solve(build(CASES[name])[0])
    assert result.status == "optimal"
    assert result.value == pytest.approx(CASES[name]["minimum"], rel=1e-9)


@pytest.mark.parametrize("name", SLOW)
def test_the_slow_cases_reach_their_minimum(name):
    case = CASES[name]
    result = pl.solve(build(case)[0], time_limit=0.6, start=case.get("local_trap", {}).get("start"))
    assert result.value == pytest.approx(case["minimum"], rel=1e-9)
    assert result.lower_bound <= case["minimum"] * (1 + 1e-11)


def test_an_open_far_field_gives_bounds_to_paste():
    problem = build(CASES["impedance_rc"])[0]
    result = pl.solve(problem)
    assert (result.status, result.lower_bound) == ("feasible", 0)
    pasted = next(note for note in result.notes if "bounds=" in note).split("bounds=")[1]
    bounds = eval(pasted[: pasted.index("}") + 1], {v.name: v for v in problem.variables})
    assert pl.solve(pl.Problem(problem.objective, bounds=bounds)).status == "optimal"


@given(
    st.lists(naturals(ANGULAR), min_size=1, max_size=2),
    st.sampled_from(["lift_roots", "lift_quotients", "lift_angles", "lift_absolute_values"]),
    st.lists(st.floats(-3, 3).map(lambda v: round(v, 2) + 0.003), min_size=4, max_size=4),
)
@settings(max_examples=70)
def test_each_lift_keeps_the_value_both_ways(residuals, name, point):
    problem = problem_of(residuals, variables=[x, y, q, p])
    assume(values := residuals_at(problem, point))
    expected = float(sum(value**2 for value in values))
    assert problem.value(point) == pytest.approx(expected, rel=1e-12, abs=1e-30)
    for rule in (getattr(rules, name), getattr(rules, name) >> rules.to_polynomial):
        program = rule(problem)
        lifted = program.lift(point)
        assert program.value(lifted) == pytest.approx(expected, rel=1e-7, abs=1e-12)
        assert list(program.project(lifted).values()) == pytest.approx(point)
        size = max(1, *map(abs, lifted.values())) ** (program.degree + 1)
        for constraint in program.constraints:
            value = float(constraint.polynomial(list(lifted.values())))
            assert (abs(value) if constraint.kind is Kind.ZERO else -value) <= 1e-9 * size
    assert program.formulation == 3


boxes = st.tuples(
    st.lists(st.floats(-4, 4), min_size=4, max_size=4), st.sampled_from([1e-9, 1e-3, 0.1, 1, 30])
)


@given(st.lists(naturals(ANGULAR), min_size=1, max_size=3), boxes)
@settings(max_examples=150)
def test_every_enclosure_holds_at_sampled_points(residuals, box):
    problem, (centre, width) = problem_of(residuals, variables=[x, y, q, p]), box
    system, low, high = System.of(problem), np.array([centre]) - width, np.array([centre]) + width
    assume(system.count == len(residuals))
    with np.errstate(all="ignore"):
        plain = ranges_over(system, low, high)
        ranges, model = model_over(system, system.scales, low, high, (), None)
        bounds = [
            bound_boxes(system, low, high, free, 1.0).bounds[0] for free in ((), system.linear)
        ]
    middle, half = low[0] * 0.5 + high[0] * 0.5, (high[0] - low[0]) / 2
    for shares in [[-1] * 4, [1] * 4, *np.random.default_rng(0).uniform(-1, 1, (6, 4))]:
        point = np.clip(middle + half * shares, low[0], high[0])
        if (values := residuals_at(problem, point.tolist())) is None:
            continue
        assert not (plain.void[0] or ranges.void[0])
        assert max(bounds) <= sum(value**2 for value in values)
        for k, value in enumerate(values[j] for block in system.residuals for j in block.origins):
            assert max(plain.least[0, k], ranges.least[0, k]) <= abs(value)
            centre, rates, loss = (array[0, 0][..., k] for array in model[:3])
            if np.isfinite(loss):
                moved = rates @ ((point - middle) / half)
                assert abs(value - centre - moved) <= loss + 1e-14 * abs(rates).sum()


@given(st.lists(naturals(PLANAR), min_size=1, max_size=2), st.floats(-1, 1), st.floats(0.01, 1))
@settings(max_examples=80)
def test_a_chart_has_the_values_of_the_far_field(residuals, u, t):
    problem = problem_of(
        [residuals[0] - sp.sqrt(x**2 + y**2 + 1), *residuals[1:]], variables=[x, y]
    )
    system = System.of(problem)
    assume(system.count == len(residuals))
    far = Chart({0: Fraction(10), 1: Fraction(100)}, 0, -1).system(system, ())
    point = [Fraction(-10) / Fraction(t), Fraction(100) * Fraction(u) / Fraction(t)]
    try:
        expected = [float(s.residual(point)) for s in problem.summands]
    except pl.ModelError:
        assume(False)
    rows = {
        k: at_row(b.tree, far.columns, j) for b in far.residuals for j, k in enumerate(b.origins)
    }
    found = [float(pl.algebra.trees.value(rows[k], [t, u])) for k in sorted(rows)]
    assert found == pytest.approx(expected, rel=1e-12, abs=1e-60)


@given(st.lists(naturals([x, x - 1, 2 * x + 1]), min_size=1, max_size=3), numbers, st.booleans())
@settings(max_examples=40)
def test_no_verdict_is_false_in_one_unknown_with_poles_and_kinks(residuals, shift, is_boxed):
    problem = problem_of([f - shift for f in residuals], bounds={x: (-4, 4)} if is_boxed else None)
    result = pl.solve(problem, time_limit=1)
    places = [*np.linspace(-4, 4, 97), *np.linspace(-3.99, 3.99, 120)]
    places += [] if is_boxed else [s * 10.0**k for s in (1, -1) for k in range(1, 12)]
    if result.point:
        places += [result[x] + s * 10.0**-k for s in (1, -1) for k in range(2, 12, 3)]
        assert float(sum(r**2 for r in residuals_at(problem, result.x))) == pytest.approx(
            result.value, rel=1e-14, abs=1e-25
        )
    defined = (
        residuals_at(problem, [place]) for place in places if abs(place) <= 4 or not is_boxed
    )
    least = min((float(sum(r**2 for r in rs)) for rs in defined if rs), default=math.inf)
    assert result.lower_bound <= least * (1 + 1e-14)
    if result.status == "optimal":
        assert result.value <= least * (1 + 1e-6) + 1e-20


@pytest.mark.parametrize(
    "model",
    [
        "var x\nminimize (1/x)^2",
        "var x in [0, 3]\nminimize ((x^2 - 1)/(x - 1) - 2)^2",
        "var x in [-1, 1]\nminimize (x/x)^2 + x^2",
        "var x\nminimize (sqrt(x^2 + 1) - x)^2",
        "var x, y\nminimize (x/y - 1)^2 + x^2",
    ],
)
def test_an_infimum_at_a_pole_or_at_infinity_is_never_optimal(model):
    result = pl.solve(pl.parse(model), time_limit=2, absolute_tolerance=1e-3)
    assert result.status == "feasible"


@pytest.mark.parametrize(
    ("problem", "value", "point"),
    [
        (pl.Problem([sp.sqrt(x) + 1]), 1, [0]),
        (pl.Problem([x**THIRD + 2, x + 8]), 68, [0]),
        (pl.Problem([sp.sqrt(x - y) + 1, x - 1, y - 3]), 3, [2, 2]),
        (pl.Problem([abs(3 * x - 1) + 1, x]), 10 / 9, [1 / 3]),
        (pl.Problem([sp.sqrt(x) - 2, 1 / y - 4]), 0, [4, 0.25]),
        (pl.Problem([x - 3, y - 4], [sp.Eq(sp.sqrt(x**2 + y**2), 1)]), 16, [0.6, 0.8]),
        (pl.Problem([x, y], [1 / x <= y, x >= 0]), 2, [1, 1]),
        (pl.Problem([x - 4], [pl.PSD([[1, sp.sqrt(x)], [sp.sqrt(x), 2]])]), 4, [2]),
        (pl.Problem([sp.cos(q) + 2]), 1, [math.pi]),
        (pl.Problem([sp.sin(q) - 2], bounds={q: (5, 9)}), 1, [2.5 * math.pi]),
        (pl.Problem([sp.sin(q) - 2], bounds={q: (-sp.pi, sp.pi / 6)}), 2.25, [math.pi / 6]),
        (pl.Problem([sp.tan(q) - 1, sp.cos(q) + sp.sqrt(2) / 2]), 0, [-0.75 * math.pi]),
        (pl.Problem([x + sp.I * y - (1 + 2j), x - 3]), 2, [2, 2]),
        (pl.Problem(Residual(x + sp.I) ** 6 + Residual(x * sp.I + 2) ** 4), 17, [0]),
        (pl.Problem([x - 1, y], [sp.Eq((x + sp.I * y) ** 2, 2 * sp.I)]), 1, [1, 1]),
        (pl.parse("var x\nminimize (sqrt(x)^2 + 1)^2"), 1, [0]),
        (
            pl.parse("var I, j, abs\nminimize (I + 1j*j - 2.5j)^2 + (abs(abs - 1) + 1)^2"),
            1,
            [0, 2.5, 1],
        ),
    ],
    ids=range(17),
)
def test_minima_that_are_known_by_hand(problem, value, point):
    result = pl.solve(problem, time_limit=20)
    assert result.status == "optimal"
    assert (result.value, *result.x) == pytest.approx((value, *point), abs=1e-7)
    assert pl.parse(model_text(problem)) == problem


def test_where_a_model_is_undefined_nothing_is_feasible():
    assert pl.solve(pl.Problem([sp.sqrt(x) - 2], [x <= -1])).status == "infeasible"
    assert pl.solve(pl.Problem([1 / x], bounds={x: (0, 0)})).status == "infeasible"
    with pytest.raises(pl.ModelError, match="negative"):
        pl.Problem([x**THIRD]).value([-8])


def test_whole_turns_count_as_one_minimizer():
    arm = [sp.cos(q) + sp.cos(q + p) - 1, sp.sin(q) + sp.sin(q + p) - 1]
    result = pl.solve(pl.Problem(arm, variables=[q, p], bounds={q: (-20, 20)}), all_minimizers=True)
    found = sorted([point[q], point[p]] for point in result.minimizers)
    assert np.array(found) == pytest.approx(np.array([[0, 1], [1, -1]]) * math.pi / 2, abs=1e-9)
    assert result.complete


def test_formulations_lift_first_and_share_equal_parts():
    problem = pl.Problem([sp.sqrt((x - 1) ** 2 + 1) - 2, y / sp.sqrt(x**2 - 2 * x + 2) - 1, x - y])
    program = pl.formulate(problem, 7)
    assert program.derivation.rules == ("lift_roots", "lift_quotients", "schur_square")
    assert (program.formulation, len(program.base)) == (7, 4)
    pinned = pl.solve(pl.Problem([sp.sqrt(x) - 1, x - 7]), formulation=7, order=2, prove=True)
    # With x = r², the derivative of (r − 1)² + (r² − 7)² is 2(2r³ − 13r − 1).
    root = max(np.roots([2, 0, -13, -1]))
    assert (pinned.status, list(pinned.point)) == ("optimal", [x])
    assert pinned[x] == pytest.approx(root**2)
    assert pinned.steps[0].formulation == 7


def test_lifts_can_be_narrowed():
    problem = pl.Problem([sp.sqrt(x) - 1, sp.sqrt(y) - sp.sqrt(x), sp.sin(q), sp.cos(q) - 1])
    first = rules.lift_roots.where(lambda term: term.index == 0)(problem)
    assert (len(first.base), first.formulation) == (4, None)
    assert len(rules.lift_roots(first).base) == 5
    assert "everywhere at once" in rules.lift_angles.where(lambda t: t.index == 2).why_not(problem)


PROVED = {
    "boxes": (build(CASES["trilateration_2d"])[0], {}),
    "linear": (build(in_wide_box(CASES["michaelis_menten"]))[0], {}),
    "numbers": (pl.Problem([x**2 - sp.sqrt(2), x * y - 1, y - sp.cbrt(3)]), {}),
    "edge": (pl.Problem([sp.sqrt(x - y) + 1, x - 1, y - 3]), {}),
    "lifted": (
        pl.Problem([sp.sqrt(x**2 + 1) - 3, x - 1, 1 / (x**2 + 1) - abs(x)], bounds={x: (-5, 5)}),
        {"formulation": 7, "order": 2},
    ),
}


@pytest.mark.parametrize("name", PROVED)
def test_proofs_hold_and_cannot_be_stretched(name, tmp_path):
    problem, options = PROVED[name]
    result = pl.solve(problem, prove=True, **options)
    assert (result.status, result.proved) == ("optimal", True)
    result.certificate.save(tmp_path / "proof.json")
    assert pl.verify(pl.parse(model_text(problem)), tmp_path / "proof.json") >= result.lower_bound
    higher = result.certificate.data | {
        "bound": str(Fraction(result.value) * Fraction(1000001, 10**6))
    }
    with pytest.raises(pl.CertificateError):
        pl.verify(problem, pl.Certificate(higher))
    with pytest.raises(pl.CertificateError, match="another problem"):
        pl.verify(pl.Problem([*problem.residuals, x]), result.certificate)


@pytest.mark.parametrize(
    "change",
    [
        lambda node: node["constraints"].append([True, [[0, 0, [["1", [0]]]]]]),
        lambda node: node["constraints"].append([False, [[0, 0, [["1", [0]]]]]]),
        lambda node: node["residuals"][0].append(["1", [0]]),
        lambda node: node["definitions"][0].update(exponent="1/3"),
        lambda node: node["definitions"].append(
            {"operation": "^", "parts": [[["1", [0]]]], "exponent": "-1"}
        ),
    ],
    ids=range(5),
)
def test_the_checker_checks_the_lifting(change):
    problem, options = PROVED["lifted"]
    data = copy.deepcopy(pl.solve(problem, prove=True, **options).certificate.data)
    change(data["tree"][0])
    with pytest.raises(pl.CertificateError, match=r"lifted|new|malformed"):
        pl.verify(problem, pl.Certificate(data))


def test_a_leaf_cannot_call_an_unknown_linear_that_is_not():
    problem = PROVED["linear"][0]
    data = copy.deepcopy(pl.solve(problem, prove=True).certificate.data)
    next(node for node in data["tree"] if node.get("linear"))["linear"][0][0] = 1
    with pytest.raises(pl.CertificateError, match="linear"):
        pl.verify(problem, pl.Certificate(data))


def test_angles_say_why_they_have_no_proof():
    result = pl.solve(build(CASES["arm_3_links"])[0], prove=True)
    assert (result.status, result.proved) == ("optimal", False)
    assert "angles" in result.notes[0]


def test_the_stored_samples_of_version_2_read():
    problem = pl.read(SAMPLES / "model-2.plsq")
    # At (1, 2) the residuals are 1·1/3 − 0.5, 1·2/4 − 0.6 and 1·4/6 − 0.9.
    assert problem.value([1, 2]) == pytest.approx(1 / 36 + 1 / 100 + 49 / 900)
    assert (
        0 < pl.verify(problem, SAMPLES / "certificate-2-natural.json") <= problem.value([1.2, 1.6])
    )
