"""A tree of boxes as the nodes of a certificate."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.certificates.certificate import Node, split
from polylsq.errors import CertificateError
from polylsq.natural.bounding import Bounded, bound_boxes
from polylsq.natural.system import System
from polylsq.natural.tree import BoxTree

_BATCH = 64


def checking_seconds(system: System) -> float:
    """About how long the checker takes over one leaf."""
    return 2e-4 + 2.5e-5 * system.tape.entries


def plain_leaf() -> Node:
    return {"rule": "enclosure"}


def proof_of(tree: BoxTree, bound: float) -> list[Node]:
    """The tree, cut off at the first node on each path whose own bound is high enough."""
    splits = {
        node: (variable, at, first + 2 * k)
        for nodes, variables, places, first in tree.splits
        for k, (node, variable, at) in enumerate(
            zip(nodes.tolist(), variables.tolist(), places.tolist())
        )
    }
    guides = {n: guide for nodes, own, guide in tree.own for n in nodes[own >= bound].tolist()}
    written: list[Node] = []
    leaves: dict[float, list[tuple[int, Array, Array]]] = defaultdict(list)
    pending = [(0, tree.low, tree.high)]
    while pending:
        node, low, high = pending.pop()
        if node in guides:
            leaves[guides[node]].append((len(written), low, high))
            written.append({})
            continue
        variable, at, first = splits[node]
        written.append(split(variable, at))
        moved = np.arange(len(low)) == variable
        pending.append((first + 1, np.where(moved, at, low), high))
        pending.append((first, low, np.where(moved, at, high)))
    for guide, boxes in leaves.items():
        for start in range(0, len(boxes), _BATCH):
            places, lows, highs = zip(*boxes[start : start + _BATCH])
            found = bound_boxes(tree.system, np.array(lows), np.array(highs), tree.linear, guide)
            for k, place in enumerate(places):
                written[place] = _leaf(tree, found, k)
    return written


def _leaf(tree: BoxTree, found: Bounded, box: int) -> Node:
    leaf = plain_leaf() | {"cleared": bool(found.cleared[box])}
    if not found.modelled[box]:
        return leaf
    system, weights = tree.system, found.weights[box].T
    names = [*(["term", k] for k in system.terms), *(c.origin for c in system.conditions)]
    used = np.flatnonzero(weights.any(axis=1)).tolist()
    if not all(names[k] for k in used):
        raise CertificateError("a bound on the model as written cannot cite a matrix constraint")
    return leaf | {
        "rows": [[names[k], weights[k].tolist()] for k in used],
        "linear": [
            [k, float(found.centres[box, k]), axes]
            for k, axes in zip(tree.linear, found.axes[box].tolist())
        ],
    }
