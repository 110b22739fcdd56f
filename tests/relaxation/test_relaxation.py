import itertools

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import polylsq as pl
from polylsq import gallery
from polylsq.algebra.arrays import monomial_values
from polylsq.backends.solution import Request
from polylsq.backends.solvers import solve_sdp
from polylsq.relaxation.sdp import square
from tests.strategies import FORMULATIONS, TWO_WELLS, points, problems, x, y, z


def value_of(relaxation):
    return solve_sdp(relaxation.sdp, Request()).best.dual_value


@pytest.mark.parametrize(
    ("problem", "published"),
    [
        (lambda: gallery.broyden_tridiagonal(200), {(3, 2): 3974, (7, 1): 997, (7, 2): 8358}),
        (lambda: gallery.rosenbrock(1000), {(3, 2): 9988, (7, 1): 4995}),
        (lambda: gallery.chained_wood(1000), {(3, 2): 4499, (7, 1): 4494}),
        (lambda: gallery.random_sparse(30, 3, 2, 1, 4), {(3, 2): 574, (7, 1): 175}),
        (lambda: gallery.random_sparse(30, 3, 2, 2, 4), {(3, 4): 3404, (7, 1): 347}),
    ],
)
def test_no_more_moments_than_the_paper(problem, published):
    for (formulation, order), moments in published.items():
        assert pl.relax(pl.formulate(problem(), formulation), order).moments <= moments


def test_unpruned_sizes_are_those_of_table_2():
    relaxation = pl.relax(pl.formulate(pl.Problem([x * y - 1]), 7), 2, prune=False)
    assert (relaxation.moments, relaxation.block_sizes) == (34, (10, 8))
    assert relaxation.nonzeros == (100 - 1) + (16 - 1) + 2 * (16 + 15) + 16


@given(problems(constrained=True), st.sampled_from(FORMULATIONS), st.booleans())
def test_sizes_are_predicted_without_building(problem, formulation, sparse):
    program = pl.formulate(problem, formulation)
    if program.least_order <= 3:
        built, sizes = (
            pl.relax(program, sparse=sparse, prune=False),
            pl.predict(program, sparse=sparse),
        )
        assert built.moments == sizes.moments
        assert sorted(built.block_sizes + built.cone_sizes) == sorted(sizes.block_sizes)


@given(problems(exponents=(2, 4)), points, st.sampled_from(FORMULATIONS), st.booleans())
def test_every_point_is_feasible_for_the_relaxation_at_its_value(
    problem, point, formulation, prune
):
    program = pl.formulate(problem, formulation)
    relaxation, lifted = pl.relax(program, prune=prune), program.lift(point)
    moments = monomial_values(relaxation.monomials, np.array([*lifted.values()]))
    sdp, noise = relaxation.sdp, 1e-10 * abs(moments).max() * (1 + abs(relaxation.sdp.cost).max())
    assert sdp.cost @ moments == pytest.approx(program.value(lifted), abs=noise)
    rows = sdp.matrix @ moments
    for size, places in sdp.blocks:
        assert np.linalg.eigvalsh(rows[places[:, square(size)]]).min() >= -noise
    for _, places in sdp.cones:
        assert (rows[places[:, 0]] >= np.linalg.norm(rows[places[:, 1:]], axis=1) - noise).all()


@given(
    st.lists(st.sets(st.integers(0, 11), min_size=1, max_size=3), min_size=1, max_size=14),
    st.booleans(),
)
def test_cliques_are_those_of_a_chordal_extension(groups, merge):
    v = sp.symbols("v:12")
    cliques = pl.relax(
        pl.Problem([sum(v[k] for k in group) for group in groups]), merge=merge
    ).cliques
    graph = nx.Graph(pair for clique in cliques for pair in itertools.combinations(clique, 2))
    graph.add_nodes_from(variable for clique in cliques for variable in clique)
    assert nx.is_chordal(graph)
    assert set(map(frozenset, cliques)) == set(map(frozenset, nx.find_cliques(graph)))
    assert all(any({v[k] for k in group} <= set(clique) for clique in cliques) for group in groups)


def test_a_low_order_is_refused_with_the_least_one():
    with pytest.raises(pl.ModelError, match="least valid order is 2"):
        pl.relax(TWO_WELLS, 1)


def test_a_huge_relaxation_is_refused_with_its_size():
    with pytest.raises(pl.ModelError, match=r"moments.*limit on entries"):
        pl.relax(gallery.rosenbrock(200), sparse=False)


@pytest.mark.parametrize("formulation", [3, 7])
def test_pruning_keeps_the_bound(formulation):
    program = pl.formulate(pl.Problem([x**2 + y**2 + 1, x * y - 2, x - 3]), formulation)
    pruned, whole = (pl.relax(program, prune=prune) for prune in (True, False))
    assert value_of(pruned) == pytest.approx(value_of(whole), rel=1e-6)


def test_sign_symmetry_splits_blocks_and_loses_nothing():
    problem = gallery.partition([1, 2, 5])
    split, whole = pl.relax(problem), pl.relax(problem, prune=False)
    assert (split.block_sizes, whole.block_sizes) == ((7, 3), (10,))
    assert value_of(split) == pytest.approx(value_of(whole), rel=1e-6)


def test_term_sparsity_is_smaller_and_still_a_bound():
    problem = pl.Problem([x**3 + y**3 + z**3 - 1, x - 2, y**3 + 1])
    small, full = pl.relax(problem, term_sparsity=True), pl.relax(problem)
    assert max(small.block_sizes) < max(full.block_sizes)
    assert -1e-7 <= value_of(small) <= value_of(full) + 1e-7


def test_cliques_merge_only_where_that_is_less_work():
    wide, narrow = gallery.random_sparse(16, 12, 1, 1), gallery.random_sparse(16, 2, 2, 1)
    assert len(pl.relax(wide, merge=True).cliques) < len(pl.relax(wide).cliques)
    assert pl.relax(narrow, merge=True).cliques == pl.relax(narrow).cliques


def test_7_is_not_tight_at_its_least_order():
    assert value_of(pl.relax(pl.formulate(TWO_WELLS, 7), 1)) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("matrices", "cones"), [(10, 13), (11, 14), (12, 15)])
@pytest.mark.parametrize("order", [1, 2])
def test_cones_give_the_bounds_of_their_arrow_matrices(matrices, cones, order):
    problem = pl.Problem([x**2 + 1, x - 2])
    one, other = (pl.relax(pl.formulate(problem, n), order) for n in (matrices, cones))
    assert bool(other.cone_sizes) == (order == 1)
    assert value_of(one) == pytest.approx(value_of(other), rel=1e-6)


def test_an_odd_power_of_t_stays_bounded():
    problem = pl.Problem(pl.Residual(x**2 + 1) ** 6)
    assert value_of(pl.relax(pl.formulate(problem, 7))) >= -1e-6
