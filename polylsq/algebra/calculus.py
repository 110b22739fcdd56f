"""Trees taken apart: into summands, factors and coefficients; their derivatives and differences."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from fractions import Fraction

from polylsq.algebra import trees
from polylsq.algebra.polynomial import ONE, ZERO, Polynomial
from polylsq.algebra.trees import Node, Tree, power, total

MINUS = ONE * -1


def times(*parts: Tree) -> Tree:
    """A product that may forget where its factors are undefined."""
    return ZERO if ZERO in parts else trees.product(parts)


def by_unknown(tree: Tree, linear: Collection[int]) -> dict[int | None, Tree]:
    """The coefficient of each linear unknown, and under None the rest."""
    if trees.variables(tree).isdisjoint(linear):
        return {None: tree}
    if not isinstance(tree, Node):
        own: dict[int | None, Tree] = {
            m[0]: ONE * value for m, value in tree.items() if m and m[0] in linear
        }
        rest = Polynomial.of({m: value for m, value in tree.items() if not m or m[0] not in own})
        return own | {None: rest}
    parts = [by_unknown(part, linear) for part in tree.parts]
    if tree.operation == "+":
        unknowns = dict.fromkeys(k for part in parts for k in part)
        return {k: total(part[k] for part in parts if k in part) for k in unknowns}
    (holder,) = (part for part in parts if part.keys() != {None})
    others = [part[None] for part in parts if part is not holder]
    return {k: times(entry, *others) for k, entry in holder.items()}


def summands(tree: Tree, is_known: Callable[[Tree], bool]) -> Iterator[tuple[Fraction, Tree]]:
    """Numbers and trees whose products add up to it. Known factors are multiplied in."""
    if isinstance(tree, Polynomial):
        yield from ((value, Polynomial({monomial: 1})) for monomial, value in tree.items())
    elif tree.operation == "+":
        for part in tree.parts:
            yield from summands(part, is_known)
    elif tree.operation == "*":
        numbers = [part for part in tree.parts if isinstance(part, Polynomial) and not part.degree]
        rest = [part for part in tree.parts if part not in numbers]
        factor = numbers[0].coefficient() if numbers else Fraction(1)
        held = [part for part in rest if not is_known(part)] or rest
        others = [part for part in rest if part is not held[0]]
        for value, part in (
            summands(held[0], is_known) if len(held) == 1 else [(Fraction(1), held[0])]
        ):
            yield factor * value, times(part, *others)
    else:
        yield Fraction(1), tree


def factors(tree: Tree, exponent: Fraction = Fraction(1)) -> Iterator[tuple[Tree, Fraction]]:
    """Bases and exponents whose product it is."""
    if isinstance(tree, Node) and tree.operation == "*" and exponent.denominator == 1:
        for part in tree.parts:
            yield from factors(part, exponent)
    elif isinstance(tree, Node) and tree.operation == "^" and exponent.denominator == 1:
        yield from factors(tree.parts[0], exponent * tree.exponent)
    else:
        yield tree, exponent


def smoothed(tree: Tree) -> Tree:
    """With functions of one argument only, where there is such a form."""
    if isinstance(tree, Polynomial):
        return tree
    parts = [smoothed(part) for part in tree.parts]
    is_plain = tree.function is None or trees.is_constant(parts[0])
    smooth = None if is_plain or not tree.function else tree.function.smooth(trees, *parts)
    return trees.rebuilt(tree, parts) if smooth is None else smooth


def at_zero(tree: Tree, variable: int) -> Tree:
    if isinstance(tree, Polynomial):
        return tree - Polynomial.variable(variable) * tree.coefficient((variable,))
    parts = [at_zero(part, variable) for part in tree.parts]
    return times(*parts) if tree.operation == "*" else trees.rebuilt(tree, parts)


def derivative(tree: Tree, variable: int) -> Tree:
    """For a tree whose functions have one argument."""
    if isinstance(tree, Polynomial) or variable not in trees.variables(tree):
        return tree.derivative(variable) if isinstance(tree, Polynomial) else ZERO
    slopes = [derivative(part, variable) for part in tree.parts]
    if tree.operation == "+":
        return total(slopes)
    if (function := tree.function) is None:
        return total(times(s, *tree.parts[:k], *tree.parts[k + 1 :]) for k, s in enumerate(slopes))
    (inside,), (slope,) = tree.parts, slopes
    if tree.operation == "^":
        return times(ONE * tree.exponent, power(inside, tree.exponent - 1), slope)
    if function.exponential:
        factor, degree = function.exponential
        return times(ONE * factor, tree, derivative(power(inside, degree), variable))
    return times(Node(tree.operation + "'", tree.parts), slope)


def difference(
    tree: Tree, before: Callable[[Tree], Tree], change: Callable[[Polynomial], Tree]
) -> Tree:
    """tree − before(tree), with what the two share cancelled: Δ(ab) = b·Δa + a₀·Δb.

    `change` gives a leaf's. Each difference is the last factor, so that an exact 0 stays one.
    """
    if isinstance(tree, Polynomial):
        return change(tree)
    changes = [difference(part, before, change) for part in tree.parts]
    if tree.operation == "+" or all(part == ZERO for part in changes):
        return total(changes)
    if tree.operation == "*":
        parts = tree.parts
        return total(
            times(*map(before, parts[:k]), *parts[k + 1 :], c) for k, c in enumerate(changes)
        )
    inside = tree.parts[0]
    if tree.operation == "^" and tree.exponent == 2:
        return times(total([inside, before(inside)]), changes[0])
    if tree.operation == "^" and tree.exponent == -1:
        return times(MINUS, tree, before(tree), changes[0])
    return total([tree, times(MINUS, before(tree))])
