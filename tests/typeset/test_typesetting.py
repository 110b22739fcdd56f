import json
import random
import re
import shutil
import subprocess

import pytest
import sympy as sp

import polylsq as pl
from polylsq import Residual, gallery, rules
from tests.strategies import FORMULATIONS, ROOT, TWO_WELLS, x, y

ODD_NAMES = sp.Symbol("a_%$&{"), sp.Symbol("<script>"), sp.Symbol("\\input{x}^~#"), sp.Symbol("Ж λ")
RICH = pl.Problem(
    Residual(x**2 + 0.25 * y**2 - sp.sqrt(5)) ** 2 + 3 * Residual(x * y - 1e-20) ** 6 - 1,
    constraints=[x >= 0, sp.Eq(x + y, 3), pl.PSD([[x, 1], [1, y]])],
    bounds={y: (-5, None)},
)


def test_text():
    assert str(pl.formulate(TWO_WELLS, 9)).split("\n") == [
        "minimize    t",
        "subject to  ⎡    1      0   x^2 - 1 ⎤",
        "            ⎢    0      1     x/2   ⎥",
        "            ⎣ x^2 - 1  x/2     t    ⎦ ⪰ 0",
    ]
    assert "(t, x^2 - 1, x/2) ∈ K^3" in str(pl.formulate(TWO_WELLS, 16))


def test_latex_has_the_papers_look():
    program = pl.formulate(RICH, 7)
    latex = pl.latex(program)
    for piece in (
        r"\text{minimize}",
        r"\text{subject to}",
        r"\succeq O",
        r"\sqrt{5}",
        "t_{2}^{3}",
        "x + y = 3",
    ):
        assert piece in latex
    assert sp.latex(program) == latex
    assert latex in program._repr_latex_()
    assert r"\mathcal{K}^{2}" in pl.latex(pl.formulate(RICH, 13))
    assert r"\mathtt{schur\_square}" in pl.latex(program.derivation)


@pytest.mark.parametrize("write", [pl.latex, pl.text])
def test_long_models_are_cut_and_say_so(write):
    program = pl.formulate(pl.Problem(gallery.rosenbrock(60).residuals), 7)
    short, full = write(program), write(program, full=True)
    assert "113 more terms" in short
    assert "full=True" in short
    assert "more" not in full
    assert "57" in full
    assert "57" not in short


def test_names_stay_text():
    problem = pl.Problem([name - 1 for name in ODD_NAMES] + [sp.IndexedBase("b$")[1]])
    latex = pl.latex(problem)
    assert r"a\_\%\$\&\{" in latex
    assert r"b\$" in latex
    assert "<script>" not in latex
    assert r"\input" not in latex
    html = pl.solve(problem)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


i, v = sp.Idx("i"), sp.IndexedBase("v")
needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
KATEX = ROOT / ".venv" / "node_modules" / "katex"


def rosenbrock_by_hand(n):
    terms = 100 * Residual(v[i] - v[i - 1] ** 2) ** 2 + Residual(1 - v[i]) ** 2
    return pl.Problem(pl.Sum(terms, (i, 2, n)) + 1, [v[1] >= 0])


def broyden_by_hand(n):
    residual = (3 - 2 * v[i]) * v[i] - v[i - 1] - 2 * v[i + 1] + 1
    return pl.Problem(
        pl.Sum(Residual(residual) ** 2, (i, 1, n)), [sp.Eq(v[0], 0), sp.Eq(v[n + 1], 0)]
    )


CHAINS = [gallery.rosenbrock, gallery.broyden_tridiagonal, rosenbrock_by_hand, broyden_by_hand]


def compiled(folder, name, formulas=None):
    """pdflatex's log, for a file or for some formulas."""
    if formulas is not None:
        body = "\n".join(f"\\[{formula}\\]" for formula in formulas)
        head = "\\documentclass{article}\\usepackage{amsmath,amssymb}\\begin{document}\n"
        (folder / f"{name}.tex").write_text(head + body + "\n\\end{document}\n")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    return run.stdout


@needs_pdflatex
@pytest.mark.parametrize("chain", CHAINS)
def test_a_chain_prints_whole_and_alike_at_any_size(chain, tmp_path):
    small, large = (
        [pl.latex(pl.formulate(p, n)) for n in FORMULATIONS] for p in map(chain, (100, 1200))
    )
    assert [re.sub("[0-9]+", "0", text) for text in small] == [
        re.sub("[0-9]+", "0", text) for text in large
    ]
    assert not any("more" in text for text in small)
    assert "Overfull" not in compiled(tmp_path, "chain", small + large)


def test_families_print_as_in_the_paper():
    latex = pl.latex(pl.formulate(gallery.rosenbrock(100), 7))
    assert latex.count(r"\sum_{i = 2}^{100}") == 1
    assert r"1 & 1 - x_{i} \\ 1 - x_{i} & t_{2 i - 2}" in latex
    assert r"i = 2, \ldots, 100" in latex
    split = str(rules.schur_square.where(lambda term: term.index < 20)(gallery.rosenbrock(100)))
    assert ("Σ[i = 2, …, 11]" in split, "Σ[i = 12, …, 100]" in split) == (True, True)
    ranges = pl.Problem(pl.Sum(Residual(sp.sqrt(x**2 + v[i] ** 2) - i) ** 2, (i, 1, 50)))
    assert "r[i]^2 = v[i]^2 + x^2  for i = 1, …, 50" in str(pl.formulate(ranges, 7))
    fit = pl.fit("y ~ a*t", {"t": range(1000), "y": range(1000)})
    assert str(fit.problem) == "minimize    Σ[i = 1, …, 1000] (y[i] - a*t[i])^2"


@pytest.mark.parametrize(
    "typed",
    [
        "1 + 0.10*(2*(1 - x)*y - 3.50)^2 + (y + x)^4/3",
        "(1.0e-3*x/(y + 1) - sqrt(x*x))^2",
        "(abs(x) - 2.5j*y)^2",
    ],
)
def test_text_prints_as_typed(typed):
    assert str(pl.parse(f"var x, y\nminimize {typed}\nsubject to 1.50 >= y + x")).split("\n") == [
        f"minimize    {typed}",
        "subject to  1.50 ≥ y + x",
    ]


def test_sympy_prints_as_received():
    problem = pl.Problem([1 - x, (x + 0.1) * (y - 1), x - 1700000000123456789], [x**2 <= y + 1])
    assert str(problem).split("\n") == [
        "minimize    (1 - x)^2 + ((x + 0.1)*(y - 1))^2 + (x - 1700000000123456789)^2",
        "subject to  x^2 ≤ y + 1",
    ]
    assert "1.23456…e+60" in str(pl.Problem([x - 123456789 * 10**52 - 1]))


def shown(expression):
    return pl.latex(Residual(expression))


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        *[("Δx", r"\Delta x"), ("δt", r"\delta t"), (r"\theta_1", r"\theta_{1}"), ("ℓ", r"\ell")],
        *[(r"\hat{x}", r"\hat{x}"), ("x_{i,j}", "x_{i,j}"), ("x₁", "x_{1}"), ("µ", r"\mu")],
        *[("ϕ", r"\phi"), ("x'", "{x'}"), ("x_alpha", r"x_{\alpha}"), ("varphi", r"\varphi")],
        *[("lamda", r"\lambda"), (r"\hat{x", r"\mathtt{{\backslash}hat\{x}")],
        (r"x_{\input}", r"\mathtt{x\_\{{\backslash}input\}}"),
    ],
)
def test_usual_names(name, latex):
    assert shown(sp.Symbol(name)) == latex


def test_constants_and_names_never_look_alike():
    assert [shown(c) for c in (sp.pi, sp.GoldenRatio, sp.EulerGamma)] == [
        r"\pi",
        r"\phi",
        r"\gamma",
    ]
    names = [
        *map(sp.Symbol, ["x1", "x_1", "x₁", "alpha", "α", r"\alpha", "e", "pi"]),
        v[1],
        sp.Symbol("v1"),
    ]
    problem = pl.Problem([sum(names) + sp.E + sp.pi])
    for write in (pl.latex, pl.text):
        inside = re.search(r"\((.*)\)", write(problem, full=True), re.S)[1]
        parts = re.sub(r"\\right|\\Bigr|\\quad \{\}|\\\\\[.*?\]|[\s&]", "", inside).split("+")
        assert len(set(parts)) >= 12
    a, b, ab = sp.symbols("a b ab")
    assert r"a \cdot b - \mathit{ab}" in pl.latex(pl.Problem([a * b - ab]))


NAMES = [
    *ODD_NAMES,
    *map(sp.Symbol, r"alpha_1 α₁ rate θ' \hat{x}_2 x^2 x^* a_b_c Δt e pi t1 w __ 2x x{".split()),
    v[1],
]
CONSTANTS = [
    sp.pi,
    sp.E,
    sp.GoldenRatio,
    sp.Catalan,
    sp.sqrt(2),
    sp.log(3),
    sp.besselj(0, 1),
    1e-20,
    2.5,
    10**45 + 1,
    sp.I,
]


def random_formulas(seed):
    draw, (angle, *names) = random.Random(seed), random.Random(seed).sample(NAMES, 4)

    def residual():
        a, b, c = draw.choice(names), draw.choice(names), draw.choice(CONSTANTS)
        shapes = [
            a * b - c,
            c * a + b**2,
            a / (b + 3) - c,
            sp.sqrt(a + 1) - c,
            abs(a - 2) + c,
            sp.tan(angle) + a,
        ]
        return draw.choice(shapes)

    family = pl.Sum(
        Residual(sp.IndexedBase(names[0].name + "s")[i] * names[1] - sp.Array([1, 2.5, 3])[i]) ** 2,
        (i, 0, 2),
    )
    objective = family + sum(
        draw.choice([1, 0.5, sp.pi]) * Residual(residual()) ** e for e in (2, 2, 4)
    )
    constraints = [names[0] * names[1] <= sp.pi, pl.PSD([[1, names[2]], [names[2], 3]])]
    problem = pl.Problem(objective, constraints, {angle: (-1, sp.pi)})
    scripts = [
        *FORMULATIONS,
        rules.compress,
        rules.lift_roots,
        rules.schur_norm.where(lambda t: t.index != 1),
    ]
    programs = [pl.formulate(problem, script) for script in scripts]
    things = [problem, *programs, programs[1].derivation]
    return [pl.latex(thing, full=bool(seed % 2)) for thing in things]


@pytest.fixture(scope="module")
def formulas():
    wells = pl.Problem([x**2 - 1, x / 2 - y], [x >= 0, sp.Eq(x + y, 1)], {y: (-2, 2)})
    things = [
        pl.relax(pl.formulate(wells, n), 2, prune=prune)
        for n in (3, 7, 13)
        for prune in (True, False)
    ]
    things += [
        pl.relax(pl.formulate(gallery.rosenbrock(30), 7)),
        gallery.watson(4),
        gallery.economic(5),
    ]
    things += [pl.solve(wells, formulation=n, order=2, prove=True).certificate for n in (3, 7)]
    return [*map(pl.latex, things), *(text for seed in range(10) for text in random_formulas(seed))]


@needs_pdflatex
def test_random_models_compile(formulas, tmp_path):
    compiled(tmp_path, "all", formulas)


@pytest.mark.skipif(not KATEX.is_dir(), reason="needs KaTeX: make katex")
def test_random_models_parse_in_katex(formulas):
    script = (
        f"const katex = require({json.dumps(str(KATEX))});"
        "for (const text of JSON.parse(require('fs').readFileSync(0, 'utf8')))"
        "  katex.renderToString('\\\\displaystyle ' + text, {strict: 'error'});"
    )
    run = subprocess.run(
        ["node", "-e", script], input=json.dumps(formulas), capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-1500:]


@needs_pdflatex
@pytest.mark.parametrize(
    "build",
    [
        lambda: pl.formulate(pl.Problem(gallery.rosenbrock(40).residuals), 15),
        lambda: pl.formulate(pl.Problem(gallery.rosenbrock(150).residuals), 9),
        lambda: pl.Problem([sum((k + 2) * v[k] for k in range(600))]),
        lambda: pl.formulate(pl.Problem(gallery.watson(6).residuals), 7),
        lambda: pl.Problem([x], [pl.PSD(sp.Matrix(9, 9, lambda j, k: v[j + k]))]),
        lambda: pl.relax(gallery.economic(3)),
    ],
    ids=range(6),
)
def test_a_full_export_runs_over_pages_and_is_never_shrunk(build, tmp_path):
    pl.export(build(), path := tmp_path / "full.tex", full=True)
    assert "more" not in path.read_text()
    path.write_text(path.read_text().replace(r"\resizebox{\room}{!}", r"\undefined"))
    assert "Overfull" not in compiled(tmp_path, "full")


def test_a_relaxation_and_a_certificate(tmp_path):
    relaxation = pl.relax(pl.Problem([x**2 - 1, x - 2], [x >= 0]), 2, prune=False)
    latex = pl.latex(relaxation)
    assert r"1 & y_{1} & y_{2} \\ y_{1} & y_{2} & y_{3} \\ y_{2} & y_{3} & y_{4}" in latex
    assert r"y_{1} & y_{2} \\ y_{2} & y_{3}" in latex
    assert r"y_{4} + 5 - 4 y_{1} - y_{2}" in latex
    assert r"basis }\left(1,\; x,\; x^{2}\right)" in latex
    assert "clique 1" in pl.text(pl.relax(gallery.rosenbrock(50)))
    with pytest.raises(pl.ModelError, match=r"\.program"):
        pl.export(relaxation, tmp_path / "relaxation.plsq")
    proof = pl.solve(TWO_WELLS, formulation=3, order=2, prove=True).certificate
    assert re.search(r"f - 0.23437\S* = \\sigma_\{0\}.*\\rho", pl.latex(proof))


THREE = pl.Problem(Residual(x * y - 2) ** 4 + Residual(x + y) ** 2 + Residual(x - 1) ** 2)


def test_where_selects_once_and_follows_its_terms():
    def lifted(rule):
        return [summand.lifted for summand in rule(THREE).summands]

    fold, square = rules.fold_powers, rules.schur_square
    assert lifted((fold >> square).where(lambda t: t.exponent > 2)) == [True, False, False]
    assert "∈ K" in str((rules.schur_norm >> rules.to_cone).where(lambda t: t.degree > 4)(THREE))
    assert lifted((fold >> rules.stack >> square).where(lambda t: t.index < 2)) == [True, False]
    inner = fold.where(lambda t: t.index == 0) >> square
    assert lifted(inner.where(lambda t: t.index != 1)) == [True, False, True]
    with pytest.raises(pl.ModelError, match="cannot narrow"):
        (fold >> rules.change_variables([[1, 1], [0, 1]])).where(lambda t: t.index == 2)
    with pytest.raises(pl.ModelError, match=r"\.problem"):
        pl.formulate(pl.formulate(THREE, 7), 3)
