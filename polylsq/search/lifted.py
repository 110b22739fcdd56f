"""Searching the lifted problem, as one method in the search of a natural problem.

Each of the user's points has a lifted point of the same value, so a bound carries over. A lifted
point may lie on a pole, so it is judged again as the user's.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np

from polylsq.algebra import trees
from polylsq.bounds.facts import Bound, Fact, Listing, Ongoing, Shown
from polylsq.bounds.known import Known, learn
from polylsq.bounds.method import Method
from polylsq.bounds.task import Task
from polylsq.certificates.certificate import Node, lift_node
from polylsq.certificates.facts import slice_node
from polylsq.deadline import OutOfTime
from polylsq.errors import CertificateError
from polylsq.natural import tuning
from polylsq.natural.branching import natural_points
from polylsq.points.candidate import Candidate
from polylsq.rewriting.lifted import Lifting
from polylsq.rewriting.lifting import as_polynomial
from polylsq.rewriting.program import Program
from polylsq.rewriting.rotations import turned_back
from polylsq.search.loop import Search
from polylsq.search.schedule import polynomial_schedule

_DEAREST_FOR_FAR = 4.0


class Lifted(Method):
    def __init__(self, start: Sequence[float] | None, handicap: float, dearest: float) -> None:
        """It gives up once its turns have taken `dearest` seconds, or the next would."""
        self.start, self.handicap, self.dearest = start, handicap, dearest
        self.search: Search | None = None
        self.turns: Iterator[float] = iter(())
        self.next_price = self.highest = self.seconds = 0.0
        self.judged: dict[Candidate, Candidate | None] = {}

    def price(self, known: Known) -> float:
        dearest = min(self.dearest, _DEAREST_FOR_FAR) if known.wide_box else self.dearest
        if max(self.next_price, self.seconds) >= dearest or (
            self.handicap > 1 and known.is_escaping
        ):
            return math.inf
        self.highest = max(self.highest, self.next_price)
        return (
            (self.handicap - 1) * (tuning.HEAD_START + self.seconds)
            + self.handicap * self.highest
            + 1e-6
        )

    def run(self, known: Known) -> Iterator[Fact]:
        if self.search is None:
            self.search = self._begin(known)
            self.turns = self.search.turns()
        before, cut, began = self.search.known, None, time.monotonic()
        try:
            self.next_price = next(self.turns, math.inf)
            while self.search.known.closed and self.next_price < math.inf:
                self.next_price = next(self.turns, math.inf)
        except (OutOfTime, KeyboardInterrupt, MemoryError) as error:
            cut = error  # What the turn had found by then still counts.
        except OverflowError:
            self.next_price = math.inf
        self.seconds += time.monotonic() - began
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
        inner = Task.of(
            program.stage, settings, given, task.order, lambda text, *_: known.show(text)
        )
        point = known.best.point.tolist() if known.best else self.start
        try:
            start = None if point is None else self.lifting.there(point)
        except trees.Undefined:
            start = None
        return Search(Known.at_first(inner), polynomial_schedule(inner, start))

    def _news(self, known: Known, before: Known, after: Known) -> Iterator[Fact]:
        for tie in after.points.ties:
            if tie not in self.judged:
                self.judged[tie] = natural_points(known).judge.adopted(self._back(tie), tie.nature)
                known = known.after(known.points.with_candidate(self.judged[tie]))
                if self.judged[tie] is None and known.task.size <= tuning.MOST_FOR_DESCENT:
                    start = np.array([self.lifting.back(tie.point.tolist())])
                    known = yield from learn(known, natural_points(known).after_descents(start))
                yield known.points
        yield from (remark for remark in after.remarks if self.handicap == 1)
        yield from map(Shown, after.shown)
        if after.valid_bounds:
            yield self._outer(known, after)
        for step in after.steps:
            if not any(step is old for old in before.steps) and step.method != "local search":
                yield Ongoing(step) if step.method.startswith("branching") else step
        if after.listing:
            ties = [self.judged.get(tie) for tie in after.listing.minimizers]
            if all(ties):
                yield Listing(tuple(filter(None, ties)))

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

        confines = inner.is_attained and inner.closed and not known.task.problem._has_poles
        return Bound(bound.value, tree, 2 * bound.seconds + 2e-3 * task.size, confines)

    def _back(self, tie: Candidate) -> list[Fraction]:
        """The precise point in the user's unknowns."""
        values = {v: Fraction(x) for v, x in zip(self.lifting.problem.variables, tie.precise)}
        rough = dict(zip(self.lifting.given, self.lifting.back(tie.point.tolist())))
        with mpmath.workprec(trees.BITS):
            for angle, turn in self.lifting.turns.items():
                s, c = (
                    mpmath.mpf(values[v].numerator) / values[v].denominator
                    for v in (turn.sine, turn.cosine)
                )
                exact = mpmath.atan2(s, c)
                exact += 2 * mpmath.pi * mpmath.nint((rough[angle] - exact) / math.tau)
                values[angle] = trees.fraction_of(exact)
        return [values[variable] for variable in self.lifting.given]
