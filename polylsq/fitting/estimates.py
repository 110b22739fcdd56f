"""Quantities that are derived from a fit. To first order, g(x) has the variance ∇gᵀ·C·∇g."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.arrays import Array
from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import to_float
from polylsq.algebra.symbolic import name_of
from polylsq.algebra.tracing import trace
from polylsq.errors import ModelError, located, shorten
from polylsq.evaluation.groups import linearize_terms, tape_of
from polylsq.fitting.formulas import read_quantity
from polylsq.fitting.layout import Groups, group_of, member
from polylsq.results.covariance import SparseFactor
from polylsq.results.fit import Fit
from polylsq.results.rounding import Estimate


def estimate(fit: Fit, formula: object) -> Estimate | dict[Any, Estimate]:
    numbers = {name_of(unknown): k for k, unknown in enumerate(fit.unknowns)}
    with located(f"the formula {shorten(formula, 40)!r}"):
        expression = read_quantity(formula, numbers)
        variables = list(variables_in(expression))
        labels = _labels(variables, numbers, fit.groups)
        places = np.array(
            [[_number(v, label, numbers, fit.groups) for v in variables] for label in labels], int
        )
        tape = tape_of([trace(expression, variables.index)])
    with np.errstate(all="ignore"):
        values, slopes = linearize_terms(tape, 1, fit.x[places])
        errors = np.where(np.isnan(values[:, 0]), np.nan, _errors(fit, places, slopes[..., 0]))
    found = list(map(Estimate, values[:, 0].tolist(), errors.tolist()))
    return found[0] if labels == [None] else dict(zip(labels, found))


def _labels(variables: Sequence[sp.Expr], names: Collection[str], groups: Groups) -> list[Any]:
    """Those of the column run if the formula holds an A[run], or else only None."""
    pairs = filter(None, (group_of(v) for v in variables if name_of(v) not in names))
    columns = {c: groups[stem][1] for stem, c in pairs if stem in groups and groups[stem][0] == c}
    if len(columns) > 1:
        raise ModelError(f"it follows the labels of {' and of '.join(columns)}; fix one of them")
    return list(next(iter(columns.values()), [None]))


def _number(variable: sp.Expr, label: object, numbers: Mapping[str, int], groups: Groups) -> int:
    name, pair = name_of(variable), group_of(variable)
    if name not in numbers and pair and pair[0] in groups and groups[pair[0]][0] == pair[1]:
        name = member(pair[0], label)
    if name not in numbers:
        raise ModelError(
            f"{shorten(name)} is not an unknown; those of the fit are {shorten(', '.join(numbers))}"
        )
    return numbers[name]


def _errors(fit: Fit, places: Array, slopes: Array) -> Array:
    """By line of places. A factor keeps the digits that the covariance loses to cancellation."""
    factor = fit.covariance_factor
    if isinstance(factor, SparseFactor):
        return factor.deviations(places, slopes)
    if fit.covariance is None:
        return np.full(len(places), np.nan)
    errors = []
    for own, gradient in zip(places, slopes):
        covariance = fit.covariance[np.ix_(own, own)]
        if np.isinf(covariance).any():
            variance = math.inf
        elif factor is None or not np.isfinite(gradient).all():
            variance = gradient @ covariance @ gradient
        else:
            lines = ([Fraction(g) * f for f in factor[k]] for k, g in zip(own, gradient))
            variance = to_float(Fraction(sum(sum(parts) ** 2 for parts in zip(*lines))))
        errors.append(np.sqrt(variance))
    return np.array(errors)
