"""Finding the families among a model's terms or constraints, so that each prints as one formula."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np
import sympy as sp

from polylsq.algebra.numbers import rational_expression
from polylsq.algebra.sources import Family, Slot, Source, Table, instantiate
from polylsq.typeset import formulas
from polylsq.typeset.formulas import DOTS, Formula, Loop
from polylsq.typeset.reading import formula_of, loops_of
from polylsq.typeset.styles import Style

Item = TypeVar("Item")
Place = tuple[int, ...]

_MOST_ITEMS = 8


@dataclass(frozen=True)
class Group(Generic[Item]):
    """Items that print together. Without loops it is one item by itself."""

    loops: Sequence[Loop]
    patterns: list[list[Item]]
    """For each formula under the loops, its members."""


def grouped(
    items: Sequence[Item], key_of: Callable[[Item], tuple[Source, Hashable] | None]
) -> list[Group[Item]]:
    """`key_of` gives a member's source, and what it must share with those of its pattern."""
    found: dict[object, list[int]] = {}
    places: dict[int, Place] = {}
    for k, item in enumerate(items):
        source, key = key_of(item) or (None, None)
        if source is not None and source.family is not None:
            places[k] = source.family.place_of(source)
            own = found.setdefault((source.family, key, 0), [])
            copy = 0
            while own and places[own[-1]] == places[k]:  # One pattern may stand twice in a body.
                own = found.setdefault((source.family, key, copy := copy + 1), [])
            own.append(k)
    sets: dict[tuple[Family, tuple[Place, ...]], list[list[int]]] = {}
    for (family, *_), members in found.items():  # type: ignore[misc]
        sets.setdefault((family, tuple(places[k] for k in members)), []).append(members)  # type: ignore[has-type]
    groups: dict[int, Group[Item]] = {}
    taken: set[int] = set()
    for (family, covered), patterns in sets.items():
        if (loops := _described(family, covered)) is not None:
            groups[patterns[0][0]] = Group(
                loops, [[items[k] for k in members] for members in patterns]
            )
            taken.update(*patterns)
    return [
        groups.get(k) or Group((), [[item]])
        for k, item in enumerate(items)
        if k in groups or k not in taken
    ]


def _described(family: Family, covered: Sequence[Place]) -> list[Loop] | None:
    """The index set in a few words, if there are any."""
    indices, chosen = [index for index, _, _ in family.limits], set(covered)
    if len(chosen) < len(covered) or len(chosen) == 1:
        return None
    axes = [sorted(set(values)) for values in zip(*covered)]
    if math.prod(map(len, axes)) == len(chosen):
        loops = [_loop(index, values) for index, values in zip(indices, axes)]
        if None not in loops:
            return [loop for loop in loops if loop]
    whole = (tuple(int(values[index]) for index in indices) for values in family.members())
    try:
        missing = [place for place in whole if place not in chosen]
    except ValueError:  # Its ends come from data.
        return None
    named = _tuple([formulas.symbol(index) for index in indices])
    listed = tuple(
        _tuple([*map(formulas.number, place)]) for place in min(missing, covered, key=len)
    )
    if len(listed) > _MOST_ITEMS // 2:
        return None
    if len(missing) > len(covered):
        return [Loop(named, "in", listed)]
    return [*loops_of(family.limits), *[Loop(named, "except", listed)] * bool(missing)]


def _tuple(parts: list[Formula]) -> Formula:
    return parts[0] if len(parts) == 1 else Formula("tuple", tuple(parts))


def _loop(index: sp.Expr, values: list[int]) -> Loop | None:
    steps, name = {b - a for a, b in pairwise(values)}, formulas.symbol(index)
    if steps == {1}:
        return Loop(name, "range", (formulas.number(values[0]), formulas.number(values[-1])))
    items: list[int | None] = []
    if len(steps) == 1 and len(values) > 4:
        items = [*values[:2], None, values[-1]]
    else:
        for run in np.split(values, np.flatnonzero(np.diff(values) > 1) + 1):
            items += run.tolist() if len(run) < 4 else [int(run[0]), None, int(run[-1])]
    shown = tuple(DOTS if item is None else formulas.number(item) for item in items)
    return Loop(name, "in", shown) if len(shown) <= _MOST_ITEMS else None


def shared(style: Style, sources: Sequence[Source], node: sp.Basic | None = None) -> Formula:
    """The members' pattern, or a part of it, with its indices."""
    first = sources[0]
    if node is None and first.typed is not None:
        typed: Formula = first.typed
        return typed
    node = first.pattern if node is None else node
    indices = {index for index, _, _ in first.family.limits} if first.family else set()
    known = {
        symbol: _numbered(style, symbol, sources)
        if isinstance(symbol, Slot)
        else style.formula(instantiate(symbol, first.values))
        for symbol in node.atoms(sp.Symbol, sp.Indexed) - indices
        if (value := first.values.get(symbol)) is not None and not isinstance(value, Table)
    }
    fixed = (v for v in node.atoms(sp.Indexed) if all(index.is_Integer for index in v.indices))
    known |= {variable: style.formula(instantiate(variable, first.values)) for variable in fixed}
    return style.formula(node, known)


def _numbered(style: Style, slot: Slot, sources: Sequence[Source]) -> Formula:
    """A rule numbers its variables as it goes, which is nearly always affine in the indices."""
    names, family = [str(source.values[slot]) for source in sources], sources[0].family
    if len(set(names)) == 1 or family is None:
        return formulas.symbol(sp.Symbol(names[0]))
    stem, indices = names[0].rstrip("0123456789"), [index for index, _, _ in family.limits]
    numbers = np.array([int(re.sub(r"^[^0-9]*", "", name)) for name in names])
    places = np.array([family.place_of(source) for source in sources])
    rates = np.linalg.lstsq(places - places[0], numbers - numbers[0])[0]
    exact = [Fraction(rate).limit_denominator(12) for rate in rates.tolist()]
    if all(name.startswith(stem) for name in names) and np.allclose(
        (places - places[0]) @ np.array(exact, float), numbers - numbers[0], 0, 1e-6
    ):
        moves = (
            rational_expression(rate) * (i - int(k))
            for rate, i, k in zip(exact, indices, places[0])
        )
        return Formula("indexed", (formula_of(sp.expand(sp.Add(int(numbers[0]), *moves))),), stem)
    key = (stem, numbers.tobytes())
    counter = style.counters.setdefault(key, len(style.counters) + 1)
    label = Formula(
        "words", label=style.counter(counter, [formulas.symbol(index) for index in indices])
    )
    return Formula("indexed", (label,), stem)
