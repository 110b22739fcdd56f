"""Rules that move residuals into matrix inequalities and cones.

They rest on the Schur complement, the paper's (6): [[aI, w], [wᵀ, b]] ⪰ 0 exactly when a, b ≥ 0 and
ab ≥ ‖w‖².
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.sources import Slot
from polylsq.errors import ModelError
from polylsq.modeling.constraints import Constraint, Kind
from polylsq.modeling.terms import Summand
from polylsq.rewriting.program import Auxiliary, Program, Squares
from polylsq.rewriting.rule import Rule, unlifted


def _schur_square(program: Program, chosen: Sequence[int]) -> Program:
    """(‖w‖²)^p is the least t^p with [[I, w], [wᵀ, t]] ⪰ 0."""
    return _lifted(program, chosen, power=2)


def _schur_norm(program: Program, chosen: Sequence[int]) -> Program:
    """‖w‖^(2p) is the least t^(2p) with [[tI, w], [wᵀ, t]] ⪰ 0 and t ≥ 0."""
    return _lifted(program, chosen, power=1)


def _lifted(program: Program, chosen: Sequence[int], power: int) -> Program:
    """Replace each chosen term by a power of a new variable t ≥ ‖w‖^power."""
    terms = unlifted(program, chosen)
    summands, conditions = list(program.summands), list(program.conditions)
    auxiliaries = list(program.auxiliaries)
    slots: dict[object, Slot] = defaultdict(Slot)  # One for each family, which so stays one.
    for k, name in zip(terms, program.fresh_names("tsuvr", len(terms))):
        number, summand = len(program.base) + len(auxiliaries), summands[k]
        t, exponent = Polynomial.variable(number), summand.exponent // power
        if len(summand.vector) == 1 and (source := summand.residual.source) and source.family:
            slot = slots[
                source.family,
                source.pattern,
                exponent,
                summand.weight if source.weight is None else source.weight,
            ]
            t = t.shown_as(source.rewritten(slot, {slot: name}))
        origin = Squares(number) if power == 2 else None
        arrow = PolynomialMatrix.arrow(ONE if power == 2 else t, summand.vector, t)
        conditions.append(Constraint(Kind.PSD, arrow, origin))
        # The matrix implies t ≥ 0, but its relaxation does not bound an odd power of t without it.
        if power == 1 or (exponent > 1 and exponent % 2):
            conditions.append(Constraint.nonnegative(t, origin))
        summands[k] = Summand(summand.weight, (t,), exponent, lifted=True)
        auxiliaries.append(Auxiliary(name, summand.vector, power))
    return replace(
        program,
        summands=tuple(summands),
        conditions=tuple(conditions),
        auxiliaries=tuple(auxiliaries),
    )


def _to_cone(program: Program, chosen: Sequence[int]) -> Program:
    """[[tI, w], [wᵀ, t]] ⪰ 0 exactly when (t, w) is in the second-order cone, t ≥ ‖w‖."""
    heads = {program.summands[k].residual for k in chosen if _is_norm(program, k)}
    arrows = {
        k
        for k, c in enumerate(program.conditions)
        if c.kind is Kind.PSD and c.polynomial in heads and _is_arrow(c.matrix, c.polynomial)
    }
    if not arrows:
        raise ModelError("there is no matrix [[tI, w], [wᵀ, t]]; write schur_norm >> to_cone")
    conditions = [
        replace(c, kind=Kind.CONE) if k in arrows else c
        for k, c in enumerate(program.conditions)
        if not (c.kind is Kind.NONNEGATIVE and c.polynomial in heads)  # The cone says t ≥ 0.
    ]
    return replace(program, conditions=tuple(conditions))


def _is_arrow(matrix: PolynomialMatrix, head: Polynomial) -> bool:
    border = tuple(row[-1] for row in matrix.rows[:-1])
    return matrix.rows == PolynomialMatrix.arrow(head, border, head).rows


def _take_root(program: Program, chosen: Sequence[int]) -> Program:
    """For t ≥ 0, the least a·t² + b is reached where t is least."""
    if len(program.summands) != 1 or not _is_norm(program, 0) or program.summands[0].exponent != 2:
        raise ModelError(
            "the objective is not one square t² of a norm; "
            "write fold_powers >> stack >> schur_norm before it"
        )
    (summand,) = program.summands
    return replace(
        program,
        summands=(Summand(Fraction(1), summand.vector, 1, lifted=True),),
        constant=ZERO,
        root=(summand.weight, program.constant.coefficient()),
    )


def _is_norm(program: Program, term: int) -> bool:
    summand = program.summands[term]
    if not summand.lifted or summand.signed:
        return False
    return program.auxiliaries[min(summand.variables) - len(program.base)].power == 1


schur_square = Rule.of("schur_square", _schur_square)
schur_norm = Rule.of("schur_norm", _schur_norm)
to_cone = Rule.of("to_cone", _to_cone)
take_root = Rule.for_all("take_root", _take_root)
