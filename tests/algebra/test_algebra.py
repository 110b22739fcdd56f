from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from polylsq.algebra.arrays import distinct_rows, monomial_of, monomial_table
from polylsq.algebra.elimination import compress_squares, echelon
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import as_rational, round_down, round_up
from polylsq.algebra.polynomial import Polynomial, graded
from polylsq.algebra.symbolic import Reader, to_expression
from tests.strategies import VARIABLES, fractions, points, polynomials, x, y


def symbolic(polynomial):
    return to_expression(polynomial, VARIABLES)


@given(polynomials(), polynomials())
def test_arithmetic_agrees_with_sympy(p, q):
    assert symbolic(p * q - q**2 + 3) == sp.expand(symbolic(p) * symbolic(q) - symbolic(q) ** 2 + 3)
    assert symbolic(p.derivative(1)) == sp.diff(symbolic(p), y)
    assert Reader(VARIABLES)(symbolic(p) * symbolic(q)) == p * q


@given(polynomials(5), points, points)
def test_a_shift_moves_the_argument(p, centre, offset):
    assert p.shifted(centre)(offset) == p([a + b for a, b in zip(centre, offset)])


@given(polynomials(), polynomials(2), polynomials(2), points)
def test_substitution_composes(p, first, last, point):
    assert p.substituted({0: first, 2: last})(point) == p([first(point), point[1], last(point)])


@given(st.lists(polynomials(), min_size=1, max_size=3), points)
def test_floating_values_and_jacobians(rows, point):
    terms, at = Terms.of(rows), np.array(point, float)
    exact = [[float(p.derivative(k)(point)) for k in range(3)] for p in rows]
    assert terms(at) == pytest.approx([float(p(point)) for p in rows], abs=1e-11)
    assert terms.jacobian(at).toarray() == pytest.approx(np.array(exact), abs=1e-11)


@given(st.lists(st.lists(st.integers(0, 99_999), max_size=9).map(sorted).map(tuple), min_size=1))
def test_distinct_monomials_come_in_graded_order(monomials):
    table, places = distinct_rows(monomial_table(monomials))
    assert [*map(monomial_of, table)] == sorted(set(monomials), key=graded)
    assert [*map(monomial_of, table[places])] == monomials


@given(st.lists(polynomials(1), max_size=6))
def test_echelon_finds_the_rank_and_says_how(rows):
    reduced = list(echelon(rows))
    matrix = sp.Matrix([[p.coefficient(m) for m in ((), (0,), (1,), (2,))] for p in rows])
    assert sum(bool(row) for row, _ in reduced) == matrix.rank()
    for row, shares in reduced:
        assert row == Polynomial.sum(rows[k] * share for k, share in shares.items())


@given(st.lists(st.tuples(fractions.map(abs), polynomials(2)), max_size=8))
def test_compression_keeps_the_sum_of_squares(squares):
    def total(pairs):
        return Polynomial.sum(p * p * weight for weight, p in pairs)

    assert total(compress_squares(squares)) == total(squares)


@pytest.mark.parametrize(
    "number", [0.1, np.float32(0.1), np.float64(0.1), sp.Float(0.1), sp.Float("0.1", 40)]
)
def test_a_float_is_the_decimal_that_was_typed(number):
    assert as_rational(number) == Fraction(1, 10)


@given(st.fractions())
def test_directed_rounding(number):
    assert round_down(number) <= number <= round_up(number)


def test_irrational_coefficients_cancel_exactly():
    product = Reader(VARIABLES)((sp.sqrt(2) * x + 1) * (sp.sqrt(2) * x - 1) - 2 * x**2 + y)
    assert product.exact
    assert product == Polynomial({(1,): 1, (): -1})
