"""Functions without an exact polynomial form, in the paper's formulations."""

import numpy as np
import pytest
import sympy as sp

import polylsq as pl
from polylsq import rules

x = sp.Symbol("x")
GRID = np.linspace(0.5, 2, 100_001)


def least(rows):
    return sum(value**2 for value in sp.lambdify(x, rows, ["scipy", "numpy"])(GRID)).min()


@pytest.mark.parametrize("formulation", [3, *range(7, 17)])
def test_each_formulation_gives_a_valid_bound(formulation):
    rows = [sp.exp(x) - 4, x - 1]
    problem = pl.Problem(rows, bounds={x: (0.5, 2)})
    program = pl.formulate(problem, formulation)
    assert "enclose_functions" in program.derivation.rules and pl.latex(program)
    result = pl.solve(program, order=3)
    assert result.lower_bound <= least(rows) and result.value == pytest.approx(least(rows))
    assert formulation > 7 or result.lower_bound > 0.8 * least(rows)


@pytest.mark.parametrize(
    "f", [sp.log(x), sp.atan(x), sp.erf(x), sp.tanh(x), x**x, sp.sin(x**2), sp.atan2(1, x)], ids=str
)
def test_each_enclosure_keeps_the_minimum(f):
    rows = [f - 5, x - 1]
    result = pl.solve(pl.Problem(rows, bounds={x: (0.5, 2)}), formulation=7, order=3)
    assert 0 < result.lower_bound <= least(rows)


def test_the_derivation_says_that_it_relaxes_and_which_bounds_it_needs():
    program = rules.enclose_functions(pl.Problem([sp.exp(x) - 4], bounds={x: (0, 2)}))
    assert "relax" in str(program.derivation) and "relax" in pl.latex(program.derivation)
    with pytest.raises(pl.ModelError, match=r"bounds.*x|x.*bounds"):
        rules.to_polynomial(pl.Problem([sp.exp(x) - 4]))
