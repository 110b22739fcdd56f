"""Nodes that shrink a box: if it holds a counterexample, so does the smaller one."""

from __future__ import annotations

import math
from typing import Any

from polylsq.checker.arithmetic import (
    ZERO,
    Interval,
    Poly,
    combine,
    flow_rate,
    power,
    sum_of_products,
)
from polylsq.checker.reading import (
    Statement,
    index_in,
    read_number,
    read_polynomial,
    read_vector,
    require,
    require_keys,
)


def starting_box(statement: Statement, invariances: Any) -> list[Interval]:
    """If nothing changes along a direction, any point can slide until one coordinate is 0."""
    box = list(statement.box)
    polys = [residual for weight, residual, _ in statement.terms if weight]
    polys += [entry for _, matrix in statement.constraints for entry in matrix.values()]
    for invariance in invariances:
        require_keys(invariance, "variable direction")
        variable, direction = (
            index_in(invariance["variable"], box),
            read_vector(invariance["direction"], box),
        )
        require(direction.get(variable), "a direction does not move its variable")
        require(
            all(box[v] == (-math.inf, math.inf) for v in direction), "a direction meets a bound"
        )
        field: dict[int, Poly] = {v: {(): rate} for v, rate in direction.items()}
        require(not any(flow_rate(p, field) for p in polys), "a direction changes the problem")
        box[variable] = (ZERO, ZERO)
    return box


def mirrored(statement: Statement, box: list[Interval], node: Any) -> list[Interval]:
    """If negating some variables changes nothing, one of them may be taken as nonnegative."""
    require_keys(node, "rule variable variables")
    variable, negated = (
        index_in(node["variable"], box),
        {index_in(v, box) for v in node["variables"]},
    )
    require(variable in negated, "a mirror does not move its variable")
    require(all(box[v][0] == -box[v][1] for v in negated), "a mirror changes the box")

    def signs(poly: Poly) -> set[int]:
        return {sum(v in negated for v in monomial) % 2 for monomial in poly}

    either = [residual for weight, residual, _ in statement.terms if weight]
    either += [matrix[0, 0] for is_equality, matrix in statement.constraints if is_equality]
    same = [p for is_equality, m in statement.constraints if not is_equality for p in m.values()]
    unchanged = all(len(signs(p)) < 2 for p in either) and all(1 not in signs(p) for p in same)
    require(unchanged, "a mirror changes the problem")
    return [*box[:variable], (ZERO, box[variable][1]), *box[variable + 1 :]]


def flowed(statement: Statement, box: list[Interval], node: Any) -> list[Interval]:
    """Along the flow of an affine field that changes nothing, any point reaches a slice: a
    translation passes through x = 0, and a rotation through x = 0, y ≥ 0."""
    require_keys(
        node, "rule kind variable field " + ("other" if node["kind"] == "rotation" else "at")
    )
    field = {index_in(v, box): read_polynomial(poly, box) for v, poly in node["field"]}
    require(all(len(m) <= 1 for poly in field.values() for m in poly), "a field is not affine")
    changes = (
        (combine([(weight * e, power(residual, e - 1))]), flow_rate(residual, field))
        for weight, residual, e in statement.terms
    )
    entries = [entry for _, matrix in statement.constraints for entry in matrix.values()]
    unchanged = not sum_of_products(changes) and not any(flow_rate(p, field) for p in entries)
    require(unchanged, "a flow changes the problem")
    zeros = {(v,) for v, ends in enumerate(box) if ends == (0, 0)}
    moving = {
        v: p
        for v, poly in field.items()
        if (p := {m: c for m, c in poly.items() if c and m not in zeros})
    }
    variable, narrowed = index_in(node["variable"], box), list(box)
    bounded = {v for v in moving if box[v] != (-math.inf, math.inf)}
    if node["kind"] == "translation":
        require(set(moving[variable]) == {()} and not bounded, "a translation is not free")
        narrowed[variable] = (ZERO, ZERO)
    elif node["kind"] == "rotation":
        other = index_in(node["other"], box)
        rate = moving[variable][other,]
        turns = moving[variable] == {(other,): rate} and moving[other] == {(variable,): -rate}
        half = bounded == {other} and box[other] == (0, math.inf)
        require(turns and (half or not bounded), "a rotation is not free")
        narrowed[variable], narrowed[other] = (ZERO, ZERO), (ZERO, math.inf)
    else:
        # Every point with x ≠ 0 is scaled to the slice, and the others are limits of such points.
        at, constrained = read_number(node["at"]), {v for p in entries for m in p for v in m}
        ends = (0, math.inf) if at > 0 else (-math.inf, 0)
        require(
            node["kind"] == "scaling" and at and variable in moving, "a flow is of no known kind"
        )
        require(all(set(p) == {(v,)} for v, p in moving.items()), "a scaling mixes variables")
        cones = all(end in (0, math.inf, -math.inf) for v in moving for end in box[v])
        require(
            cones and box[variable] == ends and constrained.isdisjoint(moving),
            "a scaling is not free",
        )
        narrowed[variable] = (at, at)
    return narrowed
