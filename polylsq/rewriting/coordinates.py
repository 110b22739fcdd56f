"""A linear change of variables, such as the paper's (23), as a rule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from polylsq.algebra.elimination import echelon
from polylsq.algebra.numbers import as_expression
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import PolynomialReader, name_of
from polylsq.errors import ModelError, shorten
from polylsq.modeling.variables import check_variables
from polylsq.rewriting.program import Change, Program
from polylsq.rewriting.rule import Rule


def change_variables(new: object) -> Rule:
    """The rule that solves in y = Px + q, for an invertible P: f(x) = f(P⁻¹(y − q)).

    `new` is the matrix P, or a dict from each new variable to its affine expression in the old.
    """
    if isinstance(new, Mapping):
        check_variables(list(new))
        definition = _Definition(tuple(new), tuple(map(as_expression, new.values())), ())
    else:
        rows = new.tolist() if hasattr(new, "tolist") else new
        if not isinstance(rows, Sequence) or not all(isinstance(r, list | tuple) for r in rows):
            raise ModelError("change_variables needs a square matrix, or a dict {y: expression}")
        definition = _Definition((), (), tuple(tuple(map(as_expression, row)) for row in rows))
    return Rule.for_all("change_variables", definition)


@dataclass(frozen=True)
class _Definition:
    symbols: tuple[sp.Expr, ...]
    expressions: tuple[sp.Expr, ...]
    matrix: tuple[tuple[sp.Expr, ...], ...]

    def __call__(self, program: Program, chosen: Sequence[int]) -> Program:
        size = len(program.base)
        if {len(self.symbols or self.matrix), *map(len, self.matrix)} != {size}:
            raise ModelError(f"it must give {size} new variables in terms of the {size} old ones")
        symbols = self.symbols or tuple(map(sp.Symbol, program.fresh_names("yzuvw", size)))
        check_variables([*symbols, *program.variables[size:]])
        reader = PolynomialReader(program.base)
        forward = [
            Polynomial.sum(reader(a) * Polynomial.variable(k) for k, a in enumerate(row))
            for row in self.matrix
        ] or [reader(expression) for expression in self.expressions]
        for symbol, polynomial in zip(symbols, forward):
            if polynomial.degree > 1 or not polynomial.exact or len(reader.numbers) > size:
                raise ModelError(
                    f"{shorten(name_of(symbol))} must be affine in the old variables, "
                    "with rational coefficients"
                )
        return substitute(program, symbols, Change(tuple(forward), invert(forward)))


def invert(forward: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
    """The inverse of an affine map, by elimination and back substitution."""
    rows = list(echelon([polynomial - polynomial.coefficient() for polynomial in forward]))
    if not all(row for row, _ in rows):
        raise ModelError("the change of variables is singular; give an invertible one")
    backward: dict[int, Polynomial] = {}
    for row, combination in sorted(rows, key=lambda pair: pair[0].leading_monomial()):
        (pivot,) = row.leading_monomial()
        parts = [
            (Polynomial.variable(k) - forward[k].coefficient()) * share
            for k, share in combination.items()
        ]
        parts += [backward[v] * -value for (v,), value in row.items() if v != pivot]
        backward[pivot] = Polynomial.sum(parts) * (1 / row.coefficient((pivot,)))
    return tuple(backward[k] for k in range(len(forward)))


def substitute(program: Program, symbols: Sequence[sp.Expr], change: Change) -> Program:
    """The program in new base variables."""
    images = dict(enumerate(change.backward))
    if (earlier := program.change) is not None:
        change = Change(
            tuple(p.substituted(dict(enumerate(earlier.forward))) for p in change.forward),
            tuple(p.substituted(images) for p in earlier.backward),
        )
    changed = program.map(lambda polynomial: polynomial.substituted(images))
    return replace(changed, base=tuple(symbols), change=change)
