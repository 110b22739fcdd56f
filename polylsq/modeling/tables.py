"""Terms that differ only in the numbers of a table's rows. They stay arrays until asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from polylsq.algebra.arrays import Array
from polylsq.algebra.trees import Tree
from polylsq.modeling.terms import Summand


class Repeat(NamedTuple):
    """weight·factor·tree^exponent for each row. The tree's variables are the problem's, and then
    the columns."""

    tree: Tree
    exponent: int
    weight: Fraction
    columns: Sequence[Array]
    factors: Array | None
    terms: Array
    """Each row's number among the terms, once they are written out."""


class Tabulated(NamedTuple):
    repeats: Sequence[Repeat]
    written_out: Callable[[], Iterator[Summand]] | None
    """None if the problem's terms are a compressed form of these."""
