"""The interface of an elementary function, and the registry.

A `Shorthand` is defined by others, as tan is. A `Function` has arithmetic of its own, and a `Unary`
one needs little more than its derivatives at points and the places where they turn. An
`Unenclosed` one needs only its values and slopes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, Protocol, TypeVar

import numpy as np
import sympy as sp

from polylsq.errors import ModelError
from polylsq.functions.intervals import HUGE, LIBRARY_STEP, STEP, TINY, Array, Interval
from polylsq.functions.precision import BITS, bit_size, fraction_of, number_of, working_bits


class Builder(Protocol):
    """What a function may ask for, to write itself in other functions."""

    def applied(self, name: str, *arguments: Any) -> Any: ...

    def total(self, parts: Any) -> Any: ...

    def product(self, parts: Any) -> Any: ...

    def number(self, value: int) -> Any: ...


class Lifter(Protocol):
    """What a function may ask for, to make itself polynomial."""

    def __call__(self, node: sp.Expr) -> sp.Expr:
        """Another expression, lifted in turn."""

    def variable(
        self, meaning: sp.Expr, sides: Callable[[Any], tuple[sp.Expr, sp.Expr]], nonnegative: bool
    ) -> sp.Expr:
        """A new variable, and the two sides of the equality that ties it."""

    def turn(self, angle: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """Polynomials for its cosine and sine, if it is whole multiples of periodic unknowns."""


class Notation:
    """How a function is written, and its values on a table's columns."""

    name: str
    aliases: tuple[str, ...] = ()
    sympy: Any = None
    """Its SymPy class, if it has one."""
    latex = ""
    arity = 1
    """0 for any number of arguments from two up."""
    is_internal = False
    """Whether only `recognized` and definitions use it, so that text cannot."""
    is_partial = False
    """Whether it is undefined somewhere, so that it must not be cancelled."""
    grows = False
    """Whether its value can have as many digits as its argument is large."""
    exponent: Fraction | None = None
    """If it is only a name for a power."""
    lift = ""
    """The rule in which `lifted` makes it polynomial exactly, if there is one."""

    def expression(self, *arguments: sp.Expr) -> sp.Expr:
        return self.sympy(*arguments, evaluate=all(part.is_number for part in arguments))

    def on_columns(self, *arguments: Array) -> Array:
        return getattr(np, self.name)(*arguments)

    def latex_around(self, left: str, right: str, is_broken: bool) -> tuple[str, str]:
        return (self.latex or "\\" + self.name) + left + "(", right + ")"

    def recognized(self, node: sp.Expr) -> sp.Expr | None:
        """The same value through this function, if that makes an argument occur once."""
        return None

    def lifted(self, lifter: Lifter, *arguments: sp.Expr) -> sp.Expr | None:
        return None


class Shorthand(Notation):
    def definition(self, *arguments: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def lifted(self, lifter: Lifter, *arguments: sp.Expr) -> sp.Expr | None:
        return lifter(self.definition(*arguments))


class Function(Notation):
    """Arguments are arrays, intervals or fractions, one for each place."""

    has_enclosures = True
    """Whether `image` and `line` say anything, so that a bound can rest on them."""
    kinks: tuple[int, ...] = ()
    """Where the slope jumps."""
    has_edge = False
    """Whether it needs an argument that is not negative, and is defined at 0."""
    has_poles = False
    """Whether its domain has an open edge, or its value jumps."""
    is_periodic = False
    """With the period 2π."""
    parity = 0
    """1 if it is even, and −1 if it is odd."""
    is_homogeneous = False
    """Whether f(sx) = s·f(x) for s > 0."""
    is_nonnegative = False
    exponential: tuple[int, int] | None = None
    """(c, n) if it is exp(c·xⁿ)."""
    has_exponential_tail = False
    """Whether f(x) = eˣ·f(−x)."""

    def on_columns(self, *arguments: Array) -> Array:
        is_complex = any(map(np.iscomplexobj, arguments))
        return super().on_columns(*arguments) if is_complex else self.partial(arguments, ())

    def smooth(self, build: Builder, *parts: Any) -> Any:
        """The same function inside its domain, from exp, log and other functions of one argument;
        or None."""

    def partial(self, arguments: Sequence[Array], places: tuple[int, ...]) -> Array:
        """Its derivative by these places, of which there may be none."""
        raise NotImplementedError

    def slope_at(self, arguments: Sequence[Array], place: int, value: Array) -> Array:
        """Its first derivative, where its value is known already."""
        if self.exponential is None:
            return self.partial(arguments, (place,))
        factor, degree = self.exponential
        return (
            factor * value
            if degree == 1
            else factor * degree * arguments[0] ** (degree - 1) * value
        )

    def image(self, *spans: Interval) -> Interval:
        """Its values over the part where it is defined."""
        raise NotImplementedError

    def line(self, spans: Sequence[Interval], image: Interval) -> tuple[list[Array], Interval]:
        """Slopes α, and the range of f(x) − α·x. NaN says nothing."""
        raise NotImplementedError

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        """Where it is nowhere defined, and where a pole or a jump may lie."""
        return False, False

    def precise(self, *arguments: Fraction, bits: int = BITS) -> tuple[Fraction, bool]:
        """The value to this many bits, and whether it is exact. Raises `Undefined`."""
        # A wave or an exponential loses as many bits as its argument has before the point.
        spare = min(max(0, *map(bit_size, arguments)), 5 * BITS)
        with working_bits(bits + spare) as context:
            numbers = (number_of(context, x) for x in arguments)
            value = fraction_of(self.by_mpmath(context, *numbers))
        return value, all(x in (0, 1) for x in arguments) and value.denominator == 1

    def by_mpmath(self, context: Any, *arguments: Any) -> Any:
        return getattr(context, self.name)(*arguments)

    def guess(
        self, wanted: Array, usual: Array, later: Sequence[Array], place: int
    ) -> Array | None:
        """For starts: an argument at which it does something, or has about the wanted value, given
        the `later` arguments. `usual` is of size 1."""
        return wanted if self.is_homogeneous else usual


class Unary(Function):
    """On an interval, a derivative is least and greatest at an end or where it turns."""

    least = -math.inf
    """The start of its domain."""
    highest = 6
    """The highest derivative that `at` knows. Bounds need the fourth, and gain from two more."""

    def at(self, x: Array, order: int) -> Array:
        """A derivative, with its limits at ±∞."""
        raise NotImplementedError

    def turns(self, order: int) -> Sequence[float]:
        """The zeros of the next derivative."""
        return ()

    def error(self, x: Array, order: int, value: Array) -> Array:
        """At least the error of `at`."""
        return LIBRARY_STEP * (1 + order) * np.minimum(abs(value), HUGE) + TINY

    def derivative(self, span: Interval, order: int) -> Interval:
        if order > self.highest:
            return Interval(-np.inf, np.inf)
        low, high = (np.maximum(end, self.least) for end in (span.low, span.high))
        least, most = zip(*(self._around(end, order) for end in (low, high)))
        bottom, top = np.minimum(*least), np.maximum(*most)
        for turn, below, above in _turning_points(self, order):
            is_inside = (low <= turn) & (turn <= high)
            bottom = np.where(is_inside, np.minimum(bottom, below), bottom)
            top = np.where(is_inside, np.maximum(top, above), top)
        return Interval(np.minimum(bottom, HUGE), np.maximum(top, -HUGE))

    def _around(self, x: Array, order: int) -> tuple[Array, Array]:
        value = self.at(x, order)
        return value - (error := self.error(x, order, value)), value + error

    def partial(self, arguments: Sequence[Array], places: tuple[int, ...]) -> Array:
        return self.at(arguments[0], len(places))

    def image(self, *spans: Interval) -> Interval:
        return self.derivative(spans[0], 0)

    def line(self, spans: Sequence[Interval], image: Interval) -> tuple[list[Array], Interval]:
        """By Taylor's theorem at the middle."""
        (middle, radius), bend = spans[0].ball(), self.derivative(spans[0], 2)
        value, slope, square = self.at(middle, 0), self.at(middle, 1), radius**2 / 2
        rest, reach = (
            value - slope * middle,
            abs(value) + abs(slope * middle) + bend.largest * square,
        )
        rounding = self.error(middle, 0, value) + self.error(middle, 1, slope) * radius
        rounding = np.where(spans[0].low > self.least, rounding + 4 * STEP * reach, np.nan)
        low = rest + np.minimum(bend.low, 0.0) * square - rounding
        return [slope], Interval(low, rest + np.maximum(bend.high, 0.0) * square + rounding)


@lru_cache(maxsize=1024)
def _turning_points(function: Unary, order: int) -> list[tuple[float, float, float]]:
    """Each with an enclosure of the derivative there."""
    return [(x, *function._around(np.float64(x), order)) for x in function.turns(order)]


class Binary(Function):
    """By the mean value theorem, f(x) − f(c) lies in ∇f(box)·(x − c)."""

    arity = 2

    def gradient(self, spans: Sequence[Interval], image: Interval) -> list[Interval]:
        raise NotImplementedError

    def line(self, spans: Sequence[Interval], image: Interval) -> tuple[list[Array], Interval]:
        balls, slopes = [span.ball() for span in spans], []
        rest, jumps = self.image(*(Interval(c, c) for c, _ in balls)), self.domain(*spans)[1]
        for (centre, radius), slope in zip(balls, self.gradient(spans, image)):
            middle, spread = slope.ball()
            slopes.append(np.where(jumps, np.nan, middle))
            rest += Interval(-spread, spread) * Interval(-radius, radius)
            rest += Interval(-slopes[-1], -slopes[-1]) * Interval(centre, centre)
        return slopes, rest


class Unenclosed(Function):
    """It has values and slopes alone. A model with one is searched for points, but not bounded."""

    has_enclosures = False

    def value(self, *arguments: Array) -> Array:
        """NaN where it is undefined."""
        raise NotImplementedError

    def slope(self, place: int, *arguments: Array) -> Array:
        raise NotImplementedError

    def partial(self, arguments: Sequence[Array], places: tuple[int, ...]) -> Array:
        """Its curvature is left out, as Gauss and Newton's method leaves it."""
        if len(places) > 1:
            return 0.0
        return self.slope(places[0], *arguments) if places else self.value(*arguments)

    def image(self, *spans: Interval) -> Interval:
        anything = np.full(np.broadcast_shapes(*(np.shape(span.low) for span in spans)), np.inf)
        return Interval(-anything, anything)

    def line(self, spans: Sequence[Interval], image: Interval) -> tuple[list[Array], Interval]:
        return [image.low * np.nan for _ in spans], image

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        return False, self.is_partial


@dataclass(frozen=True)
class Derivative(Unary):
    """A function's derivative, which a tree names with primes."""

    of: Unary
    order: int

    def at(self, x: Array, order: int) -> Array:
        return self.of.at(x, self.order + order)

    def derivative(self, span: Interval, order: int) -> Interval:
        return self.of.derivative(span, self.order + order)

    def domain(self, *spans: Interval) -> tuple[Array, Array]:
        return self.of.domain(*spans)


def rests(slope: Array, places: list[Array], values: list[Array], step: float) -> Interval:
    """The range of f(x) − slope·x over some places, of which the first two are the ends."""
    found = [value - slope * x for x, value in zip(places, values)]
    reach = abs(slope) * np.maximum(abs(places[0]), abs(places[1]))
    rounding = step * np.maximum(abs(values[0]), abs(values[1])) + STEP * reach + TINY
    return Interval(reduce(np.minimum, found) - rounding, reduce(np.maximum, found) + rounding)


REGISTRY: dict[object, Notation] = {}
"""By name, and by SymPy class."""

Kind = TypeVar("Kind", bound=Notation)


def register(kind: type[Kind]) -> type[Kind]:
    function = kind()
    REGISTRY.update(dict.fromkeys(filter(None, (kind.name, *kind.aliases, kind.sympy)), function))
    return kind


def recognized(node: sp.Expr) -> sp.Expr | None:
    """A call of the function that claims this expression. One of one argument goes first."""
    for function in sorted(dict.fromkeys(REGISTRY.values()), key=lambda function: function.arity):
        if (call := function.recognized(node)) is not None:
            return call
    return None


def function_named(name: str) -> Function:
    function = REGISTRY.get(name.rstrip("'"))
    if name.endswith("'") and isinstance(function, Unary):
        return Derivative(function, name.count("'"))
    if not isinstance(function, Function):
        raise ModelError(f"there is no function {name}")
    return function
