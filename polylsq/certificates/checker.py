"""The certificate checker. docs/certificates.md describes the format and why each step is sound.

It trusts the problem's coefficients, `arithmetic.py` and Python's integers, and nothing else.

A certificate claims that no feasible point has an objective below its bound. It splits the box of
the variables' bounds into leaves and shows that in each leaf there is no such point.
"""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol

from polylsq.certificates.arithmetic import (
    UNIT,
    ZERO,
    Extended,
    Interval,
    Poly,
    combine,
    enclosure,
    exceeds_a_sparse_square,
    flow_rate,
    is_semidefinite,
    lowest,
    power,
    quadratic_form,
    shift,
    sum_of_products,
)
from polylsq.deadline import checkpoint
from polylsq.errors import CertificateError

FORMAT = "polylsq-certificate"
VERSION = 2

Matrix = dict[tuple[int, int], Poly]
"""The upper triangle of a symmetric matrix."""

_NUMBER = re.compile(r"(-?[0-9]{1,100000})(?:/([1-9][0-9]{0,99999}))?")
_MOST_DEGREE = 10_000


@dataclass(frozen=True)
class Statement:
    """Minimize constant + Σ weight·residual^exponent where each matrix is semidefinite, or zero."""

    terms: Sequence[tuple[Fraction, Poly, int]]
    constant: Fraction
    constraints: Sequence[tuple[bool, Matrix]]
    """Whether it is an equality, and its matrix."""
    box: Sequence[Interval]

    def fingerprint(self) -> str:
        """A digest of the numbers above, so that a certificate belongs to one problem."""

        def spell(thing: Any) -> str:
            if isinstance(thing, Mapping):
                return spell(sorted(thing.items()))
            if isinstance(thing, tuple | list):
                return "(" + " ".join(map(spell, thing)) + ")"
            return str(thing) if isinstance(thing, float) else write_number(Fraction(thing))

        parts = (self.terms, self.constant, self.constraints, self.box)
        return hashlib.sha256(spell(parts).encode()).hexdigest()

    def least_leaf(self, certificate: Any, claim: Extended) -> Extended:
        return _least_leaf(self, certificate, claim)


class Checkable(Protocol):
    def fingerprint(self) -> str: ...

    def least_leaf(self, certificate: Any, claim: Extended) -> Extended: ...


def require(condition: object, failure: str) -> None:
    if not condition:
        raise CertificateError(failure)


def write_number(value: Fraction) -> str:
    """Decimal converts integers of any length, where `str` and `int` stop at 4,300 digits."""
    return str(Decimal(value.numerator)) + (
        f"/{Decimal(value.denominator)}" * (value.denominator > 1)
    )


def read_number(text: Any) -> Fraction:
    match = _NUMBER.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise CertificateError(f'{str(text)[:30]} is not a number such as "-3/4"')
    return Fraction(int(Decimal(match[1])), int(Decimal(match[2] or 1)))


def index_in(value: Any, among: Sequence[object]) -> int:
    require(type(value) is int and 0 <= value < len(among), f"there is no number {value!r:.30}")
    return int(value)


def _vector(pairs: Any, box: Sequence[Interval]) -> dict[int, Fraction]:
    return {index_in(variable, box): read_number(value) for variable, value in pairs}


def read_polynomial(terms: Any, box: Sequence[Interval]) -> Poly:
    poly = {tuple(sorted(index_in(v, box) for v in m)): read_number(value) for value, m in terms}
    require(len(poly) == len(terms), "a polynomial repeats a monomial")
    require(all(len(monomial) <= _MOST_DEGREE for monomial in poly), "a degree is absurd")
    return poly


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
    """Enclose some residuals and constraints separately. The terms left out are at least 0."""
    centres = [_vector(centre, box) for centre in leaf["centres"]]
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
    """objective = (terms that are nonnegative at any counterexample) + a leftover. Bound that."""
    centre = _vector(leaf["centre"], box)
    parts: list[tuple[Fraction | int, Poly]] = [
        (-1, _nonnegative(statement, box, centre, claim, term)) for term in leaf["terms"]
    ]
    refutes = leaf["objective"] is False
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
    require(claim < math.inf, "a quadratic leaf cannot refute")
    centre = _vector(leaf["centre"], box)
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
    require(all(abs(n) <= _MOST_DEGREE for n in bits.values()), "a scale is absurd")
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
    """Σ gram[a][b]·basis[a]·basis[b]·fact[rows[a], rows[b]], or a multiple of an equality."""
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
    require(fact["kind"] == "limit", "a fact is of an unknown kind")
    weight, residual, exponent = statement.terms[index_in(fact["term"], statement.terms)]
    limit = read_number(fact["value"])  # f is on this side of the limit, or its term is too large.
    require(
        limit and statement.constant + weight * limit**exponent >= claim, "a limit is too tight"
    )
    return {(0, 0): combine([(1, UNIT), (-1 / limit, shift(residual, centre))])}


def starting_box(statement: Statement, invariances: Any) -> list[Interval]:
    """If nothing changes along a direction, any point can slide until one coordinate is 0."""
    box = list(statement.box)
    polys = [residual for weight, residual, _ in statement.terms if weight]
    polys += [entry for _, matrix in statement.constraints for entry in matrix.values()]
    for invariance in invariances:
        variable, direction = (
            index_in(invariance["variable"], box),
            _vector(invariance["direction"], box),
        )
        require(direction.get(variable), "a direction does not move its variable")
        require(
            all(box[v] == (-math.inf, math.inf) for v in direction), "a direction meets a bound"
        )
        field: dict[int, Poly] = {v: {(): rate} for v, rate in direction.items()}
        require(not any(flow_rate(p, field) for p in polys), "a direction changes the problem")
        box[variable] = (ZERO, ZERO)
    return box


def _mirrored(statement: Statement, box: list[Interval], node: Any) -> list[Interval]:
    """If negating some variables changes nothing, one of them may be taken as nonnegative."""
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


def _flowed(statement: Statement, box: list[Interval], node: Any) -> list[Interval]:
    """Along the flow of an affine field that changes nothing, any point reaches a slice."""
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


_SYMMETRIES = {"mirror": _mirrored, "flow": _flowed}


def halves(box: list[Interval], node: Any, number: int) -> list[list[Interval]]:
    """A split's upper part, then its lower part."""
    variable, at = index_in(node["variable"], box), read_number(node["at"])
    low, high = box[variable]
    require(low <= at <= high, f"node {number} splits outside its box")
    return [[*box[:variable], part, *box[variable + 1 :]] for part in ((at, high), (low, at))]


def _least_leaf(statement: Statement, certificate: Any, claim: Extended) -> Extended:
    """Walk the tree, which is listed depth first, and return the least of its leaves' bounds."""
    pending = [starting_box(statement, certificate["invariances"])]
    least: Extended = math.inf
    if any(low > high for low, high in pending[0]):
        return math.inf
    for number, node in enumerate(certificate["tree"]):
        require(pending, "the tree has too many nodes")
        box = pending.pop()
        if node["rule"] == "split":
            pending += halves(box, node, number)
        elif node["rule"] in _SYMMETRIES:
            pending.append(_SYMMETRIES[node["rule"]](statement, box, node))
        elif node["rule"] == "range":
            least = min(least, range_bound(statement, box, node))
        elif node["rule"] == "quadratic":
            least = min(least, quadratic_bound(statement, box, node, claim))
        else:
            require(node["rule"] == "identity", f"node {number} has an unknown rule")
            least = min(least, identity_bound(statement, box, node, claim))
        checkpoint()
    require(not pending, "the tree lacks a leaf")
    return least


def check(statement: Checkable, certificate: Any) -> Extended:
    """The proved bound, infinite for an infeasible problem."""
    try:
        require(certificate["format"] == FORMAT, "this is not a polylsq certificate")
        require(
            certificate["version"] in (1, VERSION),
            "this version of the format needs a newer polylsq",
        )
        require(certificate["problem"] == statement.fingerprint(), "it is for another problem")
        text = certificate["bound"]
        claim: Extended = math.inf if text == "infinity" else read_number(text)
        least = statement.least_leaf(certificate, claim)
    except CertificateError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise CertificateError(f"it is malformed ({type(error).__name__}: {error!s:.80})") from None
    require(least >= claim, "a leaf does not reach the claimed bound")
    return claim
