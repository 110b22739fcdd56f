import math
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import Residual, gallery, rules
from polylsq.formats.model_writing import model_text
from tests.strategies import EXAMPLES, ROOT, SAMPLES, problems, x, y

MODEL = """# café
var x, y in [-5, 5]
minimize (x^2 - 2*y)^2 + 3*(y - 1)^4
subject to
  x >= 0
  x + y <= 3
"""
SYSTEM = """ 2
 x**2 - 1.e-3*e;
 .62*x
 + 2/3*e^2;

TITLE : a note; with a semicolon

THE SOLUTIONS :
1 2
 x : 1.0E+00 0.0E+00
"""


def test_the_language():
    problem = pl.parse(
        """
        param n = 3
        param half = 1/2
        var x[1..n], g[1..2, 0..1] in [0, inf]
        var s
        minimize 1 + sum(100*(x[i] - x[i-1]**2)^2 + (1 - x[i])^2 for i in 2..n) +
            half * sum((g[i, j] - i)^2 for i in 1..2 for j in 0..1)
            + (s - -2^2)^4 / 4
        subject to
            x[i] <= i for i in 1..n
            -1 <= s <= sqrt(2)
            psd([[s, 1],
                 [1, x[1]]])
        rewrite fold_powers >> schur_square
        """
    )
    assert [*map(str, problem.variables)][2:5] == ["x[3]", "g[1, 0]", "g[1, 1]"]
    assert problem.value([0] * 8) == 1 + 2 + (1 + 1 + 4 + 4) / 2 + 4**4 / 4
    assert (len(problem.conditions), problem.intervals[0], problem.intervals[-1]) == (
        6,
        (0, None),
        (None, None),
    )
    assert problem.script == rules.fold_powers >> rules.schur_square


@pytest.mark.parametrize(
    "path", [*EXAMPLES.glob("*.plsq"), *EXAMPLES.glob("*.phc")], ids=lambda path: path.name
)
def test_the_examples_solve(path):
    minima = {"two_wells": 15 / 64, "matrix": 2, "rosenbrock": 1, "circles": 0}
    result = pl.solve(pl.read(path))
    assert result.status == "optimal"
    assert result.value == pytest.approx(minima[path.stem])


def test_a_rewrite_line_pins_the_formulation():
    problem = pl.parse("var x\nminimize (x^2 - 1)^2 + (x/2)^2\nrewrite 9")
    assert {step.formulation for step in pl.solve(problem).steps} == {9}
    assert pl.solve(problem, formulation=3).steps[0].formulation == 3


@pytest.mark.parametrize("text", [MODEL, SYSTEM], ids=["model", "system"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").rstrip().encode(),
        lambda text: ("\n\n" + text.replace(" ", "\xa0\t").replace("\n", "  \n\n")).encode(),
        lambda text: (
            text.replace("-", "−")
            .replace("^2", "²")
            .replace("2*y", "2×y")
            .replace("<=", "≤")
            .replace(">=", "≥")
            .encode()
        ),
        lambda text: text.replace("^2", "²").replace("2*y", "2×y").encode("cp1252"),
        lambda text: (
            text.replace("var", "VAR")
            .replace("minimize", "Minimize")
            .replace("subject to", "Subject To")
            .encode()
        ),
    ],
)
def test_files_as_people_save_them(write, text, save):
    assert pl.read(write(save(text))) == pl.parse(text)


def test_letters_in_an_unknown_code_page_need_its_name(write):
    path = write("var ж\nminimize (ж - 1)^2".encode("cp1251"))
    with pytest.raises(pl.ModelError, match=r"line 1, column 5.*--encoding"):
        pl.read(path)
    assert pl.read(path, encoding="cp1251").variables == (sp.Symbol("ж"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("var x\nminimize (x + )^2", r"line 2, column 15: expected a number, a name.*found '\)'"),
        ("var x\nminimize (2x)^2", "line 2, column 12: expected an operator"),
        ("var x\nminimize (x - 1^2", r"line 2, column 10: this '\(' is never closed"),
        ("var x\nminimize (x - 0,5)^2", "line 2, column 16: expected"),
        ("var x\nminimize (X - 1)^2", "line 2, column 11: X is not declared; did you mean x"),
        ("var x[1..2]\nminimize x[3]^2", r"line 2.*x\[3\] is not declared"),
        ("var x\nminimize (x - 1)^3", "line 2.*positive even"),
        ("var x\nminimize x^2 - (x - 1)^2", "line 2.*negative"),
        ("var x\nminimize (x/0)^2", "divides by zero"),
        ("var x\nminimize (x - sqrt(-1))^2", "real"),
        ("var x\nminimize x^2\nx >= 1", "line 3.*subject to"),
        ("var x\nminimize x^2\nsubject to x > 1", "line 3, column 14.*closed set"),
        ("var x, x\nminimize x^2", "declared twice"),
        ("var x\nminimize x^2\nrewrite 5", "line 3.*no formulation 5"),
        ("var x\nminimize (__import__(x))^2", "not known"),
        ("", "empty"),
        ("2\n x + (1 + 2*i)*y;\n y;", "line 2, column 13.*complex coefficients"),
        ("3\n x;\n y;", "promises 3"),
        ("1\n 1/x;", "line 2.*not a polynomial"),
        ("1\n x + 2j;", "complex"),
        ("1\n x + y;", "allows 1 variables"),
        ("2\n x;\n y +* 2;", "line 3, column 5"),
    ],
)
def test_errors_say_where_and_why(text, message):
    with pytest.raises(pl.ModelError, match=message):
        pl.parse(text)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("var a, b, c, d, e\nminimize (a+b+c+d+e)^1000", "degree"),
        ("var a, b, c, d, e\nminimize ((a+b+c+d+e)^90)^2", "terms"),
        ("var x\nminimize (x - 9^9^9^9)^2", "digits"),
        ("var x\nminimize (x - pi^pi^pi^pi^pi)^2", "degree"),
        ("var x\nminimize (x - 1e999999999)^2", "digits"),
        ("var x[1..10^12]", "variables"),
        ("var x\nminimize " + "(" * 100_000 + "x" + ")" * 100_000, "nesting"),
        ("var x\nminimize " + "-" * 5_000 + "x^2", "nesting"),
        ("var x\nminimize sum(sum(x^2 for i in 1..10^5) for j in 1..10^5)", "terms"),
        ("1\n(x + 1)**1000;", "degree"),
    ],
    ids=range(10),
)
def test_input_past_a_limit_is_refused_by_its_name(text, limit):
    with pytest.raises(pl.ModelError, match=f"limit on {limit}"):
        pl.parse(text)


def test_a_long_file_is_refused(write):
    with pl.limits(file_bytes=10), pytest.raises(pl.ModelError, match="file_bytes"):
        pl.read(write(MODEL))


def test_phcpack_systems():
    e = sp.Symbol("e")
    problem = pl.parse(SYSTEM, box=(-5, 5))
    assert problem.variables == (x, e)
    assert problem.residuals == (x**2 - e / 1000, sp.Rational(31, 50) * x + 2 * e**2 / 3)
    assert problem.bounds == {x: (-5, 5), e: (-5, 5)}
    assert len(pl.parse("1 2\n x*y - 1;").variables) == 2
    assert len(pl.parse("3 1\n x; x - 1; x - 2;").residuals) == 3


WORDS = r"""
var x y param n = minimize rewrite stack 7 psd sum sqrt log tan exp pi inf for i in x[1] 1..n "a"
( ) [ ] , ; .. + - * / ^ ** ² == <= > >> 0 1 2 9 .5 1e3 1/3 " \ # é (x-1)^2
"""
PIECES = [*WORDS.split(), " ", "\n", "subject to"]


@settings(max_examples=400)
@given(
    st.sampled_from(
        [MODEL, SYSTEM, "param n = 2\nvar x[1..n]\nminimize sum((x[i] - 2^i/3)^2 for i in 1..n)"]
    ),
    st.data(),
)
def test_the_parsers_give_a_problem_or_a_model_error(text, draws):
    for _ in range(draws.draw(st.integers(1, 3))):
        start = draws.draw(st.integers(0, len(text)))
        insert = draws.draw(
            st.one_of(
                st.lists(st.sampled_from(PIECES), max_size=4).map("".join), st.text(max_size=2)
            )
        )
        text = text[:start] + insert + text[start + draws.draw(st.integers(0, 3)) :]
    try:
        assert isinstance(pl.parse(text), pl.Problem)
    except pl.ModelError as error:
        assert str(error)


@given(problems(constrained=True, box=(Fraction(-1, 3), None)))
def test_a_written_model_reads_back_equal(problem):
    assert pl.parse(model_text(problem)) == problem


def test_odd_models_read_back_equal(tmp_path):
    v, odd = sp.IndexedBase("v"), map(sp.Symbol, ["for", "a_%$&{", "λ", 'say "x"\n'])
    objective = sum(Residual(s - sp.pi * v[1, 2] + sp.sqrt(2)) ** 2 for s in [*odd, v[1, 3], v[4]])
    for problem in (
        pl.Problem(
            sp.E * objective + 1e-30 * Residual(3) ** 4 - sp.log(2),
            [v[4] >= sp.sqrt(3)],
            {y: (-math.inf, 2.5)},
        ),
        gallery.watson(3),
    ):
        pl.export(pl.formulate(problem, 8), tmp_path / "model.plsq")
        again = pl.read(tmp_path / "model.plsq")
        assert again == problem
        assert again.script == rules.fold_powers >> rules.schur_square


def test_the_stored_sample_of_version_1_reads():
    expected = pl.Problem(
        [x - 3, y - 4], [sp.Eq(x**2 + y**2, 1), pl.PSD([[x, 0.5], [0.5, y]])], {y: (-5, None)}
    )
    assert pl.read(SAMPLES / "model-1.plsq") == expected


def test_the_stored_model_of_version_3_reads():
    result = pl.solve(pl.read(ROOT / "tests" / "samples" / "model-3.plsq"))
    assert result.x == pytest.approx([2, 0.6931471805599453])  # It halves at each step.
