"""Searching the lifted problem, as one method in the search of a natural problem.

Each of the user's points has a lifted point of the same value, so a bound carries over. A lifted
point may lie on a pole, so it is judged again as the user's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from polylsq import policy
from polylsq.algebra.arrays import EPSILON
from polylsq.algebra.numbers import to_float
from polylsq.bounds.facts import Bound, Fact, Listing, Ongoing, Shown
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method
from polylsq.bounds.prospects import is_hopeless
from polylsq.bounds.task import Task
from polylsq.certificates.certificate import Node, lift_node
from polylsq.certificates.facts import slice_node
from polylsq.deadline import OutOfTime, now
from polylsq.errors import CertificateError
from polylsq.evaluation.capabilities import Capability
from polylsq.functions.precision import BITS, Undefined, fraction_of, number_of, working_bits
from polylsq.models.problems import polynomial_model
from polylsq.points.candidate import Candidate, Nature, Refined, candidate
from polylsq.points.incumbents import descents
from polylsq.points.tuning import MOST_FOR_TREES
from polylsq.rewriting.lifted import Lifting
from polylsq.rewriting.lifting import as_polynomial, is_liftable
from polylsq.rewriting.program import Program
from polylsq.rewriting.rotations import turned_back
from polylsq.search.loop import Schedule, Search

# With few unknowns, a relaxation of more rows than this is slower than any tree, and looser.
_MOST_ROWS = 30


class Lifted(Method):
    needs = Capability.RESIDUALS | Capability.ENCLOSURES
    weight = 1.0
    most_seconds = math.inf
    """It gives up once its turns have taken that long, or the next would."""

    def __init__(
        self,
        start: Sequence[float] | None,
        schedule_for: Callable[[Known, Sequence[float] | None], Schedule],
    ) -> None:
        self.start, self.schedule_for = start, schedule_for
        self.search: Search | None = None
        self.turns: Iterator[float] = iter(())
        self.next_price = self.highest = self.seconds = 0.0
        self.judged: dict[Candidate, Candidate | None] = {}

    def applies(self, known: Known) -> bool:
        task = known.task
        if not task.is_free:
            return True
        system = task.tree_rows.system
        if is_hopeless(task) and task.size <= MOST_FOR_TREES:
            return False
        if task.problem._table and task.tree_rows.frequencies:  # The degree is the number of rows.
            return False
        free = len(system.linear) if len(system.linear) <= policy.MOST_BRANCHED else 0
        if task.size - free <= policy.EASILY_SPLIT:
            self.weight = policy.LIFTED_BESIDE_A_TREE
            self.most_seconds = policy.LIFTED_WORK if system.count > 2 * task.size else math.inf
        is_long = self.most_seconds < math.inf and system.count > _MOST_ROWS
        return is_liftable(task.problem) and not is_long

    def price(self, known: Known) -> float:
        most = (
            min(self.most_seconds, policy.LIFTED_FAR_WORK) if known.wide_box else self.most_seconds
        )
        if max(self.next_price, self.seconds) >= most or (self.weight > 1 and known.is_escaping):
            return math.inf
        self.highest = max(self.highest, self.next_price)
        wait = (self.weight - 1) * (policy.HEAD_START + self.seconds)
        return wait + self.weight * self.highest + 1e-6

    def run(self, known: Known) -> Iterator[Fact]:
        if self.search is None:
            self.search = self._begin(known)
            self.turns = self.search.turns()
        before, cut, began = self.search.known, None, now()
        try:
            self.next_price = next(self.turns, math.inf)
            while self.search.known.closed and self.next_price < math.inf:
                self.next_price = next(self.turns, math.inf)
        except (OutOfTime, KeyboardInterrupt, MemoryError) as error:
            cut = error  # What the turn had found by then still counts.
        except OverflowError:
            self.next_price = math.inf
        self.seconds += now() - began
        yield from self._news(known, before, self.search.known)
        if cut is not None:
            raise cut

    def _begin(self, known: Known) -> Search:
        task = known.task
        numbers = task.settings.prove is True and task.given is None
        program = as_polynomial(task.given or Program.of(task.problem), numbers)
        program = turned_back(program) if task.is_free else program
        self.lifting = program.lifting or Lifting(task.problem.variables, task.problem)
        given = task.given and program.on_stage()
        settings = replace(task.settings, prove=False)
        model = polynomial_model(program.stage, given)
        inner = Task(model, settings, given, task.order, lambda text, *_: known.show(text))
        point = known.best.point.tolist() if known.best else self.start
        try:
            start = None if point is None or np.isnan(point).any() else self.lifting.there(point)
        except Undefined:
            start = None
        first = Known.at_first(inner)
        return Search(first, self.schedule_for(first, start))

    def _news(self, known: Known, before: Known, after: Known) -> Iterator[Fact]:
        for tie in after.points.ties:
            if tie not in self.judged:
                self.judged[tie] = self._adopted(known, after, tie)
                known = known.after(known.points.with_candidate(self.judged[tie]))
                if self.judged[tie] is None and known.task.size <= MOST_FOR_TREES:
                    start = np.array([self.lifting.back(tie.point.tolist())])
                    known = yield from learn(known, descents(known.points, start.T))
                yield known.points
        yield from (remark for remark in after.remarks if self.weight == 1)
        yield from map(Shown, after.shown)
        if after.valid_bounds:
            yield self._outer(known, after)
        for step in after.steps:
            if not any(step is old for old in before.steps) and step.method != "local search":
                yield Ongoing(step) if step.method.startswith("branching") else step
        if after.listing:
            ties = [self.judged.get(tie) for tie in after.listing.minimizers]
            if all(ties):  # One that was turned down may be a pole, or only beside one.
                yield Listing(tuple(filter(None, ties)))

    def _adopted(self, known: Known, inner: Known, tie: Candidate) -> Candidate | None:
        """Where no pole lies, a lifted point is the user's, with the same value and nature."""
        if self.lifting.is_relaxed:
            return None
        rows = known.task.tree_rows
        precise = rows.inside(self._back(tie))
        if not rows.around(np.array([to_float(value) for value in precise]), 16 * EPSILON)[1]:
            return None
        value = tie.precise_value + inner.task.floor - known.task.floor
        return candidate(
            rows,
            Refined(precise, value),
            tie.nature if not tie.root or not value else Nature.MINIMIZER,
        )

    def _outer(self, known: Known, inner: Known) -> Bound:
        bound, task = inner.bound, inner.task

        def tree() -> list[Node]:
            if not task.problem._exact:
                raise CertificateError(
                    "a pinned formulation rounds irrational numbers; leave it to polylsq"
                )
            definitions = (definition.tree for definition in self.lifting.definitions)
            head = lift_node(definitions, task.statement, task.invariances)
            return [head, *map(slice_node, task.slices), *bound.tree()]

        confines = (
            inner.is_attained
            and inner.closed
            and not (known.task.problem._has_poles or self.lifting.is_relaxed)
        )
        return Bound(bound.value, tree, 2 * bound.seconds + 2e-3 * task.size, confines)

    def _back(self, tie: Candidate) -> list[Fraction]:
        """The precise point in the user's unknowns."""
        values = {v: Fraction(x) for v, x in zip(self.lifting.problem.variables, tie.precise)}
        rough = dict(zip(self.lifting.given, self.lifting.back(tie.point.tolist())))
        with working_bits(BITS) as context:
            for angle, turn in self.lifting.turns.items():
                sine = number_of(context, values[turn.sine])
                cosine = number_of(context, values[turn.cosine])
                exact = context.atan2(sine, cosine)
                exact += 2 * context.pi * context.nint((rough[angle] - exact) / math.tau)
                values[angle] = fraction_of(exact)
        return [values[variable] for variable in self.lifting.given]
