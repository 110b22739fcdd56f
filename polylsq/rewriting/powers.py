"""Rules that regroup the objective without adding variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import sympy as sp

from polylsq.algebra.elimination import compress_squares
from polylsq.algebra.numbers import rational_expression
from polylsq.algebra.polynomial import Monomial, Polynomial
from polylsq.algebra.sources import Source
from polylsq.algebra.symbolic import Reader, to_expression
from polylsq.errors import ModelError
from polylsq.modeling.terms import Summand, squared_norm
from polylsq.rewriting.program import Program
from polylsq.rewriting.rule import Rule, unlifted
from polylsq.typeset import formulas
from polylsq.typeset.reading import formula_of


def _fold_powers(program: Program, chosen: Sequence[int]) -> Program:
    """f^(2p) = (f^p)²."""
    summands = list(program.summands)
    for k in unlifted(program, chosen):
        if summands[k].exponent > 2:
            summands[k] = _folded(summands[k], program)
    return replace(program, summands=tuple(summands))


def _folded(summand: Summand, program: Program) -> Summand:
    half = summand.exponent // 2
    if len(summand.vector) == 1:
        source = _source(summand.residual, program)
        typed = source.typed and formulas.term(source.typed, half)
        shown = replace(source.rewritten(sp.Pow(source.pattern, half, evaluate=False)), typed=typed)
        return Summand(summand.weight, ((summand.residual**half).shown_as(shown),), 2)
    # ‖w‖^(2p) = ‖ ‖w‖^(p−1) w ‖² for odd p, and (‖w‖^p)² for even p.
    factor = squared_norm(summand.vector) ** (half // 2)
    vector = tuple(factor * entry for entry in summand.vector) if half % 2 else (factor,)
    return Summand(summand.weight, vector, 2)


def _stack(program: Program, chosen: Sequence[int]) -> Program:
    """Σ aᵢ wᵢ² = ‖(√a₁ w₁, √a₂ w₂, …)‖²."""
    terms = unlifted(program, chosen)
    vector: list[Polynomial] = []
    for k in terms:
        summand = program.summands[k]
        if summand.exponent != 2:
            raise ModelError(
                f"term {k + 1} has exponent {summand.exponent}; write fold_powers >> stack"
            )
        vector += [_times_root(entry, summand.weight, program) for entry in summand.vector]
    return _with_terms(program, terms, [Summand(Fraction(1), tuple(vector), 2)])


def _times_root(entry: Polynomial, weight: Fraction, program: Program) -> Polynomial:
    if weight == 1 and (entry.source is None or entry.source.weight is None):
        return entry
    root = sp.sqrt(rational_expression(weight))
    source = _source(entry, program)
    factor = root if source.weight is None else sp.sqrt(source.weight)
    typed = source.typed and formulas.times(formula_of(factor), source.typed)
    pattern = sp.Mul(factor, source.pattern, evaluate=False)
    shown = replace(source.rewritten(pattern), typed=typed, weight=None)
    return (entry * _as_polynomial(root)).shown_as(shown)


@lru_cache(maxsize=64)
def _as_polynomial(number: sp.Expr) -> Polynomial:
    return Reader()(number)


def _source(entry: Polynomial, program: Program) -> Source:
    source: Source = entry.source or Source(to_expression(entry, program.variables))
    return source


def _compress(program: Program, chosen: Sequence[int]) -> Program:
    """‖Am‖² = Σ dⱼ(lⱼᵀm)² where AᵀA = LDLᵀ, for squared residuals Am over the same monomials m.

    The factorization is exact, so it costs no accuracy however ill-conditioned A is.
    """
    groups: dict[frozenset[Monomial], list[int]] = {}
    for k in unlifted(program, chosen):
        summand = program.summands[k]
        if summand.exponent == 2 and len(summand.vector) == 1 and summand.residual.exact:
            groups.setdefault(frozenset({(), *summand.residual.numerators}), []).append(k)
    # A zero in the data drops a monomial: such a row joins a group that covers it.
    crowded = [m for m in sorted(groups, key=len, reverse=True) if len(groups[m]) > 1]
    for monomials in sorted(groups, key=len):
        if wider := next((other for other in crowded if monomials < other), None):
            groups[wider] += groups.pop(monomials)
    removed, added, constant = [], [], program.constant
    for monomials, terms in groups.items():
        if len(terms) < max(2, len(monomials)):
            continue
        removed += terms
        squares = [(program.summands[k].weight, program.summands[k].residual) for k in terms]
        for weight, residual in compress_squares(squares):
            if residual.degree:
                added.append(Summand(weight, (residual,), 2))
            else:
                constant = constant + weight
    return replace(_with_terms(program, removed, added), constant=constant)


def _with_terms(program: Program, removed: Sequence[int], added: list[Summand]) -> Program:
    gone = set(removed)
    kept = [summand for k, summand in enumerate(program.summands) if k not in gone]
    first = min(gone, default=0)
    return replace(program, summands=(*kept[:first], *added, *kept[first:]))


fold_powers = Rule.of("fold_powers", _fold_powers)
stack = Rule.of("stack", _stack)
compress = Rule.of("compress", _compress)
