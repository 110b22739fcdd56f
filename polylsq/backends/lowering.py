"""Relaxations as PICOS problems."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice, repeat
from typing import Any

import cvxopt
import numpy as np
import picos
import scipy.sparse
from picos.constraints import ProductConeConstraint, SOCConstraint
from picos.expressions import AffineExpression

from polylsq.algebra.arrays import Array, Sparse
from polylsq.errors import ModelError, shorten
from polylsq.relaxation.assembly import MOMENT_BLOCK
from polylsq.relaxation.relaxation import MomentRelaxation
from polylsq.relaxation.sdp import Sdp, square

# CVXOPT stores a pointer per column, so blocks over one long variable would take quadratic memory.
_CHUNK = 2_000


def _spmatrix(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Any:
    order = np.lexsort((rows, columns))  # CVXOPT builds from sorted triplets in linear time.
    i, j = (cvxopt.matrix(index[order].astype(np.int64), tc="i") for index in (rows, columns))
    return cvxopt.spmatrix(cvxopt.matrix(values[order], tc="d"), i, j, shape, "d")


class _Product(picos.ProductCone):  # type: ignore[misc]
    """PICOS describes a problem by the kinds of its cones, which it works out again for each
    one."""

    def _get_subtype(self) -> Any:
        distinct = {id(cone): cone for cone in self.cones}
        return self.Subtype(self.dim, tuple(cone.type for cone in distinct.values()))


class Lowering:
    """A `picos.Problem` over the moments y[1:], to which an SDP's rows are added."""

    def __init__(self, sdp: Sdp, chunk: int) -> None:
        self.chunk, starts = chunk, range(0, sdp.moments, chunk)
        self.variables = [
            picos.RealVariable(f"y{k}" if len(starts) > 1 else "y", min(chunk, sdp.moments - start))
            for k, start in enumerate(starts)
        ]
        self.problem = picos.Problem()
        cost = scipy.sparse.csr_array(sdp.cost[None])
        self.problem.set_objective("min", self.affine("cost", cost, (1, 1)))

    def affine(self, name: str, rows: Sparse, shape: tuple[int, int]) -> Any:
        """rows·y as one expression. Building it by PICOS's operators is far slower."""
        entries, length = rows.tocoo(), rows.shape[0]
        chunks, columns = np.divmod(entries.col.astype(np.int64) - 1, self.chunk)
        coefficients = {}
        for k in np.unique(chunks).tolist():
            mine = chunks == k
            key, width = ((self.variables[k],), self.variables[k].dim) if k >= 0 else ((), 1)
            coefficients[key] = _spmatrix(
                entries.row[mine], columns[mine] * (k >= 0), entries.data[mine], (length, width)
            )
        return AffineExpression(name, shape, coefficients)

    def separate(
        self, sdp: Sdp, pairs_as_cones: bool, cones_as_arrows: bool, names: Iterator[str]
    ) -> Iterator[tuple[Array, Any]]:
        """Add a constraint per cone and block. Yields each with the SDP's rows that it holds.

        The `names` are those of the cones, and then of the blocks."""

        def add(rows: Array, constraint: Any) -> tuple[Array, Any]:
            return rows, self.problem.add_constraint(constraint)

        def vector(name: str, rows: Array) -> Any:
            return self.affine(name, sdp.matrix[rows], (len(rows), 1))

        if sdp.equalities:
            yield add(
                np.arange(sdp.equalities), vector("equalities", np.arange(sdp.equalities)) == 0
            )
        for _, cones in sdp.cones:
            for rows in cones:
                name = next(names)
                t, w = vector(f"{name}, head", rows[:1]), vector(name, rows[1:])
                arrow = cones_as_arrows and ((t & w.T) // (w & t * picos.I(len(rows) - 1))) >> 0
                yield add(rows, arrow if cones_as_arrows else SOCConstraint(w, t))
        if cones_as_arrows and not sdp.cones and sdp.block_sizes.max(initial=0) < 2:
            # Such a solver also refuses a problem without a matrix, so it gets one that is idle.
            idle = picos.RealVariable("idle")
            self.problem.add_constraint(picos.block([[1, idle], [idle, 1]]) >> 0)
        for size, blocks in sdp.blocks:
            if size == 1:
                name = "; ".join(dict.fromkeys(islice(names, len(blocks))))
                yield add(blocks.ravel(), vector(shorten(name, 200), blocks.ravel()) >= 0)
                continue
            for rows, name in zip(blocks, names):
                if size == 2 and pairs_as_cones:  # ac ≥ b² is a + c ≥ ‖(a − c, 2b)‖.
                    a, b, c = (vector(f"{name}, entry {k + 1}", rows[[k]]) for k in range(3))
                    yield add(rows, SOCConstraint((a - c) // (2 * b), a + c))
                else:
                    full = rows[square(size).ravel()]
                    yield add(full, self.affine(name, sdp.matrix[full], (size, size)) >> 0)

    def stacked(self, sdp: Sdp) -> None:
        """Add all rows as one product-cone constraint, in time linear in their number."""
        cones = [picos.ZeroSpace(sdp.equalities)] if sdp.equalities else []
        for size, rows in sdp.cones:
            cones += [picos.SecondOrderCone(size)] * len(rows)
        for _, rows in sdp.blocks:
            cones += [picos.PositiveSemidefiniteCone(rows.shape[1])] * len(rows)
        scaled = scipy.sparse.diags_array(np.sqrt(sdp.weights)) @ sdp.matrix
        slack = self.affine("slack", scaled, (scaled.shape[0], 1))
        constraint = ProductConeConstraint(slack, _Product(*cones))
        self.problem.add_constraint(constraint)


def lower(
    sdp: Sdp,
    pairs_as_cones: bool = False,
    cones_as_arrows: bool = False,
    names: Iterator[str] | None = None,
) -> tuple[Lowering, list[tuple[Array, Any]]]:
    """The SDP with a constraint per block, and each constraint with its rows."""
    lowering = Lowering(sdp, max(_CHUNK, math.isqrt(100 * sdp.moments)))
    return lowering, list(
        lowering.separate(sdp, pairs_as_cones, cones_as_arrows, names or repeat("M"))
    )


def to_picos(relaxation: MomentRelaxation) -> picos.Problem:
    """The relaxation as an ordinary `picos.Problem`, with a constraint for each block.

    Its value is in the program's units; `program.project_value` gives the problem's. A program with
    cones whose blocks have at most two rows becomes a plain second-order cone program.
    """
    if not isinstance(relaxation, MomentRelaxation):
        raise ModelError("to_picos needs a relaxation; write to_picos(relax(program))")
    sdp = relaxation.sdp
    is_conic = len(sdp.cone_sizes) > 0 and sdp.block_sizes.max(initial=0) <= 2
    return lower(sdp, is_conic, names=_names(relaxation))[0].problem


def _names(relaxation: MomentRelaxation) -> Iterator[str]:
    """Pruning may split one matrix into several blocks, which are then numbered."""
    yield from (f"cone of constraint {number + 1}" for number in relaxation.cones.tolist())
    lines, sizes = relaxation.lines, relaxation.sdp.block_sizes
    firsts = np.cumsum(sizes) - sizes
    names = [
        f"moment matrix of clique {clique + 1}"
        if number == MOMENT_BLOCK
        else f"localizing matrix of constraint {number + 1}"
        for number, clique in zip(lines.constraint[firsts].tolist(), lines.clique[firsts].tolist())
    ]
    totals, seen = Counter(names), Counter[str]()
    for name in names:
        seen[name] += 1
        yield f"{name}, part {seen[name]}" if totals[name] > 1 else name
