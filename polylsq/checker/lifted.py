"""Checking a lifting: each of the user's points must become a point of the lifted problem, with
the same value.

Every root and absolute value of the model is an atom. Each residual and constraint is then a
quotient of polynomials in the unknowns and the atoms, and so is each new variable. What remains are
identities between such quotients.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

from polylsq.checker.arithmetic import UNIT, Poly, combine, power, sum_of_products
from polylsq.checker.reading import (
    Matrix,
    Statement,
    read_flag,
    read_polynomial,
    require,
    require_keys,
)
from polylsq.checker.trees import Leaf, Node, Tree, Void, read_tree
from polylsq.checker.written import Written
from polylsq.deadline import checkpoint

_MOST_WORK = 2_000_000
_PRIME = 2**61 - 1


class Ratio(NamedTuple):
    """Its denominator is not 0 at any of the user's points."""

    above: Poly
    below: Poly = UNIT

    def plus(self, other: Ratio, sign: int = 1) -> Ratio:
        if self.below == other.below:
            return Ratio(combine([(1, self.above), (sign, other.above)]), self.below)
        crossed = [(self.above, other.below), (combine([(sign, other.above)]), self.below)]
        return Ratio(sum_of_products(crossed), sum_of_products([(self.below, other.below)]))

    def times(self, other: Ratio) -> Ratio:
        require(max(map(len, self)) * max(map(len, other)) <= _MOST_WORK, "a product is too large")
        return Ratio(*(sum_of_products([pair]) for pair in zip(self, other)))

    def raised(self, exponent: int) -> Ratio:
        """A negative power needs a numerator that is not 0 either."""
        count, size = abs(exponent), max(map(len, self))
        monomials = [m for poly in self for m in poly]
        degree, variables = max(map(len, monomials)), len({v for m in monomials for v in m})
        terms = min(math.comb(size + count - 1, count), (degree * count + 1) ** variables)
        require(count < 3 or terms * size * count**2 <= _MOST_WORK, "a power is too large")
        return Ratio(*(power(poly, count) for poly in self[:: -1 if exponent < 0 else 1]))

    def equals(self, other: Ratio) -> bool:
        return not self.plus(other, -1).above

    @property
    def sample(self) -> int:
        """The value at one point modulo a prime, by which equal ratios find each other."""
        above, below = (
            sum(
                _quotient(c.numerator, c.denominator)
                * math.prod(pow(v**3 + 7919 * v + 104729, k, _PRIME) for v, k in Counter(m).items())
                for m, c in poly.items()
            )
            for poly in self
        )
        return _quotient(above, below)


def _quotient(above: int, below: int) -> int:
    return above * pow(below, _PRIME - 2, _PRIME) % _PRIME


class _Atoms:
    def __init__(self, size: int) -> None:
        self.count = size
        self.images = [Ratio({(k,): Fraction(1)}) for k in range(size)]
        """Each lifted variable."""
        self.atoms: dict[object, list[tuple[Ratio, Ratio]]] = defaultdict(list)
        self.zeros: dict[int, list[Ratio]] = defaultdict(list)
        """What is 0 at each of the user's points."""
        self.nonzero: set[object] = set()
        self.is_open = True
        """While the user's own trees are read, whatever they hold is known to be defined."""

    def polynomial(self, terms: Iterable[tuple[tuple[int, ...], Fraction]]) -> Ratio:
        checkpoint()
        factors = (([self.images[v].raised(k) for v, k in Counter(m).items()], c) for m, c in terms)
        parts = (reduce(Ratio.times, powers, Ratio({(): c})) for powers, c in factors)
        return reduce(Ratio.plus, parts, Ratio({}))

    def __call__(self, tree: Tree) -> Ratio:
        if isinstance(tree, Leaf):
            return self.polynomial(tree.terms)
        base, *others = map(self, tree.parts)
        if tree.operation in ("+", "*"):
            return reduce(Ratio.plus if tree.operation == "+" else Ratio.times, others, base)
        if tree.operation == "abs":
            return self._atom(base.raised(2), 2)
        require(tree.operation == "^", "a node has an unknown operation")
        if tree.exponent.denominator > 1:
            base = self._atom(base, tree.exponent.denominator)
        if tree.exponent < 0:
            if self.is_open and not base.above:
                raise Void  # The model divides by zero everywhere.
            require(base.above, "a new denominator is 0")
            lead = base.above[max(base.above)]
            monic = frozenset((m, c / lead) for m, c in base.above.items())
            require(self.is_open or monic in self.nonzero, "a new denominator may be 0")
            self.nonzero.add(monic)
        return base.raised(tree.exponent.numerator)

    def _atom(self, radicand: Ratio, degree: int) -> Ratio:
        """The root that is not negative. An absolute value is the root of a square."""
        same = self.atoms[degree, radicand.sample]
        for other, atom in same:
            if other.equals(radicand):
                return atom
        require(self.is_open, "a new root is not one of the model's")
        atom, self.count = Ratio({(self.count,): Fraction(1)}), self.count + 1
        same.append((radicand, atom))
        self.vanishes(atom.raised(degree).plus(radicand, -1))
        return atom

    def vanishes(self, ratio: Ratio) -> None:
        self.zeros[ratio.sample].append(ratio)

    def is_zero(self, ratio: Ratio) -> bool:
        return not ratio.above or any(map(ratio.equals, self.zeros[ratio.sample]))


def lifted_statement(model: Written, node: Any) -> Statement:
    """The polynomial problem in the node, if its minimum cannot be above the user's."""
    require_keys(node, "rule definitions residuals constraints invariances")
    terms, constraints, box = model.terms, model.constraints, model.box
    atoms = _Atoms(len(box))
    residuals = [atoms(tree) for _, tree, _ in terms]
    given = [(zero, {place: atoms(tree) for place, tree in m.items()}) for zero, m in constraints]
    for ratio in (matrix[0, 0] for is_equality, matrix in given if is_equality):
        atoms.vanishes(ratio)
    atoms.is_open, wider = False, list(box)
    for definition in node["definitions"]:
        tree = read_tree(definition, wider)
        atoms.images.append(atoms(tree))
        is_atom = isinstance(tree, Node) and (
            tree.operation == "abs" or (tree.operation == "^" and tree.exponent.denominator > 1)
        )
        wider.append((Fraction() if is_atom else -math.inf, math.inf))
    lifted = [read_polynomial(poly, wider) for poly in node["residuals"]]
    for poly, ratio in zip(lifted, residuals, strict=True):
        require(atoms.polynomial(poly.items()).equals(ratio), "a lifted residual is another")
    conditions: list[tuple[bool, Matrix]] = []
    for number, (is_equality, entries) in enumerate(node["constraints"]):
        matrix = {(i, j): read_polynomial(poly, wider) for i, j, poly in entries}
        ratios = {place: atoms.polynomial(poly.items()) for place, poly in matrix.items()}
        if read_flag(is_equality):
            holds = list(ratios) == [(0, 0)] and atoms.is_zero(ratios[0, 0])
        else:
            own = given[number][1]
            holds = own.keys() == ratios.keys() and all(own[k].equals(ratios[k]) for k in own)
        require(holds, f"lifted constraint {number} does not follow from the model")
        conditions.append((is_equality, matrix))
    constant = model.span_of(model.constant)[0]
    return Statement(
        [(w, poly, e) for (w, _, e), poly in zip(terms, lifted)], constant, conditions, wider
    )
