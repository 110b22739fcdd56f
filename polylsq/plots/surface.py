"""The picture of an objective in one or two variables."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.natural import NaturalFunction, tree_of
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError
from polylsq.evaluation.system import System, defined_values
from polylsq.extras import require
from polylsq.modeling.constraints import Kind
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand
from polylsq.plots.figures import BLUE, GREY, ORANGE, legend_below, new_axes
from polylsq.points.expansion import Expansion
from polylsq.points.polishing import explore
from polylsq.points.rows import PolynomialRows
from polylsq.points.tree_rows import TreeRows
from polylsq.results.result import Result

Evaluate = Callable[[list[Polynomial], Array], Array]


def landscape(problem: Problem, result: Result | None = None, *, ax: Any = None) -> Any:
    """The objective in one or two variables, with the result's points. Grey is infeasible."""
    size = len(problem.variables)
    if size not in (1, 2):
        raise ModelError(
            f"a landscape needs one or two variables, not {size}; plot the steps instead"
        )
    found = list(result.minimizers or [result.point]) if result and result.point else []
    points = np.array([[*point.values()] for point in found]).reshape(-1, size)
    problem._require_values()
    low, high, evaluate = (_natural_view if problem._natural else _polynomial_view)(problem, points)
    grid = np.array(np.meshgrid(*(np.linspace(a, b, 600 // size) for a, b in zip(low, high))))
    heights, allowed, equalities = _surface(problem, evaluate, grid.reshape(size, -1))
    heights, allowed = heights.reshape(grid.shape[1:]), allowed.reshape(grid.shape[1:])
    names = [*map(name_of, problem.variables), "objective"]
    axes = new_axes(ax, "The objective", names[0], names[1], (6.4, 3.6 + 0.7 * size))
    if size == 1:
        marks = np.array([problem.value(point) for point in points])
        _curve(axes, grid[0], heights, allowed, marks)
    else:
        marks = points[:, 1]
        _contours(axes, grid, heights, allowed, equalities)
    if result is not None and found:
        label = "global minimizer" if result.minimizers else "best point found"
        axes.plot(points[:, 0], marks, "*", color=ORANGE, mec="black", ms=15, label=label)
        if size == 1:
            axes.axhline(result.lower_bound, color="black", linestyle=":", label="lower bound")
        legend_below(axes, 2)
    return axes.figure


def _polynomial_view(problem: Problem, points: Array) -> tuple[Array, Array, Evaluate]:
    rows = PolynomialRows(problem.summands, problem.conditions, problem.intervals)
    centre = points.mean(axis=0) if len(points) else np.clip(0.0, rows.low, rows.high)

    def evaluate(functions: list[Polynomial], places: Array) -> Array:
        return Terms.of([f.shifted(centre.tolist()) for f in functions])(places - centre[:, None])

    return *_window(Expansion(rows, centre), points), evaluate


def _natural_view(problem: Problem, points: Array) -> tuple[Array, Array, Evaluate]:
    """Around the points, as far as the numbers in the model reach. Outside its domain it is NaN."""
    ends = TreeRows(problem)
    held = points if len(points) else np.clip(0.0, ends.low, ends.high)[None]
    angles = np.isin(np.arange(ends.size), [*ends.angles])
    margin = np.where(angles, np.pi, 2 * np.maximum(ends.typical, abs(held).max(axis=0)))

    def evaluate(functions: list[Polynomial], places: Array) -> Array:
        terms = [Summand(Fraction(1), (NaturalFunction(tree_of(f)),), 2) for f in functions]
        return defined_values(System.of(Problem._assemble(problem.variables, terms)), places.T)[0].T

    low, high = held.min(axis=0) - margin, held.max(axis=0) + margin
    return np.maximum(low, ends.low), np.minimum(high, ends.high), evaluate


def _window(surface: Expansion, points: Array) -> tuple[Array, Array]:
    """A view that holds the given points, and the other valleys that local search finds nearby."""
    rows, centre = surface.rows, surface.centre[: points.shape[1]]
    lengths = np.maximum(surface.lengths, Expansion(rows, 0 * centre).lengths / 4)
    starts = centre[:, None] + lengths[:, None] * np.random.default_rng(0).normal(
        0, 5, (len(centre), 40)
    )
    with np.errstate(all="ignore"):
        ends = explore(surface, starts, 60, until_root=False)[0][: len(centre)].T
    valleys = np.vstack([[centre], points, ends[(abs(ends - centre) <= 20 * lengths).all(axis=1)]])
    low, high = valleys.min(axis=0), valleys.max(axis=0)
    margin = np.maximum(0.4 * (high - low), 1.5 * lengths)
    return np.maximum(low - margin, rows.low - margin / 10), np.minimum(
        high + margin, rows.high + margin / 10
    )


def _curve(axes: Any, places: Array, heights: Array, allowed: Array, marks: Array) -> None:
    axes.plot(places, heights, color=BLUE)
    across = axes.get_xaxis_transform()
    axes.fill_between(places, 0, 1, where=~allowed, color=GREY, alpha=0.6, transform=across)
    # The walls are cut off a little above the ridges between the valleys.
    ridges = heights[1:-1][(heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])]
    bottom = heights.min()
    if (
        depth := max(
            [np.quantile(heights, 0.4), *ridges[ridges <= np.quantile(heights, 0.9)], *marks]
        )
        - bottom
    ) > 0:
        axes.set_ylim(bottom - 0.15 * depth, bottom + 1.6 * depth)


def _surface(problem: Problem, evaluate: Evaluate, points: Array) -> tuple[Array, Array, Array]:
    """The objective at each point, whether the inequalities hold there, and the equalities'
    values."""
    rows = PolynomialRows((), (), problem.intervals)

    def values(functions: list[Polynomial]) -> Array:
        return evaluate(functions, points)

    powers = values([s.residual for s in problem.summands]) ** np.array(problem.exponents)[:, None]
    heights = np.array(problem.weights, float) @ powers + float(problem.constant.coefficient())
    allowed = ((rows.low[:, None] <= points) & (points <= rows.high[:, None])).all(axis=0)
    allowed &= np.isfinite(heights)
    heights = np.where(np.isfinite(heights), heights, heights[np.isfinite(heights)].max(initial=0))
    for matrix in (c.matrix for c in problem.conditions if c.kind is not Kind.ZERO):
        stacked = np.zeros((points.shape[1], matrix.size, matrix.size))
        for (i, j, _), entry in zip(matrix.entries, values(matrix.polynomials)):
            stacked[:, j, i] = np.nan_to_num(entry, nan=-1.0)
        allowed &= np.linalg.eigvalsh(stacked)[:, 0] >= 0
    return (
        heights,
        allowed,
        values([c.polynomial for c in problem.conditions if c.kind is Kind.ZERO]),
    )


def _contours(axes: Any, grid: Array, heights: Array, allowed: Array, equalities: Array) -> None:
    # Levels that crowd towards the bottom show shallow valleys beside steep walls.
    levels = np.unique(np.quantile(heights, np.linspace(0, 1, 15) ** 2.2))
    if len(levels) > 1:
        norm = require("matplotlib.colors", "plot").BoundaryNorm(levels, 256)
        filled = axes.contourf(*grid, heights, levels, cmap="Blues_r", norm=norm)
        axes.figure.colorbar(filled, ax=axes, label="objective", format="%.3g")
    if not allowed.all():
        axes.contourf(*grid, ~allowed, [0.5, 1.5], colors=["#8a8f98"], alpha=0.75)
    for values in equalities:
        if values.min() < 0 < values.max():
            axes.contour(*grid, values.reshape(heights.shape), [0], colors=[ORANGE])
