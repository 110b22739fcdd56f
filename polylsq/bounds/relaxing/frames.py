"""Coordinates in which a relaxation is well conditioned: x = centre + T·u.

Around a minimizer the directions in which the moment matrix is large and small line up with the
axes, which floating point rewards with many more digits. The substitution is exact, and T mixes
only variables that share all their cliques, so neither the bound nor the sparsity changes.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.linalg

from polylsq.algebra.arrays import Array, power_of_two, pure_powers
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.bounds.known import Known
from polylsq.modeling.constraints import Kind
from polylsq.relaxation.assembly import cliques_holding
from polylsq.relaxation.cliques import clique_tree
from polylsq.rewriting.coordinates import invert
from polylsq.rewriting.program import Program

_ILL_CONDITIONED = 15.0
_MOST_MIXED = 25
_LARGEST_MIXED_PROBLEM = 400


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates u for a program's base variables, and how large each is expected to be."""

    centre: Sequence[float | Fraction]
    scales: Array
    mixing: Mapping[int, Polynomial] = field(default_factory=dict)
    """x − centre in terms of u, where that is not u itself: 0 for a fixed variable."""

    def substitution(self, dimension: int) -> Callable[[Polynomial], Polynomial]:
        """Rewrites a polynomial in u. Auxiliary variables, up to `dimension`, stay as they are."""
        centre = [*self.centre, *[0.0] * (dimension - len(self.centre))]
        # A lifted residual occurs twice. Each is kept here, so that no other takes its id.
        done: dict[int, tuple[Polynomial, Polynomial]] = {}

        def substitute(polynomial: Polynomial) -> Polynomial:
            if (pair := done.get(id(polynomial))) is None:
                moved = polynomial.shifted(centre)
                pair = done[id(polynomial)] = (
                    polynomial,
                    moved.substituted(self.mixing) if self.mixing else moved,
                )
            return pair[1]

        return substitute

    @cached_property
    def images(self) -> tuple[Polynomial, ...]:
        """u in terms of x − centre."""
        forward = [self.mixing.get(k) or Polynomial.variable(k) for k in range(len(self.centre))]
        return invert(forward) if any(self.mixing.values()) else tuple(forward)

    def points(self, offsets: Array) -> Array:
        """x for each column u."""
        moved = offsets.copy()
        if self.mixing:
            moved[list(self.mixing)] = Terms.of(list(self.mixing.values()))(offsets)
        return np.array([float(value) for value in self.centre])[:, None] + moved


def _dimensionless(program: Program, centre: Sequence[float | Fraction], unit: float) -> Terms:
    """The residuals around the centre, scaled so that 1 costs the objective one `unit`."""
    summands = [s for s in program.problem.summands if s.weight]
    residuals = [summand.residual for summand in summands]
    if program.change:
        images = dict(enumerate(program.change.backward))
        residuals = [residual.substituted(images) for residual in residuals]
    terms = Terms.of([residual.shifted(centre) for residual in residuals])
    weights = np.array([s.weight.numerator / s.weight.denominator for s in summands])
    factors = (weights / unit) ** (1 / np.array([s.exponent for s in summands], float))
    return Terms(
        terms.count, terms.owners, terms.monomials, terms.coefficients * factors[terms.owners]
    )


def _axis_lengths(terms: Terms, size: int) -> Array:
    """How far each variable can move alone before the residuals change by 1."""
    last, degrees = terms.monomials[:, -1], terms.degrees
    pure = pure_powers(terms.monomials)
    norms = np.zeros((size, terms.monomials.shape[1]))
    np.add.at(norms, (last[pure], degrees[pure] - 1), terms.coefficients[pure] ** 2)
    return (norms ** (-0.5 / np.arange(1, norms.shape[1] + 1))).min(axis=1, initial=math.inf)


def _through_equalities(program: Program, centre: Array, near: Array) -> Array:
    """A variable that the objective does not see moves as far as it takes to make up, in an
    equality, for those that it does."""
    size = len(near)
    if np.isfinite(near).all():
        return near
    equalities = [c.polynomial for c in program.conditions if c.kind is Kind.ZERO]
    rows = [p.shifted(centre.tolist()) for p in equalities if max(p.variables, default=size) < size]
    if not rows:
        return near
    terms = Terms.of(rows)
    moves = np.append(np.where(np.isfinite(near), near, 0.0), 1.0)[terms.monomials].prod(axis=1)
    changes = np.bincount(
        terms.owners, abs(terms.coefficients) * moves * (terms.degrees > 0), terms.count
    )
    factors = np.where(changes > 0, 1 / changes, 0.0)[terms.owners]
    scaled = Terms(terms.count, terms.owners, terms.monomials, terms.coefficients * factors)
    return np.where(np.isfinite(near), near, _axis_lengths(scaled, size))


def _stretch(terms: Terms, scales: Array) -> float:
    """By how much to widen the scales for the nonlinear terms to rival the linear ones."""
    sizes = abs(terms.coefficients) * np.append(scales, 1.0)[terms.monomials].prod(axis=1)
    norms = np.sqrt(np.bincount(terms.degrees, sizes**2, 2))
    ratios = [(norms[1] / norm) ** (1 / k) for k, norm in enumerate(norms[2:], 1) if norm]
    return float(min(ratios, default=1.0)) if norms[1] else 1.0


def frame_for(
    known: Known,
    program: Program,
    mix: bool = True,
    around: Array | None = None,
    exactly: bool = False,
) -> Frame:
    """Coordinates around the best points, or around given ones (columns).

    Unless `exactly`, the centre is rounded."""
    points, best, rows = known.points, known.best, known.task.rows
    chosen = [t.point for t in points.ties] or [points.rough] if around is None else around.T
    columns = np.array([program.base_values(point.tolist()) for point in chosen]).T
    value = 0.0 if best is None else to_float(best.precise_value)
    if program.change is not None:
        ones = np.ones(len(columns))
        return _choose_frame(
            program, columns, value, ones * math.inf, ones, {}, False, None, 2.0**-14
        )
    lengths = points.polynomial.home.lengths if rows.conditions else points.polynomial.first.lengths
    precise = None
    if (
        best
        and around is None
        and len(chosen) == 1
        and abs(best.value - best.precise_value) > 1e-9 * value > 0
    ):
        precise = [Fraction(value) for value in best.precise]
    return _choose_frame(
        program,
        columns,
        value,
        rows.high - rows.low,
        lengths,
        known.task.fixed,
        mix,
        precise,
        2.0**-36 if exactly else 2.0**-14,
    )


def at_origin(known: Known, program: Program) -> Frame:
    """The program's own coordinates, with the sizes of the best points."""
    around = frame_for(known, program, mix=False)
    sizes = np.maximum(abs(np.array(around.centre, float)), around.scales)
    return Frame([0.0] * len(sizes), power_of_two(sizes))


def _choose_frame(
    program: Program,
    points: Array,
    value: float,
    widths: Array,
    lengths: Array,
    fixed: Mapping[int, Fraction],
    mix: bool,
    precise: Sequence[Fraction] | None,
    fineness: float,
) -> Frame:
    """A frame around the best points (columns), whose terms add up to `value`.

    `widths` are those of the box, and `lengths` serve for variables that the objective leaves
    alone. `precise` is the one best point, if doubles cannot hold it.
    """
    size, middle = len(points), points.mean(axis=1)
    spread = abs(points - middle[:, None]).max(axis=1)
    unit = value / max(1, size / 3) if value > 0 else 1.0
    terms = _dimensionless(program, precise or middle.tolist(), unit)
    near = _through_equalities(program, middle, _axis_lengths(terms, size))
    near[~np.isfinite(near)] = lengths[~np.isfinite(near)]
    mixing = (
        _preconditioner(program, terms, near, fixed)
        if mix and size <= _LARGEST_MIXED_PROBLEM and not spread.any()
        else {}
    )
    # At a root the value gives no length, so the curvature does.
    stretch = 1.0 if value > 0 else _stretch(terms, near)
    scales = np.maximum(np.minimum(near * stretch, np.where(widths > 0, widths / 2, 1.0)), spread)
    # Short numbers keep the exact arithmetic quick, and leave mirror images centred on exactly 0.
    grid = power_of_two(np.maximum(np.minimum(near, scales), spread * 1e-3)) * fineness
    centre: list[float | Fraction] = (np.round(middle / grid) * grid).tolist()
    if precise:
        centre = [round(x / step) * step for x, step in zip(precise, map(Fraction, grid.tolist()))]
    for variable in mixing:
        scales[variable] = stretch
    for variable, place in fixed.items():
        centre[variable], mixing[variable] = place, Polynomial({})
    return Frame(centre, power_of_two(scales), mixing)


def _preconditioner(
    program: Program, terms: Terms, near: Array, fixed: Mapping[int, Fraction]
) -> dict[int, Polynomial]:
    """T = R⁻¹ from the Jacobian's QR factor, in each ill-conditioned group of like variables."""
    size = len(near)
    groups: dict[frozenset[int], list[int]] = defaultdict(list)
    for variable, cliques in cliques_holding(clique_tree(Program.of(program.problem))).items():
        if variable not in fixed:
            groups[frozenset(cliques)].append(variable)
    highest = np.zeros(size + 1, int)
    np.maximum.at(highest, terms.monomials, terms.degrees[:, None])
    linear, mixing = terms.select(terms.degrees == 1), {}
    for group in groups.values():
        if not 1 < len(group) <= _MOST_MIXED:
            continue
        # With the least nonlinear variables first, a triangular T adds no higher monomials.
        group.sort(key=lambda variable: (highest[variable], variable))
        rows, columns = np.nonzero(linear.monomials[:, -1:] == np.array(group))
        owners, places = np.unique(linear.owners[rows], return_inverse=True)
        jacobian = np.zeros((max(len(owners), len(group)), len(group)))
        jacobian[places, columns] = linear.coefficients[rows] * near[group][columns]
        if (
            not np.isfinite(jacobian).all()
            or not _ILL_CONDITIONED < np.linalg.cond(jacobian) < 1e14
        ):
            continue
        inverse = scipy.linalg.solve_triangular(np.linalg.qr(jacobian, "r"), np.eye(len(group)))
        inverse = _turned(inverse * near[group][:, None], terms, group, highest[group])
        for k, variable in enumerate(group):
            grid = power_of_two(near[variable : variable + 1])[0] * 2.0**-10
            row = (np.round(inverse[k] / grid) * grid).tolist()
            mixing[variable] = Polynomial.of({(v,): Fraction(a) for v, a in zip(group, row) if a})
    return mixing


def _turned(inverse: Array, terms: Terms, group: list[int], kinds: Array) -> Array:
    """Rotate T, which keeps JT orthonormal, so that the curvature Σ (∇²fᵢ)² is diagonal too."""
    places = np.full(terms.monomials.max() + 2, -1)
    places[group] = np.arange(len(group))
    second = terms.select((terms.degrees == 2) & (places[terms.monomials[:, -2:]] >= 0).all(axis=1))
    if not len(second.owners):
        return inverse
    owners = np.unique(second.owners, return_inverse=True)[1]
    hessians = np.zeros((owners.max() + 1, len(group), len(group)))
    hessians[owners, *places[second.monomials[:, -2:]].T] = second.coefficients
    hessians = inverse.T @ (hessians + hessians.swapaxes(1, 2)) @ inverse
    curvature, inverse = (hessians @ hessians).sum(axis=0), inverse.copy()
    for kind in np.unique(kinds):
        alike = kinds == kind
        inverse[:, alike] = inverse[:, alike] @ np.linalg.eigh(curvature[np.ix_(alike, alike)])[1]
    return inverse
