"""The leaves of a polynomial problem's certificate.

A counterexample is a feasible point whose objective is below the claim. Each leaf returns a lower
bound on the objective at the counterexamples in its box.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from polylsq.checker.arithmetic import (
    UNIT,
    ZERO,
    Extended,
    Interval,
    Poly,
    combine,
    enclosure,
    exceeds_a_sparse_square,
    is_semidefinite,
    lowest,
    power,
    quadratic_form,
    shift,
    sum_of_products,
)
from polylsq.checker.reading import (
    MOST_DEGREE,
    Matrix,
    Statement,
    index_in,
    read_flag,
    read_number,
    read_polynomial,
    read_vector,
    require,
    require_keys,
)

_FACT_KEYS = {
    "one": "",
    "constraint": "number",
    "box": "variable low high",
    "level": "terms value",
    "limit": "term value",
}


def _offsets(
    poly: Poly, box: Sequence[Interval], centre: Mapping[int, Fraction]
) -> dict[int, Interval]:
    """The box in u = x − centre, for the variables of a polynomial."""
    moved: dict[int, Interval] = {}
    for v in {variable for monomial in poly for variable in monomial}:
        low, high = (e if isinstance(e, float) else e - centre.get(v, 0) for e in box[v])
        moved[v] = low, high
    return moved


def range_bound(statement: Statement, box: Sequence[Interval], leaf: Any) -> Extended:
    """If f lies in [a, b], then fᵉ ≥ max(a, −b, 0)ᵉ for even e. A semidefinite matrix has no
    negative diagonal entry."""
    require_keys(leaf, "rule centres terms constraints factor")
    centres = [read_vector(centre, box) for centre in leaf["centres"]]
    factor = index_in(leaf["factor"], box) if "factor" in leaf else None

    def enclose(poly: Poly) -> Interval:
        ranges = [enclosure(shift(poly, c), _offsets(poly, box, c), factor) for c in centres]
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    for number in leaf["constraints"]:
        is_equality, matrix = statement.constraints[index_in(number, statement.constraints)]
        for low, high in (enclose(entry) for (i, j), entry in matrix.items() if i == j):
            if high < 0 or (is_equality and low > 0):
                return math.inf
    total = statement.constant
    for number in {index_in(number, statement.terms) for number in leaf["terms"]}:
        weight, residual, exponent = statement.terms[number]
        low, high = enclose(residual)
        total += weight * Fraction(max(low, -high, ZERO)) ** exponent
    return total


def identity_bound(
    statement: Statement, box: Sequence[Interval], leaf: Any, claim: Extended
) -> Extended:
    """objective = (terms that are nonnegative at any counterexample) + a leftover. So the
    objective there is at least the leftover."""
    require_keys(leaf, "rule centre objective terms tangents")
    centre = read_vector(leaf["centre"], box)
    parts: list[tuple[Fraction | int, Poly]] = [
        (-1, _nonnegative(statement, box, centre, claim, term)) for term in leaf["terms"]
    ]
    refutes = not read_flag(leaf["objective"])
    if not refutes and "tangents" not in leaf:
        parts.append((1, _objective(statement, range(len(statement.terms)), centre)))
    elif not refutes:
        parts.append((statement.constant, UNIT))
        for (weight, residual, e), text in zip(statement.terms, leaf["tangents"], strict=True):
            parts += _tangent(weight, shift(residual, centre), e, read_number(text))
    leftover = combine(parts)
    least = lowest(leftover, _offsets(leftover, box, centre))
    if refutes:  # Without the objective, 0 ≥ leftover > 0 leaves no counterexample at all.
        return math.inf if least > 0 else -math.inf
    return least


def quadratic_bound(
    statement: Statement, box: Sequence[Interval], leaf: Any, claim: Extended
) -> Extended:
    """As an identity, with a leftover that is quadratic. Less the claim, it is FFᵀ plus a
    diagonally dominant rest, and so is nowhere negative."""
    require_keys(leaf, "rule centre terms tangents bits columns")
    require(claim < math.inf, "a quadratic leaf cannot refute")
    centre = read_vector(leaf["centre"], box)
    parts = [(Fraction(-1), _nonnegative(statement, box, centre, claim, t)) for t in leaf["terms"]]
    parts.append((statement.constant - Fraction(claim), UNIT))
    for (weight, residual, e), text in zip(statement.terms, leaf["tangents"], strict=True):
        if text is not None:
            parts += _tangent(weight, shift(residual, centre), e, read_number(text))
        elif weight:
            parts.append((weight, power(shift(residual, centre), e)))
    fixed = {k for k, ends in enumerate(box) if ends[0] == ends[1] == centre.get(k, 0)}
    kept = [(n, {m: c for m, c in poly.items() if fixed.isdisjoint(m)}) for n, poly in parts]
    if any(len(m) > 2 for _, poly in kept for m in poly):
        kept = [(Fraction(1), combine(kept))]
    require(all(len(m) <= 2 for _, poly in kept for m in poly), "a leftover is not quadratic")
    bits = dict(leaf["bits"])
    numbers = [*bits.values(), *(n for column in leaf["columns"] for pair in column for n in pair)]
    require(all(type(n) is int for n in numbers), "a factor holds something that is no integer")
    require(all(abs(n) <= MOST_DEGREE for n in bits.values()), "a scale is absurd")
    return claim if exceeds_a_sparse_square(kept, bits, leaf["columns"]) else -math.inf


def _tangent(weight: Fraction, residual: Poly, e: int, at: Fraction) -> list[tuple[Fraction, Poly]]:
    """An even power lies above its tangent at a: fᵉ ≥ e·aᵉ⁻¹·f − (e − 1)·aᵉ."""
    return [(weight * e * at ** (e - 1), residual), (-weight * (e - 1) * at**e, UNIT)]


def _objective(
    statement: Statement, numbers: Iterable[int], centre: Mapping[int, Fraction]
) -> Poly:
    terms = (statement.terms[number] for number in numbers)
    powers = ((weight, power(shift(residual, centre), e)) for weight, residual, e in terms)
    return combine([(statement.constant, UNIT), *powers])


def _nonnegative(
    statement: Statement,
    box: Sequence[Interval],
    centre: Mapping[int, Fraction],
    claim: Extended,
    term: Any,
) -> Poly:
    """Σ gram[a][b]·basis[a]·basis[b]·fact[rows[a], rows[b]], or a multiple of an equality.

    The entrywise product of two semidefinite matrices is semidefinite, by Schur's theorem.
    """
    require_keys(term, "equality multiplier" if "multiplier" in term else "fact basis gram rows")
    if "multiplier" in term:
        is_equality, matrix = statement.constraints[
            index_in(term["equality"], statement.constraints)
        ]
        require(is_equality, "only an equality may have a multiplier of either sign")
        return sum_of_products(
            [(read_polynomial(term["multiplier"], box), shift(matrix[0, 0], centre))]
        )
    fact = _fact(statement, box, centre, claim, term["fact"])
    basis = [read_polynomial(poly, box) for poly in term["basis"]]
    gram = [[read_number(entry) for entry in row] for row in term["gram"]]
    rows = term.get("rows", [0] * len(basis))
    require(
        {len(basis)} == {len(rows), len(gram), *map(len, gram)}, "a Gram matrix has a wrong size"
    )
    require(all(type(row) is int for row in rows), "a row is no integer")
    require(gram == [list(column) for column in zip(*gram)], "a Gram matrix is not symmetric")
    require(is_semidefinite(gram), "a Gram matrix is not positive semidefinite")
    products = []
    for (i, j), entry in fact.items():
        left, right = ([a for a, row in enumerate(rows) if row == k] for k in (i, j))
        block = [[gram[a][b] * (1 if i == j else 2) for b in right] for a in left]
        form = quadratic_form(block, [basis[a] for a in left], [basis[b] for b in right])
        products.append((form, entry))
    return sum_of_products(products)


def _fact(
    statement: Statement,
    box: Sequence[Interval],
    centre: Mapping[int, Fraction],
    claim: Extended,
    fact: Any,
) -> Matrix:
    """A matrix in u = x − centre that is semidefinite at any counterexample in the box."""
    require(fact["kind"] in _FACT_KEYS, "a fact is of an unknown kind")
    require_keys(fact, "kind " + _FACT_KEYS[fact["kind"]])
    if fact["kind"] == "one":
        return {(0, 0): UNIT}
    if fact["kind"] == "constraint":
        _, matrix = statement.constraints[index_in(fact["number"], statement.constraints)]
        return {place: shift(entry, centre) for place, entry in matrix.items()}
    if fact["kind"] == "box":
        variable, product = index_in(fact["variable"], box), UNIT
        for name, end, sign in zip(("low", "high"), box[variable], (1, -1)):
            if name in fact:
                at = read_number(fact[name])
                require(sign * end >= sign * at, "a leaf assumes a smaller box than it has")
                product = sum_of_products(
                    [(product, {(variable,): Fraction(sign), (): -sign * at})]
                )
        return {(0, 0): shift(product, centre)}
    if fact["kind"] == "level":
        level = read_number(fact["value"])
        require(level >= claim, "a level is below the bound")
        numbers = {index_in(number, statement.terms) for number in fact["terms"]}
        return {(0, 0): combine([(level, UNIT), (-1, _objective(statement, numbers, centre))])}
    weight, residual, exponent = statement.terms[index_in(fact["term"], statement.terms)]
    limit = read_number(fact["value"])  # f is on this side of the limit, or its term is too large.
    require(
        limit and statement.constant + weight * limit**exponent >= claim, "a limit is too tight"
    )
    return {(0, 0): combine([(1, UNIT), (-1 / limit, shift(residual, centre))])}
