"""The hull bound for one part of the rows: from terms and boxes to hulls, and back to split scores."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import Array, norms
from polylsq.algebra.calculus import derivative
from polylsq.algebra.trees import Tree
from polylsq.branching.cells import Box, Cell, Shape
from polylsq.branching.meetings import Meetings, Use
from polylsq.branching.nearest import Hull, Span, distance
from polylsq.deadline import checkpoint
from polylsq.evaluation.blocks import Block
from polylsq.evaluation.enclosures import ranges
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape
from polylsq.evaluation.terms import Part, Term

_CELLS = 4

Cover = list[tuple[Box, Cell]]


class PartBound:
    def __init__(
        self, system: System, part: Part, free: Sequence[int], limits: tuple[Array, Array]
    ) -> None:
        self.columns, self.blocks = system.columns, [system.residuals[b] for b in part.blocks]
        self.scales = np.concatenate(
            [system.scales[system.tape.outputs[b][1]] for b in part.blocks]
        )
        self.is_free, self.limits = np.isin(range(system.size), free), limits
        self.data, self.slack = self._known(part.data)
        self.terms = [term for term in part.terms if term.axes]
        self.amplitudes = _amplitudes(self.terms)
        self.shapes: dict[tuple[int, tuple[int, ...]], Shape] = {}
        constants = [term for term in part.terms if not term.axes]
        spans = ranges(_amplitudes(constants), limits[0][None], limits[1][None])[0]
        self.constants: list[Hull] = []
        lines, has_intercept = [], False
        for term, ends in zip(constants, zip(spans.low[0], spans.high[0])):
            column, errors = self._known(term.shapes)
            if ends[0] >= 0 or ends[1] <= 0 or np.isfinite(ends).all():
                self.constants.append(
                    _hull([Cell(column[None], errors, (1.0, 1.0), None, 0.0)], ends)[0]
                )
            else:
                lines.append((column, errors))
                has_intercept |= len(term.shapes) == 1 and trees.is_constant(term.shapes[0])
        self.span = Span.of(*np.array(lines).reshape(-1, 2, len(self.data)).swapaxes(0, 1))
        self.meetings = Meetings(self.terms, has_intercept)
        work = sum(4 ** len(term.axes) for term in self.terms) * len(self.data)
        self.seconds = 3e-4 * max(len(self.terms), 1) + 2e-7 * work

    def _tabled(self, shapes: Sequence[Tree]) -> list[Block]:
        return [block._replace(tree=tree) for block, tree in zip(self.blocks, shapes)]

    def _known(self, shapes: Sequence[Tree]) -> tuple[Array, Array]:
        span = ranges(Tape(self._tabled(shapes), self.columns), *np.zeros((2, 1, 0)))[0]
        middle, radius = (array[0] * self.scales for array in span.ball())
        return middle, radius

    def _shape(self, term: int, by: tuple[int, ...] = ()) -> Shape:
        """A term's column, or its derivative by some unknowns."""
        if (term, by) not in self.shapes:
            shapes = [reduce(derivative, by, tree) for tree in self.terms[term].shapes]
            self.shapes[term, by] = Shape(
                self._tabled(shapes), self.columns, self.terms[term].axes, self.scales
            )
        return self.shapes[term, by]

    def bound(
        self, low: Array, high: Array, enough: Array, is_patient: bool
    ) -> tuple[Array, Array]:
        """Bounds and split scores, by box. If `is_patient`, a bound that falls short is worked out
        all the same."""
        ends = (np.where(self.is_free, limit, end) for limit, end in zip(self.limits, (low, high)))
        spans = ranges(self.amplitudes, *ends)[0]
        pairs = np.stack(
            [np.fmax(spans.low, -np.inf), np.fmin(spans.high, np.inf)], axis=2
        ).tolist()
        uses = list(map(self.meetings.uses, low.tolist(), high.tolist(), pairs))
        covers = self._covers({use for own in uses for use in own}, float(enough.max()))
        bounds, scores, failed = np.zeros(len(low)), np.zeros(low.shape), 0
        reached: dict[Shape, list[tuple[int, Array, Array, float, Array]]] = {}
        for box, own in enumerate(uses):
            checkpoint()
            choices = list(
                product(*(_signed([c for _, c in covers[use]], use.amplitude) for use in own))
            )
            least, weights = math.inf, []
            # The signs that failed last are the likeliest to fail again.
            for k in sorted(range(len(choices)), key=lambda k: k != failed):
                hulls, wanted = (
                    [*(hull for hull, _ in choices[k]), *self.constants],
                    min(least, enough[box]),
                )
                found, shares = distance(
                    self.data, self.slack, hulls, self.span, wanted, is_patient
                )
                if found < wanted:
                    failed, weights = k, list(zip(own, choices[k], shares))
                least = min(least, found)
                if not least or (least < enough[box] and len(choices) > 2 and not is_patient):
                    least = 0.0
                    break
            bounds[box] = least
            for use, (hull, cells), shares in weights:
                shape = self._shape(*use[:2])
                reached.setdefault(shape, []).append(
                    (box, *_reached(shape, covers[use], hull, cells, shares))
                )
        for shape, found_in in reached.items():
            _score(scores, shape, found_in, len(reached) == 1)
        return bounds, scores

    def _covers(self, uses: set[Use], enough: float) -> dict[Use, Cover]:
        """Where there are several terms, a rough box is covered by a few finer cells. That adds
        generators, where splitting would multiply boxes."""
        covers: dict[Use, Cover] = {use: [] for use in uses}
        pending, top = {use: [use.box] for use in uses}, float(np.linalg.norm(self.data))

        def error(use: Use, cell: Cell) -> float:
            size = max(map(abs, use.amplitude)) * cell.factor[1] * float(cell.remainders.max())
            return min(cell.roughness * top, size * math.sqrt(len(self.data)))

        while pending:
            for key in {use[:2] for use in pending}:
                asked = [
                    (use, box) for use, boxes in pending.items() if use[:2] == key for box in boxes
                ]
                for (use, box), cell in zip(
                    asked, self._shape(*key).cells([box for _, box in asked])
                ):
                    covers[use].append((box, cell))
            before, pending = pending, {}
            for use in before if len(self.terms) > 1 else ():
                errors = [error(use, cell) for _, cell in covers[use]]
                if len(errors) < _CELLS and not max(errors) < math.sqrt(max(enough, 0)) / 10:
                    box, cell = covers[use].pop(int(np.argmax(errors)))
                    pending[use] = _halves(box, _axis(box, cell.moves))
        return covers


def _amplitudes(terms: Sequence[Term]) -> Tape:
    return Tape([Block(term.amplitude, np.zeros(1)) for term in terms], {})


def _axis(box: Box, moves: Array) -> int:
    """Where the moves overflow, the relatively widest."""
    if 0 < moves.sum() < 1e200:
        return int(moves.argmax())
    return int(np.argmax([(b - a) / (abs(a) + abs(b) + 1e-300) for a, b in box]))


def _halves(box: Box, axis: int) -> list[Box]:
    a, b = box[axis]
    middle = min(max(math.copysign(math.sqrt(a * b), a), a), b) if a * b > 0 else a / 2 + b / 2
    return [(*box[:axis], half, *box[axis + 1 :]) for half in ((a, middle), (middle, b))]


def _signed(cells: list[Cell], amplitude: tuple[float, float]) -> list[tuple[Hull, list[int]]]:
    low, high = amplitude
    halves = [(0.0, high), (low, 0.0)] if low < -1e-290 and high > 1e-290 else [amplitude]
    return [_hull(cells, half) for half in halves]


def _hull(cells: list[Cell], amplitude: tuple[float, float]) -> tuple[Hull, list[int]]:
    """The hull of amplitude·column, and the cell of each run of its generators. The amplitude has
    one sign, or is finite."""
    ends = [[a * f for a in amplitude for f in cell.factor] for cell in cells]
    is_cone = not all(abs(end) < 1e250 for own in ends for end in own)
    if is_cone:
        sign = 1.0 if amplitude[1] > -amplitude[0] else -1.0
        factors = [(k, sign / (_largest(cell.controls) + 1e-300)) for k, cell in enumerate(cells)]
    else:
        factors = [(k, end) for k, own in enumerate(ends) for end in sorted({min(own), max(own)})]
    centres = np.concatenate([factor * cells[k].controls for k, factor in factors])
    radii = np.repeat(
        [abs(f) * cells[k].remainders for k, f in factors], len(cells[0].controls), axis=0
    )
    return Hull(centres, radii, is_cone), [k for k, _ in factors]


def _largest(controls: Array) -> float:
    return float(abs(controls).max(where=np.isfinite(controls), initial=0.0))


def _reached(
    shape: Shape, cover: Cover, hull: Hull, cells: list[int], shares: Array
) -> tuple[Array, Array, float, Array]:
    """The mean place of the generators in use, the point of the hull, its remainder, and the share
    of each axis."""
    boxes = np.array([cover[k][0] for k in cells])[:, None]
    places = (boxes[..., 0] + (boxes[..., 1] - boxes[..., 0]) * shape.places).reshape(
        len(shares), -1
    )
    used = np.flatnonzero(shares) if shares.any() else np.arange(len(shares))
    weights = (
        np.nan_to_num(shares[used] * abs(hull.centres[used]).sum(axis=1), nan=1.0, posinf=1.0)
        + 1e-300
    )
    box = tuple(zip(boxes[..., 0].min(axis=(0, 1)), boxes[..., 1].max(axis=(0, 1))))
    axes = np.eye(len(box))[_axis(box, shape.cells([box])[0].moves)]
    slack = float(np.linalg.norm(shares[used] @ hull.radii[used]))
    return weights @ places[used] / weights.sum(), shares[used] @ hull.centres[used], slack, axes


def _score(
    scores: Array, shape: Shape, found: list[tuple[int, Array, Array, float, Array]], is_alone: bool
) -> None:
    """How far the hull's point is from a true one goes to the axis that moves the column most."""
    boxes, places, points, slacks, axes = map(np.array, zip(*found))
    misses = np.ones(len(boxes))
    if not is_alone:
        at = np.zeros((len(boxes), scores.shape[1]))
        at[:, shape.axes] = places
        columns = linearize(shape.tape, at, ())[0] * shape.scales
        columns = np.nan_to_num(columns / norms(columns)[:, None])
        misses = norms(points - columns * (columns * points).sum(axis=1, keepdims=True)) + slacks
    np.add.at(
        scores,
        (boxes[:, None], shape.axes),
        axes * np.nan_to_num(misses, nan=1e100, posinf=1e100)[:, None],
    )
