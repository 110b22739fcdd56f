"""A relaxation in the files that other SDP solvers read: SDPA sparse, and SeDuMi's .mat."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError
from polylsq.relaxation.sdp import Sdp, square, triangle
from polylsq.solutions.relaxation import Relaxation


class _Units(NamedTuple):
    """The user's lower bound is offset + scale·value^power, for the value of min cost·y."""

    offset: float
    scale: float
    power: int


def _units(relaxation: Relaxation) -> _Units:
    if not relaxation.moments:
        raise ModelError("pruning has left this relaxation no unknowns; relax with prune=False")
    if (root := relaxation.program.root) is not None:
        return _Units(float(root[1]), float(root[0]), 2)
    return _Units(float(relaxation.sdp.cost[0]), 1.0, 1)


def _distinct_scalars(sdp: Sdp) -> Array:
    """The rows of the blocks of size 1. Splitting can repeat one, and CSDP may stall on repeats."""
    matrix = sdp.matrix
    first: dict[tuple[bytes, bytes], int] = {}
    for row in (row for size, rows in sdp.blocks if size == 1 for row in rows.ravel().tolist()):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        first.setdefault((matrix.indices[span].tobytes(), matrix.data[span].tobytes()), row)
    return np.array([*first.values()], int)


def _sdpa_blocks(sdp: Sdp) -> Iterator[tuple[int, Array, Array, Array, Array]]:
    """Each block's size, and for its entries: the SDP's row, a sign, and the two indices."""
    equalities = np.arange(sdp.equalities)  # The format has none, so each is two inequalities.
    if len(rows := np.concatenate([equalities, equalities, _distinct_scalars(sdp)])):
        line = np.arange(len(rows))
        yield -len(rows), rows, np.where(line < sdp.equalities, -1.0, 1.0), line, line
    for size, cones in sdp.cones:  # Nor has it cones, so each is its arrow matrix.
        line = np.arange(size)
        for rows in cones:
            entries = np.append(np.full(size, rows[0]), rows[1:])
            yield (
                size,
                entries,
                np.ones(len(entries)),
                np.append(line, 0 * line[1:]),
                np.append(line, line[1:]),
            )
    for size, blocks in sdp.blocks:
        for rows in blocks if size > 1 else ():
            yield size, rows, np.ones(len(rows)), *triangle(size)


def sdpa_text(relaxation: Relaxation) -> str:
    """Minimize c·y such that Σ yₖFₖ − F₀ ⪰ 0."""
    sdp, units = relaxation.sdp, _units(relaxation)
    sizes, rows, signs, first, second = zip(*_sdpa_blocks(sdp))
    blocks = np.repeat(np.arange(len(sizes)), [*map(len, rows)])
    entries = sdp.matrix[np.concatenate(rows)].tocsc().tocoo()
    values = entries.data * np.concatenate(signs)[entries.row] * np.where(entries.col == 0, -1, 1)
    places = [(np.concatenate(index)[entries.row] + 1).tolist() for index in (first, second)]
    lines = [
        f"* polylsq SDP, version 1: a moment relaxation of order {relaxation.order}.",
        "* In the model's units, lower bound = offset + scale * value^power, where",
        *(f"* {name} = {value!r}" for name, value in units._asdict().items()),
        str(sdp.moments),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, sdp.cost[1:].tolist())),
        *map(
            "{} {} {} {} {!r}".format,
            entries.col.tolist(),
            (blocks[entries.row] + 1).tolist(),
            *places,
            values.tolist(),
        ),
    ]
    return "\n".join(lines) + "\n"


def sedumi_bytes(relaxation: Relaxation) -> bytes:
    """The paper's (20): maximize b·y such that c − Aᵀy is in the cones K."""
    sdp, units = relaxation.sdp, _units(relaxation)
    scalars = _distinct_scalars(sdp)
    matrices = [rows[:, square(size)].ravel() for size, rows in sdp.blocks if size > 1]
    conic = np.arange(sdp.equalities, sdp.first_block_row)
    stacked = scipy.sparse.csc_matrix(
        sdp.matrix[np.concatenate([np.arange(sdp.equalities), scalars, conic, *matrices])]
    )
    cones = {
        "f": float(sdp.equalities),
        "l": float(len(scalars)),
        "q": sdp.cone_sizes.astype(float),
        "s": sdp.block_sizes[sdp.block_sizes > 1].astype(float),
    }
    contents = {
        "A": -stacked[:, 1:].T,
        "b": -sdp.cost[1:, None],
        "c": stacked[:, 0].toarray(),
        "K": cones,
        "offset": units.offset,
        "scale": units.scale * (-1) ** units.power,  # The maximum of b·y is minus the minimum.
        "power": float(units.power),
        "version": 1.0,
    }
    stream = io.BytesIO()
    scipy.io.savemat(stream, contents, do_compression=True)
    return stream.getvalue()
