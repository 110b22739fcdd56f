"""A tree as a sum of terms factor(θ)·column·exp(…)·call(…), which forgets how it was spelled.

Powers, logarithms and the hyperbolic functions all become exponentials. A form has the tree's value
wherever the tree is defined. What holds no unknown is worked out, and two columns count as affine
in each other if they are so to within their rounding.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from polylsq.algebra import trees
from polylsq.algebra.arrays import EPSILON, Array
from polylsq.algebra.calculus import times
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.trees import Node, Tree
from polylsq.evaluation.blocks import Columns
from polylsq.modeling.constraints import Interval

ENDLESS = 1e90
"""A place on an axis from here on is at infinity, as the logarithm of a dose of 0 is."""
ROUNDING = 32 * EPSILON
"""Of a column that is worked out from a few others, relative to its largest cell."""
_MOST_TERMS = 64


class NoForm(Exception):
    """The tree is not of this kind."""


class Call(NamedTuple):
    name: str
    """A function's, or "^" for a whole power of a sum."""
    inside: Form
    power: int = 1


class Term(NamedTuple):
    factor: Tree
    """In the unknowns alone."""
    column: Array = 1.0
    exponent: Form = ()
    call: Call | None = None

    @property
    def is_plain(self) -> bool:
        return not self.exponent and self.call is None


Form = tuple[Term, ...]


class Line(NamedTuple):
    """offset(θ) + slope(θ)·axis. Without an axis it is the same in every row."""

    offset: Tree
    slope: Tree = ZERO
    axis: Array = None

    def times(self, factor: Tree) -> Line:
        return Line(times(factor, self.offset), times(factor, self.slope), self.axis)


def number(value: float) -> Tree:
    """A short fraction if it is one to within rounding, so that equal parts can be seen to be."""
    short = Fraction(value).limit_denominator(1000)
    return Polynomial.constant(
        short if abs(short - value) <= ROUNDING * abs(value) else Fraction(value)
    )


def size_of(tree: Tree) -> Tree:
    return trees.applied("abs", tree)


def scaled(form: Form, factor: Tree) -> Form:
    return tuple(term._replace(factor=times(factor, term.factor)) for term in form)


def logarithm(term: Term) -> Form:
    """Of the term's size."""
    if term.call is not None or term.factor == ZERO:
        raise NoForm
    factor = Term(trees.applied("log", size_of(term.factor)))
    return factor, Term(ONE, np.log(abs(term.column))), *term.exponent


def affine_in(axis: Array, column: Array) -> tuple[float, float] | None:
    """c and s, if the column is c + s·axis."""
    if np.ndim(column) == 0 or (column == column[0]).all():
        constant = float(np.ravel(column)[0])
        return (constant, 0.0) if abs(constant) < ENDLESS else None
    if axis is None:
        return None
    if axis is column:
        return 0.0, 1.0
    is_finite = abs(axis) < ENDLESS
    x, y = axis[is_finite], column[is_finite]
    if not (len(x) and np.ptp(x) and (abs(y) < ENDLESS).all()):
        return None
    first, last = x.argmin(), x.argmax()
    slope = (y[last] - y[first]) / (x[last] - x[first])
    rounding = ROUNDING * (abs(y).max() + abs(slope * x).max())
    constant = y[first] - slope * x[first]
    is_endless = np.sign(slope * axis[~is_finite]) * column[~is_finite] >= ENDLESS
    if not (is_endless.all() and (abs(constant + slope * x - y) <= rounding).all()):
        return None
    return 0.0 if abs(constant) <= rounding else float(constant), float(slope)


def line_of(form: Form, axis: Array = None) -> Line:
    """On the given axis, or else on its own first column that varies."""
    offsets, slopes = [], []
    for term in form:
        if axis is None and np.ndim(term.column) and np.any(term.column != term.column[0]):
            axis = term.column
        found = affine_in(axis, term.column) if term.is_plain else None
        if found is None:
            raise NoForm
        offsets.append(times(number(found[0]), term.factor))
        slopes.append(times(number(found[1]), term.factor))
    return Line(trees.total(offsets), trees.total(slopes), axis)


def shared(form: Form) -> Tree:
    """Its value, if that is the same in every row."""
    line = line_of(form)
    if line.axis is not None:
        raise NoForm
    return line.offset


def parabola(form: Form) -> tuple[Tree, Tree, Line]:
    """d, c and l, if it is d + c·l² for a line l."""
    squares = [term for term in form if term.call is not None]
    if (
        len(squares) != 1
        or (call := squares[0].call) is None
        or (call.name, call.power) != ("^", 2)
    ):
        raise NoForm
    rest = tuple(term for term in form if term.call is None)
    return shared(rest), shared((squares[0]._replace(call=None),)), line_of(call.inside)


def gathered(form: Form) -> Form:
    """With the terms that are the same in every row as one."""
    alike = tuple(term for term in form if term.is_plain and np.ndim(term.column) == 0)
    others = (term for term in form if not (term.is_plain and np.ndim(term.column) == 0))
    return (*([Term(shared(alike))] if alike else []), *others)


class Reader:
    """Of the trees of one block of rows."""

    def __init__(self, columns: Columns, bounds: Sequence[Interval]) -> None:
        self.columns = columns
        self.bounds = bounds

    def sign(self, factor: Tree, column: Array = 1.0) -> int:
        """1 if it is never negative within the bounds, −1 if it is never positive, and else 0."""
        return self._sign(factor) * (int(np.all(column >= 0)) or -int(np.all(column <= 0)))

    def _sign(self, tree: Tree) -> int:
        if isinstance(tree, Polynomial):
            span = trees.span(tree, self.bounds)
            return int(span.low >= 0) or -int(span.high <= 0)
        signs = [self._sign(part) for part in tree.parts]
        if tree.function is not None:
            return 1 if tree.function.is_nonnegative else signs[0] * (tree.operation == "^")
        if tree.operation == "*":
            return int(np.prod(signs))
        return signs[0] if len(set(signs)) == 1 else 0

    def __call__(self, tree: Tree) -> Form:
        held = trees.variables(tree)
        if held.isdisjoint(self.columns):
            return (Term(tree),)
        if isinstance(tree, Polynomial):
            own = [k for k in held if k in self.columns]
            rest = Polynomial.of({m: c for m, c in tree.items() if not m or m[0] not in own})
            terms = [Term(ONE * tree.coefficient((k,)), self.columns[k].number.value) for k in own]
            return (*terms, Term(rest)) if rest else tuple(terms)
        if held <= self.columns.keys():
            return (Term(ONE, self._cells(tree)),)
        if tree.operation == "^" and tree.exponent == 2 and _is_call(tree.parts[0], "tanh"):
            cosh = self(tree.parts[0]._replace(operation="cosh"))  # type: ignore[union-attr]
            return Term(ONE), Term(-ONE, call=Call("^", cosh, -2))
        return _applied(tree, [self(part) for part in tree.parts])

    def _cells(self, tree: Tree) -> Array:
        if isinstance(tree, Polynomial):
            cells = {m: self.columns[m[0]].number.value if m else 1.0 for m in tree.numerators}
            return sum(float(factor) * cells[monomial] for monomial, factor in tree.items())
        parts = [self._cells(part) for part in tree.parts]
        if tree.function is not None:
            return tree.function.partial(parts, ())
        return reduce(np.add if tree.operation == "+" else np.multiply, parts)


def _is_call(tree: Tree, name: str) -> bool:
    return isinstance(tree, Node) and tree.operation == name


def _applied(node: Node, parts: list[Form]) -> Form:
    first = parts[0]
    match node.operation:
        case "+":
            return sum(parts, ())
        case "*":
            return reduce(_product, parts)
        case "^":
            return _power(first, node.exponent)
        case "exp":
            return (Term(ONE, exponent=first),)
        case "expm1":
            return Term(ONE, exponent=first), Term(-ONE)
        case "bell":
            return (Term(ONE, exponent=scaled(_power(first, Fraction(2)), -ONE)),)
        case "cosh":
            half = ONE * Fraction(1, 2)
            return Term(half, exponent=first), Term(half, exponent=scaled(first, -ONE))
        case "logistic":
            return _logistic(first)
        case "tanh":
            return *scaled(_logistic(scaled(first, ONE * 2)), ONE * 2), Term(-ONE)
        case "erfc":
            return Term(ONE), Term(-ONE, call=Call("erf", first))
        case "log" if len(first) == 1:
            return logarithm(first[0])
        case "raised" if len(first) == 1:
            return (Term(ONE, exponent=_product(parts[1], logarithm(first[0]))),)
        case "abs" if len(first) == 1 and first[0].call is None:
            return (Term(size_of(first[0].factor), abs(first[0].column), first[0].exponent),)
        case name if len(parts) == 1:
            return (Term(ONE, call=Call(name, first)),)
    raise NoForm


def _logistic(form: Form) -> Form:
    below = Term(ONE), Term(ONE, exponent=scaled(form, -ONE))
    return (Term(ONE, call=Call("^", below, -1)),)


def _product(left: Form, right: Form) -> Form:
    if len(left) * len(right) > _MOST_TERMS:
        raise NoForm
    found = []
    for a in left:
        for b in right:
            if a.call and b.call:
                raise NoForm
            column = (
                b.column
                if _is_one(a.column)
                else a.column
                if _is_one(b.column)
                else a.column * b.column
            )
            found.append(
                Term(times(a.factor, b.factor), column, a.exponent + b.exponent, a.call or b.call)
            )
    return tuple(found)


def _is_one(column: Array) -> bool:
    return np.ndim(column) == 0 and column == 1


def _power(form: Form, power: Fraction) -> Form:
    is_whole = power.denominator == 1
    if len(form) > 1 and is_whole:
        return (Term(ONE, call=Call("^", gathered(form), power.numerator)),)
    term, *others = form
    if others or term.factor == ZERO or (term.call and not (is_whole and term.call.name == "^")):
        raise NoForm
    call = term.call and term.call._replace(power=term.call.power * power.numerator)
    factor, column = (
        (term.factor, term.column) if is_whole else (size_of(term.factor), abs(term.column))
    )
    exponent = scaled(term.exponent, ONE * power)
    return (Term(trees.power(factor, power), column ** float(power), exponent, call),)
