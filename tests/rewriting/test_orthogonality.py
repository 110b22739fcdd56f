"""Pose graphs close however a rotation's equalities are spelled."""

import numpy as np
import pytest
import sympy as sp
from scipy.spatial.transform import Rotation

import polylsq as pl
from polylsq.algebra.polynomial import Polynomial
from polylsq.rewriting.orthogonality import _multipliers, _orthonormality


@pytest.mark.parametrize("size", [2, 3])
def test_orthonormal_columns_follow_from_orthonormal_rows(size):
    rows = np.arange(size**2).reshape(size, size)
    given = _orthonormality(rows.tolist())
    for equality, factors in zip(_orthonormality(rows.T.tolist()), _multipliers(size), strict=True):
        assert Polynomial.sum(factor * h for factor, h in zip(factors, given)) == equality


def pose_graph(count, spelling):
    random = np.random.default_rng(0)
    turns = [np.eye(3), *Rotation.random(count - 1, random).as_matrix()]
    own = [sp.Matrix(3, 3, sp.symbols(f"r{k}_:9")) for k in range(1, count)]
    frames, places = [sp.eye(3), *own], [sp.Matrix(sp.symbols(f"t{k}_:3")) for k in range(count)]
    residuals = [*places[0]]
    for i, j in zip(range(count), [*range(1, count), 0]):
        turn = (turns[i].T @ turns[j] + 0.05 * random.normal(size=(3, 3))).round(2)
        residuals += [*(frames[j] - frames[i] * sp.Matrix(turn))]
        residuals += [
            *(places[j] - places[i] - frames[i] * sp.Matrix(random.integers(-1, 2, 3)) / 4)
        ]
    grams = [
        g for r in own for g, name in ((r * r.T, "rows"), (r.T * r, "columns")) if name in spelling
    ]
    pairs = [(i, j) for i in range(3) for j in range(i + 1)]
    return pl.Problem(residuals, [sp.Eq(g[i, j], int(i == j)) for g in grams for i, j in pairs])


def test_every_spelling_is_closed_by_multipliers_and_proved():
    results = []
    for spelling in ("columns", "rows", "rows and columns"):
        result = pl.solve(problem := pose_graph(4, spelling), prove=True)
        assert (result.status, result.steps[-1].method) == ("optimal", "multipliers")
        assert pl.verify(problem, result.certificate) == pytest.approx(result.value)
        results.append(result.value)
    assert results == pytest.approx([results[0]] * 3)
