"""A fit over two columns as three images."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.plots.figures import new_axes

_FULL_ENOUGH = 0.5
"""The share of a grid's cells that the rows must fill. Otherwise each row is a dot."""


def draw_images(
    whole: Any, inputs: Mapping[str, Array], measured: Array, fitted: Array, logs: tuple[bool, bool]
) -> None:
    """The data and the model share their colours. Those of the residuals are centred on 0."""
    misses = measured - fitted
    reach = np.nanmax(abs(misses)) or 1.0
    shared = {"vmin": np.nanmin([measured, fitted]), "vmax": np.nanmax([measured, fitted])}
    panels = [
        ("data", measured, shared),
        ("model", fitted, shared),
        ("residuals", misses, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
    ]
    across, up = inputs
    for k, (title, values, colours) in enumerate(panels):
        axes = whole.inset_axes((0.35 * k, 0.24, 0.29, 0.66))
        new_axes(axes, "", across, "" if k else up).set_title(title)
        axes.set(**{f"{axis}scale": "log" for axis, is_log in zip("xy", logs) if is_log})
        image = _image(axes, inputs[across], inputs[up], values, colours)
        bar = whole.inset_axes((0.35 * k, 0.0, 0.29, 0.04))
        whole.figure.colorbar(image, cax=bar, orientation="horizontal")


def _image(axes: Any, across: Array, up: Array, values: Array, colours: Mapping[str, Any]) -> Any:
    (columns, i), (lines, j) = (np.unique(own, return_inverse=True) for own in (across, up))
    cells = len(columns) * len(lines)
    if len(values) < _FULL_ENOUGH * cells or min(len(columns), len(lines)) < 2:
        size = np.clip(2e4 / len(values), 1, 80)
        return axes.scatter(across, up, size, values, linewidths=0, rasterized=True, **colours)
    places = j * len(columns) + i
    with np.errstate(invalid="ignore"):
        means = np.bincount(places, values, cells) / np.bincount(places, minlength=cells)
    return axes.pcolormesh(
        columns, lines, means.reshape(len(lines), -1), rasterized=True, **colours
    )
