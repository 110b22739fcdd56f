"""All that a solve knows at one moment. Facts go in, and a new `Known` comes out."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from polylsq.algebra.numbers import round_down, round_up, to_float
from polylsq.bounds import tuning
from polylsq.bounds.facts import Bound, Escape, Fact, Listing, Ongoing, Remark, Shown, WideBox
from polylsq.bounds.task import Task
from polylsq.bounds.trivial import trivial_bound
from polylsq.boxes.region import Region
from polylsq.checker.arithmetic import Extended
from polylsq.points.candidate import Candidate
from polylsq.points.incumbents import Incumbents
from polylsq.results.result import Step
from polylsq.rewriting.program import Assumed


@dataclass(frozen=True, eq=False)
class Known:
    task: Task
    points: Incumbents
    region: Region
    bounds: tuple[Bound, ...] = ()
    shown: frozenset[Assumed] = frozenset()
    listing: Listing | None = None
    escape: Escape | None = None
    wide: WideBox | None = None
    steps: tuple[Step, ...] = ()
    remarks: tuple[Remark, ...] = ()

    @staticmethod
    def at_first(task: Task) -> Known:
        local = task.model.local_search(task.written_rows)
        return Known(task, Incumbents.none(local, task.settings.tolerance), task.region)

    def after(self, fact: Fact) -> Known:
        match fact:
            case Task():  # Points, boxes and trees all belong to the old one.
                fresh = Known.at_first(fact)
                points = replace(fresh.points, improvements=self.points.improvements)
                return replace(fresh, points=points, steps=self.steps, remarks=self.remarks)
            case Incumbents():
                return replace(self, points=fact)
            case Region():
                return replace(self, region=fact)
            case Bound() if fact.value > self.task.floor and self.admits(fact.value):
                ranked = sorted((*self.bounds, fact), key=lambda bound: bound.value)
                return replace(self, bounds=tuple(ranked[-tuning.KEPT_BOUNDS :]))
            case Listing():
                ties = tuple(sorted(fact.minimizers, key=lambda tie: tie.value))
                return replace(self, listing=fact, points=replace(self.points, ties=ties))
            case Escape():
                return replace(self, escape=fact)
            case WideBox() if self.wide_box is None or not self.wide_box.holds(fact):
                return replace(self, wide=fact)
            case Shown():
                return replace(self, shown=self.shown | {fact.assumption})
            case Remark() if fact not in self.remarks:
                return replace(self, remarks=(*self.remarks, fact))
            case Step():
                return replace(self, steps=(*self.steps, self._stamped(fact)))
            case Ongoing(step):
                others = (other for other in self.steps if other.method != step.method)
                return replace(self, steps=(*others, self._stamped(step)))
        return self

    def _stamped(self, step: Step) -> Step:
        bound = None if step.bound is None else float(step.bound)
        value = None if self.best is None else self.value
        return replace(step, bound=bound, value=value, lower_bound=self.lower_bound)

    @property
    def best(self) -> Candidate | None:
        return self.points.best

    @cached_property
    def value(self) -> float:
        """The objective at the best point's doubles."""
        return math.inf if self.best is None else to_float(self.task.floor + self.best.value)

    @cached_property
    def precise_value(self) -> float:
        """The objective at the precise point behind them."""
        return (
            math.inf if self.best is None else to_float(self.task.floor + self.best.precise_value)
        )

    @cached_property
    def target(self) -> float:
        """The bound that ends the search. A constant in the objective does not loosen it."""
        if self.best is None or self.task.settings.enough < math.inf:
            return self.task.settings.enough
        settings, value = self.task.settings, self.precise_value
        varying = to_float(self.best.precise_value)
        reachable = min(
            1e-9 * varying + 1e-13 * abs(value), settings.tolerance * max(abs(value), varying)
        )
        gap = max(
            settings.tolerance * min(abs(value), varying), reachable, settings.absolute_tolerance
        )
        is_held = value < self.value < value + 0.8 * gap  # Then the doubles can meet the bound too.
        return (self.value if is_held else value) - tuning.GAP_SHARE * gap

    def admits(self, bound: Fraction | float) -> bool:
        """A bound above a known value comes from a wrong solve, and is discarded."""
        highest = max(self.value, self.precise_value)
        return bound <= highest + tuning.ROUNDING * abs(highest)

    @cached_property
    def valid_bounds(self) -> list[Bound]:
        """Those that rest on no assumption."""
        return [b for b in self.bounds if b.assumptions <= self.shown and self.admits(b.value)]

    @cached_property
    def bound(self) -> Bound:
        return self.valid_bounds[-1] if self.valid_bounds else trivial_bound(self.task)

    @cached_property
    def lower_bound(self) -> float:
        return float(min(round_down(self.bound.value), self.value))

    @property
    def closed(self) -> bool:
        """Whether a higher bound would be of no use. What that amounts to is the verdict's
        affair."""
        if self.value < self.task.settings.enough < math.inf:
            return True
        return (self.best is not None and self.best.root) or self.bound.value >= self.target

    @property
    def is_attained(self) -> bool:
        """Whether the best point lies at a local minimizer, or a bounded set holds all better
        points."""
        if self.best is None or self.best.at_rest:
            return self.best is not None
        is_compact = self.region.bounded and not self.task.model.may_jump
        return is_compact or any(bound.confines for bound in self.valid_bounds)

    @property
    def wide_box(self) -> WideBox | None:
        """A box that holds the best point, or one that ties with it, and no better one."""
        if self.wide is None or self.best is None or self.wide.value < self.target:
            return None
        inside = (low <= x <= high for x, (low, high) in zip(self.best.point, self.wide.bounds))
        return self.wide if all(inside) or self.precise_value >= self.wide.value else None

    @property
    def is_escaping(self) -> bool:
        return self.escape is not None and not self.is_attained

    @cached_property
    def cutoff(self) -> Extended:
        """A value a little above the best value: nothing at or past it is of interest."""
        if (best := self.best) is None:
            return math.inf
        rows, tolerance = self.task.rows, self.task.settings.tolerance
        varying = max(best.value, best.precise_value) * Fraction(tuning.CUTOFF + 2 * tolerance)
        if best.root:  # Any positive cutoff will do. This one is small, and far above rounding.
            sizes = rows.terms.magnitudes(abs(rows.extended(best.point))) * 1e-9 + 1e-9
            small = rows.weights @ (sizes**rows.exponents)[: rows.count]
            varying += Fraction(float(small) or 1e-300)
        return self.task.floor + Fraction(round_up(varying))

    def show(self, activity: str) -> None:
        self.task.show(activity, None if self.best is None else self.value, self.lower_bound)


def learn(known: Known, facts: Iterable[Fact]) -> Generator[Fact, None, Known]:
    """Pass facts on, and return what is known with them: `known = yield from learn(…)`."""
    for fact in facts:
        known = known.after(fact)
        yield fact
    return known
