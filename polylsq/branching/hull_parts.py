"""The hull bound for one part of the rows: from terms and boxes to hulls, and back to split
scores."""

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
from polylsq.branching.nearest import Hull, Sheaf, Span, distance
from polylsq.deadline import checkpoint
from polylsq.evaluation.blocks import Block
from polylsq.evaluation.enclosures import ranges
from polylsq.evaluation.gradients import linearize
from polylsq.evaluation.system import System
from polylsq.evaluation.tape import Tape
from polylsq.evaluation.terms import Part, Term

_CELLS = 4

Cover = list[tuple[Box, Cell]]
_Reach = tuple[int, tuple[int, ...], Array, Array, float, Array]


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
        self.is_cone = [
            np.isinf(limits)[:, [*trees.variables(t.amplitude) & {*free}]].any() for t in self.terms
        ]
        self.shapes: dict[tuple[int, tuple[int, ...]], Shape] = {}
        constants = [term for term in part.terms if not term.axes]
        spans = ranges(_amplitudes(constants), limits[0][None], limits[1][None])[0]
        self.constants: list[Hull] = []
        lines, has_intercept = [], False
        for term, ends in zip(constants, zip(spans.low[0], spans.high[0])):
            column, errors = self._known(term.shapes)
            if ends[0] >= 0 or ends[1] <= 0 or np.isfinite(ends).all():
                cell = Cell(column[None], errors, abs(column) + errors, (1.0, 1.0), None, 0.0)
                self.constants.append([s for hull in _signed([cell], ends) for s in hull])
            else:
                lines.append((column, errors))
                has_intercept |= len(term.shapes) == 1 and trees.is_constant(term.shapes[0])
        if not (self.terms or self.constants):
            self.constants.append(
                [Sheaf(0 * self.data[None], 0 * self.data, 0 * self.data, 0.0, 0.0)]
            )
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
            blocks, axes = self._tabled(shapes), self.terms[term].axes
            self.shapes[term, by] = Shape(
                blocks, self.columns, axes, self.scales, bool(self.is_cone[term])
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
        reached: dict[Shape, list[_Reach]] = {}
        for box, own in enumerate(uses):
            checkpoint()
            choices = list(
                product(*(_signed([c for _, c in covers[use]], use.amplitude) for use in own))
            )
            least, weights = math.inf, list[Array]()
            # The signs that failed last are the likeliest to fail again.
            for k in sorted(range(len(choices)), key=lambda k: k != failed):
                hulls, wanted = (
                    [*choices[k], *self.constants],
                    min(least, enough[box]),
                )
                found, shares = distance(
                    self.data, self.slack, hulls, self.span, wanted, is_patient
                )
                if found < wanted:
                    failed, weights = k, shares
                least = min(least, found)
                if not least or (least < enough[box] and len(choices) > 2 and not is_patient):
                    least = 0.0
                    break
            bounds[box] = least
            runs = iter(weights)
            for use, hull in zip(own, choices[failed]) if weights else ():
                shape = self._shape(*use[:2])
                found_here = _reached(shape, use.box, covers[use], hull, [next(runs) for _ in hull])
                reached.setdefault(shape, []).append((box, use.splits, *found_here))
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


def _signed(cells: list[Cell], amplitude: tuple[float, float]) -> list[Hull]:
    """The hull of amplitude·column for each sign that the amplitude may have."""
    low, high = amplitude
    signs = [(1.0, low, high)] * bool(high > 0 or low >= 0) + [(-1.0, -high, -low)] * bool(low < 0)
    return [[_sheaf(cell, *signed) for cell in cells] for signed in signs]


def _sheaf(cell: Cell, sign: float, least: float, most: float) -> Sheaf:
    least, most = max(least, 0.0) * max(cell.factor[0], 0.0), most * cell.factor[1]
    controls = cell.controls if sign > 0 else -cell.controls
    # Wider limits are as valid, and these can be divided by.
    ends = (
        least * (1 - 1e-15) if 1e-90 < least < 1e250 else 0.0,
        most * (1 + 1e-15) + 1e-90 if most < 1e250 else math.inf,
    )
    return Sheaf(controls, cell.remainders, cell.sizes, *ends)


def _reached(
    shape: Shape, box: Box, cover: Cover, hull: Hull, shares: list[Array]
) -> tuple[Array, Array, float, Array]:
    """The mean place of the controls in use, the point of the hull, its remainder, and the axis to
    split."""
    place, point, slack, total = np.zeros(len(box)), np.zeros(shape.tape.count), 0.0, 0.0
    for (own, _), sheaf, share in zip(cover, hull, shares):
        if (weight := share.sum()) > 0:
            (low, high), size = np.array(own).T, sheaf.sizes.max()
            place += size * (low * weight + (high - low) * (share @ shape.places))
            point, total = point + share @ sheaf.controls, total + weight * size
            slack += weight * math.sqrt(sheaf.radii @ sheaf.radii)
    is_wild = not all(sheaf.sizes.max() < 1e100 for sheaf in hull)
    moves = cover[0][1].moves if len(cover) == 1 else shape.cells([box])[0].moves
    return place / total, point, math.inf if is_wild else slack, np.eye(len(box))[_axis(box, moves)]


def _score(scores: Array, shape: Shape, found: list[_Reach], is_alone: bool) -> None:
    """How far the hull's point is from a true one goes to the axis that moves the column most."""
    boxes, splits, places, points, slacks, axes = map(np.array, zip(*found))
    misses = np.ones(len(boxes))
    if not is_alone:
        at = np.zeros((len(boxes), scores.shape[1]))
        at[:, shape.axes] = places
        columns = linearize(shape.tape, at, ())[0] * shape.scales
        columns = np.nan_to_num(columns / norms(columns)[:, None])
        misses = norms(points - columns * (columns * points).sum(axis=1, keepdims=True)) + slacks
    np.add.at(
        scores,
        (boxes[:, None], splits),
        axes * np.nan_to_num(misses, nan=1e100, posinf=1e100)[:, None],
    )
