"""Pictures of the structure of a model and its relaxations."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.symbolic import name_of
from polylsq.errors import ModelError, shorten
from polylsq.extras import require
from polylsq.modeling.problem import Problem
from polylsq.plots.figures import BLUE, GREY, ORANGE, legend_below, new_axes
from polylsq.relaxation.cliques import clique_tree, sparsity_graph, supports
from polylsq.rewriting.formulations import as_program, formulate
from polylsq.rewriting.program import FORMULATIONS, Program
from polylsq.solutions.relaxation import Relaxation, relax
from polylsq.solutions.solution import RelaxationSolution

_MANY_BLOCKS = 50
"""From here on, markers of the usual size overlap."""


def sparsity(model: Problem | Program | Relaxation, *, ax: Any = None) -> Any:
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
    axes = new_axes(ax, title, "", "", (5.4, 5.6))
    colours = require("matplotlib.colors", "plot").ListedColormap(["white", GREY, BLUE])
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
                        edgecolor=ORANGE,
                    )
                )
    if size <= 30:
        names = [shorten(name_of(program.variables[v]), 12) for v in order]
        axes.set_xticks(range(size), names, rotation=90, parse_math=False)
        axes.set_yticks(range(size), names, parse_math=False)
    keys = [
        patches.Patch(color=BLUE, label="occur together"),
        patches.Patch(color=GREY, label="filled in"),
        patches.Patch(fill=False, edgecolor=ORANGE, label="clique"),
    ]
    legend_below(axes, 3, handles=keys[: 3 if size <= 120 else 2])
    return axes.figure


def block_sizes(
    problem: Problem,
    formulations: Iterable[int] | None = None,
    order: int | None = None,
    *,
    ax: Any = None,
) -> Any:
    """The block sizes of each formulation, at `order` or at its least order if that is higher.

    They are those of `relax`, after pruning; `predict` counts the paper's (19), before it."""
    axes, labels = (
        new_axes(
            ax,
            "Block sizes after pruning; a dot's area is the number of blocks",
            "",
            "rows",
            (7.6, 4.2),
        ),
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
        for sizes, colour in ((relaxation.block_sizes, BLUE), (relaxation.cone_sizes, ORANGE)):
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


def spectra(solution: RelaxationSolution, *, ax: Any = None) -> Any:
    """The eigenvalues of each block of a solved relaxation, and of its Gram matrix.

    A wide gap below the first few shows a block's rank.
    """
    if not isinstance(solution, RelaxationSolution) or not solution.blocks:
        raise ModelError("spectra needs a solution with blocks; write relax(program).solve()")
    blocks = solution.blocks
    axes = new_axes(ax, "Eigenvalues of each block", "block", "eigenvalue")
    size = 5 if len(blocks) < _MANY_BLOCKS else 2
    for kind, colour in (("moment", BLUE), ("localizing", ORANGE)):
        matrices = {k: block.matrix for k, block in enumerate(blocks, 1) if block.kind == kind}
        if matrices:
            axes.plot(*_eigenvalues(matrices), "o", color=colour, ms=size, label=f"{kind} matrix")
    places, values = _eigenvalues({k: block.gram for k, block in enumerate(blocks, 1)})
    axes.plot(places + 0.2, values, "x", color=GREY, ms=size, label="Gram matrix")
    axes.set(yscale="log", xlim=(0.5, len(blocks) + 0.7))
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    legend_below(axes, 3)
    return axes.figure


def _eigenvalues(matrices: dict[int, Array]) -> tuple[Array, Array]:
    """Each with its matrix's number. Those lost in rounding are raised onto the log axis."""
    places = np.concatenate([np.full(len(matrix), k) for k, matrix in matrices.items()])
    values = np.concatenate([np.linalg.eigvalsh(matrix) for matrix in matrices.values()])
    return places, np.maximum(values, np.finfo(float).eps)
