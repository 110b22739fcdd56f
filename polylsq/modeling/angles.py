"""Unknowns inside angles. A whole turn must change nothing, or sine and cosine could not stand
for them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.natural import NaturalFunction
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import name_of, to_expression
from polylsq.errors import ModelError, shorten
from polylsq.modeling.constraints import Constraint
from polylsq.modeling.terms import Summand


def angles_in(functions: Iterable[Polynomial]) -> set[int]:
    natural = (f.tree for f in functions if isinstance(f, NaturalFunction))
    return {v for tree in natural for angle in trees.angles(tree) for v in trees.variables(angle)}


def check_turns(
    variables: Sequence[sp.Expr], summands: Sequence[Summand], conditions: Sequence[Constraint]
) -> None:
    places = [("term", k, summand.residual) for k, summand in enumerate(summands)]
    places += [
        ("constraint", k, entry)
        for k, condition in enumerate(conditions)
        if condition.limited is None
        for entry in condition.matrix.polynomials
    ]
    angles = angles_in(function for _, _, function in places)
    for noun, number, f in places if angles else ():
        plain = trees.plain_variables(f.tree) if isinstance(f, NaturalFunction) else f.variables
        if both := plain & angles:
            raise ModelError(
                f"{noun} {number + 1}, {shorten(to_expression(f, variables))}: "
                f"{name_of(variables[min(both)])} stands outside an angle here, and the model also "
                "has it inside one; an unknown inside an angle may occur elsewhere only in its "
                "own bounds"
            )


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
