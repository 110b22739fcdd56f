"""A bound is cut off at the best value, which hides a false one whenever the best point is right.
So the search is told that every point is a little worse than it is, and must then fail to close."""

import numpy as np
import pytest

import polylsq as pl
from tests.misleading import misled

X = np.linspace(0.25, 3, 12)
DATA = {"x": X, "run": np.arange(12) % 2, "y": (2 * np.exp(-X) + np.sin(9 * X) / 9).round(3)}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("a*(x - b)^3 + c", {}),
        ("A[run]*exp(-b*x) + c", {"weights": np.arange(12) % 3}),
        ("a*exp(-b*x)", {"power": 4}),
        ("a/(b + x) + log(x)", {"sigma": X / 10}),
        ("a*exp(-b*x)", {"sigma": 0.1, "column_sigma": {"x": 0.05}}),
    ],
)
def test_no_bound_passes_the_value_of_a_point(model, options):
    fit = pl.fit(f"y ~ {model}", DATA, bounds={"b": (0.1, 5)}, **options)
    with misled(fit.value / 1000):
        result = pl.solve(fit.problem, time_limit=0.3, prove=False)
    assert fit.status == "optimal" and result.value > fit.value
    assert result.status == "feasible" and result.lower_bound <= fit.value
