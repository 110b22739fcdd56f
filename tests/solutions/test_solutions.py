import math
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import polylsq as pl
from polylsq import Residual, gallery
from tests.strategies import FORMULATIONS, TWO_WELLS, TWO_WELLS_MINIMUM, problems, x, y, z

MIXED = pl.Problem(Residual(x * y - 2) ** 4 + Residual(x**2 + y) ** 2 + Residual(y - 1) ** 2)
CROSSINGS = pl.Problem([x**2 + y**2 - 5, x * y - 2])


def matrix_of(constraint):
    if constraint is None:
        return sp.ones(1, 1)
    if isinstance(constraint, pl.PSD):
        return sp.Matrix(constraint.matrix)
    return sp.Matrix([constraint.gts - constraint.lts])


def entries(block):
    """The polynomial whose moment each entry is."""
    matrix, lines = matrix_of(block.constraint), list(zip(block.basis, block.components))
    return [[a * b * matrix[i, j] for b, j in lines] for a, i in lines]


def points_of(atoms, *variables):
    return np.array([[atom[variable] for variable in variables] for atom in atoms])


@settings(max_examples=25)
@given(
    problems(variables=2, exponents=(2,), constrained=True, box=(-2, 2)),
    st.sampled_from([3, 7, 8, 10, 13, 15]),
    st.fixed_dictionaries(dict.fromkeys(("prune", "sparse", "term_sparsity"), st.booleans())),
)
def test_blocks_are_their_definitions_and_give_the_dual_identity(problem, form, options):
    program = pl.formulate(problem, form)
    solution = pl.relax(program, **options).solve()
    if solution.status != "optimal":
        assert solution.status in ("infeasible", "inaccurate", "stalled")
        return
    identity = program.as_sympy()[0] - solution.value
    for block in solution.blocks:
        own = entries(block)
        moments = np.array([[solution.moment(entry) for entry in row] for row in own])
        assert block.matrix == pytest.approx(moments, abs=1e-9 * (1 + abs(moments).max()))
        assert np.linalg.eigvalsh(block.gram)[0] >= -1e-9 * abs(block.gram).max()
        identity -= sum(np.ravel(block.gram * np.array(own)))
    for equality, multiplier in solution.multipliers:
        identity -= multiplier * (equality.lhs - equality.rhs)
    size = 1 + max(abs(block.gram).max() for block in solution.blocks)
    assert max(map(abs, sp.expand(identity).as_coefficients_dict().values())) <= 1e-4 * size


@given(problems(variables=2, box=(-2, 2)), st.sampled_from(FORMULATIONS[1:]), st.booleans())
def test_the_lower_bound_is_below_every_value(problem, form, prune):
    bound = pl.relax(pl.formulate(problem, form), prune=prune).solve().lower_bound
    grid = np.linspace(-2, 2, 9)
    assert bound <= min(problem.value([a, b]) for a in grid for b in grid)


@pytest.mark.skipif(not shutil.which("csdp"), reason="needs CSDP")
@pytest.mark.parametrize("prune", [True, False])
@pytest.mark.parametrize("form", FORMULATIONS)
def test_the_value_is_that_of_the_exported_file(form, prune, tmp_path):
    program = pl.formulate(MIXED, form)
    relaxation = pl.relax(program, max(2, program.least_order), prune=prune)
    solution = relaxation.solve()
    assert solution.status in ("optimal", "inaccurate", "stalled")
    assert 0.49 < solution.lower_bound <= MIXED.value([-0.9, -1.2])
    pl.export(relaxation, path := tmp_path / "relaxation.dat-s")
    peer = subprocess.run(["csdp", path], capture_output=True, text=True, check=False)
    assert peer.returncode == 0 or not prune
    if peer.returncode == 0:
        value = float(re.search(r"Dual objective value: (\S+)", peer.stdout)[1])
        head = re.findall(r"(?:offset|scale|power) = (\S+)", path.read_text())[-3:]
        offset, scale, power = map(float, head)
        assert solution.value == pytest.approx(offset + scale * value**power, rel=1e-5)


def test_a_tight_relaxation_gives_the_minimum_and_its_moments():
    solution = pl.relax(TWO_WELLS).solve()
    assert solution.status == "optimal"
    assert TWO_WELLS_MINIMUM * (1 - 1e-6) <= solution.lower_bound <= TWO_WELLS_MINIMUM
    assert solution.moment(8 * x**2 + x) == pytest.approx(7, rel=1e-4)
    assert solution.point[x] == 0  # The mean of the two wells.
    assert solution.relative_error == pytest.approx(1 - TWO_WELLS_MINIMUM)
    assert "prune=False" in solution.notes[-1]
    with pytest.raises(pl.ModelError, match="does not occur"):
        solution.moment(x**6)


def test_a_flat_solution_gives_its_points():
    solution = pl.relax(CROSSINGS, 4, prune=False).solve()
    assert solution.blocks[0].ranks[:4] == (1, 3, 4, 4)
    roots = [[-2, -1], [-1, -2], [1, 2], [2, 1]]
    assert points_of(solution.atoms(), x, y) == pytest.approx(np.array(roots), abs=1e-4)


def test_points_are_joined_across_cliques():
    solution = pl.relax(pl.Problem([x**2 - 1, y - x, z - 2 * y]), 3, prune=False).solve()
    assert len(solution.blocks) == 2
    roots = [[-1, -1, -2], [1, 1, 2]]
    assert points_of(solution.atoms(), x, y, z) == pytest.approx(np.array(roots), abs=1e-3)


@pytest.mark.parametrize("problem", [CROSSINGS, pl.Problem([x**2 + y**2 - 1])])
def test_a_solution_that_is_not_flat_has_no_atoms(problem):
    assert pl.relax(problem, 2, prune=False).solve().atoms() == ()


def test_a_time_limit_and_a_failure_are_statuses(monkeypatch):
    relaxation = pl.relax(gallery.broyden_tridiagonal(30))
    late = relaxation.solve(time_limit=1e-3)
    assert (late.status, late.lower_bound) == ("time limit", 0)
    monkeypatch.setattr("polylsq.backends.conelp._Run.start", lambda _: 1 / 0)
    failed = relaxation.solve()
    assert failed.status.startswith("failed")
    assert (failed.value, failed.blocks, failed.atoms()) == (None, (), ())


def test_a_solution_shows_itself_and_its_spectra():
    solution = pl.relax(pl.Problem([sp.Symbol("<b>") - 1], [sp.Symbol("<b>") >= 2])).solve()
    assert "SDP optimal" in repr(solution)
    assert "&lt;b&gt; = 2" in solution._repr_html_()
    (axes,) = pl.plots.spectra(solution).axes
    lines = sum(len(block.basis) for block in solution.blocks)
    assert sum(len(line.get_ydata()) for line in axes.lines) == 2 * lines


DISC = pl.PSD([[1 - x**2, y], [y, 1]])


def test_a_psdp_has_any_objective():
    program = pl.psdp(x + y, [DISC])
    solution = pl.relax(program, 2, prune=False).solve()
    assert -math.sqrt(2) - 1e-6 <= solution.lower_bound <= -math.sqrt(2)
    assert points_of(solution.atoms(), x, y) == pytest.approx(-np.ones((1, 2)) / 2**0.5, abs=1e-3)
    assert program.as_sympy()[0] == x + y
    assert r"\succeq" in pl.latex(program)
    with pytest.raises(pl.ModelError, match=r"relax\(program\).solve"):
        pl.solve(program)


@pytest.mark.parametrize("prune", [True, False])
@pytest.mark.parametrize(
    ("objective", "constraints", "status", "bound"),
    [
        (x + y, [], "unbounded", -math.inf),
        (x, [y >= x**2], "unbounded", -math.inf),
        (x**3, [], "unbounded", -math.inf),
        (x, [x**2 <= -1], "infeasible", math.inf),
        (x, [DISC, y >= 2], "infeasible", math.inf),
    ],
)
def test_a_psdp_without_a_minimum_says_so(objective, constraints, status, bound, prune):
    solution = pl.relax(pl.psdp(objective, constraints), prune=prune).solve()
    assert (solution.status, solution.value) == (status, bound)
    assert solution.lower_bound <= bound


def test_compare_shows_the_lesson_of_table_7():
    table = pl.compare(gallery.broyden_tridiagonal(20), (3, 7), (1, 2), prune=False)
    assert [(row.formulation, row.order) for row in table] == [(3, 2), (7, 1), (7, 2)]
    assert table[0].moments == 20 * 20 - 26  # The paper has 3,974 for 200.
    assert table[1].relative_error == pytest.approx(1, abs=1e-3)
    assert max(table[0].relative_error, table[2].relative_error) < 1e-4
    assert list(table.to_frame()["largest_block"]) == [row.largest_block for row in table]
    assert "sizeA" in pl.latex(table)


def test_compare_takes_named_problems_an_executor_and_a_watcher():
    seen, named = [], {"<wells>": TWO_WELLS, "disc": pl.Problem([x - 2, y], [DISC])}
    with ThreadPoolExecutor(1) as executor:
        table = pl.compare(named, [3], [2], executor=executor, progress=seen.append)
    assert [row.value for row in table] == pytest.approx([TWO_WELLS_MINIMUM, 1], abs=1e-6)
    assert "&lt;wells&gt;" in table._repr_html_()
    assert seen


def test_a_pinned_solve_keeps_the_signs_that_split_its_blocks():
    u = sp.symbols("u:9")
    problem = pl.Problem(
        [a * b - 1 - (i + j) % 3 for i, a in enumerate(u) for j, b in enumerate(u)]
    )
    step = pl.solve(problem, formulation=3, order=2).steps[0]
    assert (step.moments, step.differences) == (pl.relax(problem, 2).moments, "")


def test_a_step_says_that_it_is_recentred():
    result = pl.solve(pl.Problem([x**2 - 1, x - 2]), formulation=3, order=2)
    assert result.steps[0].differences == "it is recentred"
