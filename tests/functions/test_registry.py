import numpy as np
import pytest
import sympy as sp

import polylsq as pl
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Node, value
from polylsq.functions.function import REGISTRY, register
from tests.softsign import Softsign


@pytest.fixture
def registered():
    before = dict(REGISTRY)
    register(Softsign)
    yield
    REGISTRY.clear()
    REGISTRY.update(before)


def test_a_new_function_is_parsed_printed_fitted_and_closed(registered):
    problem = pl.parse("var x in [-9, 9]\nminimize (softsign(x) - 0.5)^2 + (softsign(x) - 0.7)^2")
    assert "softsign(x)" in str(problem)
    assert r"\operatorname{softsign}" in pl.latex(problem)
    result = pl.solve(problem, prove=True)  # x/√(1 + x²) = 0.6 at x = 0.75.
    assert (result.status, result.proved) == ("optimal", False)
    assert (result.value, result["x"]) == pytest.approx((0.02, 0.75))
    assert "not proved" in result.notes[0]

    t = np.repeat([0.5, 1, 2, 4], 2)
    heights = 3 * (2 * t) / np.hypot(1, 2 * t) + np.tile([-0.1, 0.1], 4)
    fit = pl.fit("y ~ a*softsign(k*t)", {"t": t, "y": heights}, bounds={"k": (0.1, 10)})
    assert fit.status == "optimal"
    assert (fit.value, *fit.x) == pytest.approx((0.08, 3, 2))


def test_a_function_that_is_not_registered_falls_through_to_no_other():
    with pytest.raises(pl.ModelError, match="no function softsign"):
        value(Node("softsign", (Polynomial.variable(0),)), [1])
    with pytest.raises(pl.ModelError, match="nor a function"):
        pl.Problem([sp.zeta(sp.Symbol("x"))])
