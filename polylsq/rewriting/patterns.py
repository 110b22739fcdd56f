"""The identities that make a SymPy pattern polynomial. A function may bring one of its own.

g^(p/q) = r^p   where r^q = g and r ≥ 0
f/g     = r     where r·g = f. Points with g = 0 are not the user's, so this can only add points.
cos(Σ nₖqₖ + d) + i·sin(Σ nₖqₖ + d) = (cos d + i·sin d)·Π (cₖ + i·sₖ)^nₖ   where cₖ² + sₖ² = 1
"""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Any, NamedTuple

import sympy as sp

from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.numbers import exact_numbers
from polylsq.algebra.sources import Slot, Source, instantiate, is_variable, with_parts
from polylsq.algebra.tracing import written_out
from polylsq.functions.function import REGISTRY, Shorthand, recognized

_HIGHEST_ROOT_OF_A_NUMBER = 100


class Step(NamedTuple):
    """New variables, what each stands for, and the equality that ties them."""

    slots: tuple[Slot, ...]
    meanings: tuple[sp.Expr, ...]
    equality: sp.Eq | None
    """None for a variable that is only enclosed."""
    nonnegative: bool = False


class Irregular(Exception):
    """The members of a family differ in a way that one pattern cannot follow."""


class Rewriter:
    """Rewrites one pattern from its leaves up, and collects the steps in that order."""

    def __init__(
        self, name: str, source: Source, numbers: bool, angles: Container[sp.Expr]
    ) -> None:
        self.source, self.numbers = source, numbers
        self.name, self.angles = name, angles
        self.steps: dict[sp.Expr, Step] = {}

    def __call__(self, node: Any) -> sp.Basic:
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

    def identity(self, node: sp.Expr) -> sp.Expr:
        function = REGISTRY.get(node.func)
        if self.name == "enclose_functions":
            return self._enclosed(node)
        if function and function.lift == self.name and self.source.varies(node):
            lifted = function.lifted(self, *node.args)
            return node if lifted is None else lifted
        own = {"lift_roots": self._roots, "lift_quotients": self._quotients}.get(self.name)
        return own(node) if own else node

    def _factor(self, node: sp.Expr) -> sp.Expr:
        return with_parts(node, [self(node.base), node.exp]) if _divides(node) else self(node)

    def variable(
        self,
        meaning: sp.Expr,
        sides: Callable[[Slot], tuple[sp.Expr, sp.Expr]],
        nonnegative: bool,
    ) -> Slot:
        if meaning not in self.steps:
            slot = Slot()
            tie = sp.Eq(*sides(slot), evaluate=False)
            self.steps[meaning] = Step((slot,), (meaning,), tie, nonnegative)
        return self.steps[meaning].slots[0]

    def _enclosed(self, node: sp.Expr) -> sp.Expr:
        is_power = node.is_Pow and not node.exp.is_Rational
        function = REGISTRY.get(node.func)
        if not (is_power or function) or not self.source.varies(node):
            return node
        if (
            function
            and function.lift
            and not (function.lift == "lift_angles" and self._leaves_angles(node))
        ):
            return node
        if self.source.values:  # Each member has a range of its own.
            raise Irregular
        if isinstance(function, Shorthand):
            return self(function.definition(*node.args))
        if is_power or len(node.args) != (function and function.arity):
            return self(recognized(node))
        return self.steps.setdefault(node, Step((Slot(),), (node,), None)).slots[0]

    def _leaves_angles(self, node: sp.Expr) -> bool:
        return not all(
            v in self.angles for v in variables_in(instantiate(node, self.source.values))
        )

    def _roots(self, node: sp.Expr) -> sp.Expr:
        if not node.is_Pow or node.exp.is_Integer or node.is_Relational:
            return node
        if not node.exp.is_Rational:
            if self.source.varies(node) and self.source.values and not self.source.varies(node.exp):
                raise Irregular
            return node
        base, degree = node.base, node.exp.q
        if not (self.source.varies(base) or (self.numbers and degree <= _HIGHEST_ROOT_OF_A_NUMBER)):
            return node
        root = sp.Pow(base, sp.Rational(1, degree), evaluate=False)
        return self.variable(root, lambda r: (r**degree, base), True) ** node.exp.p

    def _quotients(self, node: sp.Expr) -> sp.Expr:
        factors = node.args if node.is_Mul else (node,)
        below = [f for f in factors if _divides(f) and self.source.varies(f)]
        if not below:
            return node
        numbers = [f for f in factors if f.is_number]
        top = sp.Mul(*(f for f in factors if f not in below and not f.is_number))
        bottom = [f.base**-f.exp for f in below]
        meaning = sp.Mul(top, *below, evaluate=False)
        return sp.Mul(*numbers, self.variable(meaning, lambda r: (sp.Mul(r, *bottom), top), False))

    def turn(self, angle: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        terms = sp.Add.make_args(sp.expand(angle))
        phase = sp.Add(*(term for term in terms if not self.source.varies(term)))
        cosine, sine = sp.cos(phase), sp.sin(phase)
        multiples = [term.as_coeff_Mul() for term in terms if self.source.varies(term)]
        for count, unknown in multiples:
            is_angle = count.is_Integer and instantiate(unknown, self.source.values) in self.angles
            if self.source.values and not (is_angle and is_variable(unknown)):
                raise Irregular
            if not is_angle:
                return None
        for count, unknown in multiples:
            c, s = self._turn(unknown)
            for k in range(abs(count)):
                turn = s if count > 0 else -s
                cosine, sine = cosine * c - sine * turn, sine * c + cosine * turn
                if k:  # Or the expression would double in size with each multiple.
                    cosine, sine = sp.expand(cosine), sp.expand(sine)
        return cosine, sine

    def _turn(self, angle: sp.Expr) -> tuple[Slot, ...]:
        if angle not in self.steps:
            c, s = Slot(), Slot()
            meanings = sp.cos(angle, evaluate=False), sp.sin(angle, evaluate=False)
            self.steps[angle] = Step((c, s), meanings, sp.Eq(c**2 + s**2, 1, evaluate=False))
        return self.steps[angle].slots


def _divides(node: sp.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and node.exp < 0)


def rewritten(
    name: str, source: Source, numbers: bool, angles: Container[sp.Expr]
) -> tuple[sp.Basic, list[Step]]:
    """A pattern after one lift, with its steps. With `numbers`, roots of numbers are lifted too."""
    rewriter = Rewriter(name, source, numbers, angles)
    return rewriter(exact_pattern(source.pattern)), list(rewriter.steps.values())


def exact_pattern(pattern: sp.Basic) -> sp.Basic:
    if pattern.is_Relational:
        return with_parts(pattern, [exact_numbers(side) for side in pattern.args])
    return exact_numbers(pattern)
