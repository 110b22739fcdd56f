"""Angles: unknowns in which a whole turn changes nothing."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator

from polylsq.algebra import trees
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Tree


def uses(tree: Tree, whole: Container[int] = ()) -> Iterator[tuple[int, bool]]:
    """Each use of a variable, and whether it is a whole multiple added to a periodic function's
    argument. The variables in `whole` stand for whole numbers."""
    if isinstance(tree, Polynomial):
        yield from ((variable, False) for variable in tree.variables)
        return
    is_periodic = tree.function is not None and tree.function.is_periodic
    for part in tree.parts:
        yield from _multiples(part, whole) if is_periodic else uses(part, whole)


def _multiples(tree: Tree, whole: Container[int]) -> Iterator[tuple[int, bool]]:
    if isinstance(tree, Polynomial):
        yield from ((m[0], value.denominator == 1) for m, value in tree.items() if m)
    elif tree.operation == "+":
        for part in tree.parts:
            yield from _multiples(part, whole)
    else:
        others = [part for part in tree.parts if not _is_whole(part, whole)]
        is_multiple = tree.operation == "*" and len(others) == 1
        yield from _multiples(others[0], whole) if is_multiple else uses(tree, whole)


def _is_whole(tree: Tree, whole: Container[int]) -> bool:
    is_leaf = isinstance(tree, Polynomial) and tree.denominator == 1
    return is_leaf and all(variable in whole for variable in trees.variables(tree))


def angles_among(found: Iterable[tuple[int, bool]]) -> set[int]:
    pairs = set(found)
    return {variable for variable, turns in pairs if turns and (variable, False) not in pairs}


def wrapped(angle: float, low: float, high: float) -> float:
    """The same direction within the limits: in (−π, π] if they allow it, and else nearest to that.
    A direction that they exclude gives the nearer limit."""
    if not -math.pi < angle <= math.pi:
        turned = math.atan2(math.sin(angle), math.cos(angle))
        angle = math.pi if turned <= -math.pi else turned
    if low <= angle <= high:
        return angle
    near = low if angle < low else high
    inside = near + (angle - near) % math.copysign(math.tau, near - angle)
    if low <= inside <= high:
        return inside
    return max((low, high), key=lambda limit: math.cos(limit - angle))
