"""A search that is told that every point is a little worse than it is."""

from dataclasses import replace
from fractions import Fraction
from unittest.mock import patch

import sympy as sp

import polylsq as pl
from polylsq.points.candidate import Nature
from polylsq.points.incumbents import Incumbents


def misled(extra):
    extra, kept = Fraction(extra), Incumbents.with_candidate

    def with_worse(points, found):
        worse = found and replace(
            found,
            value=found.value + extra,
            precise_value=found.precise_value + extra,
            nature=Nature.MINIMIZER if found.root else found.nature,
        )
        return kept(points, worse)

    return patch.object(Incumbents, "with_candidate", with_worse)


def is_false_when_misled(case, seconds):
    """Whether a bound passes the minimum, once the best value no longer cuts it off."""
    if case.minimum is None:
        return False
    minimum = Fraction(*sp.Rational(case.minimum).as_numer_denom())
    with misled(abs(minimum) / 100 or Fraction(1, 1000)):
        result = pl.solve(case.model, start=case.start, time_limit=seconds, prove=False)
    return result.lower_bound > minimum
