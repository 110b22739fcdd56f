"""Checking a lifting: each of the user's points must become a point of the lifted problem, with
the same value.

Every root and absolute value of the model is an atom. Each residual and constraint is then a
quotient of polynomials in the unknowns and the atoms, and so is each new variable. What remains are
identities between such quotients.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.certificates.arithmetic import UNIT, Interval, Poly, combine, power, sum_of_products
from polylsq.certificates.checker import Matrix, Statement, read_number, read_polynomial, require
from polylsq.deadline import checkpoint

_MOST_DEGREE = 1000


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
        return Ratio(*(sum_of_products([pair]) for pair in zip(self, other)))

    def raised(self, exponent: int) -> Ratio:
        require(abs(exponent) <= _MOST_DEGREE, "a degree is absurd")
        return Ratio(*(power(poly, abs(exponent)) for poly in self[:: 1 if exponent > 0 else -1]))

    def equals(self, other: Ratio) -> bool:
        return not self.plus(other, -1).above

    @property
    def sample(self) -> Fraction:
        """The value at one point, by which equal ratios find each other."""
        above, below = (
            sum(
                (
                    c * math.prod(Fraction(v**3 + 7919 * v + 104729, 10007) for v in m)
                    for m, c in poly.items()
                ),
                Fraction(),
            )
            for poly in self
        )
        return above / below if below else Fraction()


class _Atoms:
    def __init__(self, size: int) -> None:
        self.count = size
        self.images = [Ratio({(k,): Fraction(1)}) for k in range(size)]
        """Each lifted variable."""
        self.atoms: dict[object, list[tuple[Ratio, Ratio]]] = defaultdict(list)
        self.zeros: dict[Fraction, list[Ratio]] = defaultdict(list)
        """What is 0 at each of the user's points."""
        self.nonzero: set[object] = set()
        self.is_open = True
        """While the user's own trees are read, whatever they hold is known to be defined."""

    def polynomial(self, terms: Iterable[tuple[tuple[int, ...], Fraction]]) -> Ratio:
        checkpoint()
        parts = (reduce(Ratio.times, (self.images[v] for v in m), Ratio({(): c})) for m, c in terms)
        return reduce(Ratio.plus, parts, Ratio({}))

    def __call__(self, tree: Tree) -> Ratio:
        if isinstance(tree, Polynomial):
            return self.polynomial(tree.items())
        base, *others = map(self, tree.parts)
        if tree.operation in "+*":
            return reduce(Ratio.plus if tree.operation == "+" else Ratio.times, others, base)
        if tree.operation == "abs":
            return self._atom(base.raised(2), 2)
        if tree.exponent.denominator > 1:
            base = self._atom(base, tree.exponent.denominator)
        if tree.exponent < 0:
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


def read_tree(data: Any, box: Sequence[Interval], depth: int = 0) -> Tree:
    require(depth < 400, "a definition is nested too deeply")
    if isinstance(data, list):
        return Polynomial.of(read_polynomial(data, box))
    require(data["operation"] in ("+", "*", "^", "abs"), "a definition has an unknown operation")
    parts = tuple(read_tree(part, box, depth + 1) for part in data["parts"])
    return Node(data["operation"], parts, read_number(data["exponent"]))


def lifted_statement(
    terms: Sequence[tuple[Fraction, Tree, int]],
    constant: Fraction,
    constraints: Sequence[tuple[bool, Mapping[tuple[int, int], Tree]]],
    box: Sequence[Interval],
    node: Any,
) -> Statement:
    """The polynomial problem in the node, if its minimum cannot be above the user's."""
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
        if is_equality is True:
            holds = list(ratios) == [(0, 0)] and atoms.is_zero(ratios[0, 0])
        else:
            own = given[number][1]
            holds = own.keys() == ratios.keys() and all(own[k].equals(ratios[k]) for k in own)
        require(holds, f"lifted constraint {number} does not follow from the model")
        conditions.append((is_equality is True, matrix))
    return Statement(
        [(w, poly, e) for (w, _, e), poly in zip(terms, lifted)], constant, conditions, wider
    )
