"""The four identities that make a natural expression polynomial, on SymPy patterns.

g^(p/q) = r^p   where r^q = g and r ≥ 0
|g|     = r     where r² = g² and r ≥ 0
f/g     = r     where r·g = f. Points with g = 0 are not the user's, so this can only add points.
cos(Σ nₖqₖ + d) + i·sin(Σ nₖqₖ + d) = (cos d + i·sin d)·Π (cₖ + i·sₖ)^nₖ   where cₖ² + sₖ² = 1
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from polylsq.algebra.numbers import exact_numbers
from polylsq.algebra.sources import Slot, Source, is_variable, with_parts
from polylsq.algebra.tracing import RATIOS, written_out

_HIGHEST_ROOT_OF_A_NUMBER = 100


class Step(NamedTuple):
    """New variables, what each stands for, and the equality that ties them."""

    slots: tuple[Slot, ...]
    meanings: tuple[sp.Expr, ...]
    equality: sp.Eq
    nonnegative: bool = False


class Irregular(Exception):
    """The members of a family differ in a way that one pattern cannot follow."""


class Rewriter:
    """Rewrites one pattern from its leaves up, and collects the steps in that order."""

    def __init__(self, name: str, source: Source, numbers: bool) -> None:
        self.source, self.numbers = source, numbers
        self.identity: Callable[[sp.Expr], sp.Expr] = getattr(
            self, "_" + name.removeprefix("lift_")
        )
        self.steps: dict[sp.Expr, Step] = {}

    def __call__(self, node: sp.Basic) -> sp.Basic:
        if not node.args or is_variable(node) or isinstance(node, sp.Idx):
            return node
        if isinstance(node, sp.Sum):
            raise Irregular
        if isinstance(node, sp.Trace | sp.Determinant):
            return self(written_out(node))
        if node.is_Pow and isinstance(node.base, sp.Abs) and node.exp.is_even:
            return self(node.base.args[0] ** node.exp)
        if node.is_Mul:  # Its negative powers are the denominator of one quotient.
            return self.identity(with_parts(node, [self._factor(part) for part in node.args]))
        return self.identity(with_parts(node, [self(part) for part in node.args]))

    def _factor(self, node: sp.Expr) -> sp.Expr:
        return with_parts(node, [self(node.base), node.exp]) if _divides(node) else self(node)

    def _new(
        self,
        meaning: sp.Expr,
        equality: Callable[[Slot], tuple[sp.Expr, sp.Expr]],
        nonnegative: bool,
    ) -> Slot:
        if meaning not in self.steps:
            slot = Slot()
            tie = sp.Eq(*equality(slot), evaluate=False)
            self.steps[meaning] = Step((slot,), (meaning,), tie, nonnegative)
        return self.steps[meaning].slots[0]

    def _roots(self, node: sp.Expr) -> sp.Expr:
        if not node.is_Pow or node.exp.is_Integer or node.is_Relational:
            return node
        if not node.exp.is_Rational:
            if self.source.varies(node):
                raise Irregular
            return node
        base, degree = node.base, node.exp.q
        if not (self.source.varies(base) or (self.numbers and degree <= _HIGHEST_ROOT_OF_A_NUMBER)):
            return node
        root = sp.Pow(base, sp.Rational(1, degree), evaluate=False)
        return self._new(root, lambda r: (r**degree, base), True) ** node.exp.p

    def _absolute_values(self, node: sp.Expr) -> sp.Expr:
        if not (isinstance(node, sp.Abs) and self.source.varies(node)):
            return node
        return self._new(node, lambda r: (r**2, sp.Pow(node.args[0], 2, evaluate=False)), True)

    def _quotients(self, node: sp.Expr) -> sp.Expr:
        factors = node.args if node.is_Mul else (node,)
        below = [f for f in factors if _divides(f) and self.source.varies(f)]
        if not below:
            return node
        numbers = [f for f in factors if f.is_number]
        top = sp.Mul(*(f for f in factors if f not in below and not f.is_number))
        bottom = [f.base**-f.exp for f in below]
        meaning = sp.Mul(top, *below, evaluate=False)
        return sp.Mul(*numbers, self._new(meaning, lambda r: (sp.Mul(r, *bottom), top), False))

    def _angles(self, node: sp.Expr) -> sp.Expr:
        if node.func not in RATIOS or not self.source.varies(node):
            return node
        terms = sp.Add.make_args(sp.expand(node.args[0]))
        phase = sp.Add(*(term for term in terms if not self.source.varies(term)))
        cosine, sine = sp.cos(phase), sp.sin(phase)
        for count, angle in (t.as_coeff_Mul() for t in terms if self.source.varies(t)):
            if not (count.is_Integer and is_variable(angle)):
                raise Irregular
            c, s = self._turn(angle)
            for k in range(abs(count)):
                turn = s if count > 0 else -s
                cosine, sine = cosine * c - sine * turn, sine * c + cosine * turn
                if k:  # Or the expression would double in size with each multiple.
                    cosine, sine = sp.expand(cosine), sp.expand(sine)
        of_sine, of_cosine = RATIOS[node.func]
        return sine**of_sine * cosine**of_cosine

    def _turn(self, angle: sp.Expr) -> tuple[Slot, ...]:
        if angle not in self.steps:
            c, s = Slot(), Slot()
            meanings = sp.cos(angle, evaluate=False), sp.sin(angle, evaluate=False)
            self.steps[angle] = Step((c, s), meanings, sp.Eq(c**2 + s**2, 1, evaluate=False))
        return self.steps[angle].slots


def _divides(node: sp.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and node.exp < 0)


def rewritten(name: str, source: Source, numbers: bool) -> tuple[sp.Basic, list[Step]]:
    """A pattern after one lift, with its steps. With `numbers`, roots of numbers are lifted too."""
    rewriter = Rewriter(name, source, numbers)
    return rewriter(exact_pattern(source.pattern)), list(rewriter.steps.values())


def exact_pattern(pattern: sp.Basic) -> sp.Basic:
    if pattern.is_Relational:
        return with_parts(pattern, [exact_numbers(side) for side in pattern.args])
    return exact_numbers(pattern)
