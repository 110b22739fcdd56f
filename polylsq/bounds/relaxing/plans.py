"""A rung, built and priced."""

from __future__ import annotations

from typing import NamedTuple

from polylsq.bounds.known import Known
from polylsq.bounds.relaxing.attempt import Attempt
from polylsq.bounds.relaxing.costs import Cost, building_cost, solving_cost, unpruned_cost
from polylsq.bounds.relaxing.frames import Frame, at_origin
from polylsq.bounds.relaxing.rungs import Choice, Rung, TermSparse
from polylsq.collector import collector_paused
from polylsq.deadline import seconds_left
from polylsq.relaxation.cliques import clique_tree, merged
from polylsq.relaxation.sizes import count_sizes
from polylsq.size_limits import current_limits

# Nothing else will be tried, so a pinned relaxation gets the benefit of the doubt.
_PINNED_LENIENCY = 4.0
_BUILDING_SHARE = 0.25
_MOST_GROWTH = 1.25
"""Recentring gains many digits, which is worth this many times the moments but no more."""


class Plan(NamedTuple):
    """For the best point of one moment. Without an attempt, the rung was too large to build."""

    choice: Choice
    cost: Cost
    attempt: Attempt | None
    size: tuple[int, int]
    """Its moments, and the rows of its largest block."""
    improvements: int

    @property
    def is_moved(self) -> bool:
        return self.attempt is not None and _is_moved(self.attempt.frame)


def _is_moved(frame: Frame) -> bool:
    return any(frame.centre) or bool(frame.mixing)


def fits(known: Known, cost: Cost, share: float = 1.0) -> bool:
    return cost.fits(max(seconds_left(), 0) * (_PINNED_LENIENCY if known.task.is_pinned else share))


@collector_paused()
def plan_of(known: Known, rung: Rung, first: bool) -> Plan | None:
    if (choice := rung.choose(known, first)) is None:
        return None
    program, order = choice.program, rung.order
    sparse = clique_tree(program)
    tree = rung.cliques(program, sparse)
    tree = tree if known.task.given or program.auxiliaries else merged(tree, order)
    sizes, attempt = count_sizes(program, tree, order), None
    size, cost = (sizes.moments, sizes.largest_block), unpruned_cost(sizes)
    if sizes.entries <= current_limits()["entries"] and fits(
        known, building_cost(sizes), _BUILDING_SHARE
    ):
        frame, thin = rung.frame(known, program), isinstance(rung, TermSparse)
        attempt = Attempt(program, frame, tree, order, term_sparsity=thin)
        if known.task.given and rung.keeps_savings and _is_moved(frame):
            plain = Attempt(program, at_origin(known, program), tree, order)
            if attempt.relaxation.moments > _MOST_GROWTH * plain.relaxation.moments:
                attempt = plain
        notes = [("it is recentred", _is_moved(attempt.frame)), ("it has term sparsity", thin)]
        notes.append(("it has fewer cliques", len(tree.cliques) < len(sparse.cliques)))
        differences = (*choice.differences, *(note for note, holds in notes if holds))
        choice = choice._replace(differences=differences)
        size = attempt.relaxation.moments, attempt.relaxation.largest_block
        cost = solving_cost(attempt.sdp)
    return Plan(choice, cost, attempt, size, known.points.improvements)
