"""Applying one of the identities of `patterns.py` to a whole problem."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import sympy as sp

from polylsq.algebra import trees
from polylsq.algebra.equality import are_equal, signature
from polylsq.algebra.known_parts import variables_in
from polylsq.algebra.natural import NaturalFunction, tree_of
from polylsq.algebra.numbers import approximate, exact_numbers, rational_expression
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.sources import Source, instantiate
from polylsq.algebra.symbolic import Reader, name_of, to_expression
from polylsq.algebra.tracing import trace
from polylsq.deadline import checkpoint
from polylsq.errors import ModelError, shorten
from polylsq.functions.function import REGISTRY, Function
from polylsq.modeling.constraints import FREE, Constraint, compile_constraint, within_limits
from polylsq.modeling.problem import Problem
from polylsq.rewriting.enclosing import band_of
from polylsq.rewriting.lifted import LIFTS, Definition, Lifting, Turn
from polylsq.rewriting.patterns import Irregular, Step, exact_pattern, rewritten
from polylsq.rewriting.program import Program

_STEMS = dict(zip(LIFTS, (("eEv",), ("cCk", "sSz"), ("rRu",), ("amA",), ("wqW",))))
_MOST_DEGREE = 4
# Limits of ±π are a whole turn, although their digits stop.
_SHORT_OF_A_TURN = Fraction(1, 10**50)


def lifted(program: Program, chosen: Sequence[int], name: str, numbers: bool = False) -> Program:
    """The program after the lift of this name, or the same object if there is nothing to lift.

    The user's constraints take part unless some terms are left out.
    """
    if not (program.stage._natural or (numbers and not program.stage._exact)):
        return program
    lifter = _Lifter(program, name, numbers)
    return lifter.run(set(chosen)) or program


def is_liftable(problem: Problem) -> bool:
    """Whether it has an exact polynomial form."""
    calls = (call for f in problem._functions for call in trees.calls(tree_of(f)))
    known = range(len(problem.variables))
    return all(
        node.operation == "^"
        or (function.lift and not function.is_periodic)
        or (function.is_periodic and {*known} & trees.variables(node) <= problem._angles)
        for function, node in calls
    )


def as_polynomial(program: Program, numbers: bool = False) -> Program:
    """After every lift that it needs."""
    for name in LIFTS:
        after = lifted(program, range(len(program.summands)), name, numbers)
        program = after if after is program else after.following(name, program)
    return program


class _Lifter:
    def __init__(self, program: Program, name: str, numbers: bool) -> None:
        self.program, self.name, self.numbers = program, name, numbers
        self.before = program.lifting or Lifting(program.base, program.problem)
        self.reader = Reader(self.before.symbols)
        self.places = [self.reader.number(variable) for variable in program.base]
        self.stems = [program.fresh_names(stems, 1)[0] for stems in _STEMS[name]]
        self.definitions = list(self.before.definitions)
        self.known: dict[int, list[Definition]] = defaultdict(list)
        for definition in self.definitions:
            self.known[signature(definition.tree)].append(definition)
        self.periodic = {program.base[k] for k in program.stage._angles}
        self.intervals = dict(zip(program.base, program.intervals))
        self.ties: list[Constraint] = []
        self.angles: dict[sp.Expr, list[sp.Symbol]] = {}
        self.plans: dict[object, tuple[sp.Basic, list[Step]]] = {}
        self.changed = False

    def run(self, chosen: Collection[int]) -> Program | None:
        stage, is_whole = self.program.stage, len(chosen) == len(self.program.summands)
        summands = [
            s.map(self.lift if k in chosen else self.keep) for k, s in enumerate(stage.summands)
        ]
        conditions = [c.map(self.lift if is_whole else self.keep) for c in stage.conditions]
        if not self.changed:
            return None
        turns = {**self.before.turns, **{angle: self.turn(angle) for angle in self.angles}}
        gone = {self.reader.number(angle) for angle in turns}
        conditions = [c for c in conditions if c.limited not in gone] + self.ties
        symbols = list(self.reader.numbers)
        kept = {k: place for place, k in enumerate(sorted({*range(len(symbols))} - gone))}
        functions = [s.residual for s in summands] + [
            p for c in conditions for p in c.matrix.polynomials
        ]
        for k in gone & {v for function in functions for v in function.variables}:
            raise ModelError(
                f"{name_of(symbols[k])} is also in a constraint, or a term that is left out; "
                "an angle must be lifted everywhere at once"
            )
        problem = Problem._assemble(
            [symbols[k] for k in kept],
            [summand.map(lambda p: p.renumbered(kept)) for summand in summands],
            stage.constant,
            [condition.map(lambda p: p.renumbered(kept)) for condition in conditions],
            [self.intervals.get(symbols[k], FREE) for k in kept],
        )
        lifting = Lifting(self.before.given, problem, tuple(self.definitions), turns)
        return replace(Program.of(problem), problem=self.program.problem, lifting=lifting)

    def keep(self, function: Polynomial) -> Polynomial:
        return function.renumbered(self.places)

    def lift(self, function: Polynomial) -> Polynomial:
        checkpoint()
        has_numbers = self.numbers and not function.exact and function.source is not None
        if not (isinstance(function, NaturalFunction) or has_numbers):
            return self.keep(function)
        source = function.source
        try:
            source = source if source.family and _is_exact(source) else _alone(source)
            pattern, steps = self.plan(source)
        except Irregular:
            pattern, steps = self.plan(source := Source(instantiate(_alone(source).pattern, {})))
        if not steps:
            return self.keep(function)
        self.changed = True
        for step in steps:
            source = self.take(step, source)
        return self.read(source.rewritten(pattern))

    def plan(self, source: Source) -> tuple[sp.Basic, list[Step]]:
        """The members of a family share one, and so go on being a family."""
        if (key := (source.family, source.pattern)) not in self.plans:
            self.plans[key] = rewritten(self.name, source, self.numbers, self.periodic)
        return self.plans[key]

    def read(self, source: Source) -> Polynomial:
        return self.reader(source if source.family else _alone(source))

    def take(self, step: Step, source: Source) -> Source:
        """The source with variables in the step's slots: new ones, or those of equal meaning."""
        symbols: list[sp.Symbol] = []
        is_new = False
        for stem, meaning in zip(self.stems, step.meanings):
            parts = [instantiate(part, source.values) for part in meaning.args]
            written = meaning.func(*parts, evaluate=False)
            tree = trace(written, self.reader.number)
            alike = self.known[signature(tree)]
            if (symbol := next((d.symbol for d in alike if are_equal(d.tree, tree)), None)) is None:
                count = (len(self.definitions) - len(self.before.definitions)) // len(self.stems)
                symbol, is_new = sp.Symbol(f"{stem}{count + 1}"), True
                self.reader.number(symbol)
                self.intervals[symbol] = (Fraction(), None) if step.nonnegative else FREE
                slot = step.slots[len(symbols)]
                equality = source.rewritten(sp.Eq(slot, meaning, evaluate=False), {slot: symbol})
                self.definitions.append(Definition(symbol, tree, equality, step.equality is None))
                alike.append(self.definitions[-1])
            symbols.append(symbol)
        source = source.rewritten(source.pattern, dict(zip(step.slots, symbols)))
        if is_new and len(symbols) == 2 and not parts[0].is_number:
            self.angles[parts[0]] = symbols
            low, high = _limits(self.program.stage, parts[0])
            is_new = low is None or low != high  # A fixed angle's cosine and sine are just numbers.
        if is_new and step.equality is None:
            self.enclose(symbols[0], written)
        elif is_new:
            self.ties.append(Constraint.zero(self.read(source.rewritten(step.equality))))
        return source

    def enclose(self, symbol: sp.Symbol, call: sp.Expr) -> None:
        """Its band becomes two constraints, and its range its bounds."""
        limits = dict(
            zip(
                self.program.base,
                within_limits(
                    self.program.intervals,
                    [c for c in self.program.conditions if c.polynomial.exact],
                ),
            )
        )
        ends = [(self.intervals | limits).get(variable, FREE) for variable in self.reader.numbers]
        parts = [trace(part, self.reader.number) for part in call.args]
        function = REGISTRY[call.func]
        assert isinstance(function, Function)
        degree = max(_MOST_DEGREE // max(*map(trees.degree, parts), 1), 1)
        band = band_of(function, call.args, [trees.span(part, ends) for part in parts], degree)
        if band is None:
            held = ", ".join(
                sorted(name_of(v) for v in variables_in(call) if v in limits and None in limits[v])
            )
            raise ModelError(
                f"{shorten(call)} has no exact polynomial form, and no enclosure unless it is "
                "bounded; give "
                + (f"bounds on {held}" if held else "narrower bounds, which keep it finite")
            )
        self.intervals[symbol] = (
            Fraction(band.low.p, band.low.q),
            Fraction(band.high.p, band.high.q),
        )
        for side, sign in ((sp.Ge, -1), (sp.Le, 1)) if band.middle.free_symbols else ():
            self.ties += compile_constraint(
                side(symbol, band.middle + sign * band.error, evaluate=False), self.reader
            )

    def turn(self, angle: sp.Expr) -> Turn:
        """Limits m ± h keep the arc on which cos(q − m) ≥ cos h."""
        (cosine, sine), (low, high) = self.angles[angle], _limits(self.program.stage, angle)
        if low is not None and low == high:
            for symbol, value in ((cosine, sp.cos(low)), (sine, sp.sin(low))):
                if value.is_Rational:
                    self.intervals[symbol] = (Fraction(value.p, value.q),) * 2
                else:
                    self.ties += compile_constraint(
                        sp.Eq(symbol, value, evaluate=False), self.reader
                    )
        elif low is not None and high is not None:
            middle, half = (low + high) / 2, (high - low) / 2
            if approximate(sp.pi - half) > _SHORT_OF_A_TURN:
                least = sp.cos(half) if approximate(half) >= 0 else 2
                arc = sp.Ge(sp.cos(middle) * cosine + sp.sin(middle) * sine, least, evaluate=False)
                self.ties += compile_constraint(arc, self.reader)
        return Turn(
            cosine,
            sine,
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )


def _is_exact(source: Source) -> bool:
    """Whether SymPy has rounded nothing in making this member from its pattern."""
    if not _has_floats(source.pattern):
        return True
    exact = Source(exact_pattern(source.pattern), source.values)
    return bool(exact.expression == exact_numbers(source.expression))


@lru_cache(maxsize=64)
def _has_floats(pattern: sp.Basic) -> bool:
    return bool(pattern.has(sp.Float))


def _alone(source: Source) -> Source:
    """With its values written in."""
    if not source.values:
        return source
    return Source(instantiate(source.pattern, source.values))


def _limits(problem: Problem, angle: sp.Expr) -> tuple[sp.Expr | None, sp.Expr | None]:
    lows, highs = (list(_ends(problem, angle, side)) for side in (0, 1))
    return max(lows, key=approximate, default=None), min(highs, key=approximate, default=None)


def _ends(problem: Problem, angle: sp.Expr, side: int) -> Iterator[sp.Expr]:
    number = problem._numbers[angle]
    if (end := problem.intervals[number][side]) is not None:
        yield rational_expression(end)
    for condition in problem.conditions:
        if condition.limited == number and side == (
            condition.polynomial.coefficient((number,)) < 0
        ):
            line = sp.expand(exact_numbers(to_expression(condition.polynomial, problem.variables)))
            yield -line.subs(angle, 0) / line.diff(angle)
