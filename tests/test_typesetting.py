import shutil
import subprocess

import pytest
import sympy as sp

import polylsq as pl
from polylsq import Residual, gallery
from tests.strategies import FORMULATIONS, TWO_WELLS, x, y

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
    program = pl.formulate(gallery.rosenbrock(60), 7)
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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_every_formulation(tmp_path):
    odd = pl.Problem([name**2 - 1 for name in (*ODD_NAMES, *sp.symbols("alpha_1 x12 rate θ"))])
    programs = [pl.formulate(p, n) for p in (RICH, odd, gallery.watson(4)) for n in FORMULATIONS]
    body = "\n".join(f"\\[{pl.latex(program)}\\]" for program in programs)
    document = "\\documentclass{article}\\usepackage{amsmath,amssymb}\\begin{document}\n"
    (tmp_path / "all.tex").write_text(document + body + "\n\\end{document}\n")
    pl.export(pl.formulate(odd, 16), tmp_path / "derivation.tex", full=True)
    for name in ("all", "derivation"):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
        run = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert run.returncode == 0, run.stdout[-1500:]
