"""What a solve knows so far: its points, its region, its bounds and its steps."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.algebra.evaluation import Terms
from polylsq.algebra.numbers import round_down, round_up, to_float
from polylsq.bounds.presolve import simplified, unseen_directions
from polylsq.bounds.relaxing.frames import Frame, choose_frame
from polylsq.bounds.settings import Settings
from polylsq.boxes.region import Region, propagate, read_off
from polylsq.certificates.arithmetic import Extended
from polylsq.certificates.certificate import Node, range_leaf, statement_of, vector
from polylsq.certificates.checker import Statement, range_bound
from polylsq.modeling.problem import Problem
from polylsq.points.expansion import Rows
from polylsq.points.incumbents import Points
from polylsq.relaxation.relaxation import Relaxation
from polylsq.results.progress import Display
from polylsq.results.result import Step
from polylsq.rewriting.program import Program

# A point that is feasible only to rounding can lie this far, relatively, below a valid bound.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Bound:
    """A checked lower bound, with a way to write its certificate's tree and a guess at the cost."""

    value: Fraction | float
    tree: Callable[[], list[Node]]
    seconds: float


class State:
    """Every part of the search reads and updates this. It is valid whenever it is interrupted."""

    def __init__(self, problem: Problem, settings: Settings, presolve: bool, began: float) -> None:
        self.problem, self.settings, self.began = problem, settings, began
        self.deadline = began + settings.time_limit
        self.display = Display(settings.progress)
        self.directions = unseen_directions(problem) if presolve else {}
        zero = (Fraction(), Fraction())
        self.intervals = [
            zero if k in self.directions else ends for k, ends in enumerate(problem.intervals)
        ]
        self.program = replace(simplified(problem), intervals=tuple(self.intervals))
        terrain = Rows(problem.summands, self.program.conditions, self.intervals)
        self.points = Points(terrain, settings.tolerance, settings.seed, self.deadline)
        constant = [k for k, s in enumerate(problem.summands) if not s.residual.degree]
        self.floor = sum(
            (problem.summands[k](()) for k in constant), problem.constant.coefficient()
        )
        self.bounds = [Bound(self.floor, lambda: [range_leaf(terms=constant)], 0.0)]
        self.region = self.first_region = Region(
            tuple(
                (-math.inf if a is None else a, math.inf if b is None else b)
                for a, b in self.intervals
            )
        )
        self.steps: list[Step] = []
        self.notes: list[str] = []
        self.complete = False
        self._narrowed_at = (-1, False)
        self._aside: list[Bound] = []

    @cached_property
    def statement(self) -> Statement:
        return statement_of(self.problem)

    @property
    def invariances(self) -> list[Node]:
        return [{"variable": k, "direction": vector(d.items())} for k, d in self.directions.items()]

    @property
    def fixed(self) -> dict[int, Fraction]:
        return {k: a for k, (a, b) in enumerate(self.intervals) if a is not None and a == b}

    @property
    def value(self) -> float:
        best = self.points.best
        return math.inf if best is None else to_float(self.floor + best.excess)

    @property
    def target(self) -> float:
        """The bound that ends the search. A constant in the objective does not loosen it."""
        if (best := self.points.best) is None:
            return math.inf
        excess, value, tolerance = to_float(best.excess), self.value, self.settings.tolerance
        attainable = min(1e-9 * excess + 1e-13 * abs(value), tolerance * max(abs(value), excess))
        return value - 0.9 * max(tolerance * min(abs(value), excess), attainable)

    def admits(self, bound: Fraction | float) -> bool:
        """A bound above a known value comes from a wrong solve, and is discarded."""
        return bound <= self.value + _ROUNDING * abs(self.value)

    @property
    def bound(self) -> Bound:
        admitted = (bound for bound in self.bounds[1:] if self.admits(bound.value))
        return max([self.bounds[0], *admitted], key=lambda bound: bound.value)

    @property
    def lower_bound(self) -> float:
        return float(min(round_down(self.bound.value), self.value))

    @property
    def closed(self) -> bool:
        best = self.points.best
        return (best is not None and best.root) or self.bound.value >= self.target

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def offer(
        self,
        value: Fraction | float,
        tree: Callable[[], list[Node]],
        seconds: float,
        region: Region | None = None,
    ) -> None:
        """Keep a bound. If it holds only in a region, the cutoff bounds the rest."""
        bound = Bound(value, tree, seconds)
        if region is not None:
            cuts = sum(cut.seconds for cut in region.cuts)
            bound = Bound(min(value, region.cutoff), lambda: region.around(tree()), seconds + cuts)
        if bound.value > self.floor and self.admits(bound.value):
            self.bounds = [
                self.bounds[0],
                *sorted([*self.bounds[1:], bound], key=lambda b: b.value)[-4:],
            ]

    def set_aside(self) -> bool:
        """Hide the bounds that close the gap, so that the search goes on to one it can prove."""
        closing = [bound for bound in self.bounds[1:] if bound.value >= self.target]
        self._aside += closing
        self.bounds = [bound for bound in self.bounds if bound not in closing]
        return not self.closed

    def take_back(self) -> None:
        if not self.closed:
            self.bounds = self.bounds + self._aside

    def cutoff(self) -> Extended:
        """A level a little above the best value: nothing at or past it is of interest."""
        if (best := self.points.best) is None:
            return math.inf
        excess = best.excess * Fraction(1.02 + 2 * self.settings.tolerance)
        if best.root:  # Any positive level will do. This one is small, and far above rounding.
            terrain = self.points.terrain
            sizes = (
                Terms.of(terrain.rows[: terrain.count]).magnitudes(abs(best.point)) * 1e-9 + 1e-9
            )
            excess += Fraction(
                float(terrain.weights @ sizes ** terrain.exponents[: terrain.count]) or 1e-300
            )
        return self.floor + Fraction(round_up(excess))

    def narrow(self, quick: bool = False) -> Region:
        """Shrink the region by interval propagation, if the best value has changed.

        If `quick`, use only the rows that are linear in one variable.
        """
        if self._narrowed_at < (stage := (self.points.improvements, not quick)):
            self._narrowed_at = stage
            centre = np.clip(self.points.rough, self.region.low, self.region.high).tolist()
            region = read_off(self.statement, self.region, self.cutoff())
            self.region = region = (
                region if quick else propagate(self.statement, region, centre, self.deadline)
            )
            if self.points.best is None:
                leaf = range_leaf(
                    [enumerate(centre)], constraints=range(len(self.problem.conditions))
                )
                if range_bound(self.statement, region.box, leaf) == math.inf:
                    self.offer(math.inf, lambda: [leaf], 0.0, region)
        return self.region

    @cached_property
    def is_boxed_at_once(self) -> bool:
        return self.narrow(quick=True).bounded

    def frame(self, program: Program, mix: bool = True, centre: Array | None = None) -> Frame:
        """Coordinates around the best points."""
        points, best = self.points, self.points.best
        known = (
            [centre] if centre is not None else [tie.point for tie in points.ties] or [points.rough]
        )
        columns = np.array([program.base_values(point.tolist()) for point in known]).T
        excess = 0.0 if best is None or best.root else to_float(best.excess)
        if program.change is not None:
            ones = np.ones(len(columns))
            return choose_frame(program, columns, excess, ones * math.inf, ones, {}, False)
        terrain = points.terrain
        lengths = points.home.lengths if terrain.conditions else points.first.lengths
        return choose_frame(
            program, columns, excess, terrain.high - terrain.low, lengths, self.fixed, mix
        )

    def show(self, step: str) -> None:
        self.display.update(
            step, None if self.points.best is None else self.value, self.lower_bound
        )

    def record(self, step: Step) -> None:
        value = None if self.points.best is None else self.value
        bound = None if step.bound is None else float(step.bound)
        self.steps.append(replace(step, bound=bound, value=value, lower_bound=self.lower_bound))

    def record_plain(
        self, method: str, outcome: str, seconds: float, bound: float | None = None
    ) -> None:
        """Record a step that is not one relaxation."""
        self.record(Step(None, None, 0, 0, bound, outcome, seconds, method))

    def record_relaxation(
        self, method: str, relaxation: Relaxation, outcome: str, began: float
    ) -> None:
        """Record a relaxation that was solved for something other than a bound."""
        sizes = relaxation.order, relaxation.moments, relaxation.largest_block
        self.record(Step(None, *sizes, None, outcome, time.monotonic() - began, method))
