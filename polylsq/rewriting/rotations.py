"""Turning a pair of residuals back, which keeps the sum of their squares and can lower its degree.

Where c² + s² = 1, f² + g² = (cf − sg)² + (sf + cg)². A difference that was measured in a turned
frame becomes affine in this way, and a problem with affine residuals has far better starts.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

from polylsq.algebra.polynomial import Polynomial
from polylsq.modeling.terms import Summand
from polylsq.rewriting.program import Program


def turned_back(program: Program) -> Program:
    """Each two neighbouring squares of one weight, if one of the lifted angles makes both
    affine."""
    if program.lifting is None:
        return program
    numbers, summands = program.stage._numbers, list(program.summands)
    turns = [t for t in program.lifting.turns.values() if t.low != t.high]
    pairs = {numbers[v]: (numbers[t.cosine], numbers[t.sine]) for t in turns for v in t[:2]}
    for k in range(len(summands) - 1):
        one, other = summands[k : k + 2]
        if one.weight == other.weight and all(
            s.exponent == 2 and s.degree == 4 for s in (one, other)
        ):
            summands[k : k + 2] = next(_affine_forms(one, other, pairs), [one, other])
    stage = program.stage._replace(summands=summands)
    return replace(
        program, summands=stage.summands, lifting=replace(program.lifting, problem=stage)
    )


def _affine_forms(
    one: Summand, other: Summand, pairs: Mapping[int, tuple[int, int]]
) -> Iterator[list[Summand]]:
    f, g = one.residual, other.residual
    for (cosine, sine), sign in product(
        sorted({pairs[v] for v in f.variables if v in pairs}), (1, -1)
    ):
        c, s = Polynomial.variable(cosine), Polynomial.variable(sine) * sign
        turned = [_on_circle(p, cosine, sine) for p in (c * f - s * g, s * f + c * g)]
        if all(p.degree <= 1 for p in turned):
            yield [Summand(one.weight, (p,), 2) for p in turned]


def _on_circle(polynomial: Polynomial, cosine: int, sine: int) -> Polynomial:
    """With 1 − s² for each c²."""
    held = {m: n for m, n in polynomial.numerators.items() if m.count(cosine) >= 2}
    quotient = {m[: m.index(cosine)] + m[m.index(cosine) + 2 :]: n for m, n in held.items()}
    circle = Polynomial({(cosine, cosine): 1, (sine, sine): 1, (): -1})
    return polynomial - Polynomial(quotient, polynomial.denominator) * circle
