"""Three cheap lower bounds on boxes, each a floating-point twin of one of the checker's leaves.

1. Range: enclose each residual and constraint by itself.
2. Tangent: f² ≥ 2af − a² for any a, so enclose one combination of the residuals, in which much
   cancels. This rules out roots as an interval Newton step would.
3. Quadratic: the objective's own Taylor form, with the higher terms charged to the diagonal. It is
   exact at a minimizer once the box is small enough to be convex.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.evaluation import summing
from polylsq.algebra.numbers import round_down
from polylsq.algebra.polynomial import Polynomial
from polylsq.boxes.taylor import Taylor, expansion_size, least_terms, minimize_in_box
from polylsq.certificates.certificate import Node, identity_leaf, number, range_leaf
from polylsq.certificates.facts import squares
from polylsq.modeling.constraints import Kind
from polylsq.modeling.problem import Problem

_MOST_EXPANSION = 150_000
_RANGE, _TANGENT, _QUADRATIC = range(3)


class BoxBounds(NamedTuple):
    """For each box: its bound, the rule that gave it, and the variable to split next."""

    bounds: Array
    rules: Array
    variables: Array


class _Model(NamedTuple):
    """objective ≥ constant + linear·z + zᵀ·quadratic·z for x = centre + radius·z in the box."""

    centre: Array
    radius: Array
    low: Array
    high: Array
    constant: Array
    linear: Array
    quadratic: Array
    charges: Array
    lean: Array
    """At a bound that the gradient presses against, z ≥ z², so this much curvature is free."""


def is_small_enough(problem: Problem) -> bool:
    polynomials = [s.residual for s in problem.summands]
    polynomials += [entry for c in problem.conditions for entry in c.matrix.polynomials]
    return len(problem.variables) <= 40 and expansion_size(polynomials) <= _MOST_EXPANSION


class Enclosures:
    """Bounds for batches of boxes. `origin` lies near the boxes; `anchors` are the best points."""

    def __init__(self, problem: Problem, origin: Array, anchors: Array) -> None:
        self.anchors, self.count = anchors, len(problem.summands)
        self.constant = round_down(problem.constant.coefficient())
        self.weights = np.array([round_down(s.weight) for s in problem.summands])[:, None]
        self.exponents = np.array([s.exponent for s in problem.summands])[:, None]
        diagonals = [
            (entry, c.kind is Kind.ZERO)
            for c in problem.conditions
            for i, j, entry in c.matrix.entries
            if i == j
        ]
        self.constraints = range(len(problem.conditions))
        self.equalities = np.array([is_zero for _, is_zero in diagonals], bool)[:, None]
        rows = [s.residual for s in problem.summands] + [entry for entry, _ in diagonals]
        self.taylor = Taylor(rows, origin)
        self.whole: Taylor | None = None
        if (
            sum(s.residual.work_to_expand(s.exponent) for s in problem.summands)
            < 4 * _MOST_EXPANSION
        ):
            terms = (s.unweighted() * s.weight for s in problem.summands)
            objective = Polynomial.sum([problem.constant, *terms])
            if expansion_size([objective]) <= _MOST_EXPANSION:
                # Around a short decimal near the best point, so that a small value is not lost.
                near = (
                    anchors[:, 0].astype(np.float32).astype(float)
                    if anchors.shape[1] == 1
                    else origin
                )
                dense = expansion_size([objective.shifted(near.tolist())]) > _MOST_EXPANSION // 8
                self.whole = Taylor(
                    [objective], origin if dense or not np.isfinite(near).all() else near
                )

    @property
    def seconds_per_box(self) -> float:
        sizes = [
            len(t.coefficients.owners) + 12 * len(t.owners) for t in (self.taylor, self.whole) if t
        ]
        return 1e-5 + 4e-7 * len(self.anchors) ** 2 + 2e-9 * sum(sizes)

    def bound(self, low: Array, high: Array, target: float) -> BoxBounds:
        """Try each rule in turn on the boxes (columns) that have not yet reached the target."""
        with np.errstate(all="ignore"):
            coefficients, errors = self.taylor(*_middle(low, high))
            bounds = _finite_or_low(self._range(low, high, coefficients, errors))
            rules = np.full(len(bounds), _RANGE)
            for rule in (_TANGENT, _QUADRATIC):
                (left,) = np.nonzero((bounds < target) & np.isfinite(coefficients).all(0))
                try:
                    if len(left) and rule == _TANGENT and (self.exponents == 2).all():
                        found = self._tangent(coefficients[:, left], errors[:, left])[0]
                    elif len(left) and rule == _QUADRATIC and self.whole is not None:
                        found = self._quadratic(self._model(low[:, left], high[:, left]))[0]
                    else:
                        continue
                except np.linalg.LinAlgError:
                    continue
                better = _finite_or_low(found) > bounds[left]
                bounds[left[better]], rules[left[better]] = found[better], rule
            return BoxBounds(bounds, rules, self._busiest(coefficients))

    def _range(self, low: Array, high: Array, coefficients: Array, errors: Array) -> Array:
        taylor, count = self.taylor, self.count
        least, most = taylor.natural(low, high)
        least = np.fmax(
            least, taylor.by_row @ least_terms(coefficients, taylor.degrees, taylor.even) - errors
        )
        most = np.fmin(
            most, errors - taylor.by_row @ least_terms(-coefficients, taylor.degrees, taylor.even)
        )
        distances = np.fmax(np.fmax(least[:count], -most[:count]), 0)
        total = np.minimum((self.weights * distances**self.exponents).sum(axis=0), 1e300)
        violated = ((most[count:] < 0) | (self.equalities & (least[count:] > 0))).any(axis=0)
        return np.where(violated, math.inf, self._with_constant(total))

    def _with_constant(self, total: Array) -> Array:
        rounding = (self.count + 2 * self.exponents.max()) * EPSILON * total
        return np.nextafter(self.constant + (total - rounding), -math.inf)

    def _tangent(self, coefficients: Array, errors: Array) -> tuple[Array, Array]:
        """If y·f ≥ m > 0 on the box, then Σ wf² ≥ m²/Σ(y²/w). Returns that, and the tangent
        points."""
        taylor, count, size = self.taylor, self.count, len(self.anchors)
        boxes, mine = coefficients.shape[1], taylor.owners < count
        values = coefficients[mine & (taylor.degrees == 0)].T
        linear = mine & (taylor.degrees == 1)
        jacobian = np.zeros((boxes, count, size))
        jacobian[:, taylor.owners[linear], taylor.table[taylor.places[linear], -1]] = coefficients[
            linear
        ].T
        remainders = (taylor.by_row @ (abs(coefficients) * (taylor.degrees > 1)[:, None]) + errors)[
            :count
        ].T
        remainders += 1e-5 * abs(jacobian).sum(axis=2) + 1e-150
        gather, edge = summing(taylor.places[mine], len(taylor.table)), np.ones((boxes, size))
        degrees, even = taylor.powers.sum(axis=1), (taylor.powers % 2 == 0).all(axis=1)
        used = self.weights.T > 0
        best, tangents = np.zeros(boxes), np.zeros((count, boxes))
        # The best y is what the linearized problem leaves, in the objective's norm or, to rule out
        # a root, in the norm that trusts each row as far as it is linear.
        for trust in (np.broadcast_to(self.weights.T, values.shape), used * remainders**-2.0):
            weighted = (jacobian * trust[:, :, None]).swapaxes(1, 2)
            z = minimize_in_box(
                weighted @ jacobian, 2 * (weighted @ values[:, :, None])[:, :, 0], -edge, edge
            )
            y = (trust * (values + (jacobian @ z[:, :, None])[:, :, 0])).T
            y /= abs(y).max(axis=0)
            combined = gather @ (coefficients[mine] * y[taylor.owners[mine]])
            least = least_terms(combined, degrees, even).sum(axis=0) - 2 * (
                abs(y) * errors[:count]
            ).sum(0)
            per_weight = np.where(used.T, y / self.weights, 0)
            scale = np.maximum(least, 0) / (y * per_weight).sum(axis=0)
            better = scale * least > best
            best[better], tangents[:, better] = (
                (scale * least)[better],
                (scale * per_weight)[:, better],
            )
        return self._with_constant(np.minimum(best, 1e300) * (1 - 8 * EPSILON)), tangents

    def _model(self, low: Array, high: Array, centre: Array | None = None) -> _Model:
        assert self.whole is not None
        if centre is None:
            centre, radius = _middle(low, high)
            for anchor in self.anchors.T[:, :, None]:
                near = (abs(anchor - (low + high) / 2) <= 1.5 * radius).all(axis=0)
                centre = np.where(near, np.clip(anchor, low, high), centre)
        radius = np.maximum(centre - low, high - centre) * (1 + 4 * EPSILON)
        whole, (coefficients, errors) = self.whole, self.whole(centre, radius)
        (size, boxes), table = low.shape, whole.table[whole.places]
        linear, quadratic = np.zeros((boxes, size)), np.zeros((boxes, size, size))
        linear[:, table[whole.degrees == 1, -1]] = coefficients[whole.degrees == 1].T
        if (second := whole.degrees == 2).any():
            quadratic[:, table[second, -2], table[second, -1]] = coefficients[second].T / 2
        higher = whole.degrees > 2
        shares = whole.powers[whole.places[higher]] / whole.degrees[higher, None]
        charges = (
            -least_terms(coefficients[higher], whole.degrees[higher], whole.even[higher]).T @ shares
        )
        ends = [np.nan_to_num((end - centre) / radius).T for end in (low, high)]
        pressing = ((ends[0] == 0) & (linear > 0)) | ((ends[1] == 0) & (linear < 0))
        constant = coefficients[whole.degrees == 0][0] - 4 * errors[0]
        quadratic += quadratic.swapaxes(1, 2).copy()
        return _Model(
            centre,
            radius,
            ends[0],
            ends[1],
            constant,
            linear,
            quadratic,
            charges,
            0.9 * abs(linear) * pressing,
        )

    def _quadratic(self, model: _Model) -> tuple[Array, Array, Array]:
        """The bound, with the convex form and the point at which it is taken."""
        line = np.arange(model.linear.shape[1])
        convex = np.nan_to_num(model.quadratic.copy())
        convex[:, line, line] += np.nan_to_num(model.lean - model.charges)
        values = np.linalg.eigvalsh(convex)
        lift = np.maximum(-values[:, :1], 0) + 16 * len(line) * EPSILON * abs(values).max(
            axis=1, keepdims=True
        )
        convex[:, line, line] += lift
        added = model.lean + lift  # Taken back by its secant: z² ≤ (low + high)·z − low·high.
        linear = model.linear - added * (model.low + model.high)
        z = minimize_in_box(convex, linear, model.low, model.high)
        image = (convex @ z[:, :, None])[:, :, 0]
        slope = linear + 2 * image
        parts = (
            added * model.low * model.high
            - z * image
            + np.minimum(slope * model.low, slope * model.high)
        )
        rounding = 8 * len(line) * EPSILON * (abs(convex).sum(axis=(1, 2)) + added.sum(axis=1))
        bounds = model.constant + parts.sum(axis=1) - rounding
        return np.where(np.isfinite(bounds), bounds, -math.inf), convex, z

    def _busiest(self, coefficients: Array) -> Array:
        """The variable that accounts for the largest share of the rows' variation."""
        taylor = self.taylor
        sizes = np.nan_to_num(abs(coefficients), posinf=1e300) * (taylor.degrees > 0)[:, None]
        shares = sizes / (taylor.by_row @ sizes + 1e-300)[taylor.owners]
        return (taylor.powers[taylor.places].T @ shares).argmax(axis=0)

    def isolates(self, point: Array, low: Array, high: Array) -> Array:
        """In which boxes around a minimizer the objective rises strictly, so that it is alone."""
        if self.whole is None:
            return np.zeros(low.shape[1], bool)
        with np.errstate(all="ignore"):
            model = self._model(low, high, np.repeat(point[:, None], low.shape[1], axis=1))
            line, rising = np.arange(len(point)), 0.9 * model.quadratic
            rising[:, line, line] += model.lean - model.charges + (model.radius.T == 0)
            units = 1 / np.sqrt(abs(rising[:, line, line]))
            least = np.linalg.eigvalsh(np.nan_to_num(rising * units[:, :, None] * units[:, None]))[
                :, 0
            ]
            slope = np.linalg.norm(model.linear * units * (model.lean == 0), axis=1)
            return (least > 1e-12) & (slope <= 1e-3 * least / units.max(axis=1))

    def leaves(self, low: Array, high: Array, target: float) -> Iterator[Node]:
        """For each box, the leaf of a certificate that repeats its bound exactly."""
        rules, (centres, radii) = self.bound(low, high, target).rules, _middle(low, high)
        with np.errstate(all="ignore"):
            if (rules == _TANGENT).any():
                tangents = self._tangent(*self.taylor(centres, radii))[1]
            if (rules == _QUADRATIC).any():
                model = self._model(low, high)
                _, forms, feet = self._quadratic(model)
        for k, rule in enumerate(rules):
            if rule == _RANGE:
                both = [enumerate(self.taylor.origin[:, 0]), enumerate(centres[:, k])]
                yield range_leaf(both, range(self.count), self.constraints)
            elif rule == _TANGENT:
                yield identity_leaf(centres[:, k], []) | {
                    "tangents": [*map(number, tangents[:, k])]
                }
            else:
                basis = [
                    Polynomial.of(
                        {(v,): Fraction(1 / radius if radius else 0), (): -Fraction(foot)}
                    )
                    for v, (radius, foot) in enumerate(zip(model.radius[:, k], feet[k]))
                ]
                yield identity_leaf(model.centre[:, k], [squares(basis, forms[k].tolist())])


def _middle(low: Array, high: Array) -> tuple[Array, Array]:
    centre = (low + high) / 2
    return centre, np.maximum(centre - low, high - centre) * (1 + 4 * EPSILON)


def _finite_or_low(bounds: Array) -> Array:
    return np.where(np.isnan(bounds), -math.inf, bounds)
