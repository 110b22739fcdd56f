"""Hypothesis strategies, and the small problems that many tests share."""

from pathlib import Path

import sympy as sp
from hypothesis import strategies as st

import polylsq as pl
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import to_expression

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "grammar" / "examples"
SAMPLES = Path(__file__).parent / "samples"
FORMULATIONS = [3, *range(7, 17)]

VARIABLES = x, y, z = sp.symbols("x y z")

# (x² − 1)² + x²/4 is least at x² = 7/8, where it is 1/64 + 14/64.
TWO_WELLS = pl.Problem([x**2 - 1, x / 2])
TWO_WELLS_MINIMUM = 15 / 64

fractions = st.fractions(-3, 3, max_denominator=6)
points = st.lists(fractions, min_size=3, max_size=3)


def polynomials(degree=3, variables=3):
    monomials = st.lists(st.integers(0, variables - 1), max_size=degree).map(
        lambda m: tuple(sorted(m))
    )
    return st.dictionaries(monomials, fractions, max_size=5).map(Polynomial.of)


def expressions(degree=3, variables=3):
    return polynomials(degree, variables).map(lambda p: to_expression(p, VARIABLES))


@st.composite
def problems(draw, degree=2, variables=3, exponents=(2, 4, 6), constrained=False, box=None):
    terms = st.tuples(st.integers(1, 5), expressions(degree, variables), st.sampled_from(exponents))
    objective = sum(
        w * pl.Residual(f) ** e for w, f, e in draw(st.lists(terms, min_size=1, max_size=3))
    )
    constraints = []
    if constrained:
        f, g, h = (draw(expressions(2, variables)) for _ in range(3))
        choices = [f >= 0, sp.Eq(g, 0), pl.PSD([[f, g], [g, h]])]
        constraints = [c for c in choices if draw(st.booleans()) and c is not sp.false]
    bounds = dict.fromkeys(VARIABLES[:variables], box) if box else None
    return pl.Problem(
        objective + draw(fractions), constraints, bounds, variables=VARIABLES[:variables]
    )
