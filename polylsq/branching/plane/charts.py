"""The plane of the arguments u = α + βx with β ≥ 0, as bounded pieces.

Steep curves are u = β·(x − centre), since their corners close only in those coordinates. Gentle
ones are u = place + βx. A double exponential tends to an exponential of the rate β·e^α as β falls,
so there the place is the logarithm of that rate: u = place − log β + βx.

A tree splits two coordinates between −1 and 1, which stand for the place and for β.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.functions.intervals import STEP, Interval


class Boxes(NamedTuple):
    """Arrays with a line for each box, and one column."""

    place: Interval
    slope: Interval

    @staticmethod
    def of(low: Array, high: Array) -> Boxes:
        """Neighbours share the very same double as an end, so nothing lies between them."""
        place = Interval(_place(low[:, :1]), _place(high[:, :1]))
        return Boxes(place, Interval(_slope(low[:, 1:]), _slope(high[:, 1:])))

    def select(self, chosen: Array) -> Boxes:
        return Boxes(*(Interval(span.low[chosen], span.high[chosen]) for span in self))

    @property
    def is_finite(self) -> Array:
        widths = self.place.high - self.place.low + self.slope.high
        return (np.isfinite(widths) & (self.slope.low > 0))[:, 0]


def _place(coordinate: Array) -> Array:
    return coordinate / np.sqrt(1 - abs(coordinate)) ** 3 * 0.7


def _slope(coordinate: Array) -> Array:
    return ((1 + coordinate) / (1 - coordinate)) ** 1.5


def coordinate_of(value: float, axis: int) -> tuple[float, float]:
    """Two coordinates that hold a place or a slope between them, with room for its rounding."""
    function, ends = (_place, _slope)[axis], []
    for side in (-1, 1):
        low, high, wanted = (
            np.float64(-1),
            np.float64(1),
            value + side * 1e-11 * (1 - axis + abs(value)),
        )
        for _ in range(54):
            middle = (low + high) / 2
            low, high = (middle, high) if function(middle) < wanted else (low, middle)
        ends.append(float(high if side > 0 else low))
    return ends[0], ends[1]


class Tangent(NamedTuple):
    """By box and row: u = centre + δ₁·across + δ₂·along ± rest, for some |δ| ≤ 1."""

    centre: Array
    across: Array
    along: Array
    rest: Array


def positive_times(factor: Interval, span: Interval) -> Interval:
    """For a factor that is above 0, though its ends may be 0 and ∞."""
    low = np.where(span.low < 0, factor.high, factor.low) * span.low
    high = np.where(span.high > 0, factor.high, factor.low) * span.high
    return widened(np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), 0.0, high))


def widened(low: Array, high: Array) -> Interval:
    low, high = np.minimum(low, 1e300), np.maximum(high, -1e300)
    return Interval(low - 4 * STEP * abs(low), high + 4 * STEP * abs(high))


class Chart(ABC):
    @abstractmethod
    def arguments(self, boxes: Boxes, x: Interval) -> Interval: ...

    @abstractmethod
    def tangent(self, boxes: Boxes, x: Array) -> Tangent: ...

    @abstractmethod
    def line(self, place: Array, slope: Array) -> tuple[Array, Array]:
        """α and β."""

    def growth(self, boxes: Boxes, x: Interval) -> Interval | None:
        """β·eᵘ, where that does not depend on β."""
        return None

    def levers(self, boxes: Boxes, x: Interval) -> Interval | None:
        """u/β, where that does not depend on β."""
        return None


def _exp(span: Interval) -> Interval:
    return Interval(
        np.minimum(np.exp(span.low), 1e300) * (1 - 1e-14), np.exp(span.high) * (1 + 1e-14) + 1e-300
    )


@dataclass(frozen=True)
class Steep(Chart):
    def levers(self, boxes: Boxes, x: Interval) -> Interval:
        return x + -boxes.place

    def arguments(self, boxes: Boxes, x: Interval) -> Interval:
        return positive_times(boxes.slope, self.levers(boxes, x))

    def tangent(self, boxes: Boxes, x: Array) -> Tangent:
        """The product of the two changes is the same in every row, so it joins the place's."""
        (centre, width), (slope, length) = boxes.place.ball(), boxes.slope.ball()
        lever = x - centre
        rounding = 4 * STEP * slope * (abs(centre) + 1)
        return Tangent(slope * lever, boxes.slope.high * width, length * lever, rounding)

    def line(self, place: Array, slope: Array) -> tuple[Array, Array]:
        return -slope * place, slope


@dataclass(frozen=True)
class Gentle(Chart):
    def arguments(self, boxes: Boxes, x: Interval) -> Interval:
        return boxes.place + positive_times(boxes.slope, x)

    def tangent(self, boxes: Boxes, x: Array) -> Tangent:
        (place, width), (slope, length) = boxes.place.ball(), boxes.slope.ball()
        return Tangent(place + slope * x, width, length * x, 4 * STEP * (abs(place) + slope))

    def line(self, place: Array, slope: Array) -> tuple[Array, Array]:
        return place, slope


@dataclass(frozen=True)
class ByRate(Gentle):
    def arguments(self, boxes: Boxes, x: Interval) -> Interval:
        return super().arguments(boxes, x) + -self._logarithm(boxes)

    def growth(self, boxes: Boxes, x: Interval) -> Interval:
        return _exp(super().arguments(boxes, x))

    def tangent(self, boxes: Boxes, x: Array) -> Tangent:
        """log β leaves its tangent by the same in every row, so that joins the place's change."""
        centre, width, along, rest = super().tangent(boxes, x)
        slope, length = boxes.slope.ball()
        bend = (length / boxes.slope.low) ** 2 / 2
        rest = rest + 8 * STEP * abs(np.log(slope))
        return Tangent(centre - np.log(slope), width + bend, along - length / slope, rest)

    def line(self, place: Array, slope: Array) -> tuple[Array, Array]:
        return place - np.log(slope), slope

    def _logarithm(self, boxes: Boxes) -> Interval:
        return widened(np.log(boxes.slope.low), np.log(boxes.slope.high))
