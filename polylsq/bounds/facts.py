"""What a method can report. Every fact is immutable, and carries its evidence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from polylsq.bounds.task import Task
from polylsq.boxes.region import Region
from polylsq.certificates.certificate import Node
from polylsq.points.candidate import Candidate
from polylsq.points.incumbents import Incumbents
from polylsq.results.result import Step
from polylsq.results.status import Stopped
from polylsq.rewriting.program import Assumed


@dataclass(frozen=True, eq=False)
class Bound:
    """A checked lower bound; infinite for a refutation."""

    value: Fraction | float
    tree: Callable[[], list[Node]]
    """Writes the tree of its certificate."""
    seconds: float = 0.0
    """About how long writing and checking that tree takes."""
    confines: bool = False
    """Whether its evidence also puts the points below any level in a bounded set."""
    assumptions: frozenset[Assumed] = frozenset()
    """The inequalities of users' rules that it rests on."""

    @staticmethod
    def of_leaf(value: Fraction | float, leaf: Node) -> Bound:
        return Bound(value, lambda: [leaf])

    def within(self, region: Region) -> Bound:
        """From a bound that holds in a region, one for all of space: the cutoff bounds the rest."""
        return replace(
            self,
            value=min(self.value, region.cutoff),
            tree=lambda: region.around(self.tree()),
            seconds=self.seconds + sum(cut.seconds for cut in region.cuts),
        )


@dataclass(frozen=True)
class Listing:
    """An exact or interval argument has shown that these are all the minimizers."""

    minimizers: tuple[Candidate, ...]


@dataclass(frozen=True)
class Escape:
    """The objective keeps falling as this variable grows from the best point."""

    variable: int


@dataclass(frozen=True)
class WideBox:
    """No point within these bounds, which the user did not give, is below the value."""

    bounds: tuple[tuple[float, float], ...]
    value: float

    def holds(self, other: WideBox) -> bool:
        return all(a <= c and d <= b for (a, b), (c, d) in zip(self.bounds, other.bounds))


@dataclass(frozen=True)
class Shown:
    """This inequality of a user's rule holds at every mapped point."""

    assumption: Assumed


@dataclass(frozen=True)
class Remark:
    """Something for the notes. If it kept a method from finishing, `cause` says how."""

    note: str
    cause: Stopped | None = None
    about_proof: bool = False
    """Then it is left out if another bound is proved."""


@dataclass(frozen=True)
class Ongoing:
    """The latest state of a step that takes many turns. It replaces the one before."""

    step: Step


Fact = (
    Task
    | Incumbents
    | Region
    | Bound
    | Listing
    | Escape
    | WideBox
    | Shown
    | Remark
    | Step
    | Ongoing
)


def plain_step(method: str, outcome: str, seconds: float, bound: float | None = None) -> Step:
    """A step that is not one relaxation."""
    return Step(None, None, 0, 0, bound, outcome, seconds, method)
