"""Rules that users write, one term at a time, in SymPy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from polylsq.algebra.matrix import PolynomialMatrix
from polylsq.algebra.numbers import as_expression, exact_numbers
from polylsq.algebra.polynomial import ZERO, Polynomial
from polylsq.algebra.symbolic import PolynomialReader, to_expression
from polylsq.errors import ModelError, located
from polylsq.modeling.compiling import compile_objective
from polylsq.modeling.constraints import Constraint, Kind, compile_constraints
from polylsq.modeling.objective import as_objective
from polylsq.modeling.terms import Summand, squared_norm
from polylsq.rewriting.general import signed_terms
from polylsq.rewriting.implied import NAME, is_implied
from polylsq.rewriting.lifted import LIFTS
from polylsq.rewriting.nonnegativity import doubts_about
from polylsq.rewriting.pickling import ByValue
from polylsq.rewriting.program import FORMULATIONS, Assumed, Auxiliary, Program
from polylsq.rewriting.rule import Rule, Term, unlifted

TermRewrite = Callable[[Term, Callable[..., sp.Expr]], tuple[object, object]]

_PROBES = 24
"""They only give an early error: no bound rests on them."""
_ROUNDING = 1e-12


def term_rule(rewrite: TermRewrite) -> Rule:
    """Decorator that makes a rule of a function `rewrite(term, new)`.

    The function returns any polynomial that replaces `term`, and a list of constraints.
    `new(expression)` gives a fresh variable, which equals `expression` at mapped points: a
    polynomial, `abs(f)`, or the root of a sum of squares. With `shared=True` all terms get the same
    one. A constraint `t >= abs(f)`, or with such a root, is a second-order cone.

    A rule that changes the objective at mapped points, or whose constraints are seen to exclude
    such a point, is refused. A bound counts only once each inequality is shown to hold at them all.
    """
    name = getattr(rewrite, "__name__", "rule")
    if name.startswith((*LIFTS, NAME)) or any(name in script for script in FORMULATIONS.values()):
        name = "own_" + name  # Or its programs would be taken for the paper's formulations.
    return Rule.of(name, _EachTerm(name, rewrite))


@dataclass(frozen=True)
class _EachTerm(ByValue):
    name: str
    rewrite: TermRewrite

    def __call__(self, program: Program, chosen: Sequence[int]) -> Program:
        terms, new = set(unlifted(program, chosen)), _NewVariables(program)
        summands: list[Summand] = []
        added: dict[tuple[Kind, PolynomialMatrix], Constraint] = {}
        constant = program.constant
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
                replacement, extra = _objective(returned[0], new)
                constraints = list(_constraints(returned[1], new.reader))
                if len(new.reader.numbers) > program.dimension + len(new.added):
                    raise ModelError("it uses an unknown variable; get one from new(expression)")
                _check_value(summand, replacement, extra, new)
                # Terms that share a variable repeat its constraints.
                for constraint in constraints:
                    if (key := (constraint.kind, constraint.matrix)) not in added:
                        added[key] = self._judged(constraint, new)
            summands += replacement
            constant = constant + extra if extra else constant
        return replace(
            program,
            summands=tuple(summands),
            constant=constant,
            conditions=(*program.conditions, *added.values()),
            auxiliaries=(*program.auxiliaries, *new.added),
        )

    def _judged(self, constraint: Constraint, new: _NewVariables) -> Constraint:
        """An inequality that algebra does not show is marked as an assumption."""
        program = new.program
        if constraint.kind is Kind.ZERO:
            if not _same(ZERO, new.at_mapped_points(constraint.polynomial)):
                raise ModelError(_EXCLUDES)
            return constraint
        variables = list(new.reader.numbers)
        entries = [[to_expression(p, variables) for p in row] for row in constraint.matrix.rows]
        matrix = exact_numbers(sp.Matrix(entries)).xreplace(new.written)
        doubts = tuple(map(new.reader, doubts_about(matrix, new.norms)))
        if not doubts:
            return constraint
        is_plain = all(max(doubt.variables, default=0) < len(program.base) for doubt in doubts)
        if not (is_plain and Program.of(program.stage).constraints):
            _probe(constraint, new)
            return replace(constraint, origin=Assumed(self.name, doubts))
        own = map(program.in_problem_variables, doubts)
        doubts = tuple(doubt for doubt in own if not is_implied(doubt, program.stage))
        return replace(
            constraint, origin=Assumed(self.name, doubts, program.stage) if doubts else None
        )


_EXCLUDES = "a new constraint excludes mapped points, so bounds would be wrong"


class _NewVariables:
    """The `new` of one application of a rule."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.reader = PolynomialReader(program.variables)
        self.stem = program.fresh_names("suvrw", 1)[0]
        self.added: list[Auxiliary] = []
        self.meanings: dict[int, Polynomial] = {}
        self.written: dict[sp.Expr, sp.Expr] = {}
        """What each variable that is a polynomial stands for, compiled and as it was written."""
        self.squares: dict[int, Polynomial] = {}
        self.norms: dict[sp.Expr, sp.Expr] = {}
        """The same for the square of each that is a norm."""
        self.shared: dict[object, sp.Expr] = {}

    def __call__(self, expression: object, shared: bool = False) -> sp.Expr:
        written = exact_numbers(as_expression(expression))
        entries = _entries_of_norm(written)
        vector = tuple(map(self.reader, entries or [written]))
        if shared and (vector, bool(entries)) in self.shared:
            return self.shared[vector, bool(entries)]
        self.added.append(
            Auxiliary(f"{self.stem}{len(self.added) + 1}", vector, int(bool(entries)))
        )
        symbol = sp.Symbol(self.added[-1].name)
        number = self.reader.number(symbol)
        if entries:
            self.squares[number] = squared_norm(vector).substituted(self.meanings)
            self.norms[symbol] = sp.Add(*(entry**2 for entry in entries)).xreplace(self.written)
        else:
            self.meanings[number] = vector[0].substituted(self.meanings)
            self.written[symbol] = written.xreplace(self.written)
        if shared:
            self.shared[vector, bool(entries)] = symbol
        return symbol

    def at_mapped_points(self, polynomial: Polynomial) -> Polynomial:
        """With each new variable replaced by its meaning. An odd power of a norm keeps one."""
        polynomial = polynomial.substituted(self.meanings)
        for number in sorted(self.squares, reverse=True):
            if number in polynomial.variables:
                terms = []
                for monomial, factor in polynomial.items():
                    pairs, odd = divmod(monomial.count(number), 2)
                    rest = sorted([*(k for k in monomial if k != number), *[number] * odd])
                    own = Polynomial.of({tuple(rest): factor}, polynomial.exact)
                    terms.append(own * self.squares[number] ** pairs)
                polynomial = Polynomial.sum(terms)
        return polynomial


def _entries_of_norm(expression: sp.Expr) -> list[sp.Expr]:
    """w, if it is |w| or √(Σ wᵢ²); else nothing. SymPy may have taken a number out of either."""
    factor, rest = expression.as_coeff_Mul()
    if not factor.is_positive:
        return []
    if isinstance(rest, sp.Abs):
        return [factor * rest.args[0]]
    if not (rest.is_Pow and rest.exp == sp.S.Half):
        return []
    roots = [_root_of(term) for term in sp.Add.make_args(rest.base)]
    return [] if None in roots else [factor * root for root in roots]


def _root_of(square: sp.Expr) -> sp.Expr | None:
    factor, rest = square.as_coeff_Mul()
    powers = [part.as_base_exp() for part in sp.Mul.make_args(rest) if part != 1]
    if not (factor.is_positive and all(exponent.is_even for _, exponent in powers)):
        return None
    bases = (base.args[0] if isinstance(base, sp.Abs) else base for base, _ in powers)
    return sp.sqrt(factor) * sp.Mul(*(b ** (e // 2) for b, (_, e) in zip(bases, powers)))


def _objective(objective: object, new: _NewVariables) -> tuple[list[Summand], Polynomial]:
    """Even powers stay residuals, for later rules. A norm's power is as `schur_norm` leaves it."""
    try:
        summands, constant = compile_objective(as_objective(objective), new.reader)
    except ModelError:
        if not isinstance(objective, sp.Expr):
            raise
        return signed_terms(objective, new.reader)
    norms = {Polynomial.variable(number) for number in new.squares}
    is_nonnegative = constant.coefficient() >= 0
    return [replace(s, lifted=is_nonnegative and s.residual in norms) for s in summands], constant


def _constraints(given: Any, reader: PolynomialReader) -> Iterator[Constraint]:
    for constraint in given if isinstance(given, list | tuple) else [given]:
        is_inequality = isinstance(constraint, sp.GreaterThan | sp.LessThan)
        if is_inequality and (entries := _entries_of_norm(exact_numbers(constraint.lts))):
            head = reader(constraint.gts)
            yield Constraint(
                Kind.CONE, PolynomialMatrix.arrow(head, tuple(map(reader, entries)), head)
            )
        else:
            yield from compile_constraints([constraint] if is_inequality else constraint, reader)


def _check_value(
    old: Summand, terms: Iterable[Summand], constant: Polynomial, new: _NewVariables
) -> None:
    after = Polynomial.sum([constant, *(s.unweighted() * s.weight for s in terms)])
    if not _same(old.unweighted() * old.weight, new.at_mapped_points(after)):
        raise ModelError("the new terms do not equal the old one at mapped points")


def _same(left: Polynomial, right: Polynomial) -> bool:
    size = max((abs(value) for _, value in left.items()), default=Fraction(1))
    noise = 0 if left.exact and right.exact else size / 10**40
    return all(abs(value) <= noise for _, value in (left - right).items())


def _probe(constraint: Constraint, new: _NewVariables) -> None:
    """Try an inequality at mapped points of several sizes."""
    program = new.program
    sizes = np.logspace(-3, 6, _PROBES)[:, None]
    matrix = constraint.matrix.map(new.at_mapped_points)
    for point in np.random.default_rng(0).standard_normal((_PROBES, len(program.base))) * sizes:
        values = point.tolist()
        if max(matrix.variables, default=0) >= len(values):
            for auxiliary in (*program.auxiliaries, *new.added):
                values.append(auxiliary(values))
        spectrum = np.linalg.eigvalsh(matrix(values))
        norms = [values[k] for k in new.squares if k in matrix.variables]
        if spectrum[0] < -_ROUNDING * max([abs(spectrum).max(), *norms]):
            raise ModelError(_EXCLUDES)
