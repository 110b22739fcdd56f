"""From a checked dual solution to an exact identity in the user's variables.

The floating-point check chose a pivot for each moment and showed that the Gram matrices can take
the change. Here that change is made, in rationals. Substituting what each variable of the program
stands for then gives sums of squares in the problem's variables, less a centre.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from polylsq.algebra.arrays import monomial_of, starts_of
from polylsq.algebra.elimination import echelon
from polylsq.algebra.polynomial import ONE, ZERO, Monomial, Polynomial
from polylsq.certificates.allowance import Checked
from polylsq.certificates.certificate import Node
from polylsq.certificates.facts import Gram, multiples, squares, squares_times
from polylsq.deadline import checkpoint
from polylsq.errors import CertificateError
from polylsq.modeling.terms import squared_norm
from polylsq.relaxation.assembly import MOMENT_BLOCK
from polylsq.relaxation.relaxation import MomentRelaxation
from polylsq.relaxation.sdp import square
from polylsq.rewriting.program import Given, Squares
from polylsq.rewriting.redundancy import Derived


def _row_polynomials(relaxation: MomentRelaxation) -> list[tuple[Monomial, Polynomial]]:
    """What each row of the SDP is exactly: a monomial times an entry of a constraint."""
    constraints, lines = relaxation.program.constraints, relaxation.lines
    rows = [
        (monomial_of(monomial), constraints[k].polynomial)
        for k, monomial in zip(*relaxation.multiples)
    ]
    entries = {(MOMENT_BLOCK, 0, 0): ONE}
    for k, constraint in enumerate(constraints):
        for i, j, entry in constraint.matrix.entries:
            entries[k, i, j] = entries[k, j, i] = entry
    monomials = [monomial_of(row) for row in lines.monomial]
    owners, components = lines.constraint.tolist(), lines.component.tolist()
    for a, b in zip(*(index.tolist() for index in relaxation.sdp.lines)):
        entry = entries.get((owners[a], components[a], components[b]), ZERO)
        rows.append((tuple(sorted(monomials[a] + monomials[b])), entry))
    return rows


def _exact_dual(
    relaxation: MomentRelaxation, objective: Polynomial, checked: Checked
) -> list[Fraction]:
    rows, weights = _row_polynomials(relaxation), relaxation.sdp.weights.astype(int).tolist()
    exact = [Fraction(value) for value in checked.dual.tolist()]
    residual: dict[Monomial, Fraction] = defaultdict(Fraction, objective.items())

    def subtract(row: int, amount: Fraction) -> None:
        checkpoint()
        multiplier, entry = rows[row]
        if entry is ONE:
            residual[multiplier] -= amount
            return
        for monomial, value in entry.items():
            residual[tuple(sorted(multiplier + monomial))] -= amount * value

    for row, value in enumerate(exact):
        subtract(row, value * weights[row])
    pivots, reserve = checked.pivots, checked.reserve
    for moment in np.flatnonzero(pivots >= 0)[::-1].tolist():
        row = int(pivots[moment])
        entry = rows[row][1]
        amount = residual[monomial_of(relaxation.monomials[moment])] - Fraction(reserve[moment])
        amount /= entry.coefficient(entry.leading_monomial())
        exact[row] += amount / weights[row]
        subtract(row, amount)
    if checked.spare_rows:
        spare = [Polynomial({rows[row][0]: 1}) * rows[row][1] for row in checked.spare_rows]
        varying = [p - p.coefficient() for p in (*spare, Polynomial.of(residual))]
        *_, (_, shares) = echelon(varying)
        for k, row in enumerate(checked.spare_rows):
            exact[row] -= shares.get(k, Fraction()) / weights[row]
    return exact


def identity_terms(
    relaxation: MomentRelaxation,
    objective: Polynomial,
    checked: Checked,
    centre: Sequence[Fraction],
    images: Sequence[Polynomial],
) -> list[Node]:
    """The terms of an identity leaf. `images` gives each base variable in x − centre."""
    program, sdp, lines = relaxation.program, relaxation.sdp, relaxation.lines
    meanings = dict(enumerate(images))
    vectors: dict[int, list[Polynomial]] = {}
    for auxiliary in program.auxiliaries:
        if auxiliary.power == 1:
            raise CertificateError("this formulation's t is a norm, which is not a polynomial")
        vectors[len(meanings)] = vector = [
            entry.substituted(meanings) for entry in auxiliary.vector
        ]
        meanings[len(meanings)] = squared_norm(vector) if auxiliary.power else vector[0]

    @cache
    def meaning(monomial: Monomial) -> Polynomial:
        return meaning(monomial[1:]) * meanings[monomial[0]] if monomial else ONE

    exact = _exact_dual(relaxation, objective, checked)
    terms: list[Node] = []
    multipliers: dict[int, list[Polynomial]] = defaultdict(list)
    for amount, k, monomial in zip(exact, *relaxation.multiples):
        multipliers[k].append(meaning(monomial_of(monomial)) * amount)
    for k, parts in multipliers.items():
        if isinstance(origin := program.constraints[k].origin, Given):
            terms += multiples(program.problem, origin, Polynomial.sum(parts))
        for given, factor in origin.parts if isinstance(origin, Derived) else ():
            terms += multiples(
                program.problem, given, Polynomial.sum(parts) * factor.shifted(centre)
            )
        # Any other equality defines an auxiliary variable, and vanishes on substitution.
    blocks = (rows for _, group in sdp.blocks for rows in group)
    for first, size, rows in zip(starts_of(sdp.block_sizes), sdp.block_sizes.tolist(), blocks):
        checkpoint()
        gram = [[exact[row] for row in line] for line in rows[square(size)].tolist()]
        basis = [meaning(monomial_of(row)) for row in lines.monomial[first : first + size]]
        components, k = lines.component[first : first + size].tolist(), lines.constraint[first]
        if k == MOMENT_BLOCK:
            terms.append(squares(basis, gram))
        elif isinstance(origin := program.constraints[k].origin, Squares):
            last = program.constraints[k].matrix.size - 1
            terms += _lifted_squares(basis, gram, components, last, vectors[origin.variable])
        else:
            terms.append(squares_times(origin, basis, gram, components))
    return terms


def _lifted_squares(
    basis: list[Polynomial], gram: Gram, components: list[int], last: int, vector: list[Polynomial]
) -> Iterator[Node]:
    """At t = ‖w‖², the matrix [[I, w], [wᵀ, t]] is Σₖ vₖvₖᵀ with vₖ = eₖ + wₖ·e_last."""
    for k, entry in enumerate(vector):
        chosen = [a for a, component in enumerate(components) if component in (k, last)]
        if chosen:
            lifted = [basis[a] * entry if components[a] == last else basis[a] for a in chosen]
            yield squares(lifted, [[gram[a][b] for b in chosen] for a in chosen])
