"""A polynomial program that is equivalent to a problem, with the way there and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import count
from typing import NamedTuple

import sympy as sp

from polylsq.algebra.numbers import exact_numbers, rational_expression, to_float
from polylsq.algebra.polynomial import Polynomial
from polylsq.algebra.symbolic import PolynomialReader, name_of, to_expression
from polylsq.errors import ModelError
from polylsq.modeling.constraints import FREE, Constraint, Interval
from polylsq.modeling.layout import model_rows
from polylsq.modeling.problem import Problem
from polylsq.modeling.terms import Summand, squared_norm
from polylsq.modeling.variables import point_values
from polylsq.rewriting.lifted import LIFTS, Lifting
from polylsq.rewriting.slices import Slice, onto
from polylsq.typeset.display import Displayable
from polylsq.typeset.names import escape
from polylsq.typeset.notations import LatexStyle
from polylsq.typeset.styles import Style

FORMULATIONS: dict[int, tuple[str, ...]] = {
    3: (),
    7: ("schur_square",),
    8: ("fold_powers", "schur_square"),
    9: ("fold_powers", "stack", "schur_square"),
    10: ("schur_norm",),
    11: ("fold_powers", "schur_norm"),
    12: ("fold_powers", "stack", "schur_norm"),
    13: ("schur_norm", "to_cone"),
    14: ("fold_powers", "schur_norm", "to_cone"),
    15: ("fold_powers", "stack", "schur_norm", "to_cone"),
    16: ("fold_powers", "stack", "schur_norm", "to_cone", "take_root"),
}
"""Kim and Kojima's formulations, by equation number, as scripts of rules."""


class Given(NamedTuple):
    """Origin of a constraint: Σ share · (the problem's constraint of that number)."""

    shares: tuple[tuple[int, Fraction], ...]


class Ends(NamedTuple):
    """Origin of a constraint: (x − low)(high − x) ≥ 0, less the factor of an end that is None."""

    variable: int
    low: Fraction | None
    high: Fraction | None

    def constraint(self) -> Constraint:
        x, product = Polynomial.variable(self.variable), Polynomial.constant(1)
        if self.low is not None:
            product = product * (x - self.low)
        if self.high is not None:
            product = product * (self.high - x)
        return Constraint.nonnegative(product, self)


class Squares(NamedTuple):
    """Origin of a constraint: where t = ‖w‖², it is a sum of squares. t is `variable`."""

    variable: int


class Assumed(NamedTuple):
    """Origin of a constraint: a user's rule, and it holds at mapped points if each of the `doubts`
    is nonnegative: everywhere, or wherever the constraints of `domain` hold."""

    rule: str
    doubts: tuple[Polynomial, ...]
    domain: Problem | None = None


@dataclass(frozen=True, slots=True)
class Auxiliary:
    """A variable that a rule added. At mapped points it is ‖vector‖^power, or for power 0 the
    vector's only entry."""

    name: str
    vector: tuple[Polynomial, ...]
    power: int

    def __call__(self, point: Sequence[float]) -> float:
        entries = [to_float(entry(point)) for entry in self.vector]
        return math.hypot(*entries) ** self.power if self.power else entries[0]


class Change(NamedTuple):
    """A change of variables: the new ones in terms of the problem's, and the reverse."""

    forward: tuple[Polynomial, ...]
    backward: tuple[Polynomial, ...]


@dataclass(frozen=True, repr=False)
class Program(Displayable):
    """Minimize a polynomial under polynomial matrix inequalities: the paper's (5).

    Get one from `formulate` or by calling a rule. It remembers its problem and its derivation.
    """

    problem: Problem
    base: tuple[sp.Expr, ...]
    summands: tuple[Summand, ...]
    constant: Polynomial
    conditions: tuple[Constraint, ...]
    intervals: tuple[Interval, ...]
    auxiliaries: tuple[Auxiliary, ...] = ()
    change: Change | None = None
    root: tuple[Fraction, Fraction] | None = None
    """(a, b) if a value t of this program stands for the value a·t² + b of the problem."""
    slices: tuple[Slice, ...] = ()
    """The symmetries that `intervals` fix."""
    lifting: Lifting | None = None
    history: tuple[tuple[str, Program], ...] = field(default=(), compare=False)
    """Each rule's name and the program that it was applied to."""
    is_least_squares: bool = True
    """If not, it is from `psdp`, and its problem holds only the variables and the constraints."""

    @staticmethod
    def of(model: Problem | Program) -> Program:
        """A program as it is, and a problem as formulation (3)."""
        if isinstance(model, Program):
            return model
        if not isinstance(model, Problem):
            raise ModelError(
                f"expected a Problem or a Program, not {type(model).__name__}; "
                "write polylsq.Problem(objective)"
            )
        model._require_values()
        conditions = tuple(
            Constraint(c.kind, c.matrix, Given(((k, Fraction(1)),)))
            for k, c in enumerate(model.conditions)
        )
        return Program(
            model, model.variables, model.summands, model.constant, conditions, model.intervals
        )

    @property
    def stage(self) -> Problem:
        """The problem after its lifts, which is what the other rules rewrite."""
        return self.lifting.problem if self.lifting else self.problem

    def on_stage(self) -> Program:
        """The same program, as if the lifted problem had been given."""
        history = tuple(step for step in self.history if not step[0].startswith(LIFTS))
        return replace(self, problem=self.stage, lifting=None, history=history)

    def following(self, rule: str, before: Program) -> Program:
        return replace(self, history=(*before.history, (rule, before)))

    @cached_property
    def variables(self) -> tuple[sp.Expr, ...]:
        """The problem's variables, or those that replace them, then the auxiliary ones."""
        return (*self.base, *(sp.Symbol(auxiliary.name) for auxiliary in self.auxiliaries))

    @property
    def dimension(self) -> int:
        return len(self.base) + len(self.auxiliaries)

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        """The conditions, then each bound as a linear inequality."""
        ends = [
            end
            for k, (low, high) in enumerate(self.intervals)
            if low is not None or high is not None
            for end in (Ends(k, low, None), Ends(k, None, high))
            if end[1:] != FREE
        ]
        return (*self.conditions, *(end.constraint() for end in ends))

    @cached_property
    def assumptions(self) -> frozenset[Assumed]:
        return frozenset(c.origin for c in self.conditions if isinstance(c.origin, Assumed))

    @cached_property
    def constraint_variables(self) -> list[set[int]]:
        return [constraint.matrix.variables for constraint in self.constraints]

    @cached_property
    def degree(self) -> int:
        """The highest degree in the objective and the constraints."""
        degrees = [s.degree for s in self.summands if s.weight]
        return max(degrees + [c.matrix.degree for c in self.constraints], default=0)

    @property
    def least_order(self) -> int:
        """The paper's ω_max, equation (17)."""
        return max(1, math.ceil(self.degree / 2))

    @property
    def formulation(self) -> int | None:
        """The paper's number for this derivation, if it has one."""
        if self.stage._natural or not self.is_least_squares:
            return None
        names = tuple(name for name, _ in self.history if not name.startswith(LIFTS))
        return next((number for number, script in FORMULATIONS.items() if script == names), None)

    @property
    def derivation(self) -> Derivation:
        programs = [*(before for _, before in self.history), self]
        return Derivation(tuple(name for name, _ in self.history), tuple(programs))

    def map(self, change: Callable[[Polynomial], Polynomial]) -> Program:
        """Apply `change` to every polynomial. The bounds become ordinary constraints."""
        return replace(
            self,
            summands=tuple([summand.map(change) for summand in self.summands]),
            conditions=tuple([constraint.map(change) for constraint in self.constraints]),
            intervals=(FREE,) * len(self.base),
            auxiliaries=tuple(
                [Auxiliary(a.name, tuple(map(change, a.vector)), a.power) for a in self.auxiliaries]
            ),
        )

    def as_sympy(self) -> tuple[sp.Expr, tuple[object, ...]]:
        """The objective, and the constraints with the bounds last. Each is a SymPy comparison or a
        `PSD`, as `psdp` takes them. A cone is given as its matrix."""

        def written(polynomial: Polynomial) -> sp.Expr:
            return exact_numbers(to_expression(polynomial, self.variables, rounded=False))

        terms = [written(self.constant)]
        for summand in self.summands:
            base, exponent = written(summand.vector[0]), summand.exponent
            if len(summand.vector) > 1:
                base, exponent = sp.Add(*(written(p) ** 2 for p in summand.vector)), exponent // 2
            terms.append(rational_expression(summand.weight) * base**exponent)
        return sp.Add(*terms), tuple(c.as_given(self.variables) for c in self.constraints)

    def read(self, expression: object) -> Polynomial:
        """A polynomial in its variables, or in those of the problem that it has replaced."""
        replaced = self.stage.variables if self.change else ()
        others = [v for v in replaced if v not in self.variables]
        reader = PolynomialReader([*self.variables, *others])
        polynomial = reader(expression)
        for stray in list(reader.numbers)[self.dimension + len(others) :]:
            raise ModelError(f"{name_of(stray)} is not a variable of the program")
        backward = dict(zip(replaced, self.change.backward)) if self.change else {}
        return polynomial.substituted({reader.numbers[v]: backward[v] for v in others})

    def in_problem_variables(self, polynomial: Polynomial) -> Polynomial:
        """Its value at mapped points."""
        for k, auxiliary in reversed(list(enumerate(self.auxiliaries, len(self.base)))):
            if k in polynomial.variables:
                if auxiliary.power == 1:
                    raise ModelError(f"{auxiliary.name} is a norm, and no polynomial stands for it")
                meaning = squared_norm(auxiliary.vector) if auxiliary.power else auxiliary.vector[0]
                polynomial = polynomial.substituted({k: meaning})
        return (
            polynomial.substituted(dict(enumerate(self.change.forward)))
            if self.change
            else polynomial
        )

    def fresh_names(self, stems: str, amount: int) -> list[str]:
        """Names t1, t2, … (or just t) on the first of the stems that no variable uses."""
        taken = [
            *map(name_of, self.base + self.problem.variables),
            *(auxiliary.name for auxiliary in self.auxiliaries),
        ]
        taken += self.problem._table_names
        used = {name.partition("[")[0].rstrip("0123456789").rstrip("_") for name in taken}
        candidates = (letter * length for length in count(1) for letter in stems)
        stem = next(stem for stem in candidates if stem not in used)
        return [stem] if amount == 1 else [f"{stem}{k + 1}" for k in range(amount)]

    def base_values(self, values: Sequence[float]) -> list[float]:
        """A point of the problem in this program's base variables."""
        return [to_float(p(values)) for p in self.change.forward] if self.change else list(values)

    def problem_values(self, values: Sequence[float]) -> list[float]:
        """The reverse of `base_values`; auxiliary coordinates are dropped."""
        if self.change:
            return [to_float(p(values)) for p in self.change.backward]
        return list(values[: len(self.base)])

    def lift(self, point: object) -> dict[sp.Expr, float]:
        """The feasible point of this program that stands for a feasible point of the problem."""
        values = point_values(point, self.problem.variables)
        values = self.lifting.there(values) if self.lifting else values
        values = self.base_values(onto(self.slices, values).tolist())
        for auxiliary in self.auxiliaries:
            values.append(auxiliary(values))
        return dict(zip(self.variables, values))

    def project(self, point: object) -> dict[sp.Expr, float]:
        """The point of the problem that a point of this program stands for."""
        values = self.problem_values(point_values(point, self.variables))
        return dict(
            zip(self.problem.variables, self.lifting.back(values) if self.lifting else values)
        )

    def value(self, point: object) -> float:
        """This program's own objective at one of its points."""
        values = point_values(point, self.variables)
        total = self.constant.coefficient()
        for summand in self.summands:
            if summand.lifted:
                total += summand.weight * summand.residual(values) ** summand.exponent
            else:
                total += summand(values)
        return to_float(total)

    def project_value(self, value: float) -> float:
        """A value or lower bound of this program, in the problem's units."""
        if self.root is None:
            return value
        return float(self.root[0]) * max(value, 0.0) * max(value, 0.0) + float(self.root[1])

    def lift_value(self, value: float) -> float:
        """A value of the problem, in this program's units."""
        if self.root is None:
            return value
        return math.sqrt(max(value - float(self.root[1]), 0.0) / float(self.root[0]))

    def _rows(self, writer: Style) -> list[tuple[str, str]]:
        typed = self.problem._typed if self.summands is self.problem.summands else None
        lifting = self.lifting if self.lifting and self.change is None else None
        parts = self.summands, self.constant, self.conditions, self.intervals
        forward = self.change.forward if self.change else ()
        changes = [(v, p, self.stage.variables) for v, p in zip(self.base, forward)]
        return model_rows(writer, *parts, typed, lifting.meanings if lifting else (), changes)

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = self._writer(style, full)
        return writer.table(self._rows(writer))

    def _writer(self, style: type[Style], full: bool) -> Style:
        return style(self.variables, full, self.problem.variables)


@dataclass(frozen=True, repr=False)
class Derivation(Displayable):
    """`rules[k]` rewrote `programs[k]` into `programs[k + 1]`."""

    rules: tuple[str, ...]
    programs: tuple[Program, ...]

    def __len__(self) -> int:
        return len(self.rules)

    def __iter__(self) -> Iterator[tuple[str, Program]]:
        """Each rule's name with its result."""
        return zip(self.rules, self.programs[1:])

    def _typeset(self, style: type[Style], full: bool) -> str:
        writer = style((), full)
        rows = self.programs[0]._rows(self.programs[0]._writer(style, full))
        for rule, program in self:
            arrow = r"\Downarrow\; " + _rule_in_latex(rule) if style is LatexStyle else f"⇓ {rule}"
            if rule.startswith(LIFTS[0]):
                arrow += writer.words(" (a relaxation)")
            if program.formulation:
                arrow += writer.words(f" gives ({program.formulation})")
            rows += [("", arrow), *program._rows(program._writer(style, full))]
        return writer.table(rows)


def _rule_in_latex(rule: str) -> str:
    return r"\ldots".join(map(escape, rule.split("…")))
