"""Rules that users write, one term at a time, in SymPy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp

from polylsq.algebra.numbers import exact_numbers
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import PolynomialReader, Reader, to_expression
from polylsq.errors import ModelError, located
from polylsq.modeling.compiling import compile_objective
from polylsq.modeling.constraints import Constraint, Kind, compile_constraints
from polylsq.modeling.objective import as_objective
from polylsq.modeling.terms import Summand
from polylsq.rewriting.lifted import LIFTS
from polylsq.rewriting.nonnegativity import doubts_about
from polylsq.rewriting.pickling import ByValue
from polylsq.rewriting.program import FORMULATIONS, Assumed, Auxiliary, Program
from polylsq.rewriting.rule import Rule, Term, unlifted

TermRewrite = Callable[[Term, Callable[[object], sp.Expr]], tuple[object, object]]

_PROBES = 24


def term_rule(rewrite: TermRewrite) -> Rule:
    """Decorator that makes a rule of a function `rewrite(term, new)`.

    The function returns the terms that replace `term`, and a list of constraints. `new(expression)`
    gives a fresh variable, which equals `expression` at mapped points. A rule that changes the
    objective there, or whose constraints are seen to exclude such a point, is refused. A bound
    counts only once each inequality is shown to hold at all of them.
    """
    name = getattr(rewrite, "__name__", "rule")
    if name.startswith(LIFTS) or any(name in script for script in FORMULATIONS.values()):
        name = "own_" + name  # Or its programs would be taken for the paper's formulations.
    return Rule.of(name, _EachTerm(name, rewrite))


@dataclass(frozen=True)
class _EachTerm(ByValue):
    name: str
    rewrite: TermRewrite

    def __call__(self, program: Program, chosen: Sequence[int]) -> Program:
        terms = set(unlifted(program, chosen))
        reader = PolynomialReader(program.variables)
        stem = program.fresh_names("suvrw", 1)[0]
        added: list[Auxiliary] = []
        meanings: dict[int, Polynomial] = {}
        written: dict[sp.Expr, sp.Expr] = {}

        def new(expression: object) -> sp.Expr:
            value = reader(expression)
            added.append(Auxiliary(f"{stem}{len(added) + 1}", (value,), 0))
            symbol = sp.Symbol(added[-1].name)
            meanings[reader.number(symbol)] = value.substituted(meanings)
            written[symbol] = exact_numbers(value.source.expression).xreplace(written)
            return symbol

        summands: list[Summand] = []
        conditions, constant = list(program.conditions), program.constant
        for k, summand in enumerate(program.summands):
            if k not in terms:
                summands.append(summand)
                continue
            with located(f"term {k + 1}"):
                returned: object = self.rewrite(Term(program, k), new)
                if not isinstance(returned, tuple | list) or len(returned) != 2:
                    raise ModelError(
                        "a term rule must return a pair: an objective, and a list of constraints"
                    )
                objective, constraints = returned
                replacement, extra = compile_objective(as_objective(objective), reader)
                compiled = list(compile_constraints(constraints, reader))
                if len(reader.numbers) > program.dimension + len(added):
                    raise ModelError("it uses an unknown variable; get one from new(expression)")
                _check_value(summand, replacement, extra, meanings)
                for constraint in compiled:
                    _check_holds(constraint.map(lambda p: p.substituted(meanings)))
            summands += replacement
            conditions += [self._judged(c, reader, written) for c in compiled]
            constant = constant + extra if extra else constant
        return replace(
            program,
            summands=tuple(summands),
            constant=constant,
            conditions=tuple(conditions),
            auxiliaries=(*program.auxiliaries, *added),
        )

    def _judged(
        self, constraint: Constraint, reader: Reader, written: dict[sp.Expr, sp.Expr]
    ) -> Constraint:
        """An inequality that algebra does not show is marked as an assumption."""
        if constraint.kind is Kind.ZERO:
            return constraint
        variables = list(reader.numbers)
        entries = [[to_expression(p, variables) for p in row] for row in constraint.matrix.rows]
        matrix = exact_numbers(sp.Matrix(entries)).xreplace(written)
        doubts = tuple(map(reader, doubts_about(matrix)))
        return replace(constraint, origin=Assumed(self.name, doubts)) if doubts else constraint


def _check_value(
    old: Summand, new: list[Summand], constant: Polynomial, meanings: dict[int, Polynomial]
) -> None:
    after = Polynomial.sum([constant, *(s.unweighted() * s.weight for s in new)])
    if not _same(old.unweighted() * old.weight, after.substituted(meanings)):
        raise ModelError("the new terms do not equal the old one at mapped points")


def _same(left: Polynomial, right: Polynomial) -> bool:
    size = max((abs(value) for _, value in left.items()), default=Fraction(1))
    noise = 0 if left.exact and right.exact else size / 10**40
    return all(abs(value) <= noise for _, value in (left - right).items())


def _check_holds(constraint: Constraint) -> None:
    """Equalities are checked exactly. Inequalities are tried at points of several sizes."""
    if constraint.kind is Kind.ZERO:
        holds = _same(Polynomial({}), constraint.polynomial)
    else:
        variables = sorted(constraint.matrix.variables)
        local = constraint.matrix.map(
            lambda p: p.renumbered({v: k for k, v in enumerate(variables)})
        )
        sizes = np.logspace(-3, 6, _PROBES)[:, None]
        points = np.random.default_rng(0).standard_normal((_PROBES, len(variables))) * sizes
        spectra = [np.linalg.eigvalsh(local(point)) for point in points.tolist()]
        holds = all(values[0] >= -1e-12 * abs(values).max() for values in spectra)
    if not holds:
        raise ModelError("a new constraint excludes mapped points, so bounds would be wrong")
