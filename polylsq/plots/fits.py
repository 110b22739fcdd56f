"""Pictures of a fit beside its data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polylsq.algebra.arrays import Array
from polylsq.errors import ModelError
from polylsq.plots.figures import BLUE, GREY, ORANGE, new_axes, new_figure
from polylsq.plots.images import draw_images
from polylsq.results.fit import Fit

_MANY = 300
"""Dots, beyond which they are drawn small."""
_MOST_DRAWN = 5000
"""Dots, beyond which a vector file would be too large."""
_MOST_CURVES = 50
"""The rows of further groups are grey dots."""
_COLOURS = 10
_PLACES = 400


def _dots(axes: Any, across: Any, up: Any, **options: Any) -> None:
    marker, size = ("o", 5) if len(across) <= _MANY else (".", 1.5)
    axes.plot(across, up, marker, markersize=size, rasterized=len(across) > _MOST_DRAWN, **options)


def residuals(fit: Fit, *, ax: Any = None) -> Any:
    """Each row's residual at the fitted point."""
    if not isinstance(fit, Fit) or fit.residuals is None:
        raise ModelError("only a fit that found a point has residuals to plot")
    count = len(fit.residuals)
    axes = new_axes(ax, f"Residuals of {count:,} rows", "row of data", "residual")
    axes.axhline(0, color="black", linewidth=0.8)
    _dots(axes, np.arange(1, count + 1), fit.residuals)
    axes.xaxis.get_major_locator().set_params(integer=True)
    return axes.figure


def curve(
    fit: Fit,
    level: float = 0.95,
    *,
    ax: Any = None,
    logx: bool = False,
    logy: bool = False,
    components: bool = False,
) -> Any:
    """The data of a fit "y ~ model", the curve with its confidence band, and the residuals below.

    Known standard deviations are error bars, and each group has its own colour. `components` adds
    each term of the model. A complex fit is drawn in its two parts, and one over two columns as
    images. With more columns, the data are drawn against the model's values.
    """
    if not isinstance(fit, Fit) or fit.residuals is None:
        raise ModelError("only a fit that found a point has a curve to plot")
    model, fitted = fit._curve(), fit.predict()
    response, measured = model.response
    if fitted.ndim > 1:
        raise ModelError("a curve needs one formula; plot the residuals instead")
    if len(measured) != len(fitted):
        raise ModelError("a curve needs the data, which a fit that was read from a file lacks")
    if components and len(model.inputs) != 1:
        raise ModelError("components are drawn only for a model in one column")
    parts: dict[str, Callable[[Array], Array]] = {response: np.real}
    if np.iscomplexobj(fitted) or np.iscomplexobj(measured):
        parts = {f"Re {response}": np.real, f"Im {response}": np.imag}
    is_image = len(model.inputs) == 2 and not fit.groups and len(parts) == 1
    size = (10.0, 4.0) if is_image else (5.0 * len(parts) + 1.4, 5.0)
    against = " and ".join(model.inputs) if len(model.inputs) in (1, 2) else "the model"
    title = f"{response} against {against}: {fit.status}"
    whole = new_axes(new_figure(size).subplots() if ax is None else ax, title, "", "")
    whole.set_axis_off()
    if is_image:
        draw_images(whole, model.inputs, measured, fitted, (logx, logy))
        return whole.figure
    for k, (name, part) in enumerate(parts.items()):
        left, width = (0.56 * k, 0.44) if len(parts) > 1 else (0, 1)
        panel = _Panel(fit, name, part, logx)
        top = whole.inset_axes((left, 0.3, width, 0.7))
        below = whole.inset_axes((left, 0, width, 0.24), sharex=top)
        top.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
        panel.draw_data(top, below)
        panel.draw_model(top, level, components)
    return whole.figure


@dataclass(frozen=True)
class _Panel:
    """The real or the imaginary part of a fit."""

    fit: Fit
    name: str
    part: Callable[[Array], Array]
    is_logarithmic: bool

    @cached_property
    def column(self) -> str | None:
        """The model's only one."""
        inputs = self.fit._curve().inputs
        return next(iter(inputs)) if len(inputs) == 1 else None

    @cached_property
    def across(self) -> Array:
        if self.column is None:
            return self.part(self.fit.predict())
        return self.fit._curve().inputs[self.column]

    @cached_property
    def groups(self) -> list[tuple[dict[str, Any], list[int]]]:
        """Each with its labels by column, and its rows."""
        columns = list(dict.fromkeys(column for column, _ in self.fit.groups.values()))
        keys = list(zip(*(self.fit._curve().labels[column] for column in columns)))
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, key in enumerate(keys or [()] * len(self.across)):
            rows.setdefault(key, []).append(row)
        return [(dict(zip(columns, key)), own) for key, own in rows.items()]

    def _grid(self) -> Array:
        shown = self.across[self.across > 0] if self.is_logarithmic else self.across
        if not len(shown):
            name = self.column or self.name
            raise ModelError(f"{name} has no positive value, so its axis cannot be logarithmic")
        if self.column and not self.fit._curve().is_pointwise(self.fit.x):
            return self.across
        spaced = np.geomspace if self.is_logarithmic else np.linspace
        return spaced(shown.min(), shown.max(), _PLACES)

    def draw_data(self, top: Any, below: Any) -> None:
        model, across = self.fit._curve(), self.across
        response, whole = model.response
        measured, misses = self.part(whole), self.part(whole - self.fit.predict())
        new_axes(below, "", self.column or f"fitted {self.name}", "residual")
        new_axes(top, "", "", self.name).tick_params(labelbottom=False)
        below.axhline(0, color="black", linewidth=0.8)
        if others := [row for _, rows in self.groups[_MOST_CURVES:] for row in rows]:
            _dots(top, across[others], measured[others], color=GREY)
            _dots(below, across[others], misses[others], color=GREY)
        sigmas = {"xerr": model.sigmas.get(self.column or ""), "yerr": model.sigmas.get(response)}
        for k, (labels, rows) in enumerate(self.groups[:_MOST_CURVES]):
            colour = f"C{k % _COLOURS}" if labels else BLUE
            if bars := {axis: own[rows] for axis, own in sigmas.items() if own is not None}:
                top.errorbar(across[rows], measured[rows], fmt="none", color=colour, lw=0.8, **bars)
            # A legend leaves out what starts with an underscore.
            label = " " + ", ".join(map(str, labels.values())) if labels else "data"
            _dots(top, across[rows], measured[rows], color=colour, label=label)
            _dots(below, across[rows], misses[rows], color=colour)

    def draw_model(self, top: Any, level: float, components: bool) -> None:
        fit, grid = self.fit, self._grid()
        curves = [{self.column: grid, **labels} for labels, _ in self.groups[:_MOST_CURVES]]
        for k, data in enumerate(curves if components else ()):
            for j, (text, values) in enumerate(fit.components(data).items()):
                colour, label = f"C{(2 + j) % _COLOURS}", "_" if k else text
                top.plot(grid, self.part(values), "--", color=colour, linewidth=1, label=label)
        self._fix_heights(top, components)
        for k, data in enumerate(curves):
            if self.column:
                ends = map(self.part, fit.band(data, level))
                label = "_" if k else f"{level:.0%} band"
                top.fill_between(grid, *ends, color=GREY, alpha=0.7, linewidth=0, label=label)
            colour, label = (f"C{k % _COLOURS}", "_") if fit.groups else (ORANGE, "fit")
            values = self.part(fit.predict(data)) if self.column else grid
            top.plot(grid, values, color=colour, label=label)
        if len(curves) <= _COLOURS:
            legend = top.legend(frameon=False, fontsize="small" if components else None)
            for text in legend.get_texts():
                text.set_parse_math(False)

    def _fix_heights(self, top: Any, components: bool) -> None:
        """By the values at the rows, so that the axis does not follow a curve up a pole."""
        terms = self.fit.components().values() if components else ()
        values = self.part(np.concatenate([self.fit._curve().response[1], *terms]))
        if components and top.get_yscale() == "linear":
            low, high = np.nanmin(values), np.nanmax(values)
            top.set_ylim(low - 0.08 * (high - low), high + 0.3 * (high - low))
        else:
            top.margins(y=0.12)
            top.set_ylim(top.get_ylim())
