"""Finding all minimizers, and showing that there are no more.

In a box: each minimizer is alone in a small box where the Hessian keeps its full rank, and
branching shows that everything else is higher. Otherwise: a relaxation's moment matrices are flat,
and its Gram matrices have no more null vectors than the minimizers found account for.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from polylsq.algebra.arrays import Array, power_of_two, starts_of
from polylsq.algebra.numbers import round_up, to_float
from polylsq.algebra.polynomial import ZERO
from polylsq.backends.solution import Iterate, Request
from polylsq.bounds.branching import cheap_verdicts, enclosures_for, probe
from polylsq.bounds.known import State
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import building_cost, solving_cost
from polylsq.bounds.relaxing.strengthening import boxed
from polylsq.bounds.relaxing.watching import follow
from polylsq.bounds.tightening import tighten, tightening_seconds
from polylsq.bounds.tree import Tree
from polylsq.boxes.enclosures import Enclosures, is_small_enough
from polylsq.modeling.constraints import Constraint
from polylsq.points.incumbents import MOST_MINIMIZERS
from polylsq.points.linear import project
from polylsq.points.moments import Moments, extract, join, numerical_rank
from polylsq.relaxation.assembly import MOMENT_BLOCK
from polylsq.relaxation.cliques import clique_tree
from polylsq.relaxation.sdp import square
from polylsq.relaxation.sizes import count_sizes

_ORDERS_TO_TRY = 4
_FIRST_TRY_SECONDS = 2.0


def find_all(state: State) -> None:
    """Add minimizers to the state, and mark it complete if an argument shows that they are all."""
    points = state.points
    projection = project(state.problem)
    if (
        projection
        and len(projection.squares) == len(state.intervals)
        and projection.bound >= state.target
    ):
        state.complete = True  # A linear problem of full rank has one minimizer.
        return
    points.wanted = MOST_MINIMIZERS
    for _ in range(3):
        state.show("looking for more minimizers")
        points.restart()
    if state.directions:
        state.notes.append(
            "Nothing depends on some direction, so there are infinitely many minimizers."
        )
        return
    if not state.intervals:
        state.complete = True
        return
    if not state.narrow().bounded and tightening_seconds(state) < _FIRST_TRY_SECONDS:
        tighten(state)
    sweep = _Sweep(state) if state.region.bounded and is_small_enough(state.problem) else None
    state.complete = (
        bool(sweep and sweep.run(_FIRST_TRY_SECONDS))
        or _by_rank(state)
        or bool(sweep and sweep.run(math.inf))
    )
    if not state.complete:
        state.notes.append(
            "There may be more minimizers: they may form a curve, or need more time or bounds."
        )


class _Sweep:
    """Branching that prunes boxes above the best value, and boxes in which a minimizer is alone."""

    def __init__(self, state: State) -> None:
        self.state, self.region = state, state.region
        self.tree = Tree(self.region.low, self.region.high)
        self.enclosures = enclosures_for(state, self.region)
        self.alone: dict[bytes, tuple[Array, Array] | None] = {}

    def run(self, budget: float) -> bool:
        state, tree, began, rounds = self.state, self.tree, time.monotonic(), 0
        while len(tree.open.nodes) and budget > 0 and tree.size < 2_000_000 and not tree.stuck:
            best = state.points.best
            assert best is not None
            level = (
                round_up(state.floor + best.excess)
                + state.settings.tolerance * to_float(best.excess) / 10
            )
            level = math.nextafter(level, math.inf)
            boxes = self._isolating_boxes()
            if (
                boxes is None
                or (found := cheap_verdicts(state, self.enclosures, tree, level)) is None
            ):
                return False
            chosen, verdict = found
            taken = tree.open.select(chosen)
            for low, high in boxes:
                verdict.bounds[((taken.low >= low) & (taken.high <= high)).all(axis=0)] = math.inf
            tree.grow(chosen, verdict.bounds, [None] * len(chosen), verdict.variables, level)
            tree.own.clear()  # This tree is no certificate.
            rounds += 1
            if rounds % 5 == 0:
                probe(state, taken.select(verdict.bounds < level), 16)
            budget -= 2e-3 + len(chosen) * self.enclosures.seconds_per_box
            state.show(f"listing minimizers: {len(tree.open.nodes):,} boxes open")
        finished = not len(tree.open.nodes) and not tree.stuck
        state.record_plain(
            "listing minimizers",
            f"{tree.bounded:,} boxes, {len(tree.open.nodes):,} left open",
            time.monotonic() - began,
        )
        return finished

    def _isolating_boxes(self) -> list[tuple[Array, Array]] | None:
        ties = self.state.points.ties
        for tie in ties:
            if tie.point.tobytes() not in self.alone:
                self.alone[tie.point.tobytes()] = self._isolate(tie.point)
        boxes = [self.alone[tie.point.tobytes()] for tie in ties]
        found = [box for box in boxes if box is not None]
        return found if len(found) == len(boxes) < MOST_MINIMIZERS else None

    def _isolate(self, point: Array) -> tuple[Array, Array] | None:
        """The largest of a range of boxes around the point in which it is alone."""
        state, terrain = self.state, self.state.points.terrain
        scales = state.frame(state.program, mix=False, centre=point).scales
        radii = scales[:, None] * 2.0 ** np.arange(12, -36, -1)
        low = np.maximum(point[:, None] - radii, terrain.low[:, None])
        high = np.minimum(point[:, None] + radii, terrain.high[:, None])
        (good,) = np.nonzero(
            Enclosures(state.problem, point, point[:, None]).isolates(point, low, high)
        )
        if not len(good):
            return None
        # Beyond a bound nothing is feasible, so the box may reach on there.
        return (point - radii[:, good[0]])[:, None], (point + radii[:, good[0]])[:, None]


def _by_rank(state: State) -> bool:
    best, program = state.points.best, state.program
    assert best is not None
    if best.root:
        roots = tuple(Constraint.zero(s.residual) for s in state.points.terrain.summands)
        program = replace(
            program, summands=(), constant=ZERO, conditions=program.conditions + roots
        )
    program = boxed(program, state.first_region)
    tree = clique_tree(program)
    for order in range(program.least_order, program.least_order + _ORDERS_TO_TRY):
        if building_cost(count_sizes(program, tree, order)).seconds > min(
            state.seconds_left / 8, 1
        ):
            break
        frame, began = state.frame(program, mix=False), time.monotonic()
        frame = replace(
            frame, scales=np.maximum(frame.scales, power_of_two(state.points.home.lengths / 2))
        )
        attempt = Attempt(program, frame, tree, order, prune=False)
        cost = solving_cost(attempt.sdp)
        if not cost.fits(state.seconds_left / 3):
            break
        state.show(f"listing minimizers, order {order}")
        iterate = attempt.solve(Request(1e-11, deadline=state.deadline), state.settings.solver).best
        complete = iterate is not None and _is_flat_and_whole(state, attempt, iterate)
        outcome = "flat" if complete else "not flat"
        state.record_relaxation("listing minimizers", attempt.relaxation, outcome, began)
        if complete:
            return True
        if iterate is not None:
            follow(state, attempt, iterate)
    return False


def _is_flat_and_whole(state: State, attempt: Attempt, iterate: Iterate) -> bool:
    """At a minimizer, each clique's vᵀZv is at most the gap. So v lies in Z's null space, and if
    the moment matrix is flat there, only its atoms do."""
    relaxation, frame, sdp = attempt.relaxation, attempt.frame, attempt.sdp
    best = state.points.best
    assert best is not None
    gap = iterate.error + abs(
        (0.0 if best.root else attempt.scaled(state.value)) - iterate.dual_value
    )
    moments, lines = attempt.moments(iterate), relaxation.lines
    atoms: dict[int, Array] = {}
    blocks = (rows for _, group in sdp.blocks for rows in group)
    for first, size, rows in zip(starts_of(sdp.block_sizes), sdp.block_sizes.tolist(), blocks):
        if lines.constraint[first] == MOMENT_BLOCK:
            k = int(lines.clique[first])
            gram = iterate.dual[rows[square(size)]]
            found = _flat_atoms(
                moments, relaxation.tree.cliques[k], relaxation.order, gram, gap, state
            )
            if found is None:
                return False
            atoms[k] = found
    offsets, whole = join(
        relaxation.tree, [atoms[k] for k in sorted(atoms)], len(frame.scales), MOST_MINIMIZERS - 1
    )
    candidates = frame.points(offsets * frame.scales[:, None])
    state.points.descend_from(candidates)
    known = np.array([tie.point for tie in state.points.ties])
    distances = abs((known[:, :, None] - candidates) / frame.scales[:, None]).max(axis=1)
    return (
        whole
        and len(known) == candidates.shape[1]
        and bool(max(distances.min(0).max(), distances.min(1).max()) < 1e-2)
    )


def _flat_atoms(
    moments: Moments, clique: tuple[int, ...], order: int, gram: Array, gap: float, state: State
) -> Array | None:
    if set(clique) <= set(state.fixed):
        return np.zeros((1, len(clique)))
    matrix = moments.matrices([clique], lambda _: order, shifted=False)[0][0]
    sizes = [math.comb(len(clique) + degree, degree) for degree in range(order + 1)]
    ranks = [numerical_rank(matrix[:size, :size]) for size in sizes]
    for degree in range(1, order + 1):
        rank, size = ranks[degree], sizes[degree]
        if rank == ranks[degree - 1]:
            try:  # The Schur complement on the lower degrees: what Z says about them alone.
                lower = np.linalg.cholesky(gram[::-1, ::-1] + 1e-14 * np.diag(np.diag(gram)[::-1]))[
                    -size:, -size:
                ]
            except np.linalg.LinAlgError:
                return None
            if np.linalg.eigvalsh(lower @ lower.T)[rank] > 1e5 * gap:
                (stack,) = moments.matrices([clique], lambda _: order - 1, shifted=True)
                return extract(stack[:, : sizes[degree - 1], : sizes[degree - 1]], rank)
    return None
