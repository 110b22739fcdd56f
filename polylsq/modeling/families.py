"""Indexed families: `Sum` for terms and `ForAll` for constraints. Each prints as one formula."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import sympy as sp

from polylsq.algebra.numbers import as_expression
from polylsq.algebra.sources import Limit
from polylsq.errors import ModelError, shorten
from polylsq.modeling.constraints import Quantified
from polylsq.modeling.objective import Objective, Repeated, Residual, in_loop_order


def Sum(term: object, *limits: object) -> Objective | sp.Expr:
    """The sum of `term` over each (index, first, last), with both ends included.

    The first index is the outermost. Data are looked up as `sympy.Array(values)[i]`, from 0. The
    sum of a plain expression is a `sympy.Sum`, which may stand inside a residual.
    """
    if isinstance(term, Residual):
        term.refuse()
    loops = _checked(limits, "Sum")
    if isinstance(term, Objective):
        return Objective((Repeated(term, loops),))
    return sp.Sum(as_expression(term), *reversed(loops))


def ForAll(constraint: object, *limits: object) -> Quantified:
    """A constraint, or a list of them, for each (index, first, last), with both ends included."""
    several = isinstance(constraint, Iterable) and not isinstance(constraint, str)
    return Quantified(tuple(constraint) if several else (constraint,), _checked(limits, "ForAll"))  # type: ignore[arg-type]


def _checked(limits: tuple[Any, ...], name: str) -> tuple[Limit, ...]:
    loops = []
    for limit in limits or [()]:
        if isinstance(limit, sp.Idx) and limit.lower is not None:
            limit = limit, limit.lower, limit.upper
        is_triple = isinstance(limit, tuple | list | sp.Tuple) and len(limit) == 3
        index, *ends = limit if limit and is_triple else [None]
        if not isinstance(index, sp.Idx | sp.Symbol) or not all(
            isinstance(e, Integral | sp.Expr) for e in ends
        ):
            raise ModelError(
                f"{name} needs an index with its first and last value, not {shorten(limit)}; "
                f'write {name}(…, (i, 1, n)) with i = sympy.Idx("i")'
            )
        loops.append((index, *map(as_expression, ends)))
    if len({index for index, _, _ in loops}) < len(loops):
        raise ModelError(f"{name} has one index twice; give each loop its own")
    return in_loop_order(loops)
