"""Pictures of problems, relaxations and results. Each function returns a matplotlib figure."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.extras import require
from polylsq.files import PathLike, write_atomically
from polylsq.modeling.constraints import Kind
from polylsq.modeling.problem import Problem
from polylsq.relaxation.cliques import clique_tree, sparsity_graph, supports
from polylsq.relaxation.relaxation import Relaxation, relax
from polylsq.rewriting.formulations import as_program, formulate
from polylsq.rewriting.program import FORMULATIONS, Program
from polylsq.search.landscape import Landscape, Terrain
from polylsq.search.result import Fit, Result

__all__ = ["block_sizes", "landscape", "residuals", "save", "sparsity", "steps"]

_BLUE, _ORANGE, _GREY = "#1f5fa8", "#d9730d", "#c9ced6"


@cache
def _figure_class() -> Any:
    """A figure that shows itself in a notebook, without pyplot's global state."""
    figure = require("matplotlib.figure", "plot").Figure
    return type("Figure", (figure,), {"_repr_png_": lambda self: _rendered(self, "png")})


def _rendered(figure: Any, kind: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind)
    return stream.getvalue()


def _axes(title: str, across: str, up: str, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    axes = _figure_class()(figsize=size, dpi=100, layout="constrained").subplots()
    axes.set_title(title, loc="left")
    # A $ in a variable's name must not start a formula.
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def check_target(path: PathLike) -> str:
    """The picture format that the path's suffix names."""
    kind = Path(path).suffix.lower().removeprefix(".")
    known = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
    if kind not in known or kind == "pgf":
        raise ModelError(
            f"cannot tell which picture format {path} is; end it in .png, .pdf or .svg"
        )
    return kind


def save(figure: Any, path: PathLike) -> None:
    """Write a figure atomically, in the format that the path's suffix names."""
    write_atomically(path, _rendered(figure, check_target(path)))


def sparsity(model: Problem | Program | Relaxation) -> Any:
    """Which variables occur together, and the cliques that cover them."""
    program = model.program if isinstance(model, Relaxation) else as_program(model)
    tree = model.tree if isinstance(model, Relaxation) else clique_tree(program)
    size = program.dimension
    base = len(program.base)

    def position(variable: int) -> tuple[int, int]:
        """An auxiliary variable goes beside the variables that it stands for."""
        partners = [v for v in tree.cliques[tree.homes[variable]] if v < base]
        return variable if variable < base else max(partners, default=base), variable

    order = sorted(range(size), key=position)
    places, pixels = np.argsort(order), min(size, 600)
    picture = np.zeros((max(pixels, 1),) * 2)
    for clique in tree.cliques:
        lines = places[list(clique)] * pixels // max(size, 1)
        picture[np.ix_(lines, lines)] = 1
    pairs = [*sparsity_graph(size, supports(program)).edges, *zip(range(size), range(size))]
    rows, columns = (places[np.array(pairs, int).reshape(-1, 2)] * pixels // max(size, 1)).T
    picture[rows, columns] = picture[columns, rows] = 2
    title = f"{len(tree.cliques):,} cliques of up to {max(map(len, tree.cliques))} variables"
    axes = _axes(title, "", "", (5.4, 5.6))
    colours = require("matplotlib.colors", "plot").ListedColormap(["white", _GREY, _BLUE])
    axes.imshow(
        picture,
        cmap=colours,
        vmin=0,
        vmax=2,
        extent=(-0.5, size - 0.5, size - 0.5, -0.5),
        interpolation="nearest",
    )
    patches = require("matplotlib.patches", "plot")
    for clique in tree.cliques if 0 < size <= 120 else ():
        lines = np.sort(places[list(clique)])
        runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
        for one in runs:
            for other in runs:
                axes.add_patch(
                    patches.Rectangle(
                        (one[0] - 0.5, other[0] - 0.5),
                        len(one),
                        len(other),
                        fill=False,
                        edgecolor=_ORANGE,
                    )
                )
    if size <= 30:
        names = [shorten(name_of(program.variables[v]), 12) for v in order]
        axes.set_xticks(range(size), names, rotation=90, parse_math=False)
        axes.set_yticks(range(size), names, parse_math=False)
    keys = [
        patches.Patch(color=_BLUE, label="occur together"),
        patches.Patch(color=_GREY, label="filled in"),
        patches.Patch(fill=False, edgecolor=_ORANGE, label="clique"),
    ]
    axes.figure.legend(
        handles=keys[: 3 if size <= 120 else 2], loc="outside lower center", ncols=3, frameon=False
    )
    return axes.figure


def block_sizes(
    problem: Problem, formulations: Iterable[int] | None = None, order: int | None = None
) -> Any:
    """The block sizes of each formulation, at `order` or at its least order if that is higher."""
    axes, labels = (
        _axes("Block sizes; a dot's area is the number of blocks", "", "rows", (7.6, 4.2)),
        [],
    )
    for k, number in enumerate(FORMULATIONS if formulations is None else formulations):
        try:
            program = formulate(problem, number)
            relaxation = relax(program, max(order or 1, program.least_order))
        except ModelError:
            labels.append(f"({number})\n\ntoo large")
            continue
        labels.append(f"({number})\n{relaxation.order}\n{relaxation.moments:,}")
        for sizes, colour in ((relaxation.block_sizes, _BLUE), (relaxation.cone_sizes, _ORANGE)):
            heights, counts = np.unique(sizes, return_counts=True)
            total = len(relaxation.block_sizes + relaxation.cone_sizes)
            axes.scatter(
                [k] * len(heights),
                heights,
                12 + 220 * counts / max(total, 12),
                colour,
                alpha=0.7,
                linewidths=0,
            )
    axes.set_xticks(range(len(labels)), labels, fontsize=8)
    axes.set_xlabel("formulation, order and moments (orange: second-order cones)")
    axes.set_yscale("log", base=2)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.margins(0.06, 0.12)
    return axes.figure


def steps(result: Result) -> Any:
    """The best value and the checked bound after each step of a solve."""
    axes = _axes(f"Value and bound by step: {result.status}", "", "objective")
    places = range(len(result.steps))
    values = [math.nan if step.value is None else step.value for step in result.steps]
    bounds = [
        step.lower_bound if math.isfinite(step.lower_bound) else math.nan for step in result.steps
    ]
    axes.fill_between(places, bounds, values, color=_GREY, alpha=0.5, label="gap")
    axes.plot(places, values, "o-", color=_ORANGE, markersize=9, label="best value")
    axes.plot(places, bounds, "s-", color=_BLUE, markersize=5, label="lower bound")
    labels = [
        f"({s.formulation})\norder {s.order}" if s.formulation else s.method.replace(" ", "\n")
        for s in result.steps
    ]
    axes.set_xticks(places, labels, fontsize=8, parse_math=False)
    axes.set_xlim(-0.4, max(len(labels), 1) - 0.6)
    axes.legend(frameon=False, loc="lower right")
    return axes.figure


def landscape(problem: Problem, result: Result | None = None) -> Any:
    """The objective in one or two variables, with the result's points. Infeasible parts are
    grey."""
    size = len(problem.variables)
    if size not in (1, 2):
        raise ModelError(
            f"a landscape needs one or two variables, not {size}; plot the steps instead"
        )
    found = (
        [] if result is None or result.point is None else list(result.minimizers or [result.point])
    )
    points = np.array([list(point.values()) for point in found]).reshape(-1, size)
    terrain = Terrain(problem.summands, problem.conditions, problem.intervals)
    centre = points.mean(axis=0) if found else np.clip(0.0, terrain.low, terrain.high)
    surface = Landscape(terrain, centre)
    reach = np.maximum(1.8 * abs(points - centre).max(axis=0, initial=0), 2 * surface.lengths)
    low = np.maximum(centre - reach, terrain.low - reach / 10)
    high = np.minimum(centre + reach, terrain.high + reach / 10)
    grid = np.array(np.meshgrid(*(np.linspace(a, b, 600 // size) for a, b in zip(low, high))))
    heights, allowed, equalities = _surface(problem, surface, grid.reshape(size, -1))
    heights, allowed = heights.reshape(grid.shape[1:]), allowed.reshape(grid.shape[1:])
    names = [name_of(variable) for variable in problem.variables]
    axes = _axes(
        "The objective",
        names[0],
        names[1] if size == 2 else "objective",
        (6.4, 4.0 + 0.8 * (size - 1)),
    )
    if size == 1:
        axes.plot(grid[0], heights, color=_BLUE)
        axes.fill_between(
            grid[0],
            0,
            1,
            where=~allowed,
            color=_GREY,
            alpha=0.6,
            transform=axes.get_xaxis_transform(),
        )
        marks = np.array([problem.value(point) for point in points])
        top = max([np.quantile(heights, 0.55), *(2 * mark - heights.min() for mark in marks)])
        if top > heights.min():
            axes.set_ylim(heights.min() - 0.1 * (top - heights.min()), top)
    else:
        marks = points[:, 1]
        _contours(axes, grid, heights, allowed, equalities)
    if result is not None and found:
        label = "global minimizer" if result.minimizers else "best point found"
        axes.plot(
            points[:, 0],
            marks,
            "*",
            color=_ORANGE,
            markeredgecolor="black",
            markersize=15,
            label=label,
        )
        if size == 1:
            axes.axhline(result.lower_bound, color="black", linestyle=":", label="lower bound")
        axes.legend(loc="upper center")
    return axes.figure


def _surface(problem: Problem, surface: Landscape, points: Array) -> tuple[Array, Array, Array]:
    """The objective at each point, whether the inequalities hold there, and the equalities'
    values."""
    centre = surface.centre[: len(points)]
    offsets, terrain = points - centre[:, None], surface.terrain

    def values(polynomials: list[Any]) -> Array:
        return Terms.of([polynomial.shifted(centre.tolist()) for polynomial in polynomials])(
            offsets
        )

    powers = values([s.residual for s in problem.summands]) ** np.array(problem.exponents)[:, None]
    heights = np.array(problem.weights, float) @ powers + float(problem.constant.coefficient())
    allowed = ((terrain.low[:, None] <= points) & (points <= terrain.high[:, None])).all(axis=0)
    for matrix in (c.matrix for c in problem.conditions if c.kind is not Kind.ZERO):
        stacked = np.zeros((points.shape[1], matrix.size, matrix.size))
        for (i, j, _), entry in zip(matrix.entries, values(matrix.polynomials)):
            stacked[:, j, i] = entry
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
        axes.figure.colorbar(filled, label="objective", format="%.3g")
    if not allowed.all():
        axes.contourf(*grid, ~allowed, [0.5, 1.5], colors=["#8a8f98"], alpha=0.75)
    for values in equalities:
        if values.min() < 0 < values.max():
            axes.contour(*grid, values.reshape(heights.shape), [0], colors=[_ORANGE])


def residuals(fit: Fit) -> Any:
    """Each row's residual at the fitted point."""
    if not isinstance(fit, Fit) or fit.residuals is None:
        raise ModelError("only a fit that found a point has residuals to plot")
    count = len(fit.residuals)
    axes = _axes(f"Residuals of {count:,} rows", "row of data", "residual")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.plot(
        np.arange(1, count + 1),
        fit.residuals,
        "o" if count <= 300 else ".",
        markersize=5 if count <= 300 else 1.5,
        rasterized=count > 5000,
    )
    axes.xaxis.get_major_locator().set_params(integer=True)
    return axes.figure
